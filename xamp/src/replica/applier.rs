//! The thread that reads a replica's events, and is the only one to change its state.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};

use super::channel::Channel;
use super::receipts::Receipts;
use super::restore::{Ending, Incoming};
use super::transport::{Inlet, Input, Membership};
use super::{ReplicaError, StateMachine, donor, wire};
use crate::handle::lock;

pub(super) struct Applier<M: StateMachine> {
    name: String,
    machine: Arc<Mutex<M>>,
    channel: Arc<Channel<M::Output>>,
    receipts: Receipts,
    view: u64,
    /// Empty unless this replica is one of them.
    holders: Vec<String>,
}

impl<M: StateMachine> Applier<M> {
    pub(super) fn new(
        name: String,
        machine: Arc<Mutex<M>>,
        channel: Arc<Channel<M::Output>>,
    ) -> Self {
        let receipts = Receipts::start(&channel);
        Self { name, machine, channel, receipts, view: 0, holders: Vec::new() }
    }

    pub(super) fn run(mut self, mut inlet: impl Inlet) {
        let reason = catch_unwind(AssertUnwindSafe(|| self.follow(&mut inlet)))
            .unwrap_or_else(|_| "its state machine panicked".to_owned());
        if !self.channel.is_stopped() {
            tracing::warn!(target: "xamp", "the replica {} has stopped: {reason}", self.name);
        }
        self.channel.stop(reason);
        // A member that leaves without reading would hold up its group.
        while inlet.next(|_| ()).is_ok() {}
    }

    /// Returns why it has stopped.
    fn follow(&mut self, inlet: &mut impl Inlet) -> String {
        loop {
            let outcome = inlet.next(|input| match input {
                Input::Begin => true,
                input => {
                    self.take(input);
                    false
                }
            });
            if let Err(reason) =
                outcome.and_then(|begins| if begins { self.restore(inlet) } else { Ok(()) })
            {
                return reason;
            }
        }
    }

    fn take(&mut self, input: Input<'_>) {
        match input {
            Input::View(view) => self.enter_view(view),
            Input::Ordered { sender, payload } => self.apply(sender, payload),
            Input::Reliable { sender, payload } => {
                if let Some(mark) = wire::read_receipt(payload) {
                    self.channel.books().ledger.take_receipt(sender, mark);
                }
            }
            Input::Confirmation { request, result } => {
                if result == Err(ReplicaError::Busy) {
                    self.receipts.repeat();
                }
                self.channel.confirm(request, result);
            }
            Input::Snapshot(id) => {
                let write = lock(&self.machine).snapshot();
                donor::give(&self.channel, id, write);
            }
            Input::Own => lock(&self.machine).found(),
            Input::Begin | Input::Piece(_) | Input::End | Input::Other => {}
        }
    }

    fn enter_view(&mut self, view: Membership) {
        self.channel.enter_view(&view, &self.name);
        self.receipts.keep_only(&view.holders);
        self.view = view.number;
        self.holders = if view.holders.contains(&self.name) { view.holders } else { Vec::new() };
    }

    fn apply(&mut self, sender: &str, payload: &[u8]) {
        let (number, command) = wire::read_command(payload);
        let output = lock(&self.machine).apply(command);
        let Some(mark) = number.map(|number| (self.view, number)) else { return };
        if sender == self.name {
            self.channel.books().ledger.note_applied(mark, output);
        } else if self.holders.iter().any(|holder| holder == sender) {
            self.receipts.owe(sender, mark);
        }
    }

    fn restore(&mut self, inlet: &mut impl Inlet) -> Result<(), String> {
        let mut incoming = Incoming::new(inlet, &self.channel);
        let restored = match M::restore(&mut incoming) {
            Err(error) if !incoming.is_cut_short() => {
                return Err(format!("cannot restore a snapshot: {error}"));
            }
            restored => restored.ok(),
        };
        match incoming.finish() {
            // The old state is dropped after the lock.
            Ending::Whole => {
                drop(restored.map(|it| std::mem::replace(&mut *lock(&self.machine), it)))
            }
            Ending::View(view) => self.enter_view(view),
            Ending::Stopped(reason) => return Err(reason),
        }
        Ok(())
    }
}
