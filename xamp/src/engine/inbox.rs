//! What one member has not read yet. Messages stay in their frames, which members share.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use xamp_lse::{Buffer, Pool, Reader};

use super::flow::Assembled;
use super::record::Record;
use super::roster::Roster;
use crate::{Confirmation, Event, Failure, Message, Qos, RequestId, View};

/// A member with more than this unread is full. What its senders have credit for still comes.
const ROOM_BYTES: usize = 4 << 20;

#[derive(Clone, Debug)]
pub(crate) enum Item {
    View(View),
    /// The `count` messages of this quality of service in `body`, from `offset` on.
    Packed {
        roster: Arc<Roster>,
        body: Buffer,
        qos: Qos,
        count: usize,
        offset: usize,
    },
    Assembled {
        roster: Arc<Roster>,
        message: Assembled,
    },
    Confirmations {
        requests: Range<u64>,
        result: Result<(), Failure>,
    },
    Last(Event<'static>),
}

impl Item {
    /// Its memory, and whether a refusal could have kept it out.
    fn charge(&self) -> (usize, bool) {
        let (bytes, qos) = match self {
            Self::View(view) => (32 * view.members().len(), None),
            Self::Packed { body, qos, .. } => (body.footprint_bytes(), Some(*qos)),
            Self::Assembled { message, .. } => {
                (message.payload.footprint_bytes(), Some(message.qos))
            }
            Self::Confirmations { .. } | Self::Last(_) => (0, None),
        };
        (size_of::<Self>() + bytes, qos == Some(Qos::Atomic))
    }
}

/// An event that has been taken. A message is only pointed to, until [`Inbox::lend`].
pub(crate) enum Taken {
    Event(Event<'static>),
    Last(Event<'static>),
    Message(Place),
}

pub(crate) struct Place {
    sender: usize,
    qos: Qos,
    range: Range<usize>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Inbox {
    items: VecDeque<Item>,
    /// The item that the last message was taken from, if that used it up.
    spent: Option<Item>,
    bytes: usize,
    refusable_bytes: usize,
}

impl Inbox {
    pub(crate) fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn is_full(&self) -> bool {
        self.bytes > ROOM_BYTES
    }

    /// Whether it would be full even if every atomic message had been refused.
    pub(crate) fn is_full_of_the_rest(&self) -> bool {
        self.bytes - self.refusable_bytes > ROOM_BYTES
    }

    pub(crate) fn push(&mut self, item: Item) {
        if let Item::Confirmations { requests: next, result: same } = &item
            && let Some(Item::Confirmations { requests, result }) = self.items.back_mut()
            && (requests.end, &*result) == (next.start, same)
        {
            requests.end = next.end;
            return;
        }
        let (bytes, refusable) = item.charge();
        self.bytes += bytes;
        self.refusable_bytes += if refusable { bytes } else { 0 };
        self.items.push_back(item);
    }

    fn pop(&mut self) -> Option<Item> {
        let item = self.items.pop_front()?;
        let (bytes, refusable) = item.charge();
        self.bytes -= bytes;
        self.refusable_bytes -= if refusable { bytes } else { 0 };
        Some(item)
    }

    /// Drops the messages and views. Confirmations stay, since every request gets one.
    pub(crate) fn discard_indications(&mut self) {
        let items = std::mem::take(self).items.into_iter();
        items
            .filter(|item| matches!(item, Item::Confirmations { .. }))
            .for_each(|it| self.push(it));
    }

    pub(crate) fn take(&mut self, pool: &mut Pool) -> Option<Taken> {
        match self.spent.take() {
            Some(Item::Packed { body, .. }) => pool.give(body),
            Some(Item::Assembled { message, .. }) => pool.give(message.payload),
            _ => {}
        }
        let (taken, is_spent) = match self.items.front_mut()? {
            Item::View(view) => (Taken::Event(Event::View(view.clone())), true),
            Item::Last(event) => (Taken::Last(event.clone()), true),
            Item::Confirmations { requests, result } => {
                let confirmation =
                    Confirmation { request: RequestId(requests.next()?), result: result.clone() };
                (Taken::Event(Event::Confirmation(confirmation)), requests.is_empty())
            }
            Item::Assembled { message: Assembled { qos, sender, payload }, .. } => (
                Taken::Message(Place { sender: *sender, qos: *qos, range: 0..payload.len() }),
                true,
            ),
            Item::Packed { body, qos, count, offset, .. } => {
                let place = next_message(body, *offset, *qos)?;
                (*offset, *count) = (place.range.end, *count - 1);
                (Taken::Message(place), *count == 0)
            }
        };
        if is_spent {
            self.spent = self.pop();
        }
        Some(taken)
    }

    /// The message that was just taken.
    pub(crate) fn lend(&self, Place { sender, qos, range }: Place) -> Option<Event<'_>> {
        let (roster, buffer) = match self.spent.as_ref().or(self.items.front())? {
            Item::Packed { roster, body, .. } => (roster, body),
            Item::Assembled { roster, message } => (roster, &message.payload),
            _ => return None,
        };
        let sender = Cow::Borrowed(&roster.members[sender].name);
        Some(Event::Message(Message {
            sender,
            qos,
            priority: 0,
            appointment: None,
            is_from_outside: false,
            buffer: Cow::Borrowed(buffer),
            range,
        }))
    }
}

fn next_message(body: &[u8], offset: usize, wanted: Qos) -> Option<Place> {
    let mut reader = Reader::new(&body[offset..]);
    loop {
        if let Record::Whole { qos, sender, payload } = Record::read(&mut reader).ok()?
            && qos == wanted
        {
            let end = body.len() - reader.rest().len();
            return Some(Place { sender, qos, range: end - payload.len()..end });
        }
    }
}
