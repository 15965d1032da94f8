use std::hash::Hash;
use std::ops::Range;

use super::header::{HEADER_BYTES, TAG_BYTES};
use super::{Guard, Kind};
use crate::Address;
use crate::complaints::Source;

/// Frames laid end to end, each with where it goes, to be sealed together.
#[derive(Debug)]
pub(crate) struct SealQueue<To> {
    /// Without it, frames get no room for a seal.
    has_key: bool,
    pub(crate) bytes: Vec<u8>,
    pub(crate) frames: Vec<(To, Kind, Range<usize>)>,
    sealed: usize,
}

impl<To> SealQueue<To> {
    pub(crate) fn new(has_key: bool) -> Self {
        Self { has_key, bytes: Vec::new(), frames: Vec::new(), sealed: 0 }
    }

    /// `write` appends the frame's content.
    pub(crate) fn push(&mut self, to: To, kind: Kind, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        if self.has_key {
            self.bytes.extend_from_slice(&[0; HEADER_BYTES]);
        }
        write(&mut self.bytes);
        if self.has_key {
            self.bytes.extend_from_slice(&[0; TAG_BYTES]);
        }
        self.frames.push((to, kind, start..self.bytes.len()));
    }

    /// Seals those that are not yet.
    pub(crate) fn seal<S: Copy + Hash + Into<Source>>(
        &mut self,
        guard: &mut Guard<S>,
        sender: Address,
    ) {
        if self.sealed < self.frames.len() {
            guard.draw_salt();
            for (_, kind, place) in &self.frames[self.sealed..] {
                guard.seal(*kind, sender, &mut self.bytes[place.clone()]);
            }
            self.sealed = self.frames.len();
        }
    }

    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
        self.frames.clear();
        self.sealed = 0;
    }
}
