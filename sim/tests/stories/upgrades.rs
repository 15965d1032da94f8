//! Stations that speak different wire versions.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use xamp::{Qos, WhenFull, WireVersions};
use xamp_abstract_net::{ClusterId, Envelope, Incarnation, Opened, Protocol};
use xamp_sim::{Cluster, Member, Outcome, Setup, Trace, Weather};

use crate::{MILLISECOND, SECOND, delivered, group_of, join, outcomes, settle, view};

const STATIONS: usize = 4;

fn restart_with(cluster: &mut Cluster, station: usize, lowest: u8, highest: u8) {
    cluster.configure_wire_versions(station, WireVersions::new(lowest, highest).unwrap());
    cluster.start(station);
}

fn wire_versions(cluster: &Cluster) -> BTreeSet<Option<u8>> {
    cluster.running().map(|it| cluster.status(it).unwrap().wire_version).collect()
}

/// The stations that this one names for their version, with what it says of each.
fn refused_by(cluster: &Cluster, station: usize) -> Vec<(String, String)> {
    let troubles = cluster.status(station).unwrap().troubles.into_iter();
    troubles.filter(|it| it.symptom == "other-version").map(|it| (it.station, it.detail)).collect()
}

/// The versions that frames have had, apart from membership's: by group view, or else under `None`.
type Seen = Rc<RefCell<BTreeMap<Option<Vec<u8>>, BTreeSet<u8>>>>;

fn watch_versions(cluster: &mut Cluster) -> Seen {
    let seen = Seen::default();
    let notes = seen.clone();
    cluster.drop_frames(1, move |passage| {
        let Opened { version, protocol, body, .. } = Envelope::peek(passage.frame).unwrap();
        if protocol != Protocol::Stations {
            let token = (protocol == Protocol::Group).then(|| body[..8].to_vec());
            notes.borrow_mut().entry(token).or_default().insert(version);
        }
        false
    });
    seen
}

/// Has the members send for this many milliseconds.
fn chat(cluster: &mut Cluster, members: &[Member], milliseconds: usize) {
    let qualities = [Qos::Atomic, Qos::Reliable, Qos::Causal, Qos::Tight, Qos::AtLeast];
    for round in 0..milliseconds {
        let member = members[round % members.len()];
        cluster.send(member, qualities[round % qualities.len()], [10, 3000, 200][round % 3]);
        cluster.run_for(MILLISECOND);
    }
}

#[test]
fn a_cluster_rolls_forward_twice_and_back_again_under_traffic_and_loses_no_guarantee() {
    for seed in 0..4 {
        let setup = Setup { seed, expect: true, ..Setup::new(STATIONS) };
        let mut cluster = Cluster::new(setup, Trace::off());
        (0..STATIONS).for_each(|station| cluster.start(station));
        let seen = watch_versions(&mut cluster);
        let mut members = Vec::from_iter((0..STATIONS).map(|it| join(&mut cluster, it, "g")));
        // The last station to restart is not in this group, whose version must follow all the same.
        let mut bystanders = Vec::from_iter((0..2).map(|it| join(&mut cluster, it, "h")));
        cluster.set_weather(Weather { loss: 0.02, ..Weather::CLEAR });

        let mut highest_of = [1; STATIONS];
        for (lowest, highest) in [(1, 2), (2, 3), (1, 2), (1, 1)] {
            for station in 0..STATIONS {
                let others = members.iter().chain(&bystanders).copied();
                let others = Vec::from_iter(others.filter(|&it| cluster.station_of(it) != station));
                if seed % 2 == 0 {
                    cluster.stop(station)
                } else {
                    cluster.crash(station)
                }
                while cluster.status(station).is_some() {
                    chat(&mut cluster, &others, 10);
                }
                chat(&mut cluster, &others, 20);
                restart_with(&mut cluster, station, lowest, highest);
                for (group, list) in [("g", &mut members), ("h", &mut bystanders)] {
                    if let Some(member) = list.get_mut(station) {
                        *member = cluster.join(station, group, Some("m"), WhenFull::Block).unwrap();
                    }
                }
                while cluster.status(station).unwrap().stations.len() < STATIONS {
                    chat(&mut cluster, &others, 10);
                }
                chat(&mut cluster, &others, 20);
                settle(&mut cluster);
                highest_of[station] = highest;
                assert_eq!(wire_versions(&cluster), [highest_of.iter().min().copied()].into());
                assert!(cluster.status(station).unwrap().primary);
                for &member in &others {
                    assert!(outcomes(&cluster, member).iter().all(|&it| it == Outcome::Ok));
                }
            }
            let earlier = seen.take();
            assert!(earlier.iter().all(|(view, versions)| view.is_none() || versions.len() == 1));
            chat(&mut cluster, &[members[0], bystanders[0]], 10);
            settle(&mut cluster);
            let now = seen.take();
            assert!(now.keys().flatten().count() == 2, "both groups have sent");
            assert!(now.values().flatten().all(|&version| version == highest), "{now:?}");
        }
        assert_eq!(cluster.counters()["control_errors"], 0);
    }
}

#[test]
fn a_station_with_no_version_in_common_is_refused_and_both_sides_say_why_once() {
    let (mut cluster, [a, b, _]) = group_of::<3>(true);
    cluster.stop(2);
    settle(&mut cluster);
    let before = (cluster.status(0).unwrap().view, cluster.counter(0, "station_checks"));
    restart_with(&mut cluster, 2, 2, 3);
    cluster.send(a, Qos::Atomic, 10);
    cluster.run_for(60 * SECOND);
    assert_eq!((cluster.status(0).unwrap().view, cluster.counter(0, "station_checks")), before);
    assert_eq!(delivered(&cluster, b), [10]);
    assert!(!cluster.status(2).unwrap().primary);
    for (station, other, words) in [
        (0, "s2", "s2 speaks wire version 2 to 3 and s0 speaks 1,"),
        (1, "s2", "s2 speaks wire version 2 to 3 and s1 speaks 1,"),
        (2, "s0", "s0 speaks wire version 1 and s2 speaks 2 to 3,"),
    ] {
        let refused = refused_by(&cluster, station);
        assert!(matches!(&refused[..], [(it, why)] if it == other && why.starts_with(words)));
        assert_eq!(
            cluster.log_lines(station).iter().filter(|it| it.text.contains(words)).count(),
            1
        );
    }

    restart_with(&mut cluster, 2, 1, 2);
    settle(&mut cluster);
    assert_eq!(wire_versions(&cluster), [Some(1)].into());
    assert!((0..3).all(|station| refused_by(&cluster, station).is_empty()));
}

#[test]
fn a_station_that_skips_a_release_stays_out_until_the_oldest_is_upgraded() {
    for (oldest, middle) in [(0, 1), (1, 0)] {
        let (mut cluster, _) = group_of::<3>(true);
        restart_with(&mut cluster, middle, 1, 2);
        settle(&mut cluster);
        let members = [oldest, middle].map(|it| join(&mut cluster, it, "h"));
        restart_with(&mut cluster, 2, 2, 3);
        cluster.run_for(40 * SECOND);
        let status = cluster.status(middle).unwrap();
        assert!(status.primary && status.stations.len() == 2 && status.wire_version == Some(1));
        assert_eq!(view(&cluster, members[0]).members.len(), 2);
        for (station, other) in [(oldest, 2), (middle, 2), (2, oldest)] {
            let troubles = cluster.status(station).unwrap().troubles;
            let named = Vec::from_iter(troubles.iter().map(|it| (it.station.clone(), it.symptom)));
            assert_eq!(named, [(format!("s{other}"), "other-version")], "at s{station}");
        }

        restart_with(&mut cluster, oldest, 1, 2);
        settle(&mut cluster);
        assert_eq!(wire_versions(&cluster), [Some(2)].into());
    }
}

#[test]
fn a_kind_of_station_frame_that_a_later_release_adds_is_skipped() {
    let (mut cluster, [a, b]) = group_of::<2>(true);
    let (envelope, mut frame) =
        (Envelope::new(ClusterId::of(Cluster::NAME), Incarnation(9)), Vec::new());
    envelope.seal(Protocol::Stations, None, b"\xc8 news", &mut frame);
    cluster.inject(0, 1, &frame);
    cluster.send(a, Qos::Atomic, 10);
    settle(&mut cluster);
    assert_eq!((delivered(&cluster, b), cluster.counter(1, "frames_malformed")), (vec![10], 0));
}
