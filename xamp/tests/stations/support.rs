//! Clusters for the tests, and the stories that are told on more than one kind of link.

use std::thread;
use std::time::{Duration, Instant};

use xamp::{
    Builder, Confirmation, Event, Faults, Handle, JoinOptions, Member, MemoryLan, Message, Qos,
    Station, View,
};
use xamp_abstract_net::{FaultControl, FaultyLink};

/// Only a test that has already failed waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

/// A station that a busy machine does not make its peers suspect.
pub(crate) fn calm(index: usize) -> Builder {
    Station::builder().name(format!("s{index}")).suspect_after(Duration::from_secs(2))
}

pub(crate) fn bad_weather() -> Faults {
    Faults::default().loss(0.03).duplicate(0.03).reorder(0.05).seed(7)
}

/// Spawned stations on one memory LAN, named `s0`, `s1` and so on.
pub(crate) struct Cluster {
    pub(crate) stations: Vec<Handle>,
    pub(crate) faults: Vec<FaultControl>,
}

impl Cluster {
    pub(crate) fn new(size: usize) -> Self {
        Self::with(size, &Faults::default(), |builder| builder)
    }

    pub(crate) fn with(size: usize, faults: &Faults, tune: impl Fn(Builder) -> Builder) -> Self {
        let lan = MemoryLan::new(1500);
        let start = |index| {
            let link = FaultyLink::new(Box::new(lan.plug()), faults.clone());
            let control = link.control();
            (tune(calm(index).expect(size)).with_link(Box::new(link)).spawn().unwrap(), control)
        };
        let (stations, faults) = (0..size).map(start).unzip();
        Self { stations, faults }
    }

    pub(crate) fn gather<const N: usize>(&self, group: &str) -> [Member; N] {
        gather(&self.stations, group).try_into().unwrap()
    }
}

/// One member `m` on each station, read up to the view that has them all.
pub(crate) fn gather(stations: &[Handle], group: &str) -> Vec<Member> {
    let join = |station: &Handle| station.join_with(group, JoinOptions::new().name("m")).unwrap();
    let members: Vec<_> = stations.iter().map(join).collect();
    for member in &members {
        view_of_size(member, stations.len());
    }
    members
}

#[track_caller]
pub(crate) fn next(member: &Member) -> Event<'static> {
    member.recv_timeout(PATIENCE).unwrap()
}

/// Skips to the first event that `pick` wants.
#[track_caller]
pub(crate) fn find<T>(member: &Member, mut pick: impl FnMut(Event<'static>) -> Option<T>) -> T {
    loop {
        if let Some(found) = pick(next(member)) {
            return found;
        }
    }
}

#[track_caller]
pub(crate) fn view_of_size(member: &Member, size: usize) -> View {
    find(member, |event| match event {
        Event::View(view) if view.members().len() == size && view.is_primary() => Some(view),
        _ => None,
    })
}

#[track_caller]
pub(crate) fn next_message(member: &Member) -> Message<'static> {
    find(member, |event| if let Event::Message(message) = event { Some(message) } else { None })
}

#[track_caller]
pub(crate) fn next_confirmation(member: &Member) -> Confirmation {
    find(member, |event| if let Event::Confirmation(it) = event { Some(it) } else { None })
}

#[track_caller]
pub(crate) fn eventually(mut holds: impl FnMut() -> bool) {
    let give_up = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < give_up, "the condition never held");
        thread::sleep(Duration::from_millis(2));
    }
}

/// A payload of `bytes`, at least 4, that starts with its number.
pub(crate) fn numbered(number: u32, bytes: usize) -> Vec<u8> {
    let mut payload = vec![number as u8; bytes];
    payload[..4].copy_from_slice(&number.to_le_bytes());
    payload
}

pub(crate) fn number_of(message: &Message<'_>) -> u32 {
    u32::from_le_bytes(*message.payload().first_chunk().unwrap())
}

/// Who sent which number, in the order of delivery.
pub(crate) type History = Vec<(String, u32)>;

pub(crate) fn entry(message: &Message<'_>) -> (String, u32) {
    (message.sender().to_string(), number_of(message))
}

/// Everybody sends `count` messages at once. Checks that each member gets them all, each sender's
/// in order, and a confirmation after each of its own. Returns the histories.
pub(crate) fn all_talk(members: &[Member], qos: Qos, count: u32) -> Vec<History> {
    let listen = |member: &Member| {
        let (mut history, mut own, mut confirmed) = (History::new(), 0, 0);
        while history.len() < members.len() * count as usize || confirmed < count {
            match next(member) {
                Event::Message(message) => {
                    own += u32::from(message.sender() == member.name());
                    history.push(entry(&message));
                }
                Event::Confirmation(confirmation) => {
                    confirmed += 1;
                    assert_eq!(confirmation.result, Ok(()));
                    assert_eq!(confirmation.request.number(), u64::from(confirmed));
                    assert!(confirmed <= own, "a confirmation came before its message");
                }
                other => panic!("{} got {other:?}", member.name()),
            }
        }
        for sender in members {
            let from_sender = history.iter().filter(|(name, _)| name == sender.name().as_str());
            assert!(from_sender.map(|&(_, number)| number).eq(0..count));
        }
        history
    };
    thread::scope(|scope| {
        for sender in members.iter().map(Member::sender) {
            scope.spawn(move || {
                for number in 0..count {
                    sender.send(qos, &numbered(number, 4 + number as usize % 200)).unwrap();
                }
            });
        }
        let listeners: Vec<_> = members.iter().map(|it| scope.spawn(move || listen(it))).collect();
        listeners.into_iter().map(|listener| listener.join().unwrap()).collect()
    })
}

pub(crate) fn all_agree_on_one_order(members: &[Member], count: u32) {
    let histories = all_talk(members, Qos::Atomic, count);
    assert!(histories.iter().all(|history| *history == histories[0]), "the orders differ");
}

/// The first member sends a message of each size, and everybody gets exactly those bytes.
pub(crate) fn sizes_arrive_intact(members: &[Member], qos: Qos, sizes: &[usize]) {
    for &size in sizes {
        let payload: Vec<u8> = (0..size).map(|index| (index % 251) as u8).collect();
        members[0].send(qos, &payload).unwrap();
        for member in members {
            let message = next_message(member);
            assert_eq!((message.sender(), message.qos()), (members[0].name(), qos));
            assert!(message.payload() == payload, "a message of {size} bytes was changed");
        }
    }
}

/// The last of three members is cut off by `cut` while it sends. The others report it as failed,
/// have delivered the same, including all that it delivered itself, and go on.
pub(crate) fn survivors_go_on(members: &[Member], cut: impl FnOnce()) {
    let [survivors @ .., victim] = members else { panic!("no members") };
    let send = |numbers: std::ops::Range<u32>| {
        numbers.for_each(|number| _ = victim.send(Qos::Atomic, &numbered(number, 500)).unwrap());
    };
    send(0..500);
    let first = entry(&next_message(victim));
    send(500..1000);
    cut();

    let until_smaller_view = |member| {
        let mut history = History::new();
        let view = find(member, |event| match event {
            Event::Message(message) => {
                history.push(entry(&message));
                None
            }
            Event::View(view) if view.members().len() < members.len() => Some(view),
            _ => None,
        });
        (history, view)
    };
    let (history, view) = until_smaller_view(&survivors[0]);
    assert_eq!(view.failed(), [victim.name().clone()]);
    assert!(view.is_primary() && view.left().is_empty());
    let (other_history, other_view) = until_smaller_view(&survivors[1]);
    assert_eq!((other_view.id(), &other_history), (view.id(), &history));

    let (rest, lonely_view) = until_smaller_view(victim);
    assert!(!lonely_view.is_primary());
    assert!(history.starts_with(&[vec![first], rest].concat()), "delivery was not uniform");

    all_agree_on_one_order(survivors, 100);
}
