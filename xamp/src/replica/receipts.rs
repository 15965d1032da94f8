//! Tells other replicas how far their commands have been applied here. Receipts are cumulative, so
//! only the latest for each waits to be sent.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{mem, thread};

use crossbeam_channel::Sender;

use super::channel::Channel;
use super::wire::Mark;
use crate::handle::lock;

const PAUSE_AFTER_REFUSAL: Duration = Duration::from_millis(20);

#[derive(Default)]
struct Debts {
    /// Each with whether it is yet to be sent.
    latest: BTreeMap<String, (Mark, bool)>,
    was_refused: bool,
}

pub(super) struct Receipts {
    debts: Arc<Mutex<Debts>>,
    /// Dropping it ends the thread.
    bell: Sender<()>,
}

impl Receipts {
    pub(super) fn start<T: Send + 'static>(channel: &Arc<Channel<T>>) -> Self {
        let (bell, rung) = crossbeam_channel::bounded(1);
        let receipts = Self { debts: Arc::default(), bell };
        let (debts, shared) = (Arc::clone(&receipts.debts), Arc::clone(channel));
        channel.spawn("xamp-receipts", move || rung.iter().for_each(|()| pay(&debts, &shared)));
        receipts
    }

    pub(super) fn owe(&self, to: &str, mark: Mark) {
        let latest = &mut lock(&self.debts).latest;
        match latest.get_mut(to) {
            Some(debt) => *debt = (mark, true),
            None => _ = latest.insert(to.to_owned(), (mark, true)),
        }
        _ = self.bell.try_send(());
    }

    /// A send has been refused, and may have been a receipt.
    pub(super) fn repeat(&self) {
        lock(&self.debts).was_refused = true;
        _ = self.bell.try_send(());
    }

    pub(super) fn keep_only(&self, holders: &[String]) {
        lock(&self.debts).latest.retain(|name, _| holders.contains(name));
    }
}

fn pay<T>(debts: &Mutex<Debts>, channel: &Channel<T>) {
    let repeats = mem::take(&mut lock(debts).was_refused);
    if repeats {
        thread::sleep(PAUSE_AFTER_REFUSAL);
    }
    let owed = |(to, (mark, is_owed)): (&String, &mut (Mark, bool))| {
        (mem::take(is_owed) || repeats).then(|| Some((to.parse().ok()?, *mark)))?
    };
    let owed = Vec::from_iter(lock(debts).latest.iter_mut().filter_map(owed));
    // It fails only once the replica has stopped.
    owed.into_iter().for_each(|(to, mark)| _ = channel.send_receipt(to, mark));
}
