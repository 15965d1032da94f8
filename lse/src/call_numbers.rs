//! The numbers that a caller gives its group calls.

use std::hash::{BuildHasher, RandomState};
use std::ops::Range;

/// Those below are left to programs that number their calls themselves.
const LOWEST: u64 = 1 << 52;

/// The numbers that one caller has used, by which it knows a late reply without keeping each call.
///
/// They start at random, so that a reply to an earlier member of the same name matches none. An odd
/// one is of a request that the caller does not want delivered to itself.
#[derive(Clone, Debug)]
pub struct CallNumbers(Range<u64>);

impl Default for CallNumbers {
    fn default() -> Self {
        let first = LOWEST + RandomState::new().hash_one(()) % (LOWEST / 4) * 2;
        Self(first..first)
    }
}

impl CallNumbers {
    /// The number for a new call.
    pub fn issue(&mut self, hides_request: bool) -> u64 {
        self.0.end += 2;
        self.0.end - 2 + u64::from(hides_request)
    }

    /// Whether this is the number of one of the caller's calls.
    pub fn contains(&self, number: u64) -> bool {
        self.0.contains(&number)
    }

    /// Whether the caller's own copy of this request is to be dropped.
    pub fn hides_request(&self, number: u64) -> bool {
        self.contains(number) && number % 2 == 1
    }
}
