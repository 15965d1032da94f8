//! Most sends repeat the line of the one before, up to its length, and need not be parsed again.

use std::ops::Range;

use super::Sending;
use crate::length;

/// A longer line is not worth keeping for every connection.
const LONGEST_BYTES: usize = 256;

#[derive(Default)]
pub(super) struct LastSend {
    /// Its line, up to the space before the length.
    start: Vec<u8>,
    /// Where in that its group is, and how it was sent.
    target: Option<(Range<usize>, Sending)>,
}

impl LastSend {
    /// Notes a good send. `group` is a part of `line`.
    pub(super) fn remember(&mut self, line: &[u8], group: &str, sending: &Sending) {
        let digits = line.iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
        let start = &line[..line.len() - digits];
        if digits > 0 && start.len() <= LONGEST_BYTES {
            let at = group.as_ptr().addr() - line.as_ptr().addr();
            start.clone_into(&mut self.start);
            self.target = Some((at..at + group.len(), sending.clone()));
        }
    }

    /// If `bytes` start with such a line: its group, how to send, and where the payload is.
    #[inline]
    pub(super) fn recognise<'a>(
        &self,
        bytes: &'a [u8],
    ) -> Option<(&'a str, Sending, Range<usize>)> {
        let (group, sending) = self.target.as_ref()?;
        let (length, end) = length::after(&self.start, bytes)?;
        Some((str::from_utf8(&bytes[group.clone()]).ok()?, sending.clone(), end..end + length))
    }
}
