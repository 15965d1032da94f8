//! Tells other replicas how far their commands have been applied here. Receipts are cumulative, so
//! only the latest for each waits to be sent.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use crossbeam_channel::Sender;

use super::channel::Channel;
use super::wire::Mark;
use crate::handle::lock;

pub(super) struct Receipts {
    owed: Arc<Mutex<BTreeMap<String, Mark>>>,
    /// Dropping it ends the thread.
    bell: Sender<()>,
}

impl Receipts {
    pub(super) fn start<T: Send + 'static>(channel: &Arc<Channel<T>>) -> Self {
        let (bell, rung) = crossbeam_channel::bounded(1);
        let receipts = Self { owed: Arc::default(), bell };
        let (owed, shared) = (Arc::clone(&receipts.owed), Arc::clone(channel));
        channel.spawn("xamp-receipts", move || {
            for () in rung {
                let owed = std::mem::take(&mut *lock(&owed));
                for (to, mark) in owed {
                    // It fails only once the replica has stopped.
                    _ = to.parse().map(|to| shared.send_receipt(to, mark));
                }
            }
        });
        receipts
    }

    pub(super) fn owe(&self, to: &str, mark: Mark) {
        let mut owed = lock(&self.owed);
        if let Some(latest) = owed.get_mut(to) {
            *latest = mark;
        } else {
            owed.insert(to.to_owned(), mark);
            drop(owed);
            _ = self.bell.try_send(());
        }
    }
}
