//! The end of a line that a payload follows.

/// Fewer than those of the largest message, so that any such length is a good one.
const MOST_DIGITS: usize = 7;

/// If `bytes` start with `start`, a few digits and LF: that number, and where the line ends.
#[inline]
pub(crate) fn after(start: &[u8], bytes: &[u8]) -> Option<(usize, usize)> {
    let (length, end) = number_line(bytes.strip_prefix(start)?, MOST_DIGITS)?;
    Some((length as usize, start.len() + end))
}

/// The number that is all of the first line of `bytes`, and the index after that line's LF.
#[inline]
pub(crate) fn number_line(bytes: &[u8], most_digits: usize) -> Option<(u64, usize)> {
    let mut number = 0;
    for (index, &byte) in bytes.iter().enumerate() {
        match byte {
            b'\n' if index > 0 => return Some((number, index + 1)),
            b'0'..=b'9' if index < most_digits => number = 10 * number + u64::from(byte - b'0'),
            _ => break,
        }
    }
    None
}
