//! Lets the history checker read back the options that a program gave.

use std::num::NonZeroUsize;
use std::time::Duration;

use crate::{JoinOptions, MemberName, Rules, SendOptions, WhenFull};

impl SendOptions {
    /// What [`to`](Self::to) was given, sorted.
    pub fn given_to(&self) -> Option<&[MemberName]> {
        self.recipients()
    }

    /// What [`need`](Self::need) was given, sorted.
    pub fn given_need(&self) -> &[MemberName] {
        self.needed().unwrap_or_default()
    }

    /// What [`acks`](Self::acks) was given.
    pub fn given_acks(&self) -> Option<usize> {
        self.acks.map(|acks| acks as usize)
    }

    /// What [`priority`](Self::priority) was given, or 0.
    pub fn given_priority(&self) -> u8 {
        self.priority.unwrap_or(0)
    }

    /// What [`delta`](Self::delta) was given.
    pub fn given_delta(&self) -> Option<Duration> {
        self.delta
    }
}

impl JoinOptions {
    /// What [`when_full`](Self::when_full) was given.
    pub fn given_when_full(&self) -> WhenFull {
        self.when_full
    }

    /// What [`rules`](Self::rules) was given.
    pub fn given_rules(&self) -> Option<&Rules> {
        self.rules.as_ref()
    }

    /// What [`prefetch`](Self::prefetch) was given.
    pub fn given_prefetch(&self) -> Option<usize> {
        self.prefetch.map(NonZeroUsize::get)
    }

    /// What [`circle`](Self::circle) was given.
    pub fn given_circle(&self) -> Option<u64> {
        self.circle
    }

    /// Whether [`outside`](Self::outside) was called.
    pub fn given_outside(&self) -> bool {
        self.is_outside
    }
}
