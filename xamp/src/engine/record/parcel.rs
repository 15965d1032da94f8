//! Messages on their way from a frame to the members. They stay in the frame's buffer.

use std::ops::Range;

use xamp_lse::{Buffer, Pool, Reader};

use super::{Extras, Guest, Label, Record};

/// One message that spanned frames, or the whole messages of one discipline in one body.
#[derive(Clone, Debug)]
pub(crate) struct Parcel {
    /// The first message's. The others have the same discipline, priority and delta.
    pub(crate) label: Label,
    pub(crate) count: usize,
    /// Some message has extras.
    has_extras: bool,
    pub(crate) buffer: Buffer,
    form: Form,
}

#[derive(Clone, Debug)]
enum Form {
    /// The buffer holds records, and those before `offset` are done with.
    Packed { offset: usize },
    /// The buffer is the payload.
    Assembled { extras: Option<Buffer> },
}

/// One message of a parcel.
pub(crate) struct Enclosed<'a> {
    pub(crate) label: Label,
    pub(crate) extras: Extras<'a>,
    /// Where the payload is in the parcel's buffer.
    pub(crate) range: Range<usize>,
}

impl Parcel {
    /// Counts a whole message of `body` into the parcel of its discipline.
    #[inline]
    pub(crate) fn pack(parcel: &mut Option<Self>, body: &Buffer, label: Label, extras: Extras<'_>) {
        let parcel = parcel.get_or_insert_with(|| {
            let (buffer, form) = (body.clone(), Form::Packed { offset: 0 });
            Self { label, count: 0, has_extras: false, buffer, form }
        });
        parcel.count += 1;
        parcel.has_extras |= !extras.0.is_empty();
    }

    pub(crate) fn assembled(
        label: Label,
        extras: Extras<'_>,
        payload: Buffer,
        pool: &mut Pool,
    ) -> Self {
        let extras = (!extras.0.is_empty()).then(|| pool.copy(extras.0));
        let has_extras = extras.is_some();
        Self { label, count: 1, has_extras, buffer: payload, form: Form::Assembled { extras } }
    }

    /// The messages that are left, whoever they are for. There may be more than `count`.
    #[inline]
    pub(crate) fn messages(&self) -> impl Iterator<Item = Enclosed<'_>> {
        let (mut assembled, packed) = match &self.form {
            Form::Packed { offset } => (None, &self.buffer[*offset..]),
            Form::Assembled { extras } => (Some(Extras(extras.as_deref().unwrap_or(&[]))), &[][..]),
        };
        let (mut reader, bytes) = (Reader::new(packed), self.buffer.len());
        std::iter::from_fn(move || {
            if let Some(extras) = assembled.take() {
                return Some(Enclosed { label: self.label, extras, range: 0..bytes });
            }
            loop {
                if let Record::Whole { label, extras, payload } = Record::read(&mut reader).ok()?
                    && label.discipline() == self.label.discipline()
                {
                    let end = bytes - reader.rest().len();
                    return Some(Enclosed { label, extras, range: end - payload.len()..end });
                }
            }
        })
    }

    /// How many of its messages are for the member of this index.
    pub(crate) fn count_for(&self, member: usize) -> usize {
        match self.has_extras {
            true => self.messages().filter(|it| it.extras.selects(member)).count(),
            false => self.count,
        }
    }

    /// Whether any of those is from a member.
    pub(crate) fn has_from_member_for(&self, member: usize) -> bool {
        let counts = |it: Enclosed<'_>| it.extras.selects(member) && it.extras.guest().is_none();
        !self.has_extras || self.messages().any(counts)
    }

    /// The senders of those of its messages that came from outside.
    pub(crate) fn guests(&self) -> impl Iterator<Item = Guest> {
        let messages = self.has_extras.then(|| self.messages()).into_iter().flatten();
        messages.filter_map(|message| message.extras.guest())
    }

    /// Is done with `count` messages, the last of whose payloads ends at `end`.
    #[inline]
    pub(crate) fn pass(&mut self, count: usize, end: usize) {
        self.count -= count;
        if let Form::Packed { offset } = &mut self.form {
            *offset = end;
        }
    }

    pub(crate) fn recycle(self, pool: &mut Pool) {
        pool.give(self.buffer);
        if let Form::Assembled { extras: Some(extras) } = self.form {
            pool.give(extras);
        }
    }
}
