//! The options of sends and joins, in the spawned form.

use std::num::NonZeroUsize;
use std::time::Duration;

use xamp::{
    ConsumeError, Event, Failure, HandleError, JoinOptions, Member, MemberSendError, OptionError,
    Qos, RecvError, SendOptions,
};

use crate::support::{
    Cluster, PATIENCE, bad_weather, calm, find, next, next_confirmation, next_message, number_of,
    numbered, view_of_size,
};

fn prefetch(messages: usize) -> JoinOptions {
    JoinOptions::new().prefetch(NonZeroUsize::new(messages).unwrap())
}

fn usual(qos: Qos) -> SendOptions {
    let options = SendOptions::new(qos);
    if qos == Qos::Delta { options.delta(Duration::from_millis(2)) } else { options }
}

#[test]
fn senseless_options_are_refused_at_the_call_and_take_no_number() {
    let member = calm(0).spawn().unwrap().join("g").unwrap();
    let no_delta = Err(MemberSendError::Option(OptionError::NoDelta));
    assert_eq!(member.send(Qos::Delta, b""), no_delta);
    assert_eq!(member.sender().try_send(Qos::Delta, b""), no_delta);

    let stranger = "eve@s0".parse::<xamp::MemberName>().unwrap();
    let request = member.send(usual(Qos::Atomic).to([stranger.clone()]), b"").unwrap();
    let confirmation = next_confirmation(&member);
    assert_eq!((request.number(), confirmation.request), (1, request));
    assert_eq!(confirmation.result, Err(Failure::UnknownMember(stranger)));
}

#[test]
fn mixed_qualities_of_a_member_and_an_outsider_each_arrive_and_are_confirmed_once() {
    let cluster = Cluster::with(3, &bad_weather(), |builder| builder);
    let [sender, reader, _] = &cluster.gather("g");
    let outsider = cluster.stations[2].join_with("g", JoinOptions::new().outside()).unwrap();
    for sender in [sender, &outsider] {
        for (number, &qos) in (0..140).zip(Qos::ALL.iter().cycle()) {
            sender.send(usual(qos), &numbered(number, 100)).unwrap();
        }
        let mut confirmed = Vec::from_iter((0..140).map(|_| {
            let confirmation = next_confirmation(sender);
            confirmation.result.map(|()| confirmation.request.number()).unwrap()
        }));
        let mut numbers = Vec::from_iter((0..140).map(|_| {
            let message = next_message(reader);
            assert_eq!(message.sender(), sender.name());
            assert_eq!(message.is_from_outside(), sender.name() == outsider.name());
            number_of(&message)
        }));
        confirmed.sort_unstable();
        numbers.sort_unstable();
        assert_eq!((confirmed, numbers), ((1..=140).collect(), (0..140).collect()));
    }
    outsider.leave();
    assert_eq!(Vec::from_iter(outsider.events()), [Event::Left]);
}

#[test]
fn an_outsider_of_no_group_is_told_so() {
    let cluster = Cluster::new(2);
    let _members: [Member; 2] = cluster.gather("g");
    let outsider = cluster.stations[0].join_with("h", JoinOptions::new().outside()).unwrap();
    outsider.send(Qos::Reliable, b"").unwrap();
    assert_eq!(next_confirmation(&outsider).result, Err(Failure::NoGroup));
}

#[test]
fn a_member_receives_no_more_than_its_limit() {
    let station = calm(0).spawn().unwrap();
    assert_eq!(station.join("h").unwrap().consumed(0), Err(ConsumeError::NoPrefetch));
    let member = station.join_with("g", prefetch(2)).unwrap();
    (0..5).for_each(|number| _ = member.send(Qos::Atomic, &numbered(number, 4)).unwrap());
    // A view, two messages and five confirmations.
    let events = Vec::from_iter((0..8).map(|_| next(&member)));
    assert_eq!(events.iter().filter(|event| matches!(event, Event::Message(_))).count(), 2);
    station.status().unwrap();
    assert_eq!(member.try_recv(), Err(RecvError::Empty));

    assert_eq!(member.consumed(3), Err(ConsumeError::TooMany(2)));
    member.consumed(1).unwrap();
    assert_eq!(number_of(&next_message(&member)), 2);
    member.leave();
    assert_eq!([(); 2].map(|()| number_of(&next_message(&member))), [3, 4]);
}

#[test]
fn a_full_backlog_makes_ordinary_sends_busy_and_lets_an_urgent_one_past() {
    const SENDS: u32 = 48;
    let cluster = Cluster::new(2);
    let members =
        Vec::from_iter(cluster.stations.iter().map(|it| it.join_with("g", prefetch(1)).unwrap()));
    members.iter().for_each(|member| _ = view_of_size(member, 2));
    let [sender, worker] = &members[..] else { panic!("no members") };
    let to_worker = || usual(Qos::Tight).to([worker.name().clone()]);
    sender.send(to_worker(), &numbered(0, 4)).unwrap();
    assert_eq!(number_of(&next_message(worker)), 0);
    (1..SENDS).for_each(|number| _ = sender.send(to_worker(), &numbered(number, 1 << 20)).unwrap());
    let urgent = sender.send(to_worker().priority(1), &numbered(SENDS, 4)).unwrap();

    let mut busy = 0;
    let result = find(sender, |event| {
        let Event::Confirmation(confirmation) = event else { return None };
        busy += u32::from(confirmation.result == Err(Failure::Busy));
        (confirmation.request == urgent).then_some(confirmation.result)
    });
    assert!(result.is_ok() && busy > 0);
    worker.consumed(1).unwrap();
    let message = next_message(worker);
    assert_eq!((number_of(&message), message.priority()), (SENDS, 1));
}

#[test]
fn a_handle_waits_for_the_station_view_to_change() {
    let cluster = Cluster::new(2);
    let [here, there] = &cluster.stations[..] else { panic!("no stations") };
    let mut view = None;
    let mut await_size = |size| loop {
        view = Some(here.newer_station_view(view.as_ref(), PATIENCE).unwrap().unwrap());
        if let Some(view) = view.clone().filter(|view| view.stations().len() == size) {
            break view;
        }
    };
    assert!(await_size(2).is_primary());
    there.shut_down().unwrap();
    let alone = await_size(1);
    assert_eq!(alone.stations(), ["s0"]);
    assert_eq!(here.newer_station_view(Some(&alone), Duration::ZERO), Ok(None));
    assert_eq!(there.newer_station_view(None, PATIENCE), Err(HandleError::Stopped));
}
