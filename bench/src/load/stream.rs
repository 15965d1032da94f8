//! What a round's messages hold, and the check of what a member is given.
//!
//! The leader's data messages come from a [`Tape`]. Signals travel among
//! them, and are told apart by length. They have the same quality of service, so they keep their
//! place; where that has no order, they are reliable, and wait until the data is confirmed.

use anyhow::{Result, bail, ensure};

use crate::port::{Heard, Listener};
use crate::tape::Tape;

/// More than any round sends.
const MOST_MESSAGES: u64 = 1 << 32;

#[derive(Clone, Copy)]
pub(super) enum Signal {
    /// From the leader: say when you have got this far.
    Mark,
    /// From a follower: I have, with so many messages.
    Reached,
    /// From the leader: the round is over.
    Finish,
}

/// What the quality of service promises of the data.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Demand {
    #[default]
    InOrder,
    /// All once, in any order.
    All,
    NoneTwice,
}

/// One member's count of its events. Any that is out of place is an error.
#[derive(Default)]
pub(super) struct Stream {
    pub(super) tape: Tape,
    data_bytes: usize,
    stations: usize,
    demand: Demand,
    /// A bit for each number that has come, if they may come in any order.
    seen: Vec<u64>,
    /// Whether a view has had everybody.
    pub(super) complete: bool,
    /// Data messages alone.
    pub(super) delivered: u64,
    pub(super) confirmed: u64,
    pub(super) marks: u64,
    pub(super) reached: u64,
    /// The least count with which a follower has answered since this was set.
    pub(super) fewest: u64,
    pub(super) finished: bool,
}

impl Stream {
    pub(super) fn new(data_bytes: usize, stations: usize, demand: Demand) -> Self {
        Self { tape: Tape::new(data_bytes), data_bytes, stations, demand, ..Self::default() }
    }

    /// A signal, from a member that has sent or delivered `count` data messages.
    pub(super) fn signal(&self, signal: Signal, count: u64) -> Vec<u8> {
        let mut payload = [&count.to_le_bytes()[..], &[signal as u8]].concat();
        if payload.len() == self.data_bytes {
            payload.push(0);
        }
        payload
    }

    fn tick_off(&mut self, number: u64) -> Result<()> {
        ensure!(number < MOST_MESSAGES, "WRONG DELIVERY: no message has the number {number}");
        let (word, bit) = ((number / 64) as usize, 1 << (number % 64));
        self.seen.resize(self.seen.len().max(word + 1), 0);
        ensure!(self.seen[word] & bit == 0, "WRONG DELIVERY: message {number} came twice");
        self.seen[word] |= bit;
        Ok(())
    }

    fn hear_signal(&mut self, payload: &[u8]) -> Result<()> {
        let count = payload.first_chunk().map_or(0, |&count| u64::from_le_bytes(count));
        let is = |signal| payload == self.signal(signal, count);
        let has_all =
            count == self.delivered || (self.demand == Demand::NoneTwice && count > self.delivered);
        if is(Signal::Mark) && has_all {
            self.marks += 1;
        } else if is(Signal::Finish) && has_all {
            self.finished = true;
        } else if is(Signal::Reached) {
            // Its count is not checked: a reliable answer may overtake the data at a third member.
            self.reached += 1;
            self.fewest = self.fewest.min(count);
        } else {
            bail!(
                "WRONG DELIVERY: after {} messages came a wrong count, or one of {} bytes",
                self.delivered,
                payload.len()
            );
        }
        Ok(())
    }
}

impl Listener for Stream {
    #[inline]
    fn hear(&mut self, heard: Heard<'_>) -> Result<()> {
        match heard {
            Heard::Message(payload) if payload.len() == self.data_bytes => {
                let number = match self.demand {
                    Demand::InOrder => self.delivered,
                    Demand::All | Demand::NoneTwice => Tape::number_of(payload),
                };
                ensure!(
                    self.tape.matches(number, payload),
                    "WRONG DELIVERY: message {number} is missing, out of order or damaged"
                );
                if self.demand != Demand::InOrder && payload.len() >= Tape::NUMBER_BYTES {
                    self.tick_off(number)?;
                }
                self.delivered += 1;
            }
            Heard::Message(payload) => self.hear_signal(payload)?,
            Heard::Confirmation => self.confirmed += 1,
            Heard::View { members } if members == self.stations => self.complete = true,
            Heard::View { members } => ensure!(
                !self.complete || self.finished,
                "the group went from {} members to {members} in mid-round; is a host overloaded?",
                self.stations
            ),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Delivers data messages of these numbers, and then the mark of a leader that sent three.
    fn deliver(demand: Demand, bytes: usize, numbers: &[u64]) -> Result<Stream> {
        let (mut stream, mut payload) = (Stream::new(bytes, 2, demand), vec![0; bytes]);
        for &count in numbers {
            stream.tape.write(count, &mut payload);
            stream.hear(Heard::Message(&payload))?;
        }
        stream.hear(Heard::Message(&stream.signal(Signal::Mark, 3)))?;
        Ok(stream)
    }

    #[test]
    fn data_and_signals_are_told_apart_at_every_size() {
        for bytes in 0..12 {
            let stream = deliver(Demand::InOrder, bytes, &[0, 1, 2]).unwrap();
            assert_eq!((stream.delivered, stream.marks), (3, 1));
        }
    }

    #[test]
    fn a_swap_a_loss_and_a_repeat_are_caught() {
        for numbers in [&[0, 2, 1][..], &[0, 2], &[0, 1], &[0, 1, 1], &[0, 1, 2, 3]] {
            assert!(deliver(Demand::InOrder, 64, numbers).is_err(), "{numbers:?}");
        }
        assert!(deliver(Demand::InOrder, 0, &[0, 1]).is_err());
    }

    #[test]
    fn a_weaker_quality_is_held_to_what_it_promises() {
        let passes = |demand| {
            [&[2, 0, 1][..], &[2, 0], &[0, 1, 1], &[0, 1, 2, 3]]
                .map(|numbers| deliver(demand, 64, numbers).is_ok())
        };
        assert_eq!(passes(Demand::All), [true, false, false, false]);
        assert_eq!(passes(Demand::NoneTwice), [true, true, false, false]);
    }

    #[test]
    fn a_member_may_go_only_once_the_round_is_over() {
        let mut stream = Stream::new(64, 2, Demand::InOrder);
        stream.hear(Heard::View { members: 1 }).unwrap();
        stream.hear(Heard::View { members: 2 }).unwrap();
        assert!(stream.hear(Heard::View { members: 1 }).is_err());
        stream.hear(Heard::Message(&stream.signal(Signal::Finish, 0))).unwrap();
        stream.hear(Heard::View { members: 1 }).unwrap();
    }
}
