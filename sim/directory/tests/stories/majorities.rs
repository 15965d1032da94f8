//! Who counts toward `expect`, when stations restart and are replaced.

use std::num::NonZeroU16;
use std::time::Duration;

use xamp::Rules;
use xamp_directory::{Removal, Terms, Ticket};
use xamp_sim_directory::{Crash, ProcessId, Told, group, milliseconds, seconds};

use crate::Story;

/// Each station has a domain of its own below the root, which has two servers.
struct Sites {
    world: Story,
    roots: Vec<ProcessId>,
    sites: Vec<[ProcessId; 2]>,
    expected: u16,
    rules: Option<Rules>,
}

impl Sites {
    fn new(stations: usize, expected: u16) -> Self {
        let mut world = Story::new(1);
        let roots = world.add_domain("/", 2, Duration::ZERO);
        let sites = Vec::from_iter((0..stations).map(|site| {
            let set = world.add_domain(&format!("/{site}"), 1, milliseconds(20 + 20 * site as u64));
            world.set_parents(&xamp_sim_directory::domain(&format!("/{site}")), &roots);
            [set[0], world.add_station(&set)]
        }));
        world.settle();
        Self { world, roots, sites, expected, rules: None }
    }

    fn terms(&self) -> Terms {
        Terms {
            expect: NonZeroU16::new(self.expected),
            rules: self.rules.clone(),
            must_be_new: false,
        }
    }

    fn join(&mut self, site: usize) -> Ticket {
        let terms = self.terms();
        self.world.agree(self.sites[site][1], "a", &terms)
    }

    fn restart(&mut self, site: usize) {
        self.world.crash(self.sites[site][1], Crash::Reset);
        self.world.start(self.sites[site][1]);
    }

    /// Each side gets a root server. All other sites are alone.
    fn split(&mut self, sides: [&[usize]; 2]) {
        self.world.heal();
        for site in self.sites.clone() {
            self.world.isolate(&site);
        }
        for (side, root) in sides.into_iter().zip(self.roots.clone()) {
            let processes = side.iter().flat_map(|&site| self.sites[site]);
            self.world.isolate(&Vec::from_iter(processes.chain([root])));
        }
        self.world.settle();
    }

    fn is_primary(&self, member: Ticket) -> bool {
        !self.world.is_over(member)
            && self.world.views(member).pop().is_some_and(|it| it.is_primary)
    }
}

#[test]
fn an_admission_that_only_the_newcomer_installed_makes_no_second_majority() {
    for wait in (0..700).step_by(20) {
        let mut sites = Sites::new(4, 3);
        let [a, b] = [2, 3].map(|site| sites.join(site));
        sites.world.settle();
        let terms = sites.terms();
        sites.world.join(sites.sites[0][1], &group("g", "/"), "a", &terms);
        sites.world.run_until_sent("propose", 0, seconds(5)).unwrap();
        sites.world.run_for(milliseconds(wait));
        let host = sites.world.host("/");
        sites.world.crash(host, Crash::Reset);
        sites.world.start(host);
        sites.split([&[1, 2, 3], &[]]);
        sites.join(1);
        sites.split([&[0, 2], &[1, 3]]);
        assert!(!sites.is_primary(a) && sites.is_primary(b), "{wait}");
    }
}

#[test]
fn a_survivor_of_an_older_history_counts_for_nothing_in_a_newer() {
    let mut sites = Sites::new(3, 3);
    let [_, _, survivor] = [0, 1, 2].map(|site| sites.join(site));
    sites.split([&[0, 1], &[]]);
    (0..2).for_each(|site| sites.restart(site));
    sites.world.settle();
    let [a, b] = [0, 1].map(|site| sites.join(site));
    sites.split([&[0, 2], &[1]]);
    assert!(!sites.is_primary(survivor));
    sites.split([&[0, 1, 2], &[]]);
    assert!([a, b, survivor].iter().all(|&it| sites.is_primary(it)));
    // It has been admitted to the newer.
    sites.split([&[1, 2], &[]]);
    assert!(sites.is_primary(survivor));
}

#[test]
fn a_restarted_station_is_admitted_even_if_no_part_was_primary() {
    let mut sites = Sites::new(3, 3);
    let [a, ..] = [0, 1, 2].map(|site| sites.join(site));
    sites.split([&[], &[]]);
    sites.restart(2);
    sites.world.settle();
    sites.join(2);
    sites.split([&[0, 1, 2], &[]]);
    sites.split([&[0, 2], &[]]);
    assert!(sites.is_primary(a));
}

#[test]
fn a_merge_of_too_many_stations_keeps_those_that_count() {
    for rules in ["partition=wait", "partition=continue"] {
        let mut sites = Sites::new(4, 3);
        sites.rules = rules.parse().ok();
        let [a, b] = [0, 1].map(|site| sites.join(site));
        sites.split([&[0, 2], &[1, 3]]);
        let newcomers = [2, 3].map(|site| sites.join(site));
        sites.split([&[0, 1, 2, 3], &[]]);
        assert!(sites.is_primary(a) && sites.is_primary(b));
        let is_out = |it: &&Ticket| {
            sites.world.told(**it).last() == Some(&Told::Removed(Removal::Unexpected))
        };
        assert_eq!(newcomers.iter().filter(is_out).count(), 1);
    }
}

#[test]
fn all_stations_go_on_with_a_history_only_if_half_of_them_remember_it() {
    for (stations, is_new) in [(2, false), (3, true)] {
        let mut sites = Sites::new(stations, stations as u16);
        let all = Vec::from_iter(0..stations);
        let survivor = Vec::from_iter(all.iter().map(|&site| sites.join(site)))[0];
        sites.split([&all[1..], &[]]);
        (1..stations).for_each(|site| sites.restart(site));
        sites.split([&all, &[]]);
        let last = Vec::from_iter((1..stations).map(|site| sites.join(site))).pop().unwrap();
        sites.world.settle();
        assert!(sites.is_primary(survivor));
        assert_eq!(sites.world.views(last)[0].starts_history, is_new);
    }
}
