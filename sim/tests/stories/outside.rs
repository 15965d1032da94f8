//! Senders that are not members. Station 3 has the outsider, and the group is on 0 to 2.

use std::num::NonZeroUsize;

use xamp::{
    JoinError, JoinOptions, MAX_MESSAGE_BYTES, Qos, Rules, SendError, SendOptions, WhenFull,
};
use xamp_abstract_net::Protocol;
use xamp_sim::{Cluster, Frames, Lag, Member, Outcome, Path, Setup, Weather};

use crate::{MILLISECOND, SECOND, delivered, join, outcomes, settle, started, view};

const HOME: usize = 3;
const VERDICTS: Frames = Frames::Described(Protocol::Control, "Verdict");
const DATA: Frames = Frames::Described(Protocol::Group, "data(");

struct Scene {
    cluster: Cluster,
    members: [Member; 3],
    outsider: Member,
    /// The station that relays, and the two that do not.
    relay: usize,
    others: [usize; 2],
}

fn outsider(cluster: &mut Cluster, station: usize, group: &str) -> Member {
    cluster.join_with(station, group, JoinOptions::new().name("o").outside()).unwrap()
}

/// The outsider has sent one message of 1 byte, which shows who relays.
fn scene(seed: u64, expect: bool) -> Scene {
    let mut cluster = started(Setup { seed, expect, ..Setup::new(4) });
    let members = [0, 1, 2].map(|station| join(&mut cluster, station, "g"));
    let outsider = outsider(&mut cluster, HOME, "g");
    cluster.send(outsider, Qos::Reliable, 1);
    cluster.run_for(MILLISECOND);
    let relay = (0..3).find(|&it| cluster.counter(it, "outside_relayed") == 1).unwrap();
    Scene { cluster, members, outsider, relay, others: [(relay + 1) % 3, (relay + 2) % 3] }
}

/// A scene in which the relay also has the monitor, or has not.
fn scene_where(relay_leads: bool, expect: bool) -> Scene {
    (0..).map(|seed| scene(seed, expect)).find(|it| (it.relay == 0) == relay_leads).unwrap()
}

fn options(qos: Qos) -> SendOptions {
    match qos {
        Qos::Delta => SendOptions::new(qos).delta(MILLISECOND),
        Qos::Tight => SendOptions::new(qos).priority(3),
        _ => qos.into(),
    }
}

impl Scene {
    fn send(&mut self, options: impl Into<SendOptions>, bytes: usize) {
        self.cluster.send(self.outsider, options, bytes);
    }

    /// Both leave out the scene's first message.
    fn outcomes(&self) -> Vec<Outcome> {
        outcomes(&self.cluster, self.outsider).split_off(1)
    }

    fn delivered_at(&self, station: usize) -> Vec<usize> {
        delivered(&self.cluster, self.members[station]).split_off(1)
    }

    fn await_outcomes(&mut self, count: usize) {
        let is_done = |it: &Cluster| outcomes(it, self.outsider).len() > count;
        assert!(self.cluster.run_until(5 * SECOND, is_done));
    }

    /// Returns false if the outsider has had `count` more outcomes before so many frames.
    fn run_for_frames(&mut self, frames: u64, count: usize) -> bool {
        let sent = |it: &Cluster| it.traffic().control_frames + it.traffic().group_frames;
        let end = sent(&self.cluster) + frames;
        let is_done = |it: &Cluster| outcomes(it, self.outsider).len() > count;
        self.cluster.run_until(SECOND, |it| sent(it) >= end || is_done(it));
        !is_done(&self.cluster)
    }
}

#[test]
fn every_quality_arrives_with_no_view_change_and_no_traffic_back() {
    let mut scene = scene(0, true);
    let views = scene.cluster.views_read();
    for (bytes, &qos) in (10..).zip(Qos::ALL) {
        scene.send(options(qos), bytes);
        settle(&mut scene.cluster);
    }
    assert_eq!(scene.outcomes(), [Outcome::Ok; 7]);
    assert!((0..3).all(|station| scene.delivered_at(station) == [10, 11, 12, 13, 14, 15, 16]));
    assert_eq!(scene.cluster.views_read(), views);
    assert_eq!(scene.cluster.counter(HOME, "frames_of_other_views"), 0);
    assert_eq!(scene.cluster.status(HOME).unwrap().groups.len(), 0);
    scene.cluster.expect_quiet();
}

#[test]
fn options_hold_as_they_do_for_members() {
    let mut scene = scene(0, true);
    let name = |text: &str| [text.parse().unwrap()];
    scene.send(SendOptions::new(Qos::Atomic).to(name("m@s1")), 10);
    scene.send(SendOptions::new(Qos::Reliable).to(name("nobody@s1")), 11);
    scene.send(SendOptions::new(Qos::AtLeast).acks(4), 12);
    scene.send(SendOptions::new(Qos::AtLeast).acks(2).need(name("m@s2")), 13);
    settle(&mut scene.cluster);
    let expected = [Outcome::Ok, Outcome::UnknownMember, Outcome::NoQuorum, Outcome::Ok];
    assert_eq!(scene.outcomes(), expected);
    assert_eq!((scene.delivered_at(0), scene.delivered_at(1)), (vec![13], vec![10, 13]));
}

#[test]
fn the_options_of_members_are_refused_by_name() {
    let mut cluster = started(Setup::new(1));
    let outside = || JoinOptions::new().outside();
    for (options, name) in [
        (outside().prefetch(NonZeroUsize::MIN), "prefetch"),
        (outside().rules(Rules::default()), "rules"),
        (outside().when_full(WhenFull::Reject), "when_full"),
    ] {
        assert_eq!(cluster.join_with(0, "g", options), Err(JoinError::MembersOnly(name)));
    }
}

#[test]
fn a_group_is_found_only_while_it_has_members() {
    for station in [0, 1] {
        let mut cluster = started(Setup::new(2));
        let sender = outsider(&mut cluster, 1, "g");
        cluster.send(sender, Qos::Atomic, 10);
        settle(&mut cluster);
        let member = join(&mut cluster, station, "g");
        cluster.send(sender, Qos::Atomic, 200_000);
        settle(&mut cluster);
        cluster.leave(member);
        settle(&mut cluster);
        cluster.send(sender, Qos::Atomic, 12);
        cluster.leave(sender);
        settle(&mut cluster);
        assert_eq!(outcomes(&cluster, sender), [Outcome::NoGroup, Outcome::Ok, Outcome::NoGroup]);
        assert_eq!(delivered(&cluster, member), [200_000]);
        assert!(cluster.log(sender).has_ended());
    }
}

#[test]
fn a_relay_that_dies_at_any_frame_loses_nothing_and_repeats_nothing() {
    let cases = [Qos::AtLeast, Qos::Reliable, Qos::Causal, Qos::Atomic, Qos::Tight, Qos::Delta];
    for (case, qos) in cases.into_iter().enumerate() {
        for frames in 0.. {
            let mut scene =
                scene_where((case + frames) % 2 == 0, case % 2 == 0 || qos == Qos::Atomic);
            scene.send(options(qos), 2000);
            scene.send(options(qos), 10);
            if !scene.run_for_frames(frames as u64, 1) {
                break;
            }
            scene.cluster.crash(scene.relay);
            settle(&mut scene.cluster);
            assert_eq!(scene.outcomes(), [Outcome::Ok; 2], "{qos} after {frames} frames");
            assert_eq!(scene.others.map(|it| scene.delivered_at(it)), [[2000, 10]; 2]);
        }
    }
}

#[test]
fn a_view_change_of_the_group_or_the_stations_at_any_frame_costs_nothing() {
    let changes: [fn(&mut Scene); 4] = [
        |it| _ = it.cluster.join(it.others[0], "g", None, WhenFull::Block).unwrap(),
        |it| it.cluster.leave(it.members[it.relay]),
        |it| it.cluster.check(HOME),
        |it| it.cluster.crash(0),
    ];
    for change in changes {
        for frames in 0.. {
            let mut scene = scene_where(false, true);
            [2000, 10, 11].into_iter().for_each(|bytes| scene.send(Qos::Atomic, bytes));
            if !scene.run_for_frames(frames, 1) {
                break;
            }
            change(&mut scene);
            settle(&mut scene.cluster);
            assert_eq!(scene.outcomes(), [Outcome::Ok; 3]);
            assert_eq!(scene.delivered_at(3 - scene.relay), [2000, 10, 11]);
        }
    }
}

#[test]
fn a_message_for_a_view_that_only_the_dead_relay_installed_is_sent_again() {
    let mut scene = scene_where(true, true);
    for station in scene.others {
        scene
            .cluster
            .block(Path::OneWay(0, station), Frames::Described(Protocol::Control, "Install"));
    }
    scene.cluster.block(Path::From(0), Frames::Described(Protocol::Group, ""));
    scene.cluster.join(0, "g", None, WhenFull::Block).unwrap();
    scene.cluster.run_for(MILLISECOND);
    scene.send(Qos::Reliable, 10);
    scene.cluster.run_for(MILLISECOND);
    assert_eq!(scene.delivered_at(0), [10]);
    scene.cluster.crash(0);
    settle(&mut scene.cluster);
    assert_eq!(scene.outcomes(), [Outcome::Ok]);
    assert_eq!(scene.others.map(|it| scene.delivered_at(it)), [[10]; 2]);
}

#[test]
fn a_recipient_that_died_with_the_relay_is_skipped() {
    let mut scene = scene(0, true);
    let names = [scene.relay, scene.others[0]].map(|it| format!("m@s{it}").parse().unwrap());
    scene.cluster.crash(scene.relay);
    scene.send(SendOptions::new(Qos::Atomic).to(names), 10);
    settle(&mut scene.cluster);
    assert_eq!(scene.outcomes(), [Outcome::Ok]);
    assert_eq!(scene.others.map(|it| scene.delivered_at(it)), [vec![10], vec![]]);
}

#[test]
fn the_survivors_say_whether_a_dead_relays_quorum_was_met() {
    for (acks, outcome) in [(2, Outcome::Ok), (3, Outcome::NoQuorum)] {
        let mut scene = scene(0, true);
        scene.cluster.block(Path::From(scene.relay), VERDICTS);
        scene.send(SendOptions::new(Qos::AtLeast).acks(acks), 10);
        scene.cluster.run_for(MILLISECOND);
        scene.cluster.crash(scene.relay);
        settle(&mut scene.cluster);
        assert_eq!(scene.outcomes(), [outcome]);
    }
}

#[test]
fn a_relay_that_is_cut_off_and_comes_back_has_no_member_get_it_twice() {
    let mut scene = scene(0, true);
    scene.cluster.block(Path::From(scene.relay), DATA);
    scene.send(Qos::Reliable, 10);
    scene.cluster.run_for(MILLISECOND);
    scene.cluster.partition(&[scene.relay]);
    scene.await_outcomes(1);
    scene.cluster.heal();
    settle(&mut scene.cluster);
    assert_eq!(scene.outcomes(), [Outcome::Ok]);
    assert!((0..3).all(|station| scene.delivered_at(station) == [10]));
}

/// The outsider hears nothing from the group's stations until the relay is back among them.
fn relay_returns_first(qos: Qos) -> Scene {
    let mut scene = scene(0, true);
    scene.cluster.block(Path::From(scene.relay), DATA);
    scene.send(qos, 10);
    scene.cluster.run_for(MILLISECOND);
    scene.cluster.partition(&[scene.relay]);
    scene.cluster.block(Path::To(HOME), Frames::Described(Protocol::Control, "Located"));
    let witness = scene.members[scene.others[0]];
    assert!(scene.cluster.run_until(SECOND, |it| view(it, witness).members.len() == 2));
    scene.cluster.heal();
    scene.cluster.block(Path::Everywhere, Frames::Described(Protocol::Control, "Inquiry"));
    assert!(scene.cluster.run_until(20 * SECOND, |it| view(it, witness).members.len() == 3));
    scene.cluster.heal();
    settle(&mut scene.cluster);
    scene
}

#[test]
fn a_message_that_only_a_returned_relay_delivered_is_unknown() {
    let scene = relay_returns_first(Qos::Reliable);
    assert_eq!(scene.outcomes(), [Outcome::Unknown]);
    assert_eq!(scene.delivered_at(scene.relay), [10]);
    assert_eq!(scene.delivered_at(scene.others[0]), []);
}

#[test]
fn an_atomic_message_that_the_primary_left_out_is_sent_again_to_all() {
    let scene = relay_returns_first(Qos::Atomic);
    assert_eq!(scene.outcomes(), [Outcome::Ok]);
    assert!((0..3).all(|station| scene.delivered_at(station) == [10]));
}

#[test]
fn an_outsider_that_is_cut_off_cannot_know_and_sends_no_more() {
    let mut scene = scene(0, true);
    scene.cluster.block(Path::To(HOME), VERDICTS);
    scene.send(Qos::Atomic, 10);
    scene.send(Qos::Atomic, 11);
    scene.cluster.run_for(MILLISECOND);
    scene.cluster.partition(&[HOME]);
    scene.await_outcomes(2);
    scene.cluster.heal();
    settle(&mut scene.cluster);
    assert_eq!(scene.outcomes(), [Outcome::Unknown, Outcome::NoGroup]);
    assert_eq!(scene.delivered_at(0), [10]);
}

#[test]
fn a_minority_relays_only_what_its_members_could_send() {
    let mut scene = scene(0, true);
    scene.cluster.partition(&[2, HOME]);
    scene.cluster.run_for(SECOND);
    scene.send(Qos::Atomic, 10);
    scene.send(Qos::Reliable, 11);
    scene.await_outcomes(2);
    assert_eq!(scene.outcomes(), [Outcome::NotPrimary, Outcome::Ok]);
    assert_eq!((scene.delivered_at(1), scene.delivered_at(2)), (vec![], vec![11]));
}

#[test]
fn the_largest_message_holds_up_no_view_change_and_no_other_group() {
    let mut cluster = started(Setup::new(2));
    let [member, bystander] = ["g", "other"].map(|group| join(&mut cluster, 0, group));
    let [sender, hasty] = ["g", "other"].map(|group| outsider(&mut cluster, 1, group));
    cluster.send(sender, Qos::Atomic, MAX_MESSAGE_BYTES);
    cluster.run_for(10 * MILLISECOND);
    cluster.send(hasty, Qos::Atomic, 10);
    let newcomer = cluster.join(1, "third", None, WhenFull::Block).unwrap();
    cluster.run_for(3 * MILLISECOND);
    assert_eq!(delivered(&cluster, bystander), [10]);
    assert!(cluster.log(newcomer).is_present() && delivered(&cluster, member).is_empty());
    settle(&mut cluster);
    assert_eq!(delivered(&cluster, member), [MAX_MESSAGE_BYTES]);
}

#[test]
fn a_blocked_group_fills_the_outsiders_queue_and_then_takes_it_all() {
    let mut scene = scene(0, true);
    scene.cluster.lag(scene.members[0], Lag::Stalled, SECOND);
    (0..100).for_each(|index| scene.send(Qos::Reliable, 60_000 + index));
    scene.cluster.run_for(SECOND / 2);
    let one_more = scene.cluster.send_payload(scene.outsider, Qos::Reliable, b"one more");
    assert_eq!(one_more, Err(SendError::Full));
    scene.cluster.run_for(SECOND);
    settle(&mut scene.cluster);
    assert_eq!(scene.delivered_at(0), Vec::from_iter(60_000..60_100));
}

#[test]
fn an_urgent_message_overtakes_those_that_wait() {
    let mut scene = scene(0, true);
    (0..20).for_each(|_| scene.send(Qos::Tight, 10));
    scene.send(options(Qos::Tight), 99);
    settle(&mut scene.cluster);
    assert!(scene.delivered_at(0)[..2].contains(&99), "{:?}", scene.delivered_at(0));
}

#[test]
fn in_a_group_with_a_prefetch_limit_an_outsider_is_busy_instead_of_full() {
    let mut scene = scene(0, true);
    scene.cluster.join_with(0, "g", JoinOptions::new().prefetch(NonZeroUsize::MIN)).unwrap();
    settle(&mut scene.cluster);
    scene.send(Qos::Tight, 10);
    settle(&mut scene.cluster);
    let mut send =
        |options, byte| scene.cluster.send_payload(scene.outsider, options, &[byte; 1 << 20]);
    assert_eq!((0..8).try_for_each(|byte| send(SendOptions::new(Qos::Tight), byte)), Ok(()));
    assert_eq!(send(SendOptions::new(Qos::Tight), 8), Err(SendError::Busy));
    assert_eq!(send(options(Qos::Tight), 9), Ok(()));
}

#[test]
fn outsiders_on_every_station_keep_their_order_in_bad_weather() {
    for seed in 0..4 {
        let Scene { mut cluster, members, .. } = scene(seed, true);
        let senders = [0, 1, 2, HOME]
            .map(|station| cluster.join_with(station, "g", JoinOptions::new().outside()).unwrap());
        let (loss, duplication, jitter) = (0.02, 0.05, MILLISECOND / 10);
        cluster.set_weather(Weather { loss, duplication, jitter, ..Weather::CLEAR });
        for round in 0..10 {
            senders.iter().for_each(|&it| cluster.send(it, Qos::Atomic, 10 + round * 9000));
            cluster.join(round % 3, "g", None, WhenFull::Block).unwrap();
            cluster.run_for(5 * MILLISECOND);
        }
        settle(&mut cluster);
        assert!(senders.iter().all(|&it| outcomes(&cluster, it) == [Outcome::Ok; 10]));
        assert_eq!(delivered(&cluster, members[0]).len(), 41);
    }
}

#[test]
fn a_station_that_stops_first_finishes_its_outsiders_sends() {
    let mut scene = scene(0, true);
    [100_000, 10].into_iter().for_each(|bytes| scene.send(Qos::Atomic, bytes));
    scene.cluster.stop(HOME);
    settle(&mut scene.cluster);
    assert_eq!(scene.outcomes(), [Outcome::Ok; 2]);
    assert_eq!(scene.delivered_at(0), [100_000, 10]);
}

#[test]
fn a_view_that_has_outlived_many_outsiders_stations_can_still_answer() {
    let mut scene = scene(0, false);
    let relayed = |it: &Cluster| [0, 1, 2].map(|station| it.counter(station, "outside_relayed"));
    let mut before = [0; 3];
    for _ in 0..256 {
        scene.cluster.stop(HOME);
        assert!(scene.cluster.run_until(SECOND, |it| it.seated_with(HOME) == 0));
        scene.cluster.start(HOME);
        assert!(scene.cluster.run_until(20 * SECOND, |it| it.seated_with(HOME) == 4));
        (scene.outsider, before) =
            (outsider(&mut scene.cluster, HOME, "g"), relayed(&scene.cluster));
        scene.send(Qos::Reliable, 10);
        scene.await_outcomes(0);
    }
    // The station view that this crash brings is the first to drop notes.
    let relay = (0..3).find(|&it| relayed(&scene.cluster)[it] > before[it]).unwrap();
    scene.cluster.crash(relay);
    scene.send(Qos::Reliable, 11);
    settle(&mut scene.cluster);
    assert_eq!(scene.outcomes(), [Outcome::Ok]);
    assert_eq!(scene.delivered_at((relay + 1) % 3).pop(), Some(11));
}

#[test]
fn causal_messages_from_outside_take_turns_with_those_of_the_stations_members() {
    let mut scene = scene(0, true);
    let [reader, writer] = [scene.others[0], HOME].map(|it| join(&mut scene.cluster, it, "h"));
    let stall = Path::OneWay(HOME, scene.others[0]);

    scene.cluster.block(stall, DATA);
    scene.cluster.send(writer, Qos::Causal, 10);
    scene.send(Qos::Causal, 11);
    scene.cluster.run_for(5 * MILLISECOND);
    assert_eq!(scene.delivered_at(scene.relay), []);
    scene.cluster.heal();
    scene.await_outcomes(1);

    scene.cluster.block(Path::From(scene.relay), DATA);
    scene.send(Qos::Causal, 12);
    scene.cluster.send(writer, Qos::Causal, 13);
    scene.cluster.run_for(5 * MILLISECOND);
    assert_eq!(delivered(&scene.cluster, reader), [10]);
    scene.cluster.heal();
    settle(&mut scene.cluster);
    assert_eq!(delivered(&scene.cluster, reader), [10, 13]);
}

#[test]
fn two_stations_that_relay_causal_messages_for_each_other_do_not_wait_for_each_other() {
    let mut cluster = started(Setup::new(2));
    let members = [(0, "g"), (1, "h")].map(|(station, group)| join(&mut cluster, station, group));
    let senders =
        [(0, "h"), (1, "g")].map(|(station, group)| outsider(&mut cluster, station, group));
    for _ in 0..5 {
        senders.iter().chain(&members).for_each(|&it| cluster.send(it, Qos::Causal, 10));
    }
    settle(&mut cluster);
    assert_eq!(members.map(|it| delivered(&cluster, it).len()), [10, 10]);
}

#[test]
fn long_lists_of_names_count_against_the_send_queue() {
    let mut scene = scene(0, true);
    let names = (0..128).map(|number| format!("{number:0>128}@s0").parse().unwrap());
    let options = SendOptions::new(Qos::Reliable).to(names);
    let mut send =
        |it: u16| scene.cluster.send_payload(scene.outsider, &options, &it.to_le_bytes());
    let queued = (0..10_000).take_while(|&number| send(number).is_ok()).count();
    assert!((2..=16).contains(&queued), "{queued} times 16 KiB of names");
    settle(&mut scene.cluster);
    assert!(scene.cluster.send_payload(scene.outsider, options, b"").is_ok());
}
