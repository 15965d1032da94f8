//! The feature `tokio`, on a runtime with one thread, where anything that blocks would show.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::{Duration, Instant};

use futures_core::Stream;
use tokio::time::timeout;
use xamp::{CallError, Collect, Event, Faults, JoinOptions, Member, MemberSendError, Qos, State};

use crate::calls::echo;
use crate::support::*;

/// A lost wake-up shows as the time that the story took.
fn run(story: impl Future<Output = ()>) {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let start = Instant::now();
    runtime.block_on(async { timeout(PATIENCE, story).await.unwrap() });
    assert!(start.elapsed() < PATIENCE);
}

/// Polls once, and cancels.
fn once<T>(future: impl Future<Output = T>) -> Poll<T> {
    pin!(future).poll(&mut Context::from_waker(Waker::noop()))
}

async fn next_of(member: &mut Member) -> Option<Event<'static>> {
    poll_fn(|context| Pin::new(&mut *member).poll_next(context)).await
}

#[test]
fn one_thread_sends_more_than_all_queues_hold_while_it_reads_the_stream() {
    run(async {
        let station = calm(0).spawn().unwrap();
        let mut member = station.join_async("g", JoinOptions::new()).await.unwrap();
        let sender = member.sender();
        tokio::spawn(async move {
            for number in 0..4000 {
                sender.send_async(Qos::Atomic, &numbered(number, 4000)).await.unwrap();
            }
            station.shut_down_async().await.unwrap();
        });
        let (mut numbers, mut last) = (Vec::new(), None);
        while let Some(event) = next_of(&mut member).await {
            match event {
                Event::Message(message) => numbers.push(number_of(&message)),
                other => last = Some(other),
            }
        }
        assert!(numbers.into_iter().eq(0..4000) && last == Some(Event::Left));
    });
}

#[test]
fn a_cancelled_receive_loses_nothing_even_after_it_was_woken() {
    let member = calm(0).spawn().unwrap().join("g").unwrap();
    view_of_size(&member, 1);
    let watcher = member.sender();
    let mut waiting = Box::pin(member.recv_async());
    assert!(once(&mut waiting).is_pending());
    watcher.send(Qos::Atomic, b"kept").unwrap();
    // This ends only after the message before it is in the inbox.
    _ = watcher.call(Qos::Atomic, b"", Collect::all(PATIENCE).without_caller()).unwrap();
    drop(waiting);
    let Poll::Ready(Ok(Event::Message(message))) = once(member.recv_async()) else { panic!() };
    assert_eq!(message.payload(), b"kept");
}

#[test]
fn a_cancelled_send_is_not_sent_and_a_call_keeps_its_timeout_in_a_full_queue() {
    let station = calm(0).remove_after(PATIENCE).spawn().unwrap();
    let member = station.join("g").unwrap();
    run(async {
        let (mut sent, brief) = (0, Duration::from_millis(300));
        while timeout(brief, member.send_async(Qos::Atomic, &numbered(sent, 60_000))).await.is_ok()
        {
            sent += 1;
        }
        let outcome = member.call_async(Qos::Atomic, b"call", Collect::first(brief / 10)).await;
        assert_eq!(outcome, Err(CallError::NotSent(MemberSendError::Full)));
        member.leave();
        let mut numbers = Vec::new();
        while let Ok(event) = member.recv_async().await {
            if let Event::Message(message) = event {
                numbers.push(number_of(&message));
            }
        }
        assert!(numbers.into_iter().eq(0..sent));
    });
}

#[test]
fn a_task_gives_a_snapshot_that_is_larger_than_its_queue() {
    run(async {
        let station = calm(0).spawn().unwrap();
        let join = || station.join_async("g", JoinOptions::new().keep_state());
        let donor = join().await.unwrap();
        while donor.recv_async().await != Ok(Event::State(State::Own)) {}
        let receiver = join().await.unwrap();
        tokio::spawn(async move {
            while let Ok(event) = donor.recv_async().await {
                let Event::Snapshot(snapshot) = event else { continue };
                for bytes in [1 << 20; 12].into_iter().chain([0]) {
                    donor.sender().give_async(snapshot.id, &vec![7; bytes]).await.unwrap();
                }
            }
        });
        let mut bytes = 0;
        loop {
            match receiver.recv_async().await.unwrap() {
                Event::State(State::Piece(piece)) => bytes += piece.len(),
                Event::State(State::End) => break assert_eq!(bytes, 12 << 20),
                _ => {}
            }
        }
    });
}

#[test]
fn a_cancelled_join_leaves_no_member() {
    let station = calm(0).spawn().unwrap();
    let options = || JoinOptions::new().name("m");
    (0..50).for_each(|_| drop(once(station.join_async("g", options()))));
    view_of_size(&station.join_with("g", options()).unwrap(), 1);
    eventually(|| station.status().unwrap().groups.is_empty());
}

#[test]
fn tasks_call_at_once_and_a_cancelled_call_leaves_no_trace() {
    let cluster = Cluster::new(2);
    let [caller, server] = cluster.gather("g");
    let others = Collect::all(PATIENCE).without_caller();
    run(async {
        assert!(once(caller.call_async(Qos::Atomic, b"cancelled", others)).is_pending());
        let Ok(Event::Message(request)) = server.recv_async().await else { panic!() };
        server.reply_async(&request, b"late").await.unwrap();
        thread::spawn(move || echo(&server));
        let calls = Vec::from_iter((0..200).map(|number| {
            let sender = caller.sender();
            tokio::spawn(async move { sender.call_async(Qos::Atomic, &[number], others).await })
        }));
        for (number, call) in calls.into_iter().enumerate() {
            assert_eq!(call.await.unwrap().unwrap().replies[0].payload, [number as u8]);
        }
        assert!(once(caller.recv_async()).is_pending());
    });
}

#[test]
fn a_task_that_never_has_to_wait_lets_others_run() {
    let member = calm(0).spawn().unwrap().join("g").unwrap();
    (0..500).for_each(|_| _ = member.send(Qos::Atomic, b"").unwrap());
    _ = member.call(Qos::Atomic, b"", Collect::all(PATIENCE).without_caller()).unwrap();
    run(async {
        let other = tokio::spawn(async {});
        for _ in 0..500 {
            member.recv_async().await.unwrap();
        }
        assert!(other.is_finished());
    });
}

#[test]
fn dropping_a_station_does_not_block_the_runtime_and_its_sends_still_go_out() {
    let mut cluster = Cluster::with(2, &Faults::default(), |it| it.suspect_after(PATIENCE));
    let [stays, goes] = cluster.gather("g");
    run(async {
        // The station cannot end until this thread has mended the network.
        cluster.faults[0].set(Faults::default().loss(1.0));
        goes.send_async(Qos::Reliable, b"last words").await.unwrap();
        drop((cluster.stations.pop(), goes));
        cluster.faults[0].set(Faults::default());
    });
    assert_eq!(next_message(&stays).payload(), b"last words");
}
