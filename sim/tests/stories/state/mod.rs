//! State transfer. The cluster itself checks that holders agree and that snapshots are exact.

mod random_faults;

use xamp::{Event, JoinOptions, Qos, Removal, SendError};
use xamp_sim::{Cluster, Keeper, Setup};

use crate::{MILLISECOND, SECOND, on, settle, started};

/// Takes about 25 ms to send.
const BALLAST_BYTES: usize = 3 << 20;

fn keep(cluster: &mut Cluster, station: usize, options: JoinOptions) -> Keeper {
    cluster.join_keeper(station, "g", options.name("m"), BALLAST_BYTES).unwrap()
}

fn keeping() -> JoinOptions {
    JoinOptions::new().keep_state()
}

/// A cluster of three with so many holders, and one command in their state.
fn holders<const N: usize>() -> (Cluster, [Keeper; N]) {
    let mut cluster = started(Setup { expect: true, ..Setup::new(3) });
    let keepers = std::array::from_fn(|station| {
        let keeper = keep(&mut cluster, station, keeping());
        settle(&mut cluster);
        keeper
    });
    cluster.command(keepers[0], Qos::Atomic, 8).unwrap();
    settle(&mut cluster);
    (cluster, keepers)
}

/// Runs until a keeper's snapshot has begun and is partly there.
fn run_into_transfer(cluster: &mut Cluster, keeper: Keeper) {
    let begun = cluster.keeper(keeper).donors.len();
    assert!(cluster.run_until(20 * SECOND, |it| it.keeper(keeper).donors.len() > begun));
    cluster.run_for(5 * MILLISECOND);
    assert!(!cluster.keeper(keeper).is_holder());
}

#[track_caller]
fn expect_holders(cluster: &mut Cluster, keepers: &[Keeper], commands: &[u64]) {
    cluster.run_until(60 * SECOND, |it| keepers.iter().all(|&one| it.keeper(one).is_holder()));
    settle(cluster);
    for log in keepers.iter().map(|&keeper| cluster.keeper(keeper)) {
        assert!(log.is_holder(), "{}", log.name);
        assert_eq!(log.commands(), commands, "{}", log.name);
    }
}

#[test]
fn a_joiner_gets_the_state_and_what_follows_while_the_group_goes_on() {
    let (mut cluster, [a, b]) = holders();
    let c = keep(&mut cluster, 2, keeping());
    run_into_transfer(&mut cluster, c);
    cluster.command(a, Qos::Atomic, 8).unwrap();
    cluster.run_for(2 * MILLISECOND);
    assert_eq!(
        (cluster.keeper(b).commands(), cluster.keeper(c).commands()),
        (&[1, 2][..], &[][..])
    );
    expect_holders(&mut cluster, &[a, b, c], &[1, 2]);
    assert_eq!(cluster.keeper(c).donors, on(&[1]));
    cluster.expect_quiet();
    assert_eq!(cluster.problems(), [""; 0]);
}

#[test]
fn a_donors_death_restarts_the_transfer_from_another() {
    let (mut cluster, [a, _]) = holders();
    let c = keep(&mut cluster, 2, keeping());
    run_into_transfer(&mut cluster, c);
    cluster.command(a, Qos::Atomic, 8).unwrap();
    cluster.crash(1);
    expect_holders(&mut cluster, &[a, c], &[1, 2]);
    assert_eq!(cluster.keeper(c).donors, on(&[1, 0]));
}

#[test]
fn a_transfer_goes_on_through_other_changes_of_group_and_stations() {
    let (mut cluster, [a, b]) = holders();
    let c = keep(&mut cluster, 2, keeping());
    run_into_transfer(&mut cluster, c);
    cluster.dismiss_keeper(a);
    cluster.check(0);
    expect_holders(&mut cluster, &[b, c], &[1]);
    assert_eq!(cluster.keeper(c).donors, on(&[1]));
}

#[test]
fn a_donor_that_gives_nothing_is_passed_over() {
    let (mut cluster, [a, b]) = holders();
    cluster.set_diligence(b, false, true);
    let c = keep(&mut cluster, 2, keeping());
    expect_holders(&mut cluster, &[a, b, c], &[1]);
    assert_eq!(cluster.keeper(c).donors, on(&[1, 0]));
    assert_eq!(cluster.counter(2, "snapshots_stalled"), 1);
}

#[test]
fn a_receiver_that_stops_reading_is_removed_and_frees_its_donor() {
    let (mut cluster, [a, b]) = holders();
    let c = keep(&mut cluster, 2, keeping());
    run_into_transfer(&mut cluster, c);
    cluster.set_diligence(c, true, false);
    cluster.run_for(6 * SECOND);
    cluster.set_diligence(c, true, true);
    cluster.dismiss_keeper(b);
    expect_holders(&mut cluster, &[a], &[1]);
    assert_eq!(cluster.keeper(c).end, Some(Event::Removed(Removal::TooSlow)));
    assert_eq!(cluster.keeper(b).end, Some(Event::Left));
}

#[test]
fn what_waits_for_a_snapshot_is_bounded_and_then_slows_the_group() {
    let (mut cluster, [a, b]) = holders();
    cluster.set_diligence(b, false, true);
    let c = keep(&mut cluster, 2, keeping());
    run_into_transfer(&mut cluster, c);
    let mut commands = vec![1];
    for _ in 0..1000 {
        commands.extend(cluster.command(a, Qos::Atomic, 60_000));
        cluster.run_for(MILLISECOND);
    }
    let unread_bytes = cluster.status(2).unwrap().groups[0].unread_bytes;
    assert!((20 << 20..22 << 20).contains(&unread_bytes), "{unread_bytes}");
    cluster.set_diligence(b, true, true);
    expect_holders(&mut cluster, &[a, b, c], &commands);
}

#[test]
fn a_member_that_was_cut_off_is_brought_up_to_date() {
    let (mut cluster, [a, b, c]) = holders();
    cluster.partition(&[0]);
    cluster.command(b, Qos::Atomic, 8).unwrap();
    cluster.run_for(2 * SECOND);
    assert_eq!(cluster.keeper(a).commands(), [1]);
    cluster.heal();
    run_into_transfer(&mut cluster, a);
    expect_holders(&mut cluster, &[a, b, c], &[1, 2]);
}

/// `a` alone has command 2, `b` is out of date, and `c` knows that.
fn latest_state_cut_off() -> (Cluster, [Keeper; 3]) {
    let (mut cluster, [a, b]) = holders();
    cluster.partition(&[1]);
    cluster.run_for(2 * SECOND);
    cluster.command(a, Qos::Atomic, 8).unwrap();
    let c = keep(&mut cluster, 2, keeping());
    run_into_transfer(&mut cluster, c);
    cluster.heal();
    cluster.partition(&[0]);
    cluster.run_for(15 * SECOND);
    let view = cluster.keeper(b).view.clone().unwrap();
    assert!(view.is_primary() && view.members().len() == 2 && view.holders().is_empty());
    (cluster, [a, b, c])
}

#[test]
fn members_that_know_of_a_later_state_wait_for_it() {
    let (mut cluster, keepers) = latest_state_cut_off();
    cluster.heal();
    expect_holders(&mut cluster, &keepers, &[1, 2]);
}

#[test]
fn what_a_member_knows_of_a_later_state_outlives_it() {
    let (mut cluster, [a, b, c]) = latest_state_cut_off();
    cluster.dismiss_keeper(c);
    cluster.run_for(SECOND);
    let successor = keep(&mut cluster, 2, keeping());
    cluster.run_for(SECOND);
    cluster.heal();
    expect_holders(&mut cluster, &[a, b, successor], &[1, 2]);
}

#[test]
fn force_goes_on_with_the_latest_state_that_is_there() {
    let (mut cluster, [_, b, c]) = latest_state_cut_off();
    cluster.crash(0);
    let forcing = JoinOptions::new().force_state().name("f");
    let forcer = cluster.join_keeper(2, "g", forcing, BALLAST_BYTES).unwrap();
    expect_holders(&mut cluster, &[b, c, forcer], &[1]);
    assert_eq!(cluster.keeper(b).foundings, 1);
}

#[test]
fn a_member_that_only_copies_founds_nothing() {
    let mut cluster = started(Setup { expect: true, ..Setup::new(3) });
    let copier = keep(&mut cluster, 0, JoinOptions::new().copy_state());
    settle(&mut cluster);
    assert!(!cluster.keeper(copier).is_holder());
    let founder = keep(&mut cluster, 1, keeping());
    expect_holders(&mut cluster, &[copier, founder], &[]);
    assert_eq!(cluster.keeper(copier).donors, on(&[1]));
}

/// A keeper whose receiver is full, and so holds up the group; and why some of its sends were refused.
fn donor_held_up() -> (Cluster, [Keeper; 3], Vec<SendError>) {
    let (mut cluster, [a, b]) = holders();
    cluster.set_diligence(b, false, true);
    let c = keep(&mut cluster, 2, keeping());
    run_into_transfer(&mut cluster, c);
    let mut errors = Vec::new();
    for _ in 0..600 {
        errors.extend(cluster.command(b, Qos::Atomic, 60_000).err());
        cluster.run_for(MILLISECOND);
    }
    (cluster, [a, b, c], errors)
}

#[test]
fn a_donors_sends_are_refused_rather_than_left_in_the_way_of_its_pieces() {
    let (_, _, errors) = donor_held_up();
    assert!(!errors.is_empty() && errors.iter().all(|error| *error == SendError::Busy));
}

#[test]
fn a_donor_that_its_receiver_holds_up_can_leave_at_once() {
    let (mut cluster, [_, b, c], _) = donor_held_up();
    cluster.dismiss_keeper(b);
    cluster.run_for(2 * SECOND);
    assert_eq!(cluster.keeper(b).end, Some(Event::Left));
    assert!(cluster.keeper(c).is_holder());
    assert_eq!(cluster.problems(), [""; 0]);
}
