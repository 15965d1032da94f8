//! What state transfer promises, checked as the keepers go.

use std::collections::{BTreeMap, BTreeSet};

use xamp::{MemberName, ViewId};

use super::store::Store;

#[derive(Default)]
pub(super) struct Judge {
    at_view: BTreeMap<ViewId, Store>,
    /// The longest order so far, of each founding.
    orders: BTreeMap<u64, Vec<u64>>,
    /// The commands, each with a holder that has applied it.
    pub(super) applied: BTreeSet<(u64, MemberName)>,
    pub(super) answered: Vec<u64>,
}

impl Judge {
    /// Every holder has the same state at a view, and so has a snapshot that is taken there.
    pub(super) fn compare(&mut self, view: ViewId, store: &Store) -> Result<(), String> {
        let agreed = self.at_view.entry(view).or_insert_with(|| store.clone());
        if agreed == store {
            return Ok(());
        }
        Err(format!("has {store:?} at view {view}, where another has {agreed:?}"))
    }

    /// In a cluster with one history, no state that was founded once ever forks or goes back.
    pub(super) fn note_order(&mut self, store: &Store) -> Result<(), String> {
        let longest = self.orders.entry(store.founding).or_default();
        let index = store.ordered.len() - 1;
        if longest.len() <= index {
            longest.extend(&store.ordered[longest.len()..]);
        }
        if longest[index] == store.ordered[index] {
            return Ok(());
        }
        Err(format!(
            "applies {} where another has applied {}",
            store.ordered[index], longest[index]
        ))
    }
}
