//! Corners that random seeds have led to.

use std::time::Duration;

use xamp_directory::Terms;
use xamp_sim_directory::{Crash, domain, group, milliseconds, seconds};

use crate::Story;

#[test]
fn a_busy_groups_resolves_do_not_take_twice_as_long_at_each_level() {
    let mut world = Story::new(1);
    let stations = ["/", "/a", "/a/b", "/a/b/c", "/a/b/c/d", "/a/b/c/d/e"].map(|path| {
        let set = world.add_domain(path, 1, milliseconds(50));
        [(); 2].map(|()| world.add_station(&set))
    });
    let member = world.register(stations[5][0], &group("g", "/"), "a");
    world.settle();
    let mut resolves = Vec::new();
    for step in 0..200 {
        resolves.push(world.resolve(stations[step % 6][step / 6 % 2], &group("g", "/")));
        world.run_for(milliseconds(30));
        // The way up and down takes half a second, and so does a gathering.
        if let Some(earlier) = step.checked_sub(130) {
            assert_eq!(world.members(resolves[earlier]), Some(vec![member]));
        }
    }
}

#[test]
fn a_change_from_before_a_gap_in_watching_leaves_no_ghost() {
    for (from, to) in [("/", "/eu"), ("/us", "/")] {
        let (mut world, [paris, _, ohio]) = Story::with_sites(1, 1);
        let group = group("g", "/");
        let stayer = world.register(ohio, &group, "a");
        let watch = world.watch(paris, &group);
        world.settle();
        let (from, to) = (world.host(from), world.host(to));
        world.stall(from, to, milliseconds(1_500));
        let ghost = world.register(ohio, &group, "b");
        for ticket in [watch, ghost] {
            world.run_for(milliseconds(200));
            world.cancel(ticket);
        }
        world.run_for(milliseconds(200));
        let watch = world.watch(paris, &group);
        world.settle();
        assert_eq!(world.members(watch).unwrap(), [stayer]);
    }
}

#[test]
fn a_clean_leave_stays_clean_when_the_coordinator_dies_as_it_installs() {
    for (seed, do_all_leave) in (0..12).map(|it| (it, it % 3 == 0)) {
        let (mut world, stations) = Story::with_sites(seed, 2);
        let [leaver, other] = [0, 2].map(|it| world.agree(stations[it], "a", &Terms::default()));
        world.settle();
        world.cancel(leaver);
        if do_all_leave {
            world.cancel(other);
        }
        world.run_until_sent("install", 0, seconds(5)).unwrap();
        let host = world.host("/");
        world.crash_replica(host, Crash::Reset);
        world.settle();
        assert!(world.is_over(leaver) && world.views(other).iter().all(|it| it.failed.is_empty()));
    }
}

#[test]
fn a_server_that_has_died_is_shown_as_down_by_one_that_did_not_list_it() {
    let mut world = Story::new(1);
    let first = world.add_domain("/", 1, Duration::ZERO)[0];
    let second = world.add_domain("/", 1, Duration::ZERO)[0];
    world.crash(second, Crash::Reset);
    world.set_peers(second, &[first]);
    world.start(second);
    world.settle();
    world.crash(second, Crash::Reset);
    world.settle();
    let servers = world.status(first).unwrap().health.servers;
    assert_eq!(Vec::from_iter(servers.iter().map(|it| it.is_up)), [true, false]);
}

#[test]
fn late_votes_for_a_proposal_that_was_given_up_do_not_spoil_all_that_follow() {
    let mut world = Story::new(1);
    let root = world.add_domain("/", 1, Duration::ZERO);
    for (path, delay) in [("/a", 20), ("/b", 35), ("/c", 60), ("/d", 150)] {
        let set = world.add_domain(path, 1, milliseconds(delay));
        let station = world.add_station(&set);
        world.agree(station, "a", &Terms::default());
    }
    let stations = [(); 2].map(|()| world.add_station(&root));
    world.settle();
    let [_, joiner] = stations.map(|it| world.join(it, &group("g", "/"), "a", &Terms::default()));
    let before = world.sent("propose");
    world.run_until_sent("propose", 0, seconds(5)).unwrap();
    world.crash(stations[0], Crash::Reset);
    world.start(stations[0]);
    world.settle();
    assert_eq!(world.view(joiner).members.len(), 5);
    assert!(world.sent("propose") - before <= 20);
}

#[test]
fn a_change_that_took_the_old_way_loses_to_one_that_took_the_new() {
    let mut world = Story::new(1);
    let root = world.add_domain("/", 1, Duration::ZERO);
    let set = world.add_domain("/eu", 2, milliseconds(10));
    let [watcher, station] = [&root[..], &set[..]].map(|it| world.add_station(it));
    let group = group("g", "/");
    let watch = world.watch(watcher, &group);
    world.register(station, &group, "stayer");
    world.settle();
    world.cut(set[0], set[1]);
    world.run_for(seconds(8));
    let old = world.neighbours(station)[0];
    world.stall(old, root[0], milliseconds(1_800));
    let first = world.register(station, &group, "a");
    world.run_for(milliseconds(10));
    world.cut(station, old);
    world.break_link(station, old);
    world.cancel(first);
    let second = world.register(station, &group, "a");
    for _ in 0..2 {
        world.run_for(milliseconds(1_200));
        assert!(world.members(watch).unwrap().contains(&second));
    }
}

#[test]
fn a_change_that_a_settling_host_held_back_does_not_outlast_a_gap() {
    let (mut world, [paris, ..]) = Story::with_sites(1, 1);
    let group = group("g", "/");
    let watch = world.watch(paris, &group);
    world.settle();
    let set = world.add_domain("/asia", 1, milliseconds(10));
    world.set_parents(&domain("/asia"), &[]);
    let station = world.add_station(&set);
    world.watch(station, &group);
    world.run_for(milliseconds(100));
    let [stayer, ghost] = ["a", "b"].map(|name| world.register(station, &group, name));
    world.run_for(milliseconds(100));
    let root = world.host("/");
    world.set_parents(&domain("/asia"), &[root]);
    world.cancel(ghost);
    world.settle();
    assert_eq!(world.members(watch).unwrap(), [stayer]);
}

#[test]
fn a_resolve_beside_a_watch_ends_though_every_round_has_a_gap() {
    let (mut world, [paris, _, ohio]) = Story::with_sites(1, 1);
    let group = group("g", "/");
    world.register(ohio, &group, "stayer");
    let mut watch = world.watch(paris, &group);
    world.settle();
    world.watch(ohio, &group);
    let resolve = world.resolve(paris, &group);
    for step in 0..100 {
        if step % 5 == 0 {
            world.cancel(watch);
            world.run_for(milliseconds(1));
            watch = world.watch(paris, &group);
        }
        world.register(ohio, &group, &format!("m{step}"));
        world.run_for(milliseconds(20));
    }
    assert!(world.is_over(resolve));
}

#[test]
fn a_new_host_knows_the_parents_servers_that_the_last_one_knew() {
    let mut world = Story::new(1);
    let root = world.add_domain("/", 2, Duration::ZERO);
    let set = world.add_domain("/eu", 2, milliseconds(10));
    world.set_parents(&domain("/eu"), &root[..1]);
    let station = world.add_station(&set);
    world.settle();
    world.crash_replica(root[0], Crash::Reset);
    world.settle();
    let host = world.host("/eu");
    world.crash_replica(host, Crash::Reset);
    world.run_for(seconds(4));
    assert!(world.neighbours(world.host("/eu")).contains(&root[1]));
    assert_eq!(world.answer(station, "/"), []);
}

#[test]
fn children_learn_of_a_host_that_does_not_name_its_own_address() {
    let mut world = Story::new(1);
    let set = world.add_domain("/", 2, Duration::ZERO);
    for &server in &set {
        world.crash(server, Crash::Reset);
        world.listen_anywhere(server);
        world.start(server);
    }
    world.settle();
    let host = world.host("/");
    let standby = set[usize::from(set[0] == host)];
    let station = world.add_station(&[standby]);
    world.settle();
    world.crash_replica(standby, Crash::Reset);
    world.run_for(seconds(2));
    assert_eq!(world.neighbours(station), [host]);
}

#[test]
fn a_server_that_keeps_dying_before_it_answers_holds_no_resolve_for_ever() {
    let mut world = Story::new(1);
    let set = world.add_domain("/", 1, Duration::ZERO);
    let station = world.add_station(&set);
    world.settle();
    let mut resolve = None;
    for _ in 0..13 {
        world.crash(set[0], Crash::Reset);
        world.start(set[0]);
        resolve.get_or_insert_with(|| world.resolve(station, &group("g", "/")));
        world.run_for(seconds(2));
    }
    assert!(world.is_over(resolve.unwrap()));
}
