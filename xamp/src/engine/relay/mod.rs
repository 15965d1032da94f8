//! Sending from outside a group: exactly once, through a station that has members.
//!
//! The outsider's station asks the monitor for the group's view, and *offers* each message for
//! that view to one of its stations, the *relay*. The relay sends it in that view as a guest's, or
//! returns it. Which station relays follows from the view and the outsider's station alone, so all
//! that a station offers for one view is in one stream, and in order.
//!
//! Every station of the view notes the guests' messages that it delivers. When the verdict is
//! lost, the outsider's station *inquires*: of the relay if that is in reach, and then of the
//! view's other stations, which can tell once the view has ended. If they never had the message,
//! it is offered again. But a relay that was only cut off may have delivered it on its own side.
//! So unless that is ruled out, it is offered only for a view whose members all came on with the
//! station that answered, or are new. Failing that, its fate is unknown.
//!
//! `outsiders`, `line` and `errand` are the outsider's side; `host`, `desk` and `ledger` the group's.

mod desk;
mod errand;
#[cfg(test)]
mod golden;
mod host;
mod ledger;
mod letter;
mod line;
mod outsiders;

use std::collections::{BTreeMap, VecDeque};

use xamp_abstract_net::Incarnation;
use xamp_lse::Malformed;

pub(crate) use self::desk::Desk;
use self::ledger::Ledger;
use self::letter::Body;
pub(crate) use self::letter::Letter;
use self::line::Line;
use super::Engine;
use super::roster::Roster;
use crate::SendOptions;

#[derive(Clone, Debug, Default)]
pub(super) struct Relay {
    /// By group.
    lines: BTreeMap<String, Line>,
    /// How many offers this station has made.
    offers: u64,
    /// The causal messages that are not confirmed, each with its group. They take their turns with
    /// those of this station's members. A guest waits for none, or two stations could wait for
    /// each other.
    tickets: BTreeMap<u64, String>,
    /// Of the groups that this station was in last, the latest first.
    departed: VecDeque<Ledger>,
}

impl Relay {
    /// Whether this station has no outsider.
    pub(super) fn is_idle(&self) -> bool {
        self.lines.is_empty()
    }

    /// Members' causal messages with a later ticket wait.
    pub(super) fn oldest_ticket(&self) -> u64 {
        self.tickets.first_key_value().map_or(u64::MAX, |(ticket, _)| *ticket)
    }
}

/// Urgent messages have a way of their own, since an ordinary one may wait behind a backlog.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Lane {
    Ordinary,
    Urgent,
}

impl Lane {
    fn of(options: &SendOptions) -> Self {
        if options.is_urgent() { Self::Urgent } else { Self::Ordinary }
    }

    /// The number of a station's offer, given how many it has made.
    fn number(self, offers: u64) -> u64 {
        2 * offers + self as u64
    }

    fn numbered(number: u64) -> Self {
        if number % 2 == 1 { Self::Urgent } else { Self::Ordinary }
    }
}

/// Which of a view's stations relays for `station`: itself if it can. Others spread out.
fn relay_among(
    sites: impl Iterator<Item = Incarnation>,
    station: Incarnation,
) -> Option<Incarnation> {
    sites.min_by_key(|site| site.0 ^ station.0)
}

/// The same, as a site.
fn relay_of(roster: &Roster, station: Incarnation) -> Option<usize> {
    roster.site_of(relay_among(roster.sites.iter().map(|site| site.incarnation), station)?)
}

impl Engine {
    /// Takes a letter from the station of rank `from`.
    pub(super) fn take_letter(&mut self, from: usize, letter: Letter) -> Result<(), Malformed> {
        let verdict = match letter.body {
            Body::Transfer(note) => {
                self.take_note(from, &letter.group, note);
                return Ok(());
            }
            Body::Pull => None,
            Body::Verdict(verdict) => Some(verdict),
            Body::Offer(_) | Body::Piece(_) | Body::Inquiry(_) => {
                let key = self.groups.named(&letter.group);
                self.host(from, letter)?;
                key.into_iter().for_each(|key| self.tend(key));
                return Ok(());
            }
        };
        let was_awaited =
            self.run_line(&letter.group, |it| it.take_answer(from, letter.number, verdict));
        (was_awaited == Some(true))
            .then_some(())
            .ok_or(Malformed("an answer to nothing that was asked"))
    }
}
