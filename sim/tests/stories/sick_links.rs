//! Links that drop tails, reorder, filter, or change their address or MTU.

use std::time::Duration;

use xamp::Qos;
use xamp_abstract_net::Protocol;
use xamp_sim::{Cluster, Frames, Member, Outcome, Path, Setup, Weather};

use crate::{MILLISECOND, SECOND, delivered, group_of, join, outcomes, settle, started};

type Sickness = fn(&mut Cluster);

const MEBIBYTE: usize = 1 << 20;
/// A mebibyte takes about so many frames of 1,500 bytes.
const FRAMES_PER_MEBIBYTE: u64 = 725;

/// Sends one message, and returns how long it took to be confirmed.
fn transfer(cluster: &mut Cluster, sender: Member, bytes: usize) -> Duration {
    let (start, confirmed) = (cluster.elapsed(), outcomes(cluster, sender).len());
    cluster.send(sender, Qos::Atomic, bytes);
    let is_confirmed = |it: &Cluster| it.log(sender).outcomes().count() > confirmed;
    assert!(cluster.run_until(10 * SECOND, is_confirmed));
    cluster.elapsed() - start
}

#[test]
fn large_messages_cross_a_switch_that_drops_the_tail_of_every_burst() {
    fn story<const N: usize>(depth_frames: usize) {
        let (mut cluster, members) = group_of::<N>(true);
        let views = cluster.station_views_seen();
        (0..N).for_each(|station| cluster.drop_tails(station, depth_frames));
        cluster.send(members[1], Qos::Reliable, MEBIBYTE / 4);
        transfer(&mut cluster, members[0], MEBIBYTE / 2);
        settle(&mut cluster);
        assert!(cluster.traffic().lost_copies > 100);
        assert_eq!(cluster.station_views_seen(), views);
        assert!(members.iter().all(|&member| delivered(&cluster, member).len() == 2));
    }
    story::<3>(2);
    story::<3>(16);
    story::<8>(4);
}

#[test]
fn a_slow_link_that_is_full_for_many_timeouts_costs_no_view() {
    let (byte_time, suspect_after) = (Duration::from_nanos(40), 50 * MILLISECOND);
    let setup = Setup { byte_time, suspect_after, link_queue: Duration::ZERO, ..Setup::new(3) };
    let mut cluster = started(setup);
    let members = [0, 1, 2].map(|station| join(&mut cluster, station, "g"));
    let views = cluster.station_views_seen();
    assert!(transfer(&mut cluster, members[1], 8 * MEBIBYTE) > 4 * suspect_after);
    settle(&mut cluster);
    assert_eq!(cluster.station_views_seen(), views);
}

#[test]
fn a_lost_heartbeat_gets_its_sender_a_call_out_of_turn() {
    let calls = |loss| {
        let (mut cluster, _) = group_of::<3>(true);
        cluster.lose(Path::From(1), Frames::Described(Protocol::Stations, "heartbeat"), loss);
        let (call, end) = (Frames::Described(Protocol::Stations, "call"), 10 * SECOND);
        let next = || cluster.run_until_sent(SECOND, call).filter(|_| cluster.elapsed() < end);
        std::iter::from_fn(next).count()
    };
    let (sound, lossy) = (calls(0.0), calls(0.3));
    assert!(sound <= 60 && lossy > sound + 20, "{sound} calls without loss, {lossy} with");
}

#[test]
fn reordering_causes_no_storm_of_retransmissions() {
    let (mut cluster, members) = group_of::<11>(true);
    cluster.set_weather(Weather { jitter: MILLISECOND / 4, ..Weather::CLEAR });
    transfer(&mut cluster, members[0], 2 * MEBIBYTE);
    assert!(cluster.counters()["frames_early"] > 10 * FRAMES_PER_MEBIBYTE);
    assert!(cluster.counters()["frames_retransmitted"] < FRAMES_PER_MEBIBYTE / 4);
    settle(&mut cluster);
}

#[test]
fn once_reordering_is_over_a_loss_is_soon_repaired_at_once_again() {
    let (mut cluster, [a, _, _]) = group_of(true);
    let lossy = Weather { loss: 0.02, ..Weather::CLEAR };
    cluster.set_weather(lossy);
    let before = transfer(&mut cluster, a, 4 * MEBIBYTE);
    cluster.set_weather(Weather { jitter: 2 * MILLISECOND, ..Weather::CLEAR });
    transfer(&mut cluster, a, MEBIBYTE);
    cluster.set_weather(lossy);
    transfer(&mut cluster, a, 4 * MEBIBYTE);
    assert!(transfer(&mut cluster, a, 4 * MEBIBYTE) < 2 * before);
}

#[test]
fn a_link_that_is_soon_back_with_a_new_address_costs_no_view() {
    for station in 0..3 {
        let (mut cluster, members) = group_of::<3>(true);
        let views = cluster.views_read();
        cluster.link_down(station);
        members.iter().for_each(|&member| cluster.send(member, Qos::Atomic, 10_000));
        cluster.run_for(50 * MILLISECOND);
        cluster.recreate_link(station);
        settle(&mut cluster);
        cluster.expect_quiet();
        settle(&mut cluster);
        assert_eq!(cluster.views_read(), views);
        assert!(members.iter().all(|&member| outcomes(&cluster, member) == [Outcome::Ok]));
    }
}

#[test]
fn a_message_in_flight_outlives_a_fall_and_a_rise_of_one_stations_mtu() {
    let (mut cluster, [a, b, _]) = group_of(true);
    for mtu in [1200, 1500] {
        cluster.send(a, Qos::Atomic, MEBIBYTE);
        cluster.run_for(MILLISECOND);
        cluster.set_mtu(2, mtu);
        settle(&mut cluster);
        assert_eq!(cluster.status(0).unwrap().mtu, mtu);
    }
    assert_eq!(delivered(&cluster, b), [MEBIBYTE; 2]);
}

#[test]
fn the_status_and_the_log_name_a_sick_station_and_its_symptom() {
    let sicknesses: [(&str, Sickness); 8] = [
        ("silent", |it| it.link_down(3)),
        ("one-way", |it| it.block(Path::To(3), Frames::All)),
        ("no-multicast", |it| it.block(Path::To(3), Frames::Multicast)),
        ("no-unicast", |it| it.block(Path::Around(3), Frames::Unicast)),
        ("no-large-frames", |it| it.block(Path::Around(3), Frames::LargerThan(1000))),
        ("lossy", |it| it.lose(Path::From(3), Frames::All, 0.5)),
        ("flapping", |it| it.flap(3, SECOND / 2, SECOND / 2)),
        ("starved", |it| it.starve(3, 10 * MILLISECOND, 150 * MILLISECOND)),
    ];
    for (symptom, inflict) in sicknesses {
        let (mut cluster, [a, ..]) = group_of::<5>(true);
        inflict(&mut cluster);
        let is_named = (0..60).any(|_| {
            cluster.send(a, Qos::Atomic, 3000);
            cluster.run_for(SECOND / 10);
            let troubles = cluster.status(0).unwrap().troubles;
            troubles.iter().any(|it| (&*it.station, it.symptom) == ("s3", symptom))
        });
        assert!(is_named, "{symptom}");
        let mut lines = cluster.log_lines(0).iter().map(|line| &line.text);
        assert!(lines.any(|line| line.contains(symptom) && line.contains("s3")), "{symptom}");

        cluster.heal();
        settle(&mut cluster);
        assert!(outcomes(&cluster, a).iter().all(|&outcome| outcome == Outcome::Ok), "{symptom}");
    }
}
