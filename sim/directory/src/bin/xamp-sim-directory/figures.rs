//! Counts messages, and measures memory and the time to recover. The checker runs throughout.

use std::time::Duration;

use xamp_directory::Ticket;
use xamp_sim_directory::{Crash, RECOVERY, World, domain, group, milliseconds, seconds};

use crate::large::Tree;
use crate::print_problems;

/// The kinds of message that go round a ring.
const TOKENS: [&str; 2] = ["agree", "commit"];

/// Says whether the checker was content.
pub(crate) fn print() -> bool {
    let mut has_passed = true;
    println!("Messages for a ring change: tokens / all but keep-alives and beacons");
    for count in [3, 5, 9] {
        has_passed &= ring(count);
    }
    for count in [1_000, 10_000] {
        println!("{count} stations with {} members", count * 10);
        has_passed &= costs(count);
    }
    has_passed & recovery()
}

fn row(name: &str, value: impl std::fmt::Display) {
    println!("  {name:<62}{value:>18}");
}

/// The messages that `act` causes, with all that follows from it.
fn cost(world: &mut World, act: impl FnOnce(&mut World)) -> u64 {
    let work = |world: &World| world.work().values().sum::<u64>();
    let before = work(world);
    act(world);
    world.run_for(seconds(2));
    work(world) - before
}

fn ring(count: usize) -> bool {
    let mut world = World::new(count as u64);
    let servers = world.add_domain("/", count + 1, Duration::ZERO);
    world.settle();
    let mut measure = |name: &str, act: &dyn Fn(&mut World)| {
        let tokens = |world: &World| TOKENS.iter().map(|it| world.sent(it)).sum::<u64>();
        let before = tokens(&world);
        let all = cost(&mut world, |world| {
            act(world);
            world.settle();
        });
        row(name, format!("{} / {all}", tokens(&world) - before));
    };
    let victim = servers[count / 2];
    measure(&format!("A failure leaves {count}"), &|world| world.crash(victim, Crash::Reset));
    measure(&format!("A failure leaves {}", count - 1), &|world| {
        world.crash(servers[0], Crash::Reset)
    });
    measure(&format!("A join makes {count}"), &|world| world.start(victim));
    print_problems(world.problems())
}

fn costs(count: usize) -> bool {
    let Tree { mut world, stations } = Tree::new(count);
    let (near, far, new) = (&stations[..100], stations[count - 1], group("new", "/"));
    let mut measure = |name: &str, act: &dyn Fn(&mut World)| row(name, cost(&mut world, act));
    measure("Messages to register the first of a group", &|it| _ = it.register(near[0], &new, "m"));
    measure("  a later one in that site", &|it| _ = it.register(near[3], &new, "m"));
    measure("  to start a watch in another region", &|it| _ = it.watch(far, &new));
    measure("  a later one, with that watcher", &|it| _ = it.register(near[6], &new, "m"));
    let fresh = group("fresh", "/");
    measure("  to watch a group with no members", &|it| _ = it.watch(far, &fresh));
    measure("  its first, with that watcher", &|it| _ = it.register(near[0], &fresh, "m"));
    let small = group("small", "/");
    measure("  three of a group in one site", &|world| {
        near[..3].iter().for_each(|&it| _ = world.register(it, &small, "m"));
    });
    for (name, group) in [
        ("those three, from another region", small),
        ("a group on every station", group("all", "/")),
    ] {
        measure(&format!("Messages to resolve {name}"), &|it| _ = it.resolve(far, &group));
        measure("  100 at once, from all over the tree", &|world| {
            stations.iter().step_by(count / 100).for_each(|&it| _ = world.resolve(it, &group));
        });
    }

    let outside = Vec::from_iter((0..=far).filter(|it| !(near[0] - 3..=near[99]).contains(it)));
    let (before, local) = (world.work_for(&outside), group("local", "/r0/s0"));
    let all = cost(&mut world, |world| {
        let mut tickets = Vec::new();
        for &station in near {
            tickets.extend([world.watch(station, &local), world.register(station, &local, "m")]);
            world.resolve(station, &local);
        }
        tickets
            .extend(near[..5].iter().map(|&it| world.join(it, &local, "a", &Default::default())));
        world.await_answers(&tickets);
        tickets.into_iter().for_each(|it| world.cancel(it));
    });
    row(
        "Messages of a site's busy group: outside it / all",
        format!("{} / {all}", world.work_for(&outside) - before),
    );

    world.settle();
    let has_passed = print_problems(world.problems());
    for (name, path) in [("the root", "/"), ("a region", "/r1"), ("a site", "/r1/s1")] {
        let server = world.take_server(world.host_of(&domain(path)).expect("a host"));
        let freed = -allocation_counter::measure(|| drop(server)).bytes_current;
        row(&format!("Heap of the host of {name}"), format!("{} KiB", freed / 1024));
    }
    has_passed
}

fn recovery() -> bool {
    let (mut cuts, mut healings, mut has_passed) = (Vec::new(), Vec::new(), true);
    for seed in 0..100 {
        let mut world = World::new(seed);
        world.add_domain("/", 3, Duration::ZERO);
        let mut stations = Vec::new();
        for region in ["/eu", "/us"] {
            world.add_domain(region, 3, milliseconds(10 + seed * 140 / 99));
            for site in ["a", "b"] {
                let servers = world.add_domain(&format!("{region}/{site}"), 3, milliseconds(20));
                stations.push(world.add_station(&servers));
            }
        }
        let members =
            Vec::from_iter(stations.iter().map(|&it| world.register(it, &group("g", "/"), "m")));
        let watches = Vec::from_iter(stations.iter().map(|&it| world.watch(it, &group("g", "/"))));
        world.settle();
        world.run_for(milliseconds(seed * 37 % 500));
        let (path, inside) = if seed % 2 == 0 { ("/eu", 2) } else { ("/eu/a", 1) };
        world.cut_site(&domain(path));
        let side = |index| if index < inside { &members[..inside] } else { &members[inside..] };
        cuts.push(time_until_right(&mut world, &stations, &watches, side));
        world.run_for(milliseconds(seed * 131 % 3_500));
        world.heal();
        healings.push(time_until_right(&mut world, &stations, &watches, |_| &members));
        has_passed &= print_problems(world.problems());
    }
    println!("Seconds until every watcher and answer is right, over 100 runs: median / worst");
    for (name, mut times) in [("After a silent cut", cuts), ("After its healing", healings)] {
        times.sort();
        row(name, format!("{:.2} / {:.2}", times[50].as_secs_f64(), times[99].as_secs_f64()));
    }
    has_passed
}

/// Every station resolves at each step. The time runs until no watcher is wrong any more, and each
/// station has had a right answer that no wrong one follows.
fn time_until_right<'a>(
    world: &mut World,
    stations: &[usize],
    watches: &[Ticket],
    due: impl Fn(usize) -> &'a [Ticket],
) -> Duration {
    const STEP: Duration = milliseconds(50);
    let (start, mut right_at) = (world.now(), Duration::ZERO);
    let mut resolves = vec![(Vec::new(), false); stations.len()];
    while world.now() < start + RECOVERY + seconds(2) {
        for (index, (open, was_right)) in resolves.iter_mut().enumerate() {
            let is_right = |it| world.members(it).as_deref() == Some(due(index));
            for answered in open.extract_if(.., |it| world.is_over(*it)) {
                *was_right = is_right(answered);
            }
            if !*was_right || !is_right(watches[index]) {
                right_at = world.now().since(start) + STEP;
            }
            open.push(world.resolve(stations[index], &group("g", "/")));
        }
        world.run_for(STEP);
    }
    world.settle();
    right_at
}
