//! Stations polled from the test's own loop, and how they treat their link.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use xamp::{
    Event, Failure, JoinOptions, MemberId, MemberSendError, MemoryLan, Qos, RecvError, SendError,
    ShutDownError, Station, Wait,
};
use xamp_abstract_net::{Address, Link, MemoryLink};
use xamp_lse::{Time, earliest};

use crate::support::*;

#[derive(Default)]
struct Moods {
    out_of_room: AtomicBool,
    refuses_subscriptions: AtomicBool,
    panics: AtomicBool,
}

struct MoodyLink(MemoryLink, Arc<Moods>);

impl Link for MoodyLink {
    fn has_room(&mut self) -> bool {
        !self.1.out_of_room.load(Relaxed)
    }
    fn send(&mut self, destination: Address, frame: &[u8]) {
        assert!(self.has_room(), "a frame was sent with no room for it");
        self.0.send(destination, frame);
    }
    fn subscribe(&mut self, group: Address) -> io::Result<()> {
        if self.1.refuses_subscriptions.load(Relaxed) {
            return Err(io::ErrorKind::OutOfMemory.into());
        }
        self.0.subscribe(group)
    }
    fn kind(&self) -> &'static str {
        self.0.kind()
    }
    fn address(&self) -> Address {
        self.0.address()
    }
    fn mtu(&self) -> usize {
        self.0.mtu()
    }
    fn unsubscribe(&mut self, group: Address) {
        self.0.unsubscribe(group);
    }
    fn flush(&mut self) {
        assert!(!self.1.panics.load(Relaxed), "the link was told to panic");
        self.0.flush();
    }
    fn receive(&mut self, limit: usize, sink: &mut dyn FnMut(Address, &[u8])) -> usize {
        self.0.receive(limit, sink)
    }
    fn descriptor(&self) -> BorrowedFd<'_> {
        self.0.descriptor()
    }
    fn maintain(&mut self, now: Time) -> Option<Time> {
        earliest(self.0.maintain(now), Some(now + Duration::from_millis(5)))
    }
    fn counters(&mut self) -> Vec<(&'static str, u64)> {
        self.0.counters()
    }
}

/// A driven station with a moody link, and one member of `g`.
fn driven(lan: &MemoryLan, moods: &Arc<Moods>) -> (Station, MemberId) {
    let link = MoodyLink(lan.plug(), Arc::clone(moods));
    let mut station = calm(0).with_link(Box::new(link)).wait(Wait::Sleep).open().unwrap();
    let member = station.join("g", JoinOptions::new()).unwrap();
    (station, member)
}

fn peer(lan: &MemoryLan) -> xamp::Member {
    calm(1).memory_lan(lan).spawn().unwrap().join("g").unwrap()
}

fn run_until(station: &mut Station, mut wanted: impl FnMut(Event<'_>) -> bool) {
    let give_up = Instant::now() + PATIENCE;
    loop {
        while let Some((_, event)) = station.next_event() {
            if wanted(event) {
                return;
            }
        }
        station.wait(Some(give_up.checked_duration_since(Instant::now()).expect("it never came")));
    }
}

fn has_two_members(event: Event<'_>) -> bool {
    matches!(event, Event::View(view) if view.members().len() == 2)
}

fn is_readable(station: &Station) -> bool {
    poll(&mut [PollFd::new(station.as_fd(), PollFlags::POLLIN)], 0_u8).unwrap() == 1
}

#[test]
fn a_request_makes_the_station_due_and_then_it_rests() {
    let mut station = calm(0).wait(Wait::Sleep).open().unwrap();
    let member = station.join("g", JoinOptions::new()).unwrap();
    run_until(&mut station, |event| matches!(event, Event::View(_)));

    station.send(member, Qos::Atomic, b"hello").unwrap();
    assert!(station.deadline().is_some_and(|deadline| deadline <= Instant::now()));
    assert_eq!(station.timeout(), Some(Duration::ZERO));

    run_until(&mut station, |event| matches!(event, Event::Confirmation(_)));
    eventually(|| !station.poll() && station.timeout() != Some(Duration::ZERO));
    assert!(!is_readable(&station));
}

#[test]
fn an_edge_triggered_loop_misses_nothing_with_or_without_a_link() {
    const SENDS: u64 = 2000;
    let lan = MemoryLan::new(1500);
    let peer = peer(&lan);
    let linked = calm(0).memory_lan(&lan).faults(bad_weather());
    for (builder, members) in [(calm(0), 1), (linked, 2)] {
        let mut station = builder.wait(Wait::Sleep).open().unwrap();
        let member = station.join("g", JoinOptions::new()).unwrap();
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC).unwrap();
        epoll.add(&station, EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, 0)).unwrap();
        let (mut unsent, mut confirmed) = (0, 0);
        let give_up = Instant::now() + PATIENCE;
        loop {
            station.poll();
            while let Some((_, event)) = station.next_event() {
                match event {
                    Event::View(view) if view.members().len() == members => unsent = SENDS,
                    Event::Confirmation(it) => confirmed += u64::from(it.result.is_ok()),
                    _ => {}
                }
            }
            while unsent > 0 && station.send(member, Qos::Atomic, &[0; 500]).is_ok() {
                unsent -= 1;
            }
            if confirmed >= SENDS {
                station.stop();
            }
            if station.is_stopped() {
                break;
            }
            let sleep_ms = station.timeout().unwrap_or(PATIENCE).as_micros().div_ceil(1000);
            epoll.wait(&mut [EpollEvent::empty()], sleep_ms.min(60_000) as u16).unwrap();
            assert!(Instant::now() < give_up, "the loop slept through its work");
        }
    }
    (0..SENDS).for_each(|_| _ = next_message(&peer));
}

#[test]
fn a_spinning_station_never_lets_its_caller_sleep() {
    let mut station = calm(0).wait(Wait::Spin).open().unwrap();
    for _ in 0..100 {
        station.wait(None);
        assert_eq!(station.timeout(), Some(Duration::ZERO));
    }
}

#[test]
fn a_frame_makes_the_descriptor_readable_and_more_than_a_batch_keeps_the_station_due() {
    let lan = MemoryLan::new(1500);
    let (link, mut stranger) = (lan.plug(), lan.plug());
    let address = link.address();
    let mut station = calm(0).with_link(Box::new(link)).open().unwrap();
    assert!(!is_readable(&station));

    (0..100).for_each(|_| stranger.send(address, b"not a frame of xAMp"));
    stranger.flush();
    assert!(is_readable(&station) && station.poll());
    assert!(station.deadline().is_some_and(|deadline| deadline <= Instant::now()));
    assert!(is_readable(&station) && station.poll());
    assert!(!is_readable(&station));
}

#[test]
fn a_link_that_is_out_of_room_is_waited_for_without_a_busy_loop() {
    let (lan, moods) = (MemoryLan::new(1500), Arc::default());
    let _peer = peer(&lan);
    let (mut station, member) = driven(&lan, &moods);
    run_until(&mut station, has_two_members);

    moods.out_of_room.store(true, Relaxed);
    station.send(member, Qos::Atomic, b"patient").unwrap();
    for _ in 0..10 {
        let before = Instant::now();
        station.poll();
        assert!(station.deadline().is_some_and(|deadline| deadline > before));
    }

    moods.out_of_room.store(false, Relaxed);
    run_until(&mut station, |event| matches!(event, Event::Message(_)));
    station.shut_down().unwrap();
}

#[test]
fn a_refused_subscription_is_counted_and_tried_again() {
    let (lan, moods) = (MemoryLan::new(1500), Arc::<Moods>::default());
    moods.refuses_subscriptions.store(true, Relaxed);
    let (mut station, _) = driven(&lan, &moods);
    station.poll();
    let counters = station.status().counters;
    assert!(counters.iter().any(|&(name, n)| name == "link_subscriptions_refused" && n > 0));

    moods.refuses_subscriptions.store(false, Relaxed);
    let peer = peer(&lan);
    run_until(&mut station, has_two_members);
    peer.send(Qos::Reliable, b"heard").unwrap();
    run_until(&mut station, |event| matches!(event, Event::Message(_)));
    station.shut_down().unwrap();
}

#[test]
fn a_full_send_queue_refuses_until_the_station_has_run() {
    let lan = MemoryLan::new(1500);
    let peer = peer(&lan);
    let (mut station, member) = driven(&lan, &Arc::default());
    run_until(&mut station, has_two_members);

    let mut sent = 0;
    while !station.is_send_queue_full(member) {
        station.send(member, Qos::Atomic, &numbered(sent, 4096)).unwrap();
        sent += 1;
    }
    assert_eq!(station.send(member, Qos::Atomic, b"more"), Err(SendError::Full));

    let reader = std::thread::spawn(move || {
        (0..sent).for_each(|number| assert_eq!(number_of(&next_message(&peer)), number));
        peer
    });
    let is_last = |number| number == u64::from(sent);
    run_until(
        &mut station,
        |event| matches!(event, Event::Confirmation(it) if is_last(it.request.number())),
    );
    assert!(!station.is_send_queue_full(member));
    station.shut_down().unwrap();
    reader.join().unwrap();
}

/// Reads to the end, and returns how sends 1, 2, 3 and so on ended.
fn results_without_a_leave(member: &xamp::Member) -> Vec<Result<(), Failure>> {
    let mut results = Vec::new();
    for event in member.events() {
        assert_ne!(event, Event::Left);
        if let Event::Confirmation(confirmation) = event {
            results.push(confirmation.result);
            assert_eq!(confirmation.request.number(), results.len() as u64);
        }
    }
    results
}

#[test]
fn a_shut_down_that_times_out_still_confirms_every_send() {
    let (lan, moods) = (MemoryLan::new(1500), Arc::<Moods>::default());
    let start = |index, link: Box<dyn Link>| calm(index).with_link(link).spawn().unwrap();
    let moody = MoodyLink(lan.plug(), Arc::clone(&moods));
    let stations = [start(0, Box::new(moody)), start(1, Box::new(lan.plug()))];
    let members = gather(&stations, "g");

    moods.out_of_room.store(true, Relaxed);
    let sends = std::iter::from_fn(|| members[0].try_send(Qos::Atomic, &[0; 4096]).ok()).count();
    assert_eq!(stations[0].shut_down(), Err(ShutDownError::TimedOut));

    let results = results_without_a_leave(&members[0]);
    assert_eq!(results.len(), sends);
    assert_eq!(
        (results[0].clone(), results[sends - 1].clone()),
        (Err(Failure::Unknown), Err(Failure::NotSent))
    );
}

#[test]
fn a_panic_on_a_spawned_stations_thread_leaves_nobody_waiting() {
    let moods = Arc::<Moods>::default();
    let link = MoodyLink(MemoryLan::new(1500).plug(), Arc::clone(&moods));
    let station = calm(0).with_link(Box::new(link)).spawn().unwrap();
    let member = station.join("g").unwrap();

    moods.panics.store(true, Relaxed);
    let sends = std::iter::from_fn(|| member.send(Qos::Atomic, b"").ok()).count();
    assert_eq!(member.send(Qos::Atomic, b""), Err(MemberSendError::Stopped));
    assert_eq!(results_without_a_leave(&member).len(), sends);
    assert_eq!(member.recv(), Err(RecvError::Ended));
    assert!(station.status().is_err());
    assert_eq!(station.shut_down(), Err(ShutDownError::Panicked));
}
