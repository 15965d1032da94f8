//! Partial-order reduction: steps of different stations commute, so not every order is needed.
//!
//! A set of stations is *closed* if no station outside it can give one inside a new choice: each
//! link into the set is broken, or already has an oldest frame. Whatever the others do first, some
//! station of the set must still take one of the steps that it has now, and might as well have
//! taken it at once. So only the steps of one closed set are explored. This reaches every state in
//! which time passes or a fair run starts. A state that it skips has logs that are the beginnings
//! of those of a state that it reaches.
//!
//! A fault does not commute with other stations' steps, so nothing is skipped while one is left.

use super::step::{Link, Step};
use super::world::World;

impl World<'_> {
    /// Keeps only the steps of the closed set that has the fewest.
    pub(super) fn reduce(&self, steps: &mut Vec<Step>) {
        if self.faults_used < self.scenario.faults.len() {
            return;
        }
        let is_in = |set: u64, step| self.actor(step).is_some_and(|it| set >> it & 1 == 1);
        // A straggler need not arrive before time passes, so a set needs some other step.
        let actors = self.prompt_steps().filter_map(|step| self.actor(step));
        let size = |&set: &u64| steps.iter().filter(|&&step| is_in(set, step)).count();
        if let Some(set) = actors.map(|station| self.closure(1 << station)).min_by_key(size) {
            steps.retain(|&step| is_in(set, step));
        }
    }

    fn actor(&self, step: Step) -> Option<usize> {
        match step {
            Step::Frame(link, _) => Some(link.to),
            Step::Late(index) => Some(self.stragglers[index].link.to),
            Step::Turn(station) | Step::Request(station, _) => Some(station),
            _ => None,
        }
    }

    /// The least closed set that includes this one. Each bit is a station.
    fn closure(&self, set: u64) -> u64 {
        let is_open = |link: Link| {
            self.are_connected(link.from, link.to)
                && self.flights.get(self.oldest_on(link)).is_none_or(|it| it.link != link)
        };
        let inside = || self.active().filter(|it| set >> it & 1 == 1);
        let mut outside = self.active().filter(|it| set >> it & 1 == 0);
        let intruder = outside.find(|&from| inside().any(|to| is_open(Link { from, to })));
        intruder.map_or(set, |station| self.closure(set | 1 << station))
    }
}
