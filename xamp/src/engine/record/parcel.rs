//! Messages on their way from a frame to the members. They stay in the frame's buffer.

use std::ops::Range;

use xamp_lse::{Buffer, Pool, Reader};

use super::{Extras, Guest, Label, Record, entries};

/// One message that spanned frames, or the whole messages of one discipline in one body.
#[derive(Clone, Debug)]
pub(crate) struct Parcel {
    /// One message's. The others have the same discipline, priority and delta.
    pub(crate) label: Label,
    pub(crate) count: usize,
    /// Some message has extras.
    has_extras: bool,
    /// The payloads of all the messages that were packed into it.
    packed_bytes: u32,
    pub(crate) buffer: Buffer,
    form: Form,
}

#[derive(Clone, Debug)]
enum Form {
    /// The buffer holds records, and those before `offset` are done with. Up to `series_end` come
    /// the remaining entries of a series, which has the parcel's label.
    Packed { offset: usize, series_end: usize },
    /// The buffer is the payload.
    Assembled { extras: Option<Buffer> },
}

/// One message of a parcel.
pub(crate) struct Enclosed<'a> {
    pub(crate) label: Label,
    pub(crate) extras: Extras<'a>,
    /// Where the payload is in the parcel's buffer.
    pub(crate) range: Range<usize>,
    record_end: usize,
}

impl Enclosed<'_> {
    pub(crate) fn bookmark(&self) -> Bookmark {
        Bookmark { label: self.label, offset: self.range.end, record_end: self.record_end }
    }
}

/// The place after a message.
#[derive(Clone, Copy)]
pub(crate) struct Bookmark {
    label: Label,
    offset: usize,
    record_end: usize,
}

impl Parcel {
    /// Counts a record of `body` into the parcel of its discipline, if it holds whole messages.
    #[inline]
    pub(crate) fn pack(parcels: &mut [Option<Self>; 4], body: &Buffer, record: &Record<'_>) {
        let (label, count, bytes, has_extras) = match *record {
            Record::Whole { label, extras, payload } => {
                (label, 1, payload.len(), !extras.0.is_empty())
            }
            Record::Series { label, count, entries } => {
                (label, count, entries.len().saturating_sub(count), false)
            }
            _ => return,
        };
        let parcel = parcels[label.discipline() as usize].get_or_insert_with(|| {
            let (buffer, form) = (body.clone(), Form::Packed { offset: 0, series_end: 0 });
            Self { label, count: 0, has_extras: false, packed_bytes: 0, buffer, form }
        });
        parcel.count += count;
        parcel.packed_bytes += bytes as u32;
        parcel.has_extras |= has_extras;
    }

    pub(crate) fn assembled(
        label: Label,
        extras: Extras<'_>,
        payload: Buffer,
        pool: &mut Pool,
    ) -> Self {
        let extras = (!extras.0.is_empty()).then(|| pool.copy(extras.0));
        let has_extras = extras.is_some();
        Self {
            label,
            count: 1,
            has_extras,
            packed_bytes: 0,
            buffer: payload,
            form: Form::Assembled { extras },
        }
    }

    /// The messages that are left, whoever they are for. There may be more than `count`.
    #[inline]
    pub(crate) fn messages(&self) -> impl Iterator<Item = Enclosed<'_>> {
        let bytes = &self.buffer[..];
        let (mut assembled, mut offset, mut record_end) = match &self.form {
            &Form::Packed { offset, series_end } => (None, offset, series_end),
            Form::Assembled { extras } => {
                (Some(Extras(extras.as_deref().unwrap_or(&[]))), bytes.len(), bytes.len())
            }
        };
        let mut label = self.label;
        std::iter::from_fn(move || {
            if let Some(extras) = assembled.take() {
                return Some(Enclosed { label, extras, range: 0..offset, record_end });
            }
            while offset == record_end {
                let mut reader = Reader::new(&bytes[offset..]);
                let record = Record::read(&mut reader).ok()?;
                record_end = bytes.len() - reader.rest().len();
                offset = record_end;
                let is_ours = |label: Label| label.discipline() == self.label.discipline();
                match record {
                    Record::Whole { label, extras, payload } if is_ours(label) => {
                        let range = offset - payload.len()..offset;
                        return Some(Enclosed { label, extras, range, record_end });
                    }
                    Record::Series { label: shared, entries, .. } if is_ours(shared) => {
                        (label, offset) = (shared, offset - entries.len());
                    }
                    _ => {}
                }
            }
            let range = next_entry(bytes, &mut offset, record_end)?;
            Some(Enclosed { label, extras: Extras::default(), range, record_end })
        })
    }

    /// Takes the next message the quick way, if it is in the midst of a series and is not the last.
    #[inline]
    pub(crate) fn take_entry(&mut self) -> Option<Range<usize>> {
        let (Form::Packed { offset, series_end }, 2..) = (&mut self.form, self.count) else {
            return None;
        };
        next_entry(&self.buffer, offset, *series_end).inspect(|_| self.count -= 1)
    }

    /// How many of its messages are for the member of this index.
    pub(crate) fn count_for(&self, member: usize) -> usize {
        match self.has_extras {
            true => self.messages().filter(|it| it.extras.selects(member)).count(),
            false => self.count,
        }
    }

    /// The bytes of those, before any message has been taken.
    pub(crate) fn bytes_for(&self, member: usize) -> usize {
        match (self.has_extras, &self.form) {
            (false, Form::Packed { .. }) => self.packed_bytes as usize,
            _ => self
                .messages()
                .filter(|it| it.extras.selects(member))
                .map(|it| it.range.len())
                .sum(),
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

    /// Is done with `count` messages, after which comes the bookmark.
    #[inline]
    pub(crate) fn pass(&mut self, count: usize, Bookmark { label, offset, record_end }: Bookmark) {
        (self.count, self.label) = (self.count - count, label);
        if let Form::Packed { .. } = self.form {
            self.form = Form::Packed { offset, series_end: record_end };
        }
    }

    pub(crate) fn recycle(self, pool: &mut Pool) {
        pool.give(self.buffer);
        if let Form::Assembled { extras: Some(extras) } = self.form {
            pool.give(extras);
        }
    }
}

#[inline]
fn next_entry(bytes: &[u8], offset: &mut usize, end: usize) -> Option<Range<usize>> {
    let entry = entries(bytes.get(*offset..end)?).next()?;
    let range = *offset + entry.start..*offset + entry.end;
    *offset = range.end;
    Some(range)
}
