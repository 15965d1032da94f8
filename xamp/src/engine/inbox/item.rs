//! The things that wait for a member.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use crate::engine::record::{Discipline, Guest, Label, Parcel};
use crate::engine::roster::Roster;
use crate::tag::Tag;
use crate::{Appointment, Event, Failure, Message, State, View};

#[derive(Clone, Debug)]
pub(crate) enum Item {
    View(View),
    Messages(Batch),
    Confirmations {
        requests: Range<u64>,
        result: Result<(), Failure>,
    },
    /// An event of state transfer.
    State(Event<'static>),
    Last(Event<'static>),
}

/// The messages of a parcel that are for one member. There is at least one.
#[derive(Clone, Debug)]
pub(crate) struct Batch {
    roster: Arc<Roster>,
    /// Its count is of this member's messages.
    pub(super) parcel: Parcel,
    /// The member's index in `roster`.
    reader: usize,
    pub(super) appointment: Option<Appointment>,
}

/// Where a message is that has been taken from a batch.
pub(crate) struct Place {
    label: Label,
    guest: Option<Box<Guest>>,
    tag: Tag,
    range: Range<usize>,
}

impl Batch {
    pub(crate) fn of(parcel: &Parcel, roster: &Arc<Roster>, reader: usize) -> Option<Self> {
        let count = Some(parcel.count_for(reader)).filter(|&count| count > 0)?;
        let mut parcel = parcel.clone();
        parcel.count = count;
        Some(Self { roster: roster.clone(), parcel, reader, appointment: None })
    }

    pub(crate) fn count(&self) -> usize {
        self.parcel.count
    }

    pub(crate) fn is(&self, discipline: Discipline) -> bool {
        self.parcel.label.discipline() == discipline
    }

    /// Whether the member sent one of them itself.
    pub(super) fn has_own(&self) -> bool {
        let mut own = self.parcel.messages().filter(|it| it.label.sender as usize == self.reader);
        own.any(|it| it.extras.selects(self.reader) && it.extras.guest().is_none())
    }

    /// Takes out the first `count` messages, which are fewer than all and more than none.
    pub(super) fn split_off_front(&mut self, count: usize) -> Self {
        let mut front = self.clone();
        front.parcel.count = count;
        let last =
            self.parcel.messages().filter(|it| it.extras.selects(self.reader)).nth(count - 1);
        if let Some(bookmark) = last.map(|message| message.bookmark()) {
            self.parcel.pass(count, bookmark);
        }
        front
    }

    #[inline]
    pub(super) fn take(&mut self) -> Option<Place> {
        let next = self.parcel.messages().find(|message| message.extras.selects(self.reader))?;
        let (guest, bookmark) = (next.extras.guest().map(Box::new), next.bookmark());
        let place = Place { label: next.label, guest, tag: next.extras.tag(), range: next.range };
        self.parcel.pass(1, bookmark);
        Some(place)
    }

    #[inline]
    pub(super) fn lend_entry(&self, range: Range<usize>) -> Message<'_> {
        self.lend(Place { label: self.parcel.label, guest: None, tag: Tag::NONE, range })
    }

    #[inline]
    pub(super) fn lend(&self, Place { label, guest, tag, range }: Place) -> Message<'_> {
        Message {
            is_from_outside: guest.is_some(),
            sender: match guest {
                Some(guest) => Cow::Owned(guest.name),
                None => Cow::Borrowed(&self.roster.members[label.sender as usize].name),
            },
            tag,
            qos: label.qos,
            priority: label.priority,
            appointment: self.appointment,
            buffer: Cow::Borrowed(&self.parcel.buffer),
            range,
        }
    }
}

/// The memory that some items take.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Charge {
    pub(super) bytes: usize,
    /// The part of it that refusals could have kept out.
    pub(super) refusable_bytes: usize,
    /// The part of that which is urgent.
    pub(super) urgent_bytes: usize,
}

impl Charge {
    pub(super) fn of(item: &Item) -> Self {
        match item {
            Item::Messages(batch) => Self::of_batch(batch),
            Item::View(view) => Self::unrefusable(32 * view.members().len()),
            Item::State(Event::State(State::Piece(piece))) => Self::unrefusable(piece.len()),
            Item::Confirmations { .. } | Item::State(_) | Item::Last(_) => Self::unrefusable(0),
        }
    }

    pub(super) fn of_batch(batch: &Batch) -> Self {
        let Self { bytes, .. } = Self::unrefusable(batch.parcel.buffer.footprint_bytes());
        let refusable_bytes = if batch.is(Discipline::Ordered) { bytes } else { 0 };
        let urgent_bytes = if batch.parcel.label.priority > 0 { bytes } else { 0 };
        Self { bytes, refusable_bytes, urgent_bytes }
    }

    fn unrefusable(bytes: usize) -> Self {
        Self { bytes: size_of::<Item>() + bytes, ..Self::default() }
    }

    /// Whether the items that it is for, which are so many, have no messages or views among them.
    pub(super) fn is_of_confirmations(self, items: usize) -> bool {
        self.bytes == items * Self::unrefusable(0).bytes
    }

    pub(super) fn add(&mut self, other: Self) {
        self.bytes += other.bytes;
        self.refusable_bytes += other.refusable_bytes;
        self.urgent_bytes += other.urgent_bytes;
    }

    pub(super) fn remove(&mut self, other: Self) {
        self.bytes -= other.bytes;
        self.refusable_bytes -= other.refusable_bytes;
        self.urgent_bytes -= other.urgent_bytes;
    }
}
