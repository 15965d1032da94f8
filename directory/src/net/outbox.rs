//! Messages that wait for their link. They stay shared, and are sealed only as they leave.

use std::collections::VecDeque;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::frames::LENGTH_BYTES;

/// What a place in a queue costs, with an allocation's header.
const ENTRY_BYTES: usize = 48;
/// A shorter message is not worth looking up, and counts once for each link.
const SHARED_FROM_BYTES: usize = 128;
/// The room that an empty queue keeps.
const IDLE_ENTRIES: usize = 16;

#[derive(Default)]
pub(super) struct Outbox {
    messages: VecDeque<Arc<[u8]>>,
    /// How much of the first message has been taken, counting its length field.
    taken: usize,
    bytes: usize,
}

impl Outbox {
    pub(super) fn push(&mut self, message: Arc<[u8]>, ledger: &mut Ledger) {
        self.bytes += ENTRY_BYTES + message.len();
        ledger.add(&message);
        self.messages.push_back(message);
    }

    /// The next stretch of the stream, of about `limit` bytes at most.
    pub(super) fn take(&mut self, limit: usize, ledger: &mut Ledger) -> Vec<u8> {
        let mut text = Vec::new();
        while let Some(message) = self.messages.front().filter(|_| text.len() < limit) {
            if self.taken == 0 {
                text.extend((message.len() as u32).to_le_bytes());
                self.taken = LENGTH_BYTES;
            }
            let rest = &message[self.taken - LENGTH_BYTES..];
            let count = rest.len().min(limit.saturating_sub(text.len()));
            text.extend_from_slice(&rest[..count]);
            self.taken += count;
            if count == rest.len() {
                self.pop(ledger);
            }
        }
        text
    }

    pub(super) fn clear(&mut self, ledger: &mut Ledger) {
        while !self.messages.is_empty() {
            self.pop(ledger);
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    fn pop(&mut self, ledger: &mut Ledger) {
        let Some(message) = self.messages.pop_front() else { return };
        self.taken = 0;
        self.bytes -= ENTRY_BYTES + message.len();
        ledger.remove(&message);
        if self.messages.is_empty() {
            self.messages.shrink_to(IDLE_ENTRIES);
        }
    }
}

/// The memory that all outboxes hold. A message that many links wait for counts once.
#[derive(Default)]
pub(super) struct Ledger {
    /// How many outboxes hold the message at each address.
    holders: FxHashMap<usize, usize>,
    bytes: usize,
}

impl Ledger {
    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    fn add(&mut self, message: &Arc<[u8]>) {
        self.bytes += ENTRY_BYTES;
        if message.len() >= SHARED_FROM_BYTES {
            let holders = self.holders.entry(message.as_ptr().addr()).or_default();
            *holders += 1;
            if *holders > 1 {
                return;
            }
        }
        self.bytes += message.len();
    }

    fn remove(&mut self, message: &Arc<[u8]>) {
        self.bytes -= ENTRY_BYTES;
        let address = message.as_ptr().addr();
        match self.holders.get_mut(&address) {
            Some(holders) if *holders > 1 => *holders -= 1,
            _ => {
                self.holders.remove(&address);
                self.bytes -= message.len();
            }
        }
    }
}
