//! Group calls of spawned members.

use std::num::NonZeroUsize;
use std::thread;
use std::time::Duration;

use xamp::{
    CallError, CallOutcome, Collect, Event, Failure, Faults, JoinOptions, Member, MemberSendError,
    Qos, RecvError, SendOptions,
};

use crate::support::*;

/// Answers each call with its own payload, until the member has left. Returns how many replies
/// were among its events.
pub(crate) fn echo(member: &Member) -> usize {
    let messages = member.events().filter_map(|event| match event {
        Event::Message(message) => Some(message),
        _ => None,
    });
    messages
        .inspect(|it| _ = member.reply(it, it.payload()))
        .filter(|it| it.reply().is_some())
        .count()
}

fn others() -> Collect {
    Collect::all(PATIENCE).without_caller()
}

/// The stations of those who replied, failed and did not answer.
fn lists(outcome: &CallOutcome) -> [Vec<&str>; 3] {
    let senders = outcome.replies.iter().map(|reply| reply.sender.station()).collect();
    let [failed, unanswered] = [&outcome.failed, &outcome.unanswered]
        .map(|names| names.iter().map(|name| name.station()).collect());
    [senders, failed, unanswered]
}

#[test]
fn every_member_calls_from_two_threads_and_answers_from_a_third() {
    let cluster = Cluster::with(3, &bad_weather(), |builder| builder);
    let members: [_; 3] = cluster.gather("g");
    let calls = |member: &Member, qos: Qos| {
        for number in 0..30 {
            let (request, wanted) = (numbered(number, 4 + 100 * number as usize), 1 + number % 3);
            let collect = Collect::count(wanted as usize, PATIENCE);
            let outcome = member.sender().call(qos, &request, collect).unwrap();
            assert!(outcome.replies.iter().all(|reply| reply.payload == request));
            assert_eq!(lists(&outcome).map(|it| it.len() as u32), [wanted, 0, 3 - wanted]);
        }
    };
    thread::scope(|scope| {
        let servers = members.each_ref().map(|member| scope.spawn(|| echo(member)));
        let callers = (members.each_ref()).map(|it| {
            [Qos::Atomic, Qos::BestEffort].map(|qos| scope.spawn(move || calls(it, qos)))
        });
        let results = Vec::from_iter(callers.into_iter().flatten().map(|it| it.join()));
        members.iter().for_each(Member::leave);
        assert!(results.iter().all(Result::is_ok));
        assert_eq!(servers.map(|server| server.join().unwrap()), [0; 3]);
    });
}

#[test]
fn a_member_that_only_calls_gets_no_events_and_is_not_held_up_by_its_prefetch_limit() {
    let station = calm(0).spawn().unwrap();
    let server = station.join("g").unwrap();
    let caller = station.join_with("g", JoinOptions::new().prefetch(NonZeroUsize::MIN)).unwrap();
    thread::spawn(move || echo(&server));
    view_of_size(&caller, 2);
    // More than an inbox holds.
    for _ in 0..2500 {
        assert_eq!(caller.call(Qos::Reliable, b"", others()).unwrap().replies.len(), 1);
    }
    assert_eq!(caller.try_recv(), Err(RecvError::Empty));
}

#[test]
fn a_crash_ends_the_wait_for_a_member() {
    let cluster =
        Cluster::with(3, &Faults::default(), |it| it.suspect_after(Duration::from_secs(1)));
    let [caller, server, victim] = cluster.gather("g");
    thread::scope(|scope| {
        let call = scope.spawn(|| caller.call(Qos::Atomic, b"?", others()));
        server.reply(&next_message(&server), b"!").unwrap();
        next_message(&victim);
        cluster.faults[2].set(Faults::default().loss(1.0));
        let outcome = call.join().unwrap().unwrap();
        assert_eq!((lists(&outcome), outcome.timed_out), ([vec!["s1"], vec!["s2"], vec![]], false));
    });
}

#[test]
fn neither_a_namesake_nor_a_joiner_is_waited_for_or_heard() {
    let cluster = Cluster::new(3);
    let [caller, slow, leaver] = cluster.gather("g");
    let named = SendOptions::new(Qos::Reliable).to([slow.name().clone(), leaver.name().clone()]);
    thread::scope(|scope| {
        let calls = [named, Qos::Atomic.into()]
            .map(|options| scope.spawn(|| caller.call(options, b"?", others()).unwrap()));
        let requests = [next_message(&slow), next_message(&slow)];
        drop(leaver);
        let join =
            |name| cluster.stations[2].join_with("g", JoinOptions::new().name(name)).unwrap();
        for member in &[join("m"), join("new")] {
            for request in &requests {
                member.reply(request, b"not asked").unwrap();
                assert_eq!(next_confirmation(member).result, Ok(()));
            }
        }
        requests.iter().for_each(|request| _ = slow.reply(request, b"!").unwrap());
        for outcome in calls.map(|call| call.join().unwrap()) {
            assert_eq!(lists(&outcome), [vec!["s1"], vec!["s2"], vec![]]);
        }
    });
}

#[test]
fn a_late_reply_reaches_neither_the_next_call_nor_the_events() {
    let cluster = Cluster::new(2);
    let [caller, server] = cluster.gather("g");
    let named = SendOptions::new(Qos::Reliable).to([server.name().clone()]);
    let outcome = caller.call(&named, b"1", Collect::first(Duration::from_millis(50))).unwrap();
    assert_eq!((lists(&outcome), outcome.timed_out), ([vec![], vec![], vec!["s1"]], true));
    thread::spawn(move || echo(&server));
    assert_eq!(caller.call(&named, b"2", others()).unwrap().replies[0].payload, b"2");
    assert_eq!(caller.try_recv(), Err(RecvError::Empty));
}

#[test]
fn a_call_that_cannot_be_answered_says_why() {
    let station = calm(0).spawn().unwrap();
    let member = station.join("g").unwrap();
    let stranger: xamp::MemberName = "nobody@s0".parse().unwrap();
    let outcome = member.call(SendOptions::new(Qos::Atomic).to([stranger.clone()]), b"", others());
    assert_eq!(outcome, Err(CallError::Failed(Failure::UnknownMember(stranger))));

    let outsider = station.join_with("g", JoinOptions::new().outside()).unwrap();
    assert_eq!(outsider.call(Qos::Atomic, b"", others()), Err(CallError::Outsider));
    outsider.send(SendOptions::new(Qos::Atomic).call(1), b"").unwrap();
    assert_eq!(member.reply(&next_message(&member), b""), Err(MemberSendError::NoCaller));

    thread::scope(|scope| {
        let call = scope.spawn(|| member.call(Qos::Atomic, b"", Collect::all(Duration::MAX)));
        next_message(&member);
        member.leave();
        assert_eq!(call.join().unwrap(), Err(CallError::Ended));
    });
    assert_eq!(member.call(Qos::Atomic, b"", others()), Err(MemberSendError::Left.into()));
}
