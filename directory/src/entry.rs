//! The latest that is known of one name on one station.

use crate::Member;
use crate::wire::{choice, record};

/// What a message of entries aims at, so that a long list does not hold up the link.
const BATCH_BYTES: usize = 32 << 10;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Entry {
    pub(crate) member: Member,
    /// From its station's clock. The station stamps all its entries anew on each link, so an entry
    /// that has taken an old way loses to one that has taken the new.
    pub(crate) version: u64,
    pub(crate) state: State,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    Present,
    /// Present, and it wants views.
    Agreed,
    Left,
    /// Its server has lost its station. This ends the entry of the same version.
    Failed,
}

record!(Entry { member, version, state });
choice!(State { 0 Present, 1 Agreed, 2 Left, 3 Failed });

impl Entry {
    pub(crate) fn is_present(&self) -> bool {
        matches!(self.state, State::Present | State::Agreed)
    }

    /// At least what it takes in a message.
    pub(crate) fn bytes(&self) -> usize {
        let member = &self.member;
        let texts = [member.name(), member.station(), member.domain().as_str()];
        texts.map(str::len).iter().sum::<usize>() + member.attributes.as_str().len() + 40
    }
}

/// Cuts entries into the lists of messages.
pub(crate) fn batches(entries: impl Iterator<Item = Entry>) -> impl Iterator<Item = Vec<Entry>> {
    let mut entries = entries.fuse();
    std::iter::from_fn(move || {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while bytes < BATCH_BYTES
            && let Some(entry) = entries.next()
        {
            bytes += entry.bytes();
            batch.push(entry);
        }
        (!batch.is_empty()).then_some(batch)
    })
}
