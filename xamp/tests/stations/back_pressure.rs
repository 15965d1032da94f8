//! Members that read slowly, or not at all.

use std::thread;
use std::time::{Duration, Instant};

use xamp::{
    Event, Failure, Faults, JoinOptions, Member, MemberSendError, MemoryLan, Qos, Removal, WhenFull,
};

use crate::support::*;

const BYTES: usize = 8 << 10;
/// 64 MiB: more than all the queues between a sender and a reader hold.
const FLOOD: u32 = 8 << 10;

fn cluster_that_removes_after(patience: Duration) -> Cluster {
    Cluster::with(2, &Faults::default(), |builder| builder.remove_after(patience))
}

/// Sends, and reads its own events, until nothing has moved for a while. Returns how many went.
pub(crate) fn send_until_held_up(sender: &Member) -> u32 {
    let mut sent = 0;
    loop {
        match sender.try_send(Qos::Atomic, &numbered(sent, BYTES)) {
            Ok(_) => sent += 1,
            Err(MemberSendError::Full) => {
                if sender.recv_timeout(Duration::from_millis(300)).is_err() {
                    return sent;
                }
            }
            Err(error) => panic!("{error}"),
        }
        assert!(sent < FLOOD, "nothing held the sender up");
    }
}

#[test]
fn a_member_that_does_not_read_holds_up_its_own_group_alone_and_loses_nothing() {
    let cluster = cluster_that_removes_after(PATIENCE);
    let [sender, sleeper] = cluster.gather("slow");
    let sent = send_until_held_up(&sender);

    all_agree_on_one_order(&cluster.gather::<2>("other"), 500);

    drop(sender);
    for number in 0..sent {
        assert_eq!(number_of(&next_message(&sleeper)), number);
    }
}

#[test]
fn a_member_that_never_reads_is_removed_and_its_group_goes_on() {
    let cluster = cluster_that_removes_after(Duration::from_secs(1));
    let [sender, sleeper] = cluster.gather("g");
    let mut failed = Vec::new();
    thread::scope(|scope| {
        scope.spawn(|| {
            (0..FLOOD).for_each(|n| _ = sender.send(Qos::Atomic, &numbered(n, BYTES)).unwrap());
        });
        find(&sender, |event| match event {
            Event::View(view) => {
                failed.extend_from_slice(view.failed());
                None
            }
            Event::Confirmation(confirmation) => {
                assert_eq!(confirmation.result, Ok(()));
                (confirmation.request.number() == u64::from(FLOOD)).then_some(())
            }
            _ => None,
        });
    });

    assert_eq!(failed, [sleeper.name().clone()]);
    assert_eq!(sleeper.events().last(), Some(Event::Removed(Removal::TooSlow)));
    assert_eq!(sleeper.send(Qos::Atomic, b""), Err(MemberSendError::Removed));
}

#[test]
fn a_slow_reader_that_keeps_reading_is_not_removed() {
    let patience = Duration::from_secs(1);
    let station = calm(0).remove_after(patience).spawn().unwrap();
    let member = station.join("g").unwrap();
    let sender = member.sender();
    thread::spawn(move || {
        (0..).try_for_each(|n| sender.send(Qos::Atomic, &numbered(n, 2000)).map(drop))
    });

    // Far too slowly to make room for more within the station's patience.
    let (start, mut number) = (Instant::now(), 0);
    while start.elapsed() < patience * 3 {
        assert_eq!(number_of(&next_message(&member)), number);
        number += 1;
        thread::sleep(Duration::from_millis(50));
    }
    for number in number..10_000 {
        assert_eq!(number_of(&next_message(&member)), number);
    }
}

#[test]
fn sending_without_ever_reading_ends_in_an_error_and_every_send_is_confirmed() {
    for (when_full, bytes) in [(WhenFull::Block, 1000), (WhenFull::Block, 0), (WhenFull::Reject, 9)]
    {
        let station = calm(0).remove_after(Duration::from_millis(200)).spawn().unwrap();
        let member = station.join_with("g", JoinOptions::new().when_full(when_full)).unwrap();
        let mut accepted = 0;
        let error = loop {
            match member.send(Qos::Atomic, &vec![0; bytes]) {
                Ok(request) => accepted = request.number(),
                Err(error) => break error,
            }
            assert!(accepted < 5_000_000, "nothing held the sender up");
        };
        assert_eq!(error, MemberSendError::Removed);

        let events: Vec<_> = member.events().collect();
        assert_eq!(events.last(), Some(&Event::Removed(Removal::TooSlow)));
        let mut confirmed = Vec::new();
        for event in events {
            if let Event::Confirmation(confirmation) = event {
                confirmed.push(confirmation.request.number());
            }
        }
        confirmed.sort_unstable();
        assert!(confirmed.into_iter().eq(1..=accepted), "{when_full:?}, {bytes} bytes");
    }
}

#[test]
fn a_full_member_that_rejects_makes_sends_fail_for_everybody() {
    let cluster = cluster_that_removes_after(PATIENCE);
    let sender = cluster.stations[0].join("g").unwrap();
    let options = JoinOptions::new().when_full(WhenFull::Reject);
    let picky = cluster.stations[1].join_with("g", options).unwrap();
    view_of_size(&sender, 2);
    view_of_size(&picky, 2);

    let mut accepted = 0;
    let failure = loop {
        sender.send(Qos::Atomic, &numbered(accepted, 64 << 10)).unwrap();
        match next(&sender) {
            Event::Message(_) => assert_eq!(next_confirmation(&sender).result, Ok(())),
            Event::Confirmation(confirmation) => break confirmation.result,
            other => panic!("{other:?}"),
        }
        accepted += 1;
        assert!(accepted < 1024, "nothing was rejected");
    };
    assert_eq!(failure, Err(Failure::Rejected));

    for number in 0..accepted {
        assert_eq!(number_of(&next_message(&picky)), number);
    }
    eventually(|| {
        sender.send(Qos::Atomic, b"again").unwrap();
        next_confirmation(&sender).result.is_ok()
    });
    assert_eq!(next_message(&picky).payload(), b"again");
}

#[test]
fn leaving_frees_a_blocked_sender() {
    let cluster = cluster_that_removes_after(PATIENCE);
    let [member, _sleeper] = &cluster.gather("g");
    send_until_held_up(member);
    let sender = member.sender();
    let blocked = thread::spawn(move || {
        (0..FLOOD).try_for_each(|n| sender.send(Qos::Atomic, &numbered(n, BYTES)).map(drop))
    });
    thread::sleep(Duration::from_millis(50));

    member.leave();
    assert_eq!(blocked.join().unwrap(), Err(MemberSendError::Left));
}

#[test]
fn senders_that_are_refused_at_once_do_not_keep_their_station_from_its_link() {
    let lan = MemoryLan::new(1500);
    let start = |index| calm(index).expect(2).memory_lan(&lan).spawn().unwrap();
    let station = start(0);
    let members = ["a", "b", "c", "d"].map(|group| station.join(group).unwrap());
    members
        .iter()
        .for_each(|it| assert!(matches!(next(it), Event::View(view) if !view.is_primary())));

    for sender in members.iter().map(Member::sender) {
        thread::spawn(move || while sender.send(Qos::Atomic, b"").is_ok() {});
    }
    assert_eq!(next_confirmation(&members[0]).result, Err(Failure::NotPrimary));
    let other = start(1);
    eventually(|| other.status().unwrap().primary);
}
