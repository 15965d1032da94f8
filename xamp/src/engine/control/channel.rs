//! An ordered, reliable channel of messages between two stations, for one station view.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use xamp_lse::{Buffer, Malformed, Put, Reader, Time};

use crate::engine::context::Context;
use crate::engine::retry::Retry;

/// Many stations answer the monitor at once, so each keeps little in flight.
const MONITOR_WINDOW_FRAMES: usize = 8;
/// A snapshot moves this much in each round trip.
const WINDOW_FRAMES: usize = 32;
/// The largest view has 131,072 members, with two names each.
const MAX_MESSAGE_BYTES: usize = 40 << 20;
/// A response, a flag and a sequence number.
const HEADER_BYTES: usize = 8 + 1 + 8;

/// What waits in `unsent` is bounded by the protocol above: a few messages for each group.
#[derive(Clone, Debug, Default)]
pub(super) struct Channel {
    unsent: VecDeque<Buffer>,
    /// How much of the first of those has been put in frames.
    framed_bytes: usize,
    /// The frames after `acknowledged`.
    in_flight: VecDeque<Vec<u8>>,
    acknowledged: u64,
    /// The frames to transmit again.
    resends: Range<u64>,
    /// The last frame in flight at the last timeout. Each response that stops short of it shows a gap.
    doubtful: u64,
    /// Its progress is `acknowledged`.
    retry: Retry<u64>,
    patience: u32,
    is_monitors: bool,
    /// Timeouts in a row, as of the last.
    tries: u32,

    held: u64,
    early: BTreeMap<u64, Vec<u8>>,
    owes_response: bool,
    /// Frames that came again since the last new one.
    duplicates: u32,
    /// A frame or its response has been lost twice, and nothing has been transmitted since. Once
    /// is more often a station that was slow, and no reason to wake all the others by multicast.
    is_repeating: bool,
    received: Vec<u8>,
    /// How much of that has been taken as messages.
    taken_bytes: usize,
}

impl Channel {
    /// The monitor answers the stations in turn, so the more they are, the longer each waits.
    pub(super) fn among(stations: usize) -> Self {
        Self { patience: (stations / 4).max(1).ilog2(), is_monitors: true, ..Self::default() }
    }

    /// Queues one message, made of these parts.
    pub(super) fn send(&mut self, parts: &[Buffer]) {
        let length = parts.iter().map(|part| part.len() as u32).sum::<u32>();
        self.unsent.push_back(length.to_le_bytes().to_vec().into());
        self.unsent.extend(parts.iter().cloned());
    }

    /// For the channel from a station to itself: receives what was sent.
    pub(super) fn loop_back(&mut self) {
        self.unsent.drain(..).for_each(|part| self.received.put(&part));
    }

    pub(super) fn next_message(&mut self) -> Result<Option<&[u8]>, Malformed> {
        let start = self.taken_bytes + 4;
        let length = Reader::new(&self.received[self.taken_bytes..]).u32().map(|it| it as usize);
        match length {
            Ok(length) if length > MAX_MESSAGE_BYTES => {
                (self.received, self.taken_bytes) = (Vec::new(), 0);
                Err(Malformed("a control message is too long"))
            }
            Ok(length) if start + length <= self.received.len() => {
                self.taken_bytes = start + length;
                Ok(Some(&self.received[start..self.taken_bytes]))
            }
            _ => {
                if self.taken_bytes > 0 {
                    self.received = self.received.split_off(std::mem::take(&mut self.taken_bytes));
                }
                Ok(None)
            }
        }
    }

    pub(super) fn receive(
        &mut self,
        reader: &mut Reader<'_>,
        context: &mut Context,
    ) -> Result<(), Malformed> {
        let (acknowledged, sequence) = (reader.number()?, reader.option(Reader::number)?);
        while self.acknowledged < acknowledged && self.in_flight.pop_front().is_some() {
            self.acknowledged += 1;
            let next = self.acknowledged + 1;
            self.resends = next..next + u64::from(next <= self.doubtful);
        }
        let Some(sequence) = sequence else { return Ok(()) };
        self.owes_response = true;
        if sequence <= self.held {
            context.counters.frames_duplicated += 1;
            self.duplicates = self.duplicates.saturating_add(1);
            self.is_repeating |= self.duplicates > 1;
        } else if sequence > self.held + self.window_frames() as u64 {
            context.counters.frames_past_window += 1;
        } else {
            self.early.insert(sequence, reader.rest().to_vec());
        }
        while let Some(bytes) = self.early.remove(&(self.held + 1)) {
            (self.held, self.duplicates) = (self.held + 1, 0);
            self.received.put(&bytes);
        }
        Ok(())
    }

    /// Appends the next frame to `out`, up to `frame_bytes` in all, and returns whether there is one.
    pub(super) fn transmit(
        &mut self,
        frame_bytes: usize,
        out: &mut Vec<u8>,
        context: &mut Context,
    ) -> bool {
        let sequence = if let Some(again) = self.resends.next() {
            context.counters.frames_retransmitted += 1;
            self.is_repeating |= self.tries > 1;
            Some(again)
        } else if !self.unsent.is_empty() && self.in_flight.len() < self.window_frames() {
            let frame = self.take_unsent(frame_bytes - out.len() - HEADER_BYTES);
            self.in_flight.push_back(frame);
            Some(self.sent())
        } else if self.owes_response {
            None
        } else {
            return false;
        };
        self.owes_response = false;
        out.put_number(self.held);
        out.put_option(sequence, |out, sequence| {
            out.put_number(sequence);
            out.put(&self.in_flight[(sequence - self.acknowledged - 1) as usize]);
        });
        true
    }

    /// Whether the frame just written makes up for more than one loss.
    pub(super) fn take_is_repeating(&mut self) -> bool {
        std::mem::take(&mut self.is_repeating)
    }

    fn window_frames(&self) -> usize {
        if self.is_monitors { MONITOR_WINDOW_FRAMES } else { WINDOW_FRAMES }
    }

    fn sent(&self) -> u64 {
        self.acknowledged + self.in_flight.len() as u64
    }

    fn take_unsent(&mut self, most_bytes: usize) -> Vec<u8> {
        let mut frame = Vec::new();
        while let Some(part) = self.unsent.front().filter(|_| frame.len() < most_bytes) {
            let end = part.len().min(self.framed_bytes + most_bytes - frame.len());
            frame.put(&part[self.framed_bytes..end]);
            self.framed_bytes = end;
            if end == part.len() {
                self.framed_bytes = 0;
                self.unsent.pop_front();
            }
        }
        frame
    }

    /// Brings the timer up to date, and returns it.
    pub(super) fn watch(&mut self, now: Time, context: &Context) -> Option<Time> {
        let progress = (!self.in_flight.is_empty()).then_some(self.acknowledged);
        self.retry.watch(progress, self.patience, now, context);
        self.retry.deadline()
    }

    pub(super) fn handle_timeout(&mut self, now: Time, context: &mut Context) {
        self.watch(now, context);
        // Each try is one frame longer, so that a periodic loss cannot strike the same one for ever.
        if let Some(tries) = self.retry.fire(now, context) {
            (self.doubtful, self.tries) = (self.sent(), tries);
            let last = self.doubtful.min(self.acknowledged + u64::from(tries));
            self.resends = self.acknowledged + 1..last + 1;
        }
    }

    pub(super) fn is_idle(&self) -> bool {
        self.unsent.is_empty() && self.in_flight.is_empty() && !self.owes_response
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use xamp_abstract_net::Incarnation;

    use super::*;

    #[test]
    fn messages_arrive_whole_and_in_order_when_every_third_frame_is_lost() {
        let context = &mut Context::new(Duration::from_secs(1), Incarnation(0));
        let messages: Vec<Vec<u8>> =
            [0, 1, 5000, 3, 40_000].map(|bytes| vec![bytes as u8; bytes]).into();
        let mut ends = [Channel::default(), Channel::default()];
        messages.iter().for_each(|message| ends[0].send(&[message.clone().into()]));
        let (mut now, mut frames, mut arrived) = (Time::ZERO, 0, Vec::new());
        for from in [0, 1].repeat(100) {
            ends[from].handle_timeout(now, context);
            let mut frame = Vec::new();
            while ends[from].transmit(1200, &mut frame, context) {
                frames += 1;
                assert!(frame.len() <= 1200);
                if frames % 3 != 0 {
                    ends[1 - from].receive(&mut Reader::new(&frame), context).unwrap();
                }
                frame.clear();
            }
            now = ends[from].watch(now, context).unwrap_or(now);
            while let Some(message) = ends[1].next_message().unwrap() {
                arrived.push(message.to_vec());
            }
        }
        assert_eq!(arrived, messages);
        assert!(ends[0].is_idle());
    }
}
