//! How operators get out: tie-breakers, changes of `expect`, forcing, and stations that disagree.

use xamp::{ExpectError, ForceError, Qos};
use xamp_sim::{Cluster, Outcome, Setup};

use crate::{SECOND, group_of, join, outcomes, settle, started, traced, view};

fn primaries(cluster: &Cluster) -> Vec<usize> {
    cluster.running().filter(|&it| cluster.status(it).unwrap().primary).collect()
}

#[test]
fn of_two_stations_that_are_apart_only_the_tie_breaker_goes_on() {
    let mut cluster = started(Setup { expect: true, tie_breaker: Some(1), ..Setup::new(2) });
    let members = [0, 1].map(|station| join(&mut cluster, station, "g"));
    cluster.partition(&[0]);
    cluster.run_for(SECOND);
    members.iter().for_each(|&member| cluster.send(member, Qos::Atomic, 10));
    cluster.run_for(SECOND);
    assert_eq!(members.map(|it| outcomes(&cluster, it)), [[Outcome::NotPrimary], [Outcome::Ok]]);
    cluster.heal();
    settle(&mut cluster);
    assert_eq!(view(&cluster, members[0]).behind, ["m@s0"]);
}

#[test]
fn a_cluster_shrinks_from_five_stations_to_three_and_then_outlives_a_crash() {
    let (mut cluster, [a, ..]) = group_of::<5>(true);
    assert_eq!(cluster.set_expect(0, 3, None), Some(Err(ExpectError::FewerThanPresent(5))));
    [3, 4].into_iter().for_each(|station| cluster.stop(station));
    settle(&mut cluster);
    assert_eq!(cluster.set_expect(1, 3, None), Some(Ok(())));
    settle(&mut cluster);
    cluster.crash(2);
    cluster.send(a, Qos::Atomic, 10);
    settle(&mut cluster);
    assert_eq!(outcomes(&cluster, a), [Outcome::Ok]);
}

#[test]
fn a_lone_survivor_is_forced_to_be_primary_and_is_told_of_its_new_history() {
    let (mut cluster, [a, _, _]) = group_of(true);
    assert_eq!(cluster.force_primary(0), Some(Err(ForceError::AlreadyPrimary)));
    [1, 2].into_iter().for_each(|station| cluster.crash(station));
    settle(&mut cluster);
    assert_eq!(primaries(&cluster), []);

    assert_eq!(cluster.force_primary(0), Some(Ok(())));
    settle(&mut cluster);
    cluster.send(a, Qos::Atomic, 10);
    settle(&mut cluster);
    assert!(view(&cluster, a).starts_history && outcomes(&cluster, a) == [Outcome::Ok]);
    assert!(cluster.log_lines(0).iter().any(|it| it.is_warning && it.text.contains("forces")));
}

#[test]
fn a_station_with_a_smaller_expect_is_named_and_is_not_primary_alone() {
    let mut cluster = traced(Setup { expect: true, ..Setup::new(3) });
    cluster.configure_expect(2, Some(1));
    (0..3).for_each(|station| cluster.start(station));
    settle(&mut cluster);
    cluster.run_for(3 * SECOND);
    let troubles = cluster.status(0).unwrap().troubles;
    assert!(
        troubles.iter().any(|it| (&*it.station, it.symptom) == ("s2", "expect")),
        "{troubles:?}"
    );

    cluster.partition(&[2]);
    cluster.run_for(SECOND);
    assert_eq!(primaries(&cluster), [0, 1]);
}
