//! One member's check of the count, the order and the contents of what it is given.

use anyhow::{Result, ensure};

use super::Load;
use crate::tape::Tape;

/// A message's number has its sender from this bit on.
const SENDER_BIT: u32 = 56;

pub(super) struct Audit {
    tape: Tape,
    size: usize,
    /// By sender: how many have come.
    counts: Vec<u64>,
    pub(super) messages: u64,
    /// A hash of the order in which they came.
    pub(super) order: u64,
}

impl Audit {
    pub(super) fn new(Load { size, senders, .. }: Load) -> Self {
        Self { tape: Tape::new(size), size, counts: vec![0; senders], messages: 0, order: 0 }
    }

    /// Makes `payload` the message that follows `count` others of its sender.
    #[inline]
    pub(super) fn write(&self, sender: usize, count: u64, payload: &mut [u8]) {
        self.tape.write((sender as u64) << SENDER_BIT | count, payload);
    }

    /// Returns the message's sender, and how many of its messages came before.
    #[inline]
    pub(super) fn check(&mut self, payload: &[u8]) -> Result<(usize, u64)> {
        let number = Tape::number_of(payload);
        let (sender, count) = ((number >> SENDER_BIT) as usize, number % (1 << SENDER_BIT));
        ensure!(
            payload.len() == self.size && self.tape.matches(number, payload),
            "WRONG DELIVERY: a message of {} bytes was never sent",
            payload.len()
        );
        ensure!(
            self.counts.get(sender) == Some(&count),
            "WRONG DELIVERY: message {count} of member {sender} came out of turn"
        );
        self.counts[sender] += 1;
        self.messages += 1;
        self.order = (self.order.rotate_left(5) ^ number).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        Ok((sender, count))
    }
}
