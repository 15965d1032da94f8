//! A group view as the protocol sees it: the same at every member, with the stations spelt out.

use std::collections::BTreeSet;

use xamp_abstract_net::{Incarnation, MAX_MTU, MAX_STATIONS, MIN_MTU};
use xamp_lse::{Malformed, Put, Reader};
use xamp_mgs::StationView;

use super::clock::Moment;
use super::control::Summary;
use super::state::{Role, Will};
use crate::limits::MAX_VIEW_MEMBERS;
use crate::{Condition, MemberName, Partition, Rules, ViewId};

/// A station that has members in the view. Its index there numbers its stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Site {
    pub(crate) incarnation: Incarnation,
    /// It has a member with no room, so the view starts without credit from it.
    pub(crate) blocked: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Listed {
    pub(crate) site: usize,
    /// Tells it from every other member that its station has ever had.
    pub(crate) serial: u64,
    pub(crate) name: MemberName,
    /// This is its first view.
    pub(crate) fresh: bool,
    /// It may have missed some of the history that this view continues.
    pub(crate) behind: bool,
    /// If it names another member, that one holds the state.
    pub(crate) role: Role,
}

impl Listed {
    pub(crate) fn lacks_state(&self) -> bool {
        self.fresh || self.behind
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Roster {
    pub(crate) id: ViewId,
    pub(crate) primary: bool,
    pub(crate) new_history: bool,
    /// The merge rule keeps it from the rest of the group.
    pub(crate) apart: bool,
    /// It or an earlier view lost members by failure or partition, so the merge rule applies to it.
    pub(crate) split: bool,
    /// Some member has a prefetch limit, so senders must be able to get past a backlog.
    pub(crate) paced: bool,
    /// The latest send time of a delta message in the views that lead to this one.
    pub(crate) latest_sent: Option<Moment>,
    pub(crate) rules: Rules,
    pub(crate) mtu: usize,
    /// Of all its frames, those that end it included, whatever the station view's has become.
    pub(crate) wire_version: u8,
    pub(crate) sites: Vec<Site>,
    /// Oldest first. Each `site` is an index into `sites`.
    pub(crate) members: Vec<Listed>,
    pub(crate) will: Will,
}

impl Roster {
    pub(crate) fn site_of(&self, station: Incarnation) -> Option<usize> {
        self.sites.iter().position(|site| site.incarnation == station)
    }

    /// Whether the member of this index is at this site.
    pub(crate) fn speaks_for(&self, site: usize, member: usize) -> bool {
        self.members.get(member).is_some_and(|member| member.site == site)
    }

    /// Whether a monitor of these stations could have planned it.
    pub(crate) fn suits(&self, stations: &StationView) -> bool {
        self.primary == (stations.is_primary() && !self.apart)
            && self.mtu <= stations.mtu()
            && self.wire_version == stations.wire_version()
            && self.sites.iter().all(|site| stations.rank_of(site.incarnation).is_some())
    }

    /// Whether it has a history of its own, outside the primary component.
    pub(crate) fn continues(&self) -> bool {
        !self.primary && self.rules.partition() == Partition::Continue
    }

    pub(crate) fn takes_atomics(&self) -> bool {
        self.primary || self.continues()
    }

    pub(crate) fn meets(&self, condition: &Condition) -> bool {
        condition.is_met_by(self.members.iter().map(|member| &member.name))
    }

    /// A subgroup that has grown to meet the merge rule goes back to its group.
    pub(crate) fn stays_apart(&self) -> bool {
        self.apart && !self.meets(self.rules.merge())
    }

    pub(crate) fn summary(&self) -> Summary {
        let (token, sites) = (self.id.token, self.sites.len());
        Summary {
            token,
            sites,
            apart: self.stays_apart(),
            paced: self.paced,
            rules: self.rules.clone(),
        }
    }

    /// What identifies a member in any view.
    pub(crate) fn identity(&self, member: &Listed) -> (Incarnation, u64) {
        (self.sites[member.site].incarnation, member.serial)
    }

    pub(crate) fn identities(&self) -> BTreeSet<(Incarnation, u64)> {
        self.members.iter().map(|member| self.identity(member)).collect()
    }

    pub(crate) fn put(&self, out: &mut Vec<u8>) {
        self.id.put(out);
        out.put_flag(self.primary);
        out.put_flag(self.new_history);
        out.put_flag(self.apart);
        out.put_flag(self.split);
        out.put_flag(self.paced);
        out.put_option(self.latest_sent, Moment::put);
        self.rules.put(out);
        out.put_count(self.mtu);
        out.put_u8(self.wire_version);
        out.put_list(&self.sites, |out, site| {
            out.put_u64(site.incarnation.0);
            out.put_flag(site.blocked);
        });
        out.put_list(&self.members, |out, member| {
            out.put_count(member.site);
            out.put_number(member.serial);
            out.put_name(member.name.member());
            out.put_name(member.name.station());
            out.put_flag(member.fresh);
            out.put_flag(member.behind);
            member.role.put(out);
        });
        self.will.put(out);
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let roster = Self {
            id: ViewId::read(reader)?,
            primary: reader.flag()?,
            new_history: reader.flag()?,
            apart: reader.flag()?,
            split: reader.flag()?,
            paced: reader.flag()?,
            latest_sent: reader.option(Moment::read)?,
            rules: Rules::read(reader)?,
            mtu: reader.count(MAX_MTU)?,
            wire_version: reader.u8()?,
            sites: reader.list(MAX_STATIONS, |reader| {
                Ok(Site { incarnation: Incarnation(reader.u64()?), blocked: reader.flag()? })
            })?,
            members: reader.list(MAX_VIEW_MEMBERS, |reader| {
                Ok(Listed {
                    site: reader.count(MAX_STATIONS)?,
                    serial: reader.number()?,
                    name: MemberName::new(reader.name()?, reader.name()?),
                    fresh: reader.flag()?,
                    behind: reader.flag()?,
                    role: Role::read(reader)?,
                })
            })?,
            will: Will::read(reader)?,
        };
        let holds = |index: usize| roster.members.get(index).is_some_and(|it| it.role.holds());
        let fits = |it: &Listed| it.site < roster.sites.len() && it.role.source().is_none_or(holds);
        if roster.mtu < MIN_MTU || !roster.members.iter().all(fits) {
            return Err(Malformed("a view contradicts itself"));
        }
        Ok(roster)
    }
}

impl ViewId {
    pub(crate) fn put(self, out: &mut Vec<u8>) {
        out.put_number(self.number);
        out.put_u64(self.token);
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self { number: reader.number()?, token: reader.u64()? })
    }
}
