//! What the status says of a group.

use std::time::Duration;

use xamp::{Faults, GroupStatus, Handle, JoinOptions, Qos, SendOptions};

use crate::back_pressure::send_until_held_up;
use crate::support::*;

fn group(station: &Handle) -> GroupStatus {
    station.status().unwrap().groups.remove(0)
}

fn counter(station: &Handle, name: &str) -> u64 {
    group(station).counters.iter().find(|it| it.0 == name).unwrap().1
}

fn holdups(station: &Handle) -> Vec<String> {
    let each = group(station).held_up_by.into_iter().map(|it| {
        let members = Vec::from_iter(it.members.iter().map(ToString::to_string));
        format!("{} {} {}", it.cause, it.station, members.join(","))
    });
    each.collect()
}

#[test]
fn a_group_counts_every_message_and_byte_across_views() {
    let cluster = Cluster::with(2, &Faults::default().loss(0.05).seed(3), |builder| builder);
    let [sender, reader] = cluster.gather("g");
    let sizes = [[0, 1, 100, 128].repeat(100), vec![129, 1000, 5000, 300_000]].concat();
    for qos in [Qos::Atomic, Qos::Reliable, Qos::AtLeast] {
        sizes.iter().for_each(|&size| _ = sender.send(qos, &vec![0; size]).unwrap());
        for member in [&sender, &reader] {
            sizes.iter().for_each(|_| _ = next_message(member));
        }
    }
    sender.send(SendOptions::new(Qos::Atomic).to([reader.name().clone()]), &[0; 7]).unwrap();
    next_message(&reader);
    let _third = cluster.stations[1].join("g").unwrap();
    view_of_size(&sender, 3);

    let (messages, bytes) = (3 * sizes.len() as u64, 3 * sizes.iter().sum::<usize>() as u64);
    let names = ["messages_sent", "bytes_sent", "messages_delivered", "bytes_delivered"];
    let [here, there] = [0, 1].map(|at| names.map(|name| counter(&cluster.stations[at], name)));
    assert_eq!(here, [messages + 1, bytes + 7, messages, bytes]);
    assert_eq!(there, [0, 0, messages + 1, bytes + 7]);
    assert!(counter(&cluster.stations[0], "frames_retransmitted") > 0);
    eventually(|| cluster.stations.iter().all(|it| holdups(it).is_empty()));
}

#[test]
fn a_round_trip_takes_the_delay_both_ways() {
    let delay = Duration::from_millis(2);
    let cluster = Cluster::with(2, &Faults::default().delay(delay), |builder| builder);
    let members = cluster.gather::<2>("g");
    eventually(|| {
        sizes_arrive_intact(&members, Qos::Atomic, &[1]);
        counter(&cluster.stations[0], "round_trips") >= 5
    });
    let [count, total] =
        ["round_trips", "round_trips_ns"].map(|it| counter(&cluster.stations[0], it));
    assert!((2 * delay..PATIENCE).contains(&Duration::from_nanos(total / count)));
    assert_eq!(counter(&cluster.stations[1], "round_trips"), 0);
}

#[test]
fn every_station_says_who_holds_a_group_up_until_it_reads() {
    let cluster = Cluster::with(3, &Faults::default(), |builder| builder.remove_after(PATIENCE));
    let [sender, bystander, sleeper] = cluster.gather("g");
    let eager = cluster.stations[2].join_with("g", JoinOptions::new().name("eager")).unwrap();
    view_of_size(&sender, 4);
    for reader in [bystander, eager] {
        std::thread::spawn(move || reader.events().count());
    }
    let sent = send_until_held_up(&sender);

    let from_afar = ["no-credit s2 m@s2,eager@s2"];
    eventually(|| cluster.stations[..2].iter().all(|it| holdups(it) == from_afar));
    eventually(|| holdups(&cluster.stations[2]) == ["full s2 m@s2"]);
    assert!(counter(&cluster.stations[0], "credit_stalls") > 0);

    std::thread::spawn(move || sender.events().count());
    (0..sent).for_each(|_| _ = next_message(&sleeper));
    eventually(|| cluster.stations.iter().all(|it| holdups(it).is_empty()));
}

#[test]
fn a_station_that_does_not_respond_is_named() {
    let cluster = Cluster::new(3);
    let members = cluster.gather::<3>("g");
    cluster.faults[1].set(Faults::default().deaf(true));
    members[0].send(Qos::Atomic, b"").unwrap();
    eventually(|| holdups(&cluster.stations[0]) == ["no-response s1 m@s1"]);
}
