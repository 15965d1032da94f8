//! The copies of frames that are on their way, by time of arrival and then in the order sent.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;

use slab::Slab;
use xamp_abstract_net::Address;
use xamp_lse::Time;

pub(super) struct Arrival {
    pub(super) time: Time,
    pub(super) from: usize,
    pub(super) to: usize,
    /// The sender's link address.
    pub(super) source: Address,
    pub(super) frame: Rc<[u8]>,
    /// When it leaves its sender's link.
    pub(super) departure: Time,
}

#[derive(Default)]
pub(super) struct InFlight {
    /// Time, serial number and key in `copies`.
    order: BinaryHeap<Reverse<(Time, u32, u32)>>,
    copies: Slab<Arrival>,
    serial: u32,
}

impl InFlight {
    pub(super) fn add(&mut self, arrival: Arrival) {
        self.serial = self.serial.wrapping_add(1);
        self.order.push(Reverse((arrival.time, self.serial, self.copies.insert(arrival) as u32)));
    }

    pub(super) fn next_arrival(&mut self, by: Time) -> Option<Arrival> {
        let &Reverse((_, _, key)) = self.order.peek().filter(|first| first.0.0 <= by)?;
        self.order.pop();
        Some(self.copies.remove(key as usize))
    }

    /// When all of them will have arrived.
    pub(super) fn last_arrival(&self) -> Option<Time> {
        self.order.iter().map(|&Reverse((time, ..))| time).max()
    }

    pub(super) fn lose(&mut self, mut is_lost: impl FnMut(&Arrival) -> bool) {
        self.copies.retain(|_, copy| !is_lost(copy));
        self.order.retain(|&Reverse((_, _, key))| self.copies.contains(key as usize));
    }
}
