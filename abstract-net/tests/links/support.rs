use std::sync::LazyLock;
use std::thread;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, poll};
use xamp_abstract_net::{Address, Link, LinkChoice, OpenError, open};
use xamp_lab::{Host, INTERFACE};
use xamp_lse::Time;

pub(crate) const BOTH: [LinkChoice; 2] = [LinkChoice::Packet, LinkChoice::Xdp];
pub(crate) const PATIENCE: Duration = Duration::from_secs(20);

pub(crate) fn try_open(host: &Host, choice: LinkChoice) -> Result<Box<dyn Link>, OpenError> {
    try_open_on(host, INTERFACE, choice)
}

pub(crate) fn try_open_on(
    host: &Host,
    interface: &str,
    choice: LinkChoice,
) -> Result<Box<dyn Link>, OpenError> {
    crate::log::start_recording();
    host.run(|| open(interface, choice)).unwrap()
}

/// `None`, after saying so, where AF_XDP lacks a privilege.
pub(crate) fn open_or_skip(host: &Host, choice: LinkChoice) -> Option<Box<dyn Link>> {
    opened_or_skip(try_open(host, choice))
}

pub(crate) fn opened_or_skip(outcome: Result<Box<dyn Link>, OpenError>) -> Option<Box<dyn Link>> {
    match outcome {
        Err(error @ (OpenError::NoXdpPrivilege | OpenError::LockedMemoryLimit)) => {
            xamp_lab::skip(error);
            None
        }
        outcome => Some(outcome.unwrap()),
    }
}

pub(crate) fn now() -> Time {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    Time::ZERO + START.elapsed()
}

#[track_caller]
pub(crate) fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "still waiting until {what}");
        thread::sleep(Duration::from_millis(1));
    }
}

pub(crate) fn is_readable(link: &dyn Link) -> bool {
    poll(&mut [PollFd::new(link.descriptor(), PollFlags::POLLIN)], 0u8).unwrap() == 1
}

pub(crate) fn counter(link: &mut dyn Link, name: &str) -> u64 {
    link.counters().into_iter().find(|(found, _)| *found == name).expect(name).1
}

pub(crate) fn group(number: u16) -> Address {
    let [high, low] = number.to_be_bytes();
    Address([3, 9, 0, 0, high, low])
}

/// A frame unlike those of other numbers. From 46 bytes on, no link pads it.
pub(crate) fn frame(number: usize, bytes: usize) -> Vec<u8> {
    let mut frame = vec![0; bytes];
    fastrand::Rng::with_seed(number as u64).fill(&mut frame);
    frame
}

pub(crate) fn frames(count: usize, bytes: usize) -> Vec<Vec<u8>> {
    (0..count).map(|number| frame(number, bytes)).collect()
}

pub(crate) fn send_all(link: &mut dyn Link, destination: Address, frames: &[Vec<u8>]) {
    for frame in frames {
        eventually("there is room", || link.has_room());
        link.send(destination, frame);
    }
    link.flush();
    eventually("the backlog is sent", || link.maintain(now()).is_none());
}

/// What has arrived so far.
pub(crate) fn drain(link: &mut dyn Link) -> Vec<Vec<u8>> {
    let mut frames = Vec::new();
    link.receive(usize::MAX, &mut |_, frame| frames.push(frame.to_vec()));
    frames
}

/// Waits for these frames and no others, in any order, reading only when the descriptor says to.
#[track_caller]
pub(crate) fn expect(link: &mut dyn Link, source: Address, frames: &[Vec<u8>]) {
    let mut arrived = Vec::new();
    eventually("the frames arrive", || {
        if is_readable(link) {
            link.receive(usize::MAX, &mut |sender, frame| {
                assert_eq!(sender, source);
                arrived.push(frame.to_vec());
            });
        }
        arrived.len() >= frames.len()
    });
    let mut frames = frames.to_vec();
    frames.sort();
    arrived.sort();
    assert!(arrived == frames, "{} frames came, not the {} sent", arrived.len(), frames.len());
}

#[track_caller]
pub(crate) fn deliver(from: &mut dyn Link, to: &mut dyn Link, frames: &[Vec<u8>]) {
    send_all(from, to.address(), frames);
    expect(to, from.address(), frames);
}

#[track_caller]
pub(crate) fn goes_quiet(link: &mut dyn Link) {
    eventually("the link is quiet", || link.maintain(now()).is_none() && !is_readable(link));
}

/// The link must listen to group 1.
#[track_caller]
pub(crate) fn works_both_ways(link: &mut dyn Link, peer: &mut dyn Link) {
    let sent = frames(3, 64);
    send_all(peer, group(1), &sent);
    expect(link, peer.address(), &sent);
    deliver(link, peer, &sent);
}
