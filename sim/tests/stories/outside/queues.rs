//! What an outsider's messages wait for, and what waits for them.

use std::num::NonZeroUsize;

use xamp::{JoinOptions, MAX_MESSAGE_BYTES, Qos, SendError, SendOptions, WhenFull};
use xamp_sim::{Lag, Path, Setup};

use super::{DATA, HOME, options, outsider, scene};
use crate::{MILLISECOND, SECOND, delivered, join, settle, started};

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
