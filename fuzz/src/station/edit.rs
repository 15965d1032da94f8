//! Changes to one field of a body, made so that the rest of it is still likely to parse.

use xamp_abstract_net::Protocol;
use xamp_lse::{Malformed, Put, Reader};

const LARGEST_NUMBER: u64 = (1 << 56) - 1;
/// The powers of two at which a limit or an integer type ends.
const ROUND_POWERS: [u8; 16] = [6, 7, 8, 10, 12, 14, 16, 17, 20, 24, 31, 32, 35, 39, 55, 56];

#[derive(Clone, Copy, Debug)]
pub(super) struct Edit {
    at: usize,
    change: Change,
    value: u8,
}

#[derive(Clone, Copy, Debug)]
enum Change {
    Byte,
    Bit,
    SmallNumber,
    NearbyNumber,
    /// A power of two, or one less.
    RoundNumber,
    LargestNumber,
    /// Fills a fixed-width integer.
    Fill,
    /// Overwrites a token or an incarnation with another of the frame's.
    CopyWord,
    /// Adds to a list's count, and repeats the bytes behind it.
    GrowList,
    ShrinkList,
    Insert,
    Truncate,
}

impl Edit {
    pub(super) fn new(at: u16, change: u8, value: u8) -> Self {
        let change = match change % 16 {
            0 => Change::Byte,
            1 | 2 => Change::Bit,
            3 | 4 => Change::SmallNumber,
            5 | 6 => Change::NearbyNumber,
            7 => Change::LargestNumber,
            8 | 9 => Change::RoundNumber,
            10 => Change::Fill,
            11 => Change::CopyWord,
            12 => Change::GrowList,
            13 => Change::ShrinkList,
            14 => Change::Insert,
            _ => Change::Truncate,
        };
        Self { at: at.into(), change, value }
    }

    pub(super) fn apply(self, protocol: Protocol, body: &mut Vec<u8>) {
        // Padding and payloads are zeros, and the last fields may be.
        let fields = body.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 8);
        let Some(at) = self.at.checked_rem(fields.min(body.len())) else { return };
        let frame_bytes = body.len();
        let message = (protocol == Protocol::Control).then(|| message_around(body, at)).flatten();
        self.change_at(at, body);
        if let Some((start, length)) = message {
            let length = (length + body.len()).saturating_sub(frame_bytes) as u32;
            body[start..start + 4].copy_from_slice(&length.to_le_bytes());
        }
    }

    fn change_at(self, at: usize, body: &mut Vec<u8>) {
        let (value, size) = (self.value, usize::from(self.value));
        let entry = at + 1..(at + 2 + size % 32).min(body.len());
        match self.change {
            Change::Byte => body[at] = value,
            Change::Bit => body[at] ^= 1 << (value % 8),
            Change::SmallNumber => change_number(body, at, |_| (value % 8).into()),
            Change::NearbyNumber => {
                change_number(body, at, |it| it.wrapping_add(u64::from(value % 9)).wrapping_sub(4));
            }
            Change::RoundNumber => {
                let power = ROUND_POWERS[size / 2 % ROUND_POWERS.len()];
                change_number(body, at, |_| (1 << power) - u64::from(value % 2));
            }
            Change::LargestNumber => {
                change_number(body, at, |_| LARGEST_NUMBER - u64::from(value % 2))
            }
            Change::Fill => {
                let byte = [0, 0xff, 0x7f, 0x3f][size / 8 % 4];
                body[at..].iter_mut().take(1 + size % 8).for_each(|it| *it = byte);
            }
            Change::CopyWord if at.max(size) + 8 <= body.len() => {
                body.copy_within(size..size + 8, at);
            }
            Change::CopyWord => {}
            Change::GrowList => {
                body[at] = body[at].wrapping_add(1);
                body.splice(entry.start..entry.start, body[entry].to_vec());
            }
            Change::ShrinkList => {
                body[at] = body[at].wrapping_sub(1);
                body.drain(entry);
            }
            Change::Insert => body.insert(at, value),
            Change::Truncate => body.truncate(at),
        }
    }
}

fn change_number(body: &mut Vec<u8>, at: usize, change: impl Fn(u64) -> u64) {
    let (mut reader, mut bytes) = (Reader::new(&body[at..]), Vec::new());
    bytes.put_number(change(reader.number().unwrap_or(0)) & LARGEST_NUMBER);
    let end = body.len() - reader.rest().len();
    body.splice(at..end, bytes);
}

/// Where a control frame's part of the stream starts, if it has any, and whether that is letters.
pub(crate) fn control_stream_start(body: &[u8]) -> Option<(usize, bool)> {
    let read = |reader: &mut Reader<'_>| -> Result<_, Malformed> {
        let (_view, _rank) = ((reader.number()?, reader.u64()?), reader.number()?);
        let (is_letter, _held) = (reader.flag()?, reader.number()?);
        Ok(reader.option(Reader::number)?.map(|_| (body.len() - reader.rest().len(), is_letter)))
    };
    read(&mut Reader::new(body)).ok()?
}

/// The start and the length of the control message that has a field at this place.
fn message_around(body: &[u8], at: usize) -> Option<(usize, usize)> {
    let mut start = control_stream_start(body)?.0;
    while start + 4 <= at {
        let length = Reader::new(&body[start..]).u32().ok()? as usize;
        if at < start + 4 + length {
            return Some((start, length));
        }
        start += 4 + length;
    }
    None
}
