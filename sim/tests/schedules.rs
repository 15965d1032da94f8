//! Sweeps: one short story, struck by the same fault at each of its steps in turn.

use std::time::Duration;

use xamp::{Qos, WhenFull};
use xamp_sim::{Cluster, Lag, Member, Outcome, Setup, Trace};

const MILLISECOND: Duration = Duration::from_millis(1);
const SECOND: Duration = Duration::from_secs(1);

/// A settled cluster with `expect`, and a member on each station that rejects when it is full.
fn group_of(stations: usize) -> (Cluster, Vec<Member>) {
    let setup = Setup { expect: true, mtus: vec![9000; stations], ..Setup::new(stations) };
    let mut cluster = Cluster::new(setup, Trace::off());
    (0..stations).for_each(|station| cluster.start(station));
    cluster.settle();
    let join = |station| cluster.join(station, "g", None, WhenFull::Reject).unwrap();
    let members = (0..stations).map(join).collect();
    cluster.settle();
    (cluster, members)
}

/// Runs until `count` more frames of any kind have been sent.
fn run_for_frames(cluster: &mut Cluster, count: u64) {
    let sent = |cluster: &Cluster| {
        let traffic = cluster.traffic();
        traffic.station_frames + traffic.control_frames + traffic.group_frames
    };
    let end = sent(cluster) + count;
    assert!(cluster.run_until(SECOND, |cluster| sent(cluster) >= end));
}

/// Station 0 sends to a group in which station 1 is full, and `victim` is cut off after `step` frames.
fn refusal_with_a_split(stations: usize, victim: usize, step: u64) -> Outcome {
    let (mut cluster, members) = group_of(stations);
    let (sender, full, witness) = (members[0], members[1], members[2]);
    cluster.lag(full, Lag::Stalled, SECOND);
    cluster.send(sender, Qos::Atomic, 4 << 20);
    assert!(cluster.run_until(SECOND, |cluster| cluster.log(sender).outcomes().count() == 1));
    cluster.run_for(MILLISECOND);

    cluster.send(sender, Qos::Atomic, 10);
    run_for_frames(&mut cluster, step);
    cluster.partition(&[victim]);
    cluster.run_for(SECOND);
    cluster.heal();
    cluster.settle();

    let story = format!("{stations} stations, s{victim} is cut off at step {step}");
    assert_eq!(cluster.problems(), [""; 0], "{story}");
    let outcome = cluster.log(sender).outcomes().next_back().unwrap();
    let is_delivered = cluster.log(witness).deliveries().count() == 2;
    match outcome {
        Outcome::Unknown => assert_eq!(victim, 0, "{story}"),
        _ => assert_eq!(is_delivered, outcome == Outcome::Ok, "{story}"),
    }
    outcome
}

#[test]
fn a_refusal_counts_for_all_or_for_none_wherever_a_split_strikes() {
    // Among three the responses are multicast; among five the sender collects them.
    for (stations, steps) in [(3, 8), (5, 14)] {
        let sweep = |victim| -> Vec<_> {
            (0..steps).map(|step| refusal_with_a_split(stations, victim, step)).collect()
        };
        let (sender_lost, refuser_lost) = (sweep(0), sweep(1));
        assert_eq!((sender_lost[0], refuser_lost[0]), (Outcome::Unknown, Outcome::Ok));
        assert_eq!([sender_lost.last(), refuser_lost.last()], [Some(&Outcome::Rejected); 2]);
    }
}

#[test]
fn survivors_lose_no_send_wherever_two_coordinators_in_a_row_die() {
    for first in (0..40).step_by(3) {
        for second in (0..30).step_by(2) {
            let (mut cluster, members) = group_of(5);
            cluster.join(4, "g", None, WhenFull::Block).unwrap();
            members.iter().for_each(|&member| cluster.send(member, Qos::Atomic, 20_000));
            run_for_frames(&mut cluster, first);
            cluster.crash(0);
            assert!(cluster.run_until(SECOND, |it| it.status(1).unwrap().stations.len() == 4));
            run_for_frames(&mut cluster, second);
            cluster.crash(1);
            cluster.settle();

            let story = format!("crashes at steps {first} and {second}");
            assert_eq!(cluster.problems(), [""; 0], "{story}");
            for &survivor in &members[2..] {
                assert!(cluster.log(survivor).outcomes().eq([Outcome::Ok]), "{story}");
            }
        }
    }
}
