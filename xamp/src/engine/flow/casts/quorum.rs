//! Who must hold a best-effort or at-least message.

use xamp_abstract_net::Mask;

use crate::Failure;
use crate::engine::control::Cut;
use crate::engine::roster::Roster;

/// A station holds a message for all of its members, so a quorum is counted by sites.
#[derive(Clone, Debug)]
pub(crate) struct Quorum {
    /// The sites that have a recipient.
    pub(super) addressed: Mask,
    needed: Mask,
    acks: usize,
    /// The site of each recipient, unless all members are.
    recipients: Option<Box<[u8]>>,
    /// It asks for whoever is there, so nobody's failure can leave it short.
    is_everybody: bool,
}

impl Quorum {
    /// Members are given by their index. There is none if the view cannot meet it.
    pub(crate) fn new(
        roster: &Roster,
        recipients: Option<&[usize]>,
        needed: Option<&[usize]>,
        acks: Option<u32>,
    ) -> Option<Self> {
        let sites = |members: &[usize]| members.iter().map(|&it| roster.members[it].site).collect();
        let addressed = recipients.map_or(Mask::first(roster.sites.len()), sites);
        let is_everybody = needed.is_none() && acks.is_none();
        let quorum = Self {
            addressed,
            needed: if is_everybody { addressed } else { needed.map_or(Mask::EMPTY, sites) },
            acks: acks.unwrap_or(0) as usize,
            recipients: (recipients.filter(|_| acks.is_some()))
                .map(|all| all.iter().map(|&it| roster.members[it].site as u8).collect()),
            is_everybody,
        };
        quorum.is_met(addressed, roster).then_some(quorum)
    }

    pub(crate) fn is_met(&self, holders: Mask, roster: &Roster) -> bool {
        let members = || match &self.recipients {
            Some(sites) => sites.iter().filter(|&&site| holders.contains(site.into())).count(),
            None => roster.members.iter().filter(|member| holders.contains(member.site)).count(),
        };
        (self.needed - holders).is_empty()
            && ((holders & self.addressed).len() >= self.acks || members() >= self.acks)
    }

    /// The outcome when a view has ended, and all of the cut's cohort hold the message too.
    pub(crate) fn outcome(&self, holders: Mask, cut: &Cut, roster: &Roster) -> Result<(), Failure> {
        match (self.is_met(holders | cut.cohort, roster), cut.decides) {
            (true, _) => Ok(()),
            (false, false) => Err(Failure::Unknown),
            (false, true) if self.is_everybody => Ok(()),
            (false, true) => Err(Failure::NoQuorum),
        }
    }
}
