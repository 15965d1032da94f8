//! The servers of one domain.

use std::time::Duration;

use xamp_sim_directory::{Crash, ProcessId, seconds};

use crate::Story;

fn ring(seed: u64, count: usize) -> (Story, Vec<ProcessId>) {
    let mut world = Story::new(seed);
    let servers = world.add_domain("/", count, Duration::ZERO);
    world.settle();
    (world, servers)
}

fn size(world: &Story, server: ProcessId) -> usize {
    world.status(server).unwrap().health.servers.iter().filter(|it| it.is_up).count()
}

#[test]
fn a_change_costs_two_rounds_of_a_token() {
    for count in [3, 5, 9] {
        let (mut world, servers) = ring(1, count + 1);
        let tokens = |world: &Story| (world.sent("agree") + world.sent("commit")) as usize;
        let before = tokens(&world);
        world.crash(servers[1], Crash::Reset);
        world.settle();
        assert_eq!(tokens(&world) - before, 2 * count - 1);
    }
}

#[test]
fn no_change_is_lost_when_the_holder_of_a_token_fails() {
    for (kind, skipped) in [("agree", 0), ("agree", 2), ("commit", 0), ("commit", 2)] {
        for is_sender in [false, true] {
            let (mut world, servers) = ring(skipped as u64, 5);
            world.crash(servers[2], Crash::Reset);
            let sent = world.run_until_sent(kind, skipped, seconds(5)).unwrap();
            world.crash(if is_sender { sent.from } else { sent.to }, Crash::Silent);
            world.settle();
            assert_eq!(size(&world, world.host("/")), 3);
        }
    }
}

#[test]
fn simultaneous_joins_and_failures_take_one_order() {
    let (mut world, servers) = ring(1, 7);
    servers[..2].iter().for_each(|&it| world.crash(it, Crash::Reset));
    world.settle();
    servers[..2].iter().for_each(|&it| world.start(it));
    [3, 5].into_iter().for_each(|it| world.crash(servers[it], Crash::Reset));
    world.settle();
    assert_eq!(size(&world, servers[0]), 5);
}

#[test]
fn a_ring_splits_and_merges() {
    let (mut world, servers) = ring(1, 5);
    world.isolate(&servers[..2]);
    world.isolate(&servers[2..4]);
    world.settle();
    assert_eq!([0, 2, 4].map(|it| size(&world, servers[it])), [2, 2, 1]);
    world.heal();
    world.settle();
    assert_eq!(size(&world, servers[0]), 5);
    world.expect_idle();
}
