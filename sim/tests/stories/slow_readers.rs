//! Which full members are too slow: those that make no progress, and not those that are kept waiting.

use std::num::NonZeroUsize;

use xamp::Qos::{Atomic, Causal, Tight};
use xamp::{JoinOptions, SendOptions, WhenFull};
use xamp_sim::{Appetite, Cluster, Entry, Lag, Member, Outcome, Setup};

use crate::{MILLISECOND, SECOND, delivered, join, outcomes, settle, started};

fn is_removed(cluster: &Cluster, member: Member) -> bool {
    cluster.log(member).events.last() == Some(&Entry::Removed)
}

/// A member at station 0 that has consumed nothing, and that `sender` has just filled.
fn full_of_backlog(cluster: &mut Cluster, sender: Member, when_full: WhenFull) -> Member {
    let options = JoinOptions::new().prefetch(NonZeroUsize::MIN).when_full(when_full);
    let member = cluster.join_with(0, "g", options).unwrap();
    settle(cluster);
    cluster.set_appetite(member, Appetite::Scripted);
    (0..27).for_each(|_| cluster.send(sender, Atomic, 1 << 20));
    let is_full = |it: &Cluster| it.status(0).unwrap().groups[0].unread_bytes > 25 << 20;
    assert!(cluster.run_until(SECOND, |it| is_full(it) || outcomes(it, sender).len() == 27));
    member
}

#[test]
fn reading_confirmations_does_not_excuse_a_member_that_consumes_nothing() {
    let mut cluster = started(Setup::new(2));
    let sender = join(&mut cluster, 1, "g");
    let hung = full_of_backlog(&mut cluster, sender, WhenFull::Reject);
    for beat in 0..7 {
        (0..3).for_each(|number| _ = cluster.send_payload(hung, Atomic, &[beat, number]));
        let elsewhere = SendOptions::new(Tight).priority(1).to(crate::on(&[1]));
        (3..6).for_each(|number| _ = cluster.send_payload(hung, &elsewhere, &[beat, number]));
        cluster.run_for(SECOND);
    }
    assert!(is_removed(&cluster, hung));
    cluster.send(sender, Atomic, 10);
    settle(&mut cluster);
    assert_eq!(outcomes(&cluster, sender).last(), Some(&Outcome::Ok));
}

#[test]
fn a_member_is_not_too_slow_while_an_urgent_message_holds_its_backlog() {
    let (suspect_after, remove_after) = (2 * SECOND, SECOND / 2);
    let mut cluster = started(Setup { suspect_after, remove_after, ..Setup::new(3) });
    let [sender, _] = [1, 2].map(|station| join(&mut cluster, station, "g"));
    let member = full_of_backlog(&mut cluster, sender, WhenFull::Reject);
    cluster.run_for(100 * MILLISECOND);
    cluster.pause(2, SECOND);
    cluster.send(sender, SendOptions::new(Tight).priority(1), 10);
    cluster.run_for(MILLISECOND);
    cluster.set_appetite(member, Appetite::Prompt);
    settle(&mut cluster);
    assert!(!is_removed(&cluster, member));
}

/// A circle's second member is full, and its turn comes after 100 messages for the first.
fn lagging_circle(lag: Lag) -> (Cluster, [Member; 2]) {
    let mut cluster = started(Setup::new(2));
    let senders = ["g", "h"].map(|group| join(&mut cluster, 0, group));
    let circle =
        ["g", "h"].map(|it| cluster.join_with(1, it, JoinOptions::new().circle(1)).unwrap());
    settle(&mut cluster);
    cluster.lag(circle[0], lag, 12 * SECOND);
    (0..100).for_each(|_| cluster.send(senders[0], Causal, 20));
    (0..5).for_each(|_| cluster.send(senders[1], Causal, 1 << 20));
    cluster.run_for(13 * SECOND);
    settle(&mut cluster);
    (cluster, circle)
}

#[test]
fn a_member_that_waits_for_its_turn_in_a_circle_is_as_slow_as_the_circle() {
    let (cluster, circle) = lagging_circle(Lag::Slow(100 * MILLISECOND));
    assert_eq!(circle.map(|it| delivered(&cluster, it).len()), [100, 5]);
    let (cluster, circle) = lagging_circle(Lag::Stalled);
    assert_eq!(circle.map(|it| is_removed(&cluster, it)), [false, true]);
}
