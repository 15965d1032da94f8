//! When a check has gone on for long enough, what to propose, and what to accept.

use std::cmp::Ordering;

use xamp_abstract_net::MAX_STATIONS;
use xamp_lse::Time;

use super::{Check, Heard};
use crate::StationView;
use crate::clique::{Candidate, clique_of};
use crate::hello::Marks;

impl Check {
    /// Whom this station should propose now, if anybody, and whether that is everybody.
    ///
    /// It sees its own news before the others' that may clear it, so it is slow to go with a minority.
    pub(crate) fn clique_to_propose(&mut self, now: Time) -> Option<(Vec<Candidate<'_>>, bool)> {
        let (clique, _) = self.best_clique(now)?;
        let leads = clique.first()?.incarnation == self.me;
        let is_outvoted = 2 * clique.len() <= self.heard.len() + 1;
        self.outvoted_since = is_outvoted.then(|| self.outvoted_since.unwrap_or(now));
        let is_sure =
            self.outvoted_since.is_none_or(|since| now >= since + self.pace.last_chance());
        (leads && is_sure).then(|| self.best_clique(now))?
    }

    /// The set that this station belongs in, once it is time to choose.
    fn best_clique(&self, now: Time) -> Option<(Vec<Candidate<'_>>, bool)> {
        let candidates = self.candidates();
        let count = candidates.len();
        let agreed = (candidates.iter())
            .all(|Candidate { hello, .. }| hello.satisfied && hello.heard.len() == count - 1);
        let patience_over = self.is_patience_over(now);
        let oldest = candidates.iter().min_by_key(|candidate| candidate.seniority())?.incarnation;
        if !(patience_over || (agreed && oldest == self.me)) {
            return None;
        }
        let clique = clique_of(self.me, candidates);
        let whole = agreed && clique.len() == count;
        (whole || patience_over || self.all_hear_all()).then_some((clique, whole))
    }

    /// Then nothing but an objection keeps anybody out, and waiting would not change that.
    fn all_hear_all(&self) -> bool {
        let all = self.candidates();
        all.iter().all(|one| {
            all.iter()
                .all(|it| it.incarnation == one.incarnation || one.hello.hears(it.incarnation))
        })
    }

    /// Whether it is time to settle for less than everybody. One that has stopped repeating its
    /// hello may be dead, and one that has only just started has measured nothing, so neither is judged.
    fn is_patience_over(&self, now: Time) -> bool {
        let grace = self.pace.last_chance();
        let has_waited = |timeouts: u32| self.age(now) >= timeouts * self.pace.suspect_after;
        // In a thorough check a station that is not satisfied may have marks yet to give.
        let is_done = |heard: &Heard| heard.hello.satisfied || !self.mine.thorough || has_waited(2);
        let can_judge = |heard: &Heard| {
            heard.is_hopeless()
                || (heard.loss.is_some() && is_done(heard) && now < heard.at + grace)
        };
        // A clone waits to be told so, instead of serving its members alone for a moment.
        let is_clone = self.mine.place.is_none()
            && self
                .heard
                .values()
                .any(|it| it.hello.name == self.mine.name && it.hello.place.is_some());
        let is_clear = has_waited(1)
            && now >= self.measured_at() + grace
            && !is_clone
            && self.heard.values().all(can_judge);
        // A link that has just come back has not yet brought everybody's hello, nor their marks.
        let is_calm = now >= self.stirred_at + grace;
        // If most have started afresh, they are about to do better than this station could now.
        let fresh = self.heard.values().filter(|heard| !heard.hello.has_measured).count();
        let is_overtaken = 2 * fresh > self.heard.len();
        has_waited(4) || (is_calm && (is_clear || (has_waited(3) && !is_overtaken)))
    }

    /// A badly connected station must not draw this one away from a better set. Both ends of a broken
    /// link may propose sets of one size, so all follow the same end. After a long wait any proposal
    /// will do, since stations that each expect another to lead would wait for ever.
    pub(crate) fn is_worth_accepting(&self, proposal: &StationView, now: Time) -> bool {
        let objections = Marks::BARRED | Marks::FAINT;
        let objects = proposal.seats.iter().any(|it| self.mine.marks(it.incarnation, objections));
        if (proposal.whole && !objects) || self.age(now) >= 5 * self.pace.suspect_after {
            return true;
        }
        let mut best = clique_of(self.me, self.candidates());
        if proposal.table.len() == MAX_STATIONS {
            // No proposal could seat those for whom there is no short address.
            best.retain(|it| proposal.table.values().any(|name| *name == it.hello.name));
        }
        let is_led_by_best =
            best.first().is_some_and(|it| it.incarnation == proposal.ballot.proposer);
        match proposal.seats.len().cmp(&best.len()) {
            Ordering::Less => false,
            Ordering::Equal => is_led_by_best,
            Ordering::Greater => !objects,
        }
    }
}
