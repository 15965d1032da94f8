//! Random changes of the quorum and of the stations, with partitions that strike as they commit.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use xamp_mgs::{Ballot, Quorum};

use crate::lan::{Lan, SECOND, expect};

const SEEDS: u64 = 100;
const NAMES: [&str; 7] = ["a", "b", "c", "d", "e", "f", "g"];

struct Run {
    lan: Lan,
    rng: Rng,
    /// The station that each name was last started as.
    latest: BTreeMap<&'static str, usize>,
    sides: Vec<u8>,
}

impl Run {
    fn anybody(&mut self) -> usize {
        *self.rng.choice(self.latest.values().collect::<Vec<_>>()).unwrap()
    }

    fn split(&mut self, deaf_to_commits: Vec<usize>) {
        let sides = self.sides.clone();
        self.lan.drop_frames(move |it| {
            sides[it.from] != sides[it.to] || (deaf_to_commits.contains(&it.to) && it.is("commit"))
        });
    }

    fn shuffle_sides(&mut self) {
        let count = self.rng.u8(1..=3);
        self.sides.fill_with(|| self.rng.u8(..count));
    }

    fn change_something(&mut self) {
        let station = self.anybody();
        let name = NAMES[self.rng.usize(..NAMES.len())];
        let quorum = Quorum::new(self.rng.usize(1..=7), self.rng.bool().then_some(name));
        match self.rng.u8(..4) {
            0 | 1 => self.lan.stations[station].mgs.set_quorum(self.lan.now, quorum),
            2 => {
                let configured = if self.rng.bool() { Some(quorum) } else { expect(3) };
                let new = self.lan.plug(name, configured);
                self.sides.push(self.sides[station]);
                self.latest
                    .insert(name, new)
                    .into_iter()
                    .for_each(|old| self.lan.stations[old].is_running = false);
            }
            _ => self.shuffle_sides(),
        }
    }

    fn run_until_a_view(&mut self) {
        let views = |lan: &Lan| lan.stations.iter().map(|it| it.views).sum::<usize>();
        let before = views(&self.lan);
        self.lan.run_until(SECOND, |lan| views(lan) > before);
    }

    /// A view moves its tie-breaker, and is halved when only the proposer has installed that.
    fn halve_at_a_commit(&mut self) {
        let station = self.anybody();
        let mut company = self.lan.company(station);
        let seated = self.latest.iter().filter(|(_, it)| company.contains(it));
        let tie_breaker = self.rng.choice(seated.map(|(name, _)| *name).collect::<Vec<_>>());
        let quorum = Quorum::new(company.len().max(1), tie_breaker);
        self.lan.stations[station].mgs.set_quorum(self.lan.now, quorum);
        self.split(company.clone());
        self.run_until_a_view();
        self.rng.shuffle(&mut company);
        company
            .iter()
            .zip([0, 1].into_iter().cycle())
            .for_each(|(&it, side)| self.sides[it] = side);
    }

    fn step(&mut self) {
        if self.rng.u8(..4) == 0 {
            self.halve_at_a_commit();
        } else {
            self.change_something();
            let deaf = (0..self.rng.usize(..4)).map(|_| self.anybody()).collect();
            self.split(deaf);
            self.run_until_a_view();
            self.lan.run_for(Duration::from_millis(self.rng.u64(..3)));
            self.shuffle_sides();
        }
        self.split(Vec::new());
        self.lan.run_for(3 * SECOND / 2);
    }

    /// The primary views that all of their stations are in, by history.
    fn working_primaries(&self) -> BTreeMap<Ballot, Vec<Ballot>> {
        let view = |station: usize| {
            let station = &self.lan.stations[station];
            station.mgs.view().filter(|_| station.is_running)
        };
        let mut primaries = BTreeMap::<_, Vec<_>>::new();
        for station in 0..self.lan.stations.len() {
            let company = self.lan.company(station);
            if let Some(own) = view(station).filter(|_| company[0] == station)
                && let Some(history) = own.history()
                && company.iter().all(|&it| {
                    self.sides[it] == self.sides[station]
                        && view(it).is_some_and(|it| it.id() == own.id())
                })
            {
                primaries.entry(history).or_default().push(own.id());
            }
        }
        primaries
    }
}

#[test]
fn a_history_never_has_two_primaries() {
    let mut changes_seen = 0;
    for seed in 0..SEEDS {
        let count = 2 + seed as usize % 3;
        let latest = NAMES.into_iter().zip(0..count).collect();
        let mut run = Run {
            lan: Lan::of(count, Some(Quorum::new(count, Some("b")))),
            rng: Rng::with_seed(seed),
            latest,
            sides: vec![0; count],
        };
        let mut newest = BTreeMap::new();
        for step in 0..25 {
            run.step();
            for (history, views) in run.working_primaries() {
                assert_eq!(views.len(), 1, "seed {seed}, step {step}");
                assert!(
                    newest.insert(history, views[0]) <= Some(views[0]),
                    "seed {seed}, step {step}"
                );
            }
        }
        changes_seen += usize::from(
            run.lan.primaries().iter().any(|&it| run.lan.expected_at(it) != Some(count)),
        );
    }
    assert!(changes_seen > 0);
}
