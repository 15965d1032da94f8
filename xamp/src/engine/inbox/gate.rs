//! What becomes of a member's messages while it has no state to apply them to.

use std::collections::VecDeque;

use super::{Charge, Inbox, Item};
use crate::engine::record::Discipline;
use crate::{Event, State};

/// The room that a member has for what is held back, beside its ordinary room. It grows by a share
/// of the snapshot as that is read, so a busy group is slowed, and not stopped, by a long transfer.
const FIRST_ALLOWANCE_BYTES: usize = 16 << 20;
const MOST_ALLOWANCE_BYTES: usize = 256 << 20;
const SNAPSHOT_SHARE: usize = 6;

#[derive(Clone, Debug, Default)]
enum Position {
    #[default]
    Open,
    /// A later snapshot will cover the messages. Views pass.
    Dropping,
    /// The messages and views since the snapshot. They count as handed over.
    Holding(VecDeque<Item>),
}

#[derive(Clone, Debug, Default)]
pub(super) struct Gate {
    position: Position,
    pub(super) allowance_bytes: usize,
    unread_pieces: u64,
}

impl Gate {
    #[inline]
    pub(super) fn is_open(&self) -> bool {
        matches!(self.position, Position::Open)
    }

    /// Gives the item back if it may be handed over.
    #[inline]
    pub(super) fn pass(&mut self, item: Item, charge: &mut Charge) -> Option<Item> {
        match (&mut self.position, &item) {
            (Position::Dropping, Item::Messages(_)) => None,
            (Position::Holding(held), Item::Messages(_) | Item::View(_)) => {
                charge.add(Charge::of(&item));
                held.push_back(item);
                None
            }
            (_, Item::State(Event::State(State::Piece(_)))) => {
                self.unread_pieces += 1;
                Some(item)
            }
            _ => Some(item),
        }
    }

    /// The member has read an item, and has so much left.
    #[inline]
    pub(super) fn note_read(&mut self, item: &Item, unread_bytes: usize) {
        if let Item::State(Event::State(State::Piece(piece))) = item {
            self.unread_pieces -= 1;
            if !self.is_open() {
                let grown_bytes = self.allowance_bytes + piece.len() / SNAPSHOT_SHARE;
                self.allowance_bytes = grown_bytes.min(MOST_ALLOWANCE_BYTES);
            }
        } else if self.allowance_bytes > 0 && !matches!(self.position, Position::Holding(_)) {
            // Its group may send half as fast as it reads, so it does catch up.
            let left_bytes = self.allowance_bytes.saturating_sub(Charge::of(item).bytes / 2);
            self.allowance_bytes = left_bytes.min(unread_bytes);
        }
    }
}

impl Inbox {
    /// Whether messages are handed over as they come.
    pub(crate) fn is_open(&self) -> bool {
        self.gate.is_open()
    }

    pub(crate) fn is_holding_back(&self) -> bool {
        matches!(self.gate.position, Position::Holding(_))
    }

    /// Whether it is getting a snapshot, or has yet to read what that held back.
    #[inline]
    pub(crate) fn is_catching_up(&self) -> bool {
        self.gate.allowance_bytes > 0
    }

    pub(crate) fn allowance_bytes(&self) -> usize {
        self.gate.allowance_bytes
    }

    pub(crate) fn unread_pieces(&self) -> u64 {
        self.gate.unread_pieces
    }

    pub(crate) fn drop_messages(&mut self) {
        self.gate.position = Position::Dropping;
    }

    pub(crate) fn hold_back(&mut self) {
        self.gate.position = Position::Holding(VecDeque::new());
        self.gate.allowance_bytes = self.gate.allowance_bytes.max(FIRST_ALLOWANCE_BYTES);
    }

    /// Opens the gate, and drops the messages that were held back.
    pub(crate) fn give_up_snapshot(&mut self) {
        self.open(|item| matches!(item, Item::View(_)));
    }

    /// Hands over all that was held back, and returns how many causal batches are among it.
    pub(crate) fn release_held(&mut self) -> usize {
        let mut causal = 0;
        self.open(|item| {
            causal += usize::from(matches!(item, Item::Messages(it) if it.is(Discipline::Causal)));
            true
        });
        causal
    }

    fn open(&mut self, mut keep: impl FnMut(&Item) -> bool) {
        let Position::Holding(held) = std::mem::take(&mut self.gate.position) else { return };
        for item in held {
            self.handed_charge.remove(Charge::of(&item));
            if keep(&item) {
                self.hand(item);
            }
        }
    }
}
