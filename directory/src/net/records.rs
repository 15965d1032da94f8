//! The sealed pieces of a link that has a key.

use snow::TransportState;

use super::fault::Fault;
use super::handshake::{failure, fill};
use super::noise::TAG_BYTES;

/// Only a whole record shows that the other end lives, so one must be quick on a slow line.
pub(super) const MAX_TEXT_BYTES: usize = 4096;
const LENGTH_BYTES: usize = size_of::<u16>();

pub(super) struct Records {
    transport: Box<TransportState>,
    /// The start of the next record.
    received: Vec<u8>,
}

impl Records {
    pub(super) fn new(transport: TransportState) -> Self {
        Self { transport: Box::new(transport), received: Vec::new() }
    }

    pub(super) fn seal(&mut self, text: &[u8], output: &mut Vec<u8>) -> Result<(), Fault> {
        let length = text.len() + TAG_BYTES;
        output.extend((length as u16).to_le_bytes());
        let start = output.len();
        output.resize(start + length, 0);
        self.transport.write_message(text, &mut output[start..]).map(drop).map_err(failure)
    }

    /// Takes bytes from `input`, and returns the next record's text if they complete it.
    pub(super) fn open(&mut self, input: &mut &[u8]) -> Result<Option<Vec<u8>>, Fault> {
        if !fill(&mut self.received, LENGTH_BYTES, input) {
            return Ok(None);
        }
        let length = usize::from(u16::from_le_bytes([self.received[0], self.received[1]]));
        if !(TAG_BYTES..=MAX_TEXT_BYTES + TAG_BYTES).contains(&length) {
            return Err(Fault::Forged);
        }
        if !fill(&mut self.received, LENGTH_BYTES + length, input) {
            return Ok(None);
        }
        let (record, mut text) = (std::mem::take(&mut self.received), vec![0; length]);
        let opened = self.transport.read_message(&record[LENGTH_BYTES..], &mut text);
        text.truncate(opened.map_err(|_| Fault::Forged)?);
        Ok(Some(text))
    }
}
