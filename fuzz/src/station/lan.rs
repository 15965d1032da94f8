//! The hosts, the frames between them, and the time. Unlike the simulator's cluster it keeps no
//! history, so a copy is cheap.

use std::collections::VecDeque;
use std::rc::Rc;
use std::time::Duration;

use xamp::engine::describe_frame;
use xamp_abstract_net::{Address, Mask};
use xamp_lse::Time;

use super::forgery::Forgery;
use super::host::Host;

const FRAME_TIME: Duration = Duration::from_micros(2);
/// Far more frames in a row than the largest messages of any input take.
const STORM_FRAMES: usize = 100_000;
const TAPE_FRAMES: usize = 256;

/// A frame on its way to one host.
#[derive(Clone)]
pub(super) struct Passage {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) frame: Rc<[u8]>,
}

#[derive(Clone, Default)]
pub(super) struct Lan {
    pub(super) hosts: Vec<Host>,
    pub(super) expect: Option<usize>,
    pub(super) now: Time,
    pub(super) in_flight: VecDeque<Passage>,
    /// The last frames that were sent, newest first.
    pub(super) tape: VecDeque<Passage>,
    /// No frame passes between these hosts and the others.
    pub(super) cut_off: Mask,
    /// Each waits for a frame of its kind.
    pub(super) forgeries: Vec<Forgery>,
    pub(super) turns: usize,
    pub(super) is_traced: bool,
}

fn address_of(host: usize) -> Address {
    Address([2, 0, 0, 0, 0, host as u8])
}

impl Lan {
    pub(super) fn new(hosts: usize, expect: Option<usize>) -> Self {
        let hosts = (0..hosts).map(|index| Host::start(index, expect, Time::ZERO)).collect();
        Self { hosts, expect, ..Self::default() }
    }

    pub(super) fn restart(&mut self, host: usize, name: usize) {
        self.now += FRAME_TIME * 1000;
        self.hosts[host] = Host::start(name, self.expect, self.now);
    }

    /// Does something to a host that is up, and gives it a turn.
    pub(super) fn request(&mut self, from: usize, act: impl FnOnce(&mut Host, Time)) {
        if !self.hosts[from].is_up {
            return;
        }
        self.turns += 1;
        act(&mut self.hosts[from], self.now);
        for (address, frame) in self.hosts[from].take_turn(self.now) {
            let frame = Rc::<[u8]>::from(frame);
            for (to, host) in self.hosts.iter().enumerate() {
                let is_linked = self.cut_off.contains(from) == self.cut_off.contains(to);
                let is_addressed = address == address_of(to) || host.listens_to(address);
                let is_dropped = host.sickness.drops(address, &frame, self.now.nanoseconds());
                if to != from && is_linked && is_addressed && !is_dropped {
                    self.in_flight.push_back(Passage { from, to, frame: frame.clone() });
                }
            }
            if let Some(passage) = self.in_flight.back() {
                self.tape.truncate(TAPE_FRAMES - 1);
                self.tape.push_front(passage.clone());
            }
        }
    }

    /// Delivers the oldest frame in flight, and returns whether there was one.
    pub(super) fn deliver_next(&mut self) -> bool {
        let Some(mut passage) = self.in_flight.pop_front() else { return false };
        let is_kept = self.forgeries.iter_mut().all(|it| it.meet(&mut passage, &self.hosts));
        self.forgeries.retain(|forgery| !forgery.is_spent());
        let Passage { from, to, frame } = passage;
        if self.is_traced {
            let fate = if is_kept { "" } else { " (lost)" };
            eprintln!("{} s{to} < s{from}{fate} {}", self.now, describe_frame(&frame));
        }
        self.now += FRAME_TIME;
        if is_kept {
            self.request(to, |host, now| {
                host.engine.handle_timed_frame(now, now, address_of(from), &frame);
            });
        }
        true
    }

    /// Delivers a frame or, if none is in flight, waits for the next deadline.
    pub(super) fn advance(&mut self) {
        if !self.deliver_next()
            && let Some((deadline, host)) = self.next_deadline()
        {
            self.now = deadline + FRAME_TIME;
            self.request(host, |_, _| {});
        }
    }

    /// Leaves no frame in flight.
    pub(super) fn run_for(&mut self, time: Duration) {
        let (end, mut frames_in_a_row) = (self.now + time, 0);
        while !self.in_flight.is_empty() || self.next_deadline().is_some_and(|it| it.0 <= end) {
            frames_in_a_row = if self.in_flight.is_empty() { 0 } else { frames_in_a_row + 1 };
            assert!(frames_in_a_row < STORM_FRAMES, "the stations answer each other for ever");
            self.advance();
        }
        self.now = self.now.max(end);
    }

    fn next_deadline(&self) -> Option<(Time, usize)> {
        let running = self.hosts.iter().enumerate().filter(|(_, host)| host.is_up);
        running.filter_map(|(index, host)| Some((host.deadline?.max(self.now), index))).min()
    }
}
