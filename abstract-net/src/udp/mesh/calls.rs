//! Paces the greetings to places where nobody may be.
//!
//! The kernel holds a datagram for an absent neighbour for 3 s, at the socket's expense. A few
//! hundred fill a send buffer of the usual size, and then nothing can be sent to anybody.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use xamp_lse::Time;

const BURST: u32 = 64;
const GAP: Duration = Duration::from_millis(25);
const MAX_WAITING: usize = 1024;

#[derive(Debug, Default)]
pub(super) struct Calls {
    /// The likely places and the unlikely, which take turns.
    waiting: [VecDeque<SocketAddr>; 2],
    turn: usize,
    /// Each call moves this on by one gap. It may run a burst's worth ahead of the time.
    paid_until: Time,
}

impl Calls {
    /// One that finds no room is asked for again later.
    pub(super) fn add(&mut self, place: SocketAddr, is_unlikely: bool) {
        let waiting = &mut self.waiting[usize::from(is_unlikely)];
        if waiting.len() < MAX_WAITING && !waiting.contains(&place) {
            waiting.push_back(place);
        }
    }

    /// A call that was answered has cost nothing.
    pub(super) fn refund(&mut self) {
        self.paid_until = self.paid_until - GAP;
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.waiting.iter().any(|it| !it.is_empty()).then(|| self.paid_until - BURST * GAP)
    }

    pub(super) fn poll(&mut self, now: Time) -> Option<SocketAddr> {
        self.deadline().filter(|&due| now >= due)?;
        self.paid_until = self.paid_until.max(now) + GAP;
        self.turn ^= 1;
        self.waiting[self.turn].pop_front().or_else(|| self.waiting[self.turn ^ 1].pop_front())
    }
}
