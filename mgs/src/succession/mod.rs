//! Whether a proposed view is primary, and on what terms, judged from its stations' hellos.
//!
//! A view goes on with a history if it holds a quorum of that history's veterans. It may change
//! the quorum if it meets the new one too. Every later majority under the old one then includes a
//! station that accepted the change, and so is held to both.

use std::collections::BTreeMap;

use crate::clique::Candidate;
use crate::hello::{Configured, Marks, Order};
use crate::history::{Charter, Lineage, Primary, Record};
use crate::roll::Entries;
use crate::{Ballot, Quorum};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Succession {
    /// None if no station expects a number. In a view that is not primary, the terms that it fails.
    pub(crate) charter: Option<Charter>,
    /// Set if the view meets its charter.
    pub(crate) lineage: Option<Lineage>,
    /// An operator's order set the quorum in this very view.
    pub(crate) obeys_order: bool,
}

/// The proposer's table, before this view and in it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Known {
    pub(crate) before: Entries,
    pub(crate) after: Entries,
}

/// What the stations of a view remember of one history.
struct History<'a> {
    latest: Primary,
    /// That of `latest`, tightened by every amendment that may have been installed since.
    charter: Charter,
    may_have_new_barrier: bool,
    /// Every veteran that counts, absent or not, is in the view's table.
    is_all_known: bool,
    /// It is sure that half of the veterans could not have gone on.
    halves_are_stuck: bool,
    /// The veterans that count.
    voters: Vec<&'a str>,
    /// The number that do not.
    replaced: usize,
}

struct Assembly<'a> {
    ballot: Ballot,
    stations: &'a [Candidate<'a>],
    known: Known,
}

pub(crate) fn judge(ballot: Ballot, stations: &[Candidate<'_>], known: Known) -> Succession {
    let assembly = Assembly { ballot, stations, known };
    let histories = assembly.histories();
    let counted = stations.len() - histories.iter().map(|it| it.replaced).sum::<usize>();
    let goes_on = |history: &History<'_>| assembly.carries(history, counted);
    let strongest = histories.iter().max_by_key(|history| {
        let forced = if goes_on(history) { history.charter.forced } else { 0 };
        (forced, history.voters.len(), history.charter.quorum.expect)
    });
    let tables = stations.iter().filter_map(|it| it.hello.place).map(|place| place.known);
    let has_no_absentee = tables.fold(assembly.known.after.len(), usize::max) == stations.len();
    let succession = match strongest {
        Some(history) if goes_on(history) => assembly.follow(history),
        _ => assembly.start(strongest, if has_no_absentee { stations.len() } else { counted }),
    };
    match succession.lineage {
        None if assembly.is_forced() => assembly.force(&histories),
        _ => succession,
    }
}

impl<'a> Assembly<'a> {
    /// With everybody present half is enough, if the other half could not have gone on alone.
    fn carries(&self, history: &History<'_>, counted: usize) -> bool {
        let Quorum { expect, .. } = history.charter.quorum;
        let has_everybody =
            (counted, self.known.after.len()) == (expect, expect) && history.is_all_known;
        history.charter.quorum.is_met_by(history.voters.iter().copied())
            || (has_everybody && history.halves_are_stuck && 2 * history.voters.len() == expect)
    }

    fn histories(&self) -> Vec<History<'a>> {
        let mut veterans = BTreeMap::<Ballot, Vec<_>>::new();
        for station in self.stations {
            if let Some(record) = station.hello.record {
                veterans.entry(record.latest.history).or_default().push((station, record));
            }
        }
        veterans.values().filter_map(|veterans| self.history(veterans)).collect()
    }

    fn history(&self, veterans: &[(&Candidate<'a>, Record)]) -> Option<History<'a>> {
        let records = || veterans.iter().map(|(_, record)| *record);
        let Record { latest, mut charter, .. } = records().max_by_key(|it| it.latest.view)?;
        let (mut may_have_new_barrier, mut halves_are_stuck) =
            (false, charter.quorum.tie_breaker.is_none());
        for amendment in records().filter_map(|it| it.amendment).filter(|it| it.view > latest.view)
        {
            charter.quorum = charter.quorum.and(amendment.quorum);
            may_have_new_barrier |= amendment.has_barrier;
            halves_are_stuck = false;
        }
        let counts = |(station, record): &&(&Candidate<'a>, Record)| {
            let calls_it_replaced =
                |witness: &Candidate<'_>| witness.hello.marks(station.incarnation, Marks::REPLACED);
            Some(record.latest.view) >= charter.barrier
                && !self.stations.iter().any(calls_it_replaced)
        };
        let voters: Vec<_> =
            veterans.iter().filter(counts).map(|(it, _)| &*it.hello.name).collect();
        let replaced = veterans.len() - voters.len();
        let mut informed = records().filter(|record| record.accepted >= latest.view.epoch);
        let is_all_known = informed.all(|record| {
            [&self.known.before, &self.known.after].iter().any(|it| record.roll.is_within(it))
        });
        Some(History {
            latest,
            charter,
            may_have_new_barrier,
            is_all_known,
            halves_are_stuck,
            voters,
            replaced,
        })
    }

    fn meets(&self, quorum: Quorum) -> bool {
        quorum.is_met_by(self.stations.iter().map(|it| &*it.hello.name))
    }

    fn configured(&self) -> impl Iterator<Item = Option<Quorum>> {
        self.stations.iter().map(|station| match station.hello.configured {
            Configured::With(quorum) => Some(quorum),
            Configured::Without | Configured::Overruled => None,
        })
    }

    /// What half of the stations or more ask for. One mistyped setting must not stop a cluster.
    fn widely_configured(&self) -> impl Iterator<Item = Quorum> {
        let holders = |quorum| self.configured().filter(|&it| it == Some(quorum)).count();
        self.configured().flatten().filter(move |&it| 2 * holders(it) >= self.stations.len())
    }

    /// The quorum that an operator asks for, if this view can take it on.
    fn ordered(&self) -> Option<Quorum> {
        self.stations.iter().find_map(|station| match station.hello.order {
            Some(Order::Expect(quorum)) if quorum.expect >= self.stations.len() => {
                self.meets(quorum).then_some(quorum)
            }
            _ => None,
        })
    }

    fn follow(&self, history: &History<'_>) -> Succession {
        let old = history.charter;
        let unanimous =
            self.configured().reduce(|one, other| one.filter(|_| one == other)).flatten();
        let (quorum, decreed) = match (self.ordered(), unanimous) {
            (Some(ordered), _) => (ordered, true),
            (None, Some(unanimous)) if self.meets(unanimous) => (unanimous, false),
            _ if old.decreed => (old.quorum, true),
            _ => (self.widely_configured().fold(old.quorum, Quorum::and), false),
        };
        let quorum = quorum.with_room_for(self.stations.len());
        let is_laxer = quorum.and(old.quorum) != quorum;
        let may_be_too_many = !history.is_all_known
            || (history.voters.len() < self.stations.len()
                && self.known.after.len() > quorum.expect);
        let barrier = match is_laxer || may_be_too_many || history.may_have_new_barrier {
            true => Some(self.ballot),
            false => old.barrier,
        };
        let is_primary = self.meets(quorum);
        Succession {
            charter: Some(Charter {
                quorum,
                decreed,
                barrier: barrier.filter(|_| is_primary),
                ..old
            }),
            lineage: is_primary.then_some(Lineage::Follows(history.latest)),
            obeys_order: self.ordered().is_some(),
        }
    }

    /// No history can go on. Everybody together starts one, and so does a majority of newcomers.
    fn start(&self, strongest: Option<&History<'_>>, counted: usize) -> Succession {
        let old = strongest.map(|history| history.charter);
        let inherited = old.map(|it| it.quorum);
        let decreed = old.is_some_and(|it| it.decreed);
        let configured = self.configured().flatten().filter(|_| !decreed);
        let (quorum, obeys_order) = match configured.chain(inherited).reduce(Quorum::and) {
            None => (self.ordered(), self.ordered().is_some()),
            known => (known, false),
        };
        let Some(quorum) = quorum else { return Succession::default() };
        let newcomers = self.stations.iter().filter(|it| it.hello.record.is_none()).count();
        let is_primary = obeys_order || counted >= quorum.expect || 2 * newcomers > quorum.expect;
        let charter = Charter {
            quorum: quorum.with_room_for(if is_primary { self.stations.len() } else { 0 }),
            decreed: decreed || obeys_order,
            forced: old.map_or(0, |it| it.forced),
            barrier: None,
        };
        let lineage = is_primary.then_some(Lineage::NewHistory);
        Succession { charter: Some(charter), lineage, obeys_order }
    }

    /// Whether an operator forces a view all of whose stations are here. With fewer, the rest might
    /// have installed an earlier try.
    fn is_forced(&self) -> bool {
        let places = || self.stations.iter().filter_map(|it| it.hello.place);
        self.stations.iter().any(|station| match (station.hello.order, station.hello.place) {
            (Some(Order::Force(view)), Some(place)) => {
                place.id == view && places().filter(|it| it.id == view).count() == place.size
            }
            _ => false,
        })
    }

    fn force(&self, histories: &[History<'_>]) -> Succession {
        let charter = Charter {
            quorum: Quorum::new(self.stations.len(), None),
            decreed: true,
            forced: histories
                .iter()
                .map(|it| it.charter.forced)
                .fold(0, u32::max)
                .saturating_add(1),
            barrier: None,
        };
        Succession { charter: Some(charter), lineage: Some(Lineage::NewHistory), obeys_order: true }
    }
}

#[cfg(test)]
mod tests;
