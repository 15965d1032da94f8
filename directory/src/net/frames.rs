//! Finds the messages in a stream. Each follows its length.

use super::fault::Fault;
use super::handshake::fill;
use super::session::Arrival;
use crate::limits::MAX_MESSAGE_BYTES;

pub(super) const LENGTH_BYTES: usize = size_of::<u32>();

#[derive(Default)]
pub(super) struct Frames {
    /// The start of the next message. It grows with what arrives, whatever length is claimed.
    received: Vec<u8>,
}

impl Frames {
    pub(super) fn read(
        &mut self,
        mut input: &[u8],
        arrive: &mut dyn FnMut(Arrival),
    ) -> Result<(), Fault> {
        while !input.is_empty() {
            if self.received.is_empty()
                && let Some(end) = end(input)?
                && let Some((frame, rest)) = input.split_at_checked(end)
            {
                arrive(Arrival::Message(&frame[LENGTH_BYTES..]));
                input = rest;
                continue;
            }
            fill(&mut self.received, LENGTH_BYTES, &mut input);
            if end(&self.received)?.is_some_and(|end| fill(&mut self.received, end, &mut input)) {
                arrive(Arrival::Message(&std::mem::take(&mut self.received)[LENGTH_BYTES..]));
            } else {
                arrive(Arrival::Part);
            }
        }
        Ok(())
    }

    pub(super) fn held_bytes(&self) -> usize {
        self.received.len()
    }
}

/// Where the frame that starts `bytes` ends, if they say it yet.
fn end(bytes: &[u8]) -> Result<Option<usize>, Fault> {
    match bytes.first_chunk().map(|length| u32::from_le_bytes(*length) as usize) {
        None => Ok(None),
        Some(length @ 1..=MAX_MESSAGE_BYTES) => Ok(Some(LENGTH_BYTES + length)),
        Some(_) => Err(Fault::BadLength),
    }
}
