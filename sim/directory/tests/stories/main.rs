//! The claims of the papers, each as a story. The checker judges every one of them too.

mod agreed;
mod congress;
mod corners;
mod majorities;
mod ring;
mod rules;

use std::ops::{Deref, DerefMut};

use xamp_directory::{Terms, Ticket};
use xamp_sim_directory::{ProcessId, Tally, World, domain, group, milliseconds, run_seed};

/// A world that fails its test at the end if the checker has found anything. `TRACE=1` prints it.
struct Story(World);

impl Story {
    fn new(seed: u64) -> Self {
        let mut world = World::new(seed);
        if std::env::var_os("TRACE").is_some() {
            world.trace();
        }
        Self(world)
    }

    /// Three levels at rest, and a station in each of `/eu/paris`, `/eu/rome` and `/us/ohio`.
    fn with_sites(seed: u64, servers: usize) -> (Self, [ProcessId; 3]) {
        let mut world = Self::new(seed);
        for path in ["/", "/eu", "/us"] {
            world.add_domain(path, servers, milliseconds(40));
        }
        let stations = ["/eu/paris", "/eu/rome", "/us/ohio"].map(|path| {
            let set = world.add_domain(path, servers, milliseconds(10));
            world.add_station(&set[..1])
        });
        world.settle();
        (world, stations)
    }

    fn host(&self, path: &str) -> ProcessId {
        self.host_of(&domain(path)).expect("a host")
    }

    fn answer(&mut self, station: ProcessId, scope: &str) -> Vec<Ticket> {
        let resolve = self.resolve(station, &group("g", scope));
        self.await_answers(&[resolve]);
        self.members(resolve).expect("an answer")
    }

    /// Joins the agreed group `g` in `/`, and waits for the view.
    fn agree(&mut self, station: ProcessId, name: &str, terms: &Terms) -> Ticket {
        let member = self.join(station, &group("g", "/"), name, terms);
        self.await_answers(&[member]);
        member
    }

    fn view(&self, member: Ticket) -> &xamp_sim_directory::SeenView {
        self.views(member).pop().expect("a view")
    }
}

impl Deref for Story {
    type Target = World;

    fn deref(&self) -> &World {
        &self.0
    }
}

impl DerefMut for Story {
    fn deref_mut(&mut self) -> &mut World {
        &mut self.0
    }
}

impl Drop for Story {
    fn drop(&mut self) {
        self.problems().iter().for_each(|problem| println!("{problem}"));
        assert!(self.problems().is_empty() || std::thread::panicking());
    }
}

#[test]
fn random_seeds_pass_and_reach_the_hard_cases() {
    let mut tally = Tally::default();
    for seed in 0..40 {
        let outcome = run_seed(seed, false);
        assert!(outcome.problems.is_empty(), "seed {seed}: {}", outcome.problems[0]);
        tally.merge(&outcome.tally);
    }
    let cases = [
        ("fault", "in an ambush"),
        ("watch", "filter-in"),
        ("view", "merged"),
        ("checked", "deciders"),
    ];
    for (sort, name) in cases {
        assert!(tally.get(sort, name) > 0, "no {sort} {name}");
    }
}

#[test]
fn a_seed_replays_exactly() {
    assert_eq!(run_seed(7, false).tally, run_seed(7, false).tally);
}
