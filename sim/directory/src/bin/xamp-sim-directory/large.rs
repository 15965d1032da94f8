//! A tree of many stations, and one checked run of it.

use xamp_directory::{Group, Terms, Ticket};
use xamp_sim_directory::{Crash, ProcessId, World, domain, group, milliseconds, seconds};

const SITE_STATIONS: usize = 100;
const REGIONS: usize = 10;
const MEMBERS_OF_A_STATION: usize = 10;

/// A root, ten regions, and a site for each hundred stations. Each has three servers.
pub(crate) struct Tree {
    pub(crate) world: World,
    /// Site by site.
    pub(crate) stations: Vec<ProcessId>,
}

fn region(station: usize) -> String {
    format!("/r{}", station / SITE_STATIONS % REGIONS)
}

fn site(station: usize) -> String {
    format!("{}/s{}", region(station), station / SITE_STATIONS)
}

/// The groups of a station's members: one of all stations, three of a hundred that are spread over
/// the tree, three of its region and three of its site.
fn groups(station: usize, count: usize) -> [Group; MEMBERS_OF_A_STATION] {
    std::array::from_fn(|index| match index {
        0 => group("all", "/"),
        1..4 => group(&format!("wide{index}-{}", station % (count / 100)), "/"),
        4..7 => group(&format!("near{index}-{}", station % 10), &region(station)),
        _ => group(&format!("local{index}-{}", station % 10), &site(station)),
    })
}

impl Tree {
    /// With ten members on each station, and at rest.
    pub(crate) fn new(count: usize) -> Self {
        let mut world = World::new(1);
        world.add_domain("/", 3, milliseconds(0));
        for index in 0..REGIONS {
            world.add_domain(&format!("/r{index}"), 3, milliseconds(50));
        }
        let mut stations = Vec::new();
        for first in (0..count).step_by(SITE_STATIONS) {
            let mut servers = world.add_domain(&site(first), 3, milliseconds(10));
            for _ in 0..SITE_STATIONS {
                servers.rotate_left(1);
                stations.push(world.add_station(&servers));
            }
        }
        world.run_for(seconds(4));
        for (index, &station) in stations.iter().enumerate() {
            groups(index, count).iter().for_each(|group| _ = world.register(station, group, "m"));
        }
        world.settle();
        Self { world, stations }
    }

    /// Has one station in each of several sites resolve all its groups.
    fn resolve(&mut self) -> Vec<Ticket> {
        let count = self.stations.len();
        let askers = (7..count).step_by(count / 20 + SITE_STATIONS);
        let asked = askers.flat_map(|index| groups(index, count).map(|group| (index, group)));
        Vec::from_iter(asked.map(|(index, group)| self.world.resolve(self.stations[index], &group)))
    }

    fn check(&mut self, stage: &str) {
        let during = self.resolve();
        self.world.await_answers(&during);
        self.world.settle();
        let after = self.resolve();
        self.world.await_answers(&after);
        let listed = self.world.members(after[0]).map_or(0, |it| it.len());
        let problems = self.world.problems().len();
        println!("{stage}: {listed} members of `all` in reach of a station, {problems} problems");
    }
}

/// Says whether it passed.
pub(crate) fn run() -> bool {
    const COUNT: usize = 10_000;
    let mut tree = Tree::new(COUNT);
    for (index, &station) in tree.stations.iter().enumerate().step_by(11) {
        let watched = if index % 500 == 0 || index % 499 == 0 { 0 } else { 1 + index % 9 };
        tree.world.watch(station, &groups(index, COUNT)[watched]);
    }
    for &station in tree.stations.iter().step_by(SITE_STATIONS) {
        tree.world.join(station, &group("agreed", "/"), "m", &Terms::default());
    }
    tree.check(&format!("{COUNT} stations with {} members", COUNT * MEMBERS_OF_A_STATION));
    for path in ["/", "/r3", "/r0/s0"] {
        let host = tree.world.host_of(&domain(path)).expect("a host");
        tree.world.crash_replica(host, Crash::Silent);
        tree.check(&format!("The host of {path} has died"));
    }
    tree.world.cut_site(&domain("/r5"));
    tree.check("/r5 is cut off");
    tree.world.heal();
    tree.check("/r5 is back");
    tree.world.expect_idle();
    tree.world.expect_empty();
    let has_passed = crate::print_problems(tree.world.problems());
    println!("{}", if has_passed { "passed" } else { "failed" });
    has_passed
}
