//! Small messages that follow each other with the same options share one entry of their lane.
//!
//! Its payload has the form of a `Series` record, so a frame's worth is packed with one copy.

use xamp_lse::{Buffer, Pool, Put};

use super::Queued;
use crate::engine::record::entries;
use crate::tag::Tag;
use crate::{MemberId, Qos, SendOptions};

/// A larger message is worth splitting to fill a frame.
pub(super) const LARGEST_ENTRY_BYTES: usize = Buffer::SMALLEST_BYTES;
const LONGEST_SERIES_BYTES: usize = 16 << 10;

/// What is left of a series. Its entry's request and ticket are those of the first of them.
#[derive(Clone, Copy, Debug)]
pub(in crate::engine::group) struct Series {
    count: u64,
    packed_bytes: usize,
}

impl Queued {
    pub(super) fn count(&self) -> u64 {
        self.series.map_or(1, |series| series.count)
    }

    /// The part of the payload that is not in a frame yet.
    pub(super) fn unpacked(&self) -> &[u8] {
        &self.payload[self.series.map_or(0, |series| series.packed_bytes)..]
    }

    /// Whether this send comes right after it, and may travel with it.
    #[inline]
    pub(super) fn is_followed_by(
        &self,
        (member, request, ticket): (MemberId, u64, u64),
        options: &SendOptions,
    ) -> bool {
        let most_bytes = self.series.map_or(LARGEST_ENTRY_BYTES, |_| LONGEST_SERIES_BYTES - 256);
        (self.member, self.request + self.count()) == (member, request)
            && self.payload.len() <= most_bytes
            && self.guest.is_none()
            && options.names.is_none()
            && options.tag == Tag::NONE
            && self.options == *options
            // What came between two causal messages may be a reason for the second to wait.
            && (options.qos != Qos::Causal || self.ticket + self.count() == ticket)
    }

    #[inline]
    pub(super) fn append(&mut self, payload: &[u8], pool: &mut Pool) {
        let needed_bytes = self.payload.len() + 1 + payload.len();
        if self.series.is_none() || needed_bytes > self.payload.footprint_bytes() {
            self.grow(needed_bytes + 1, pool);
        }
        let bytes = self.payload.edit();
        bytes.put_u8(payload.len() as u8);
        bytes.put(payload);
        self.series.iter_mut().for_each(|series| series.count += 1);
    }

    fn grow(&mut self, bytes: usize, pool: &mut Pool) {
        let mut grown = pool.take(bytes);
        if self.series.is_none() {
            grown.edit().put_u8(self.payload.len() as u8);
            self.series = Some(Series { count: 1, packed_bytes: 0 });
        }
        grown.edit().put(&self.payload);
        pool.give(std::mem::replace(&mut self.payload, grown));
    }

    /// How many of a series' next messages fit `room_bytes`, and their entries.
    pub(super) fn next_entries(&self, room_bytes: usize) -> (u64, &[u8]) {
        let unpacked = self.unpacked();
        let fitting = entries(&unpacked[..room_bytes.min(unpacked.len())]);
        let (count, end) = fitting.fold((0, 0), |(count, _), entry| (count + 1, entry.end));
        (count, &unpacked[..end])
    }

    /// Is done with so many messages of a series, which took so many bytes.
    pub(super) fn pass(&mut self, count: u64, bytes: usize) {
        (self.request, self.ticket) = (self.request + count, self.ticket + count);
        if let Some(series) = &mut self.series {
            *series =
                Series { count: series.count - count, packed_bytes: series.packed_bytes + bytes };
        }
    }
}
