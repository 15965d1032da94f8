//! The primitives of the wire format. Fixed-width integers are little-endian; a *number* is an
//! unsigned LEB128 of at most 8 bytes, so sums of decoded numbers cannot overflow a `u64`.

use crate::check_name;

const MAX_NUMBER_BYTES: usize = 8;
const LARGEST_NUMBER: u64 = (1 << (7 * MAX_NUMBER_BYTES)) - 1;

/// How far another station's count may be ahead of one's own and still be adopted. Without such a
/// limit, one bad frame could take a count past what a number can hold.
pub const LONGEST_LEAP: u64 = 1 << 40;

/// Why some bytes are not what they should be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(pub &'static str);

/// A cursor over untrusted bytes. No method panics.
#[derive(Clone, Debug)]
pub struct Reader<'a> {
    rest: &'a [u8],
}

impl<'a> Reader<'a> {
    /// Starts at the first of `bytes`.
    #[inline]
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes }
    }

    /// What has not been read.
    #[inline]
    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    /// The next `count` bytes.
    #[inline]
    pub fn bytes(&mut self, count: usize) -> Result<&'a [u8], Malformed> {
        self.rest.split_off(..count).ok_or(Malformed("cut short"))
    }

    /// The next `N` bytes.
    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        let (head, rest) = self.rest.split_first_chunk().ok_or(Malformed("cut short"))?;
        self.rest = rest;
        Ok(*head)
    }

    /// One byte.
    #[inline]
    pub fn u8(&mut self) -> Result<u8, Malformed> {
        self.array().map(u8::from_le_bytes)
    }

    /// A 16-bit integer.
    #[inline]
    pub fn u16(&mut self) -> Result<u16, Malformed> {
        self.array().map(u16::from_le_bytes)
    }

    /// A 32-bit integer.
    #[inline]
    pub fn u32(&mut self) -> Result<u32, Malformed> {
        self.array().map(u32::from_le_bytes)
    }

    /// A 48-bit integer.
    #[inline]
    pub fn u48(&mut self) -> Result<u64, Malformed> {
        self.array().map(|[a, b, c, d, e, f]| u64::from_le_bytes([a, b, c, d, e, f, 0, 0]))
    }

    /// A 64-bit integer.
    #[inline]
    pub fn u64(&mut self) -> Result<u64, Malformed> {
        self.array().map(u64::from_le_bytes)
    }

    /// A byte that is 0 or 1.
    pub fn flag(&mut self) -> Result<bool, Malformed> {
        match self.u8()? {
            byte @ (0 | 1) => Ok(byte == 1),
            _ => Err(Malformed("a flag is neither 0 nor 1")),
        }
    }

    /// A number below 2⁵⁶.
    #[inline]
    pub fn number(&mut self) -> Result<u64, Malformed> {
        match *self.rest {
            [byte @ ..0x80, ref rest @ ..] => {
                self.rest = rest;
                Ok(byte.into())
            }
            _ => self.long_number(),
        }
    }

    fn long_number(&mut self) -> Result<u64, Malformed> {
        let mut value = 0;
        for place in 0..MAX_NUMBER_BYTES {
            let byte = self.u8()?;
            value |= u64::from(byte & 0x7f) << (7 * place);
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(Malformed("a number is too long"))
    }

    /// A number that is at most `limit`.
    #[inline]
    pub fn count(&mut self, limit: usize) -> Result<usize, Malformed> {
        let count = usize::try_from(self.number()?).ok();
        (count.filter(|&count| count <= limit)).ok_or(Malformed("a count is past its limit"))
    }

    /// A valid name, after its length in one byte.
    pub fn name(&mut self) -> Result<&'a str, Malformed> {
        let length = self.u8()?;
        let name = str::from_utf8(self.bytes(length.into())?).ok();
        (name.filter(|name| check_name(name).is_ok())).ok_or(Malformed("not a name"))
    }

    /// A flag and, if it is set, a value.
    pub fn option<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<T, Malformed>,
    ) -> Result<Option<T>, Malformed> {
        self.flag()?.then(|| read(self)).transpose()
    }

    /// A count of at most `limit`, and that many values.
    pub fn list<T>(
        &mut self,
        limit: usize,
        mut read: impl FnMut(&mut Self) -> Result<T, Malformed>,
    ) -> Result<Vec<T>, Malformed> {
        (0..self.count(limit)?).map(|_| read(self)).collect()
    }
}

/// Appends what a [`Reader`] reads.
pub trait Put {
    /// Appends bytes as they are.
    fn put(&mut self, bytes: &[u8]);

    /// See [`Reader::u8`].
    #[inline]
    fn put_u8(&mut self, value: u8) {
        self.put(&[value]);
    }

    /// See [`Reader::u16`].
    #[inline]
    fn put_u16(&mut self, value: u16) {
        self.put(&value.to_le_bytes());
    }

    /// See [`Reader::u32`].
    #[inline]
    fn put_u32(&mut self, value: u32) {
        self.put(&value.to_le_bytes());
    }

    /// See [`Reader::u48`].
    #[inline]
    fn put_u48(&mut self, value: u64) {
        self.put(&value.to_le_bytes()[..6]);
    }

    /// See [`Reader::u64`].
    #[inline]
    fn put_u64(&mut self, value: u64) {
        self.put(&value.to_le_bytes());
    }

    /// See [`Reader::flag`].
    fn put_flag(&mut self, value: bool) {
        self.put_u8(value.into());
    }

    /// See [`Reader::number`]. It saturates, or a count that a bad frame has taken to the largest
    /// number would next be written so that nobody could ever read it.
    #[inline]
    fn put_number(&mut self, value: u64) {
        let mut value = value.min(LARGEST_NUMBER);
        while value >= 0x80 {
            self.put_u8(value as u8 | 0x80);
            value >>= 7;
        }
        self.put_u8(value as u8);
    }

    /// See [`Reader::count`].
    #[inline]
    fn put_count(&mut self, count: usize) {
        self.put_number(count as u64);
    }

    /// See [`Reader::name`]. The name must have passed [`check_name`].
    fn put_name(&mut self, name: &str) {
        self.put_u8(name.len() as u8);
        self.put(name.as_bytes());
    }

    /// See [`Reader::option`].
    fn put_option<T>(&mut self, value: Option<T>, put: impl FnOnce(&mut Self, T)) {
        self.put_flag(value.is_some());
        if let Some(value) = value {
            put(self, value);
        }
    }

    /// See [`Reader::list`].
    fn put_list<T>(&mut self, values: &[T], mut put: impl FnMut(&mut Self, &T)) {
        self.put_count(values.len());
        values.iter().for_each(|value| put(self, value));
    }
}

impl Put for Vec<u8> {
    #[inline]
    fn put(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn numbers_round_trip_and_no_prefix_reads(value in 0..1u64 << 56, shift in 0..56u32) {
            let mut bytes = Vec::new();
            bytes.put_number(value >> shift);
            prop_assert_eq!(Reader::new(&bytes).number(), Ok(value >> shift));
            prop_assert!(Reader::new(&bytes[..bytes.len() - 1]).number().is_err());
        }
    }

    #[test]
    fn whatever_number_is_written_can_be_read() {
        for value in [LARGEST_NUMBER + 1, u64::MAX] {
            let mut bytes = Vec::new();
            bytes.put_number(value);
            assert_eq!(Reader::new(&bytes).number(), Ok(LARGEST_NUMBER));
        }
    }

    #[test]
    fn limits_are_enforced() {
        assert!(Reader::new(&[0xff; 9]).number().is_err());
        assert!(Reader::new(&[3, 1, 1, 1]).list(2, Reader::u8).is_err());
        assert!(Reader::new(b"\x03a,b").name().is_err());
        assert!(Reader::new(&[2]).flag().is_err());
    }
}
