//! A client of one station, on a thread of its own, as the workload sees it.

use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use fastrand::Rng;
use xamp_dialog::Client;
use xamp_sim::MemberLog;

use super::client::Actor;
use super::transcript::Transcript;

#[derive(Clone, Copy, Debug)]
pub(super) enum Order {
    Leave,
    /// Closes the connection in the middle of a request.
    Die,
    Dawdle {
        per_event: Duration,
        length: Duration,
    },
    /// Sends enough to fill a member that dawdles.
    Flood,
    /// Stops sending and dawdling, until it is told to `Resume`.
    Hush,
    /// Sends a probe of this round with each quality of service.
    Probe(u64),
    Resume,
    /// Hands over the log, and stays in the group.
    Finish,
}

/// Where a member stands.
#[derive(Clone, Debug, Default)]
pub(super) struct Glance {
    pub(super) view: String,
    pub(super) members: usize,
    pub(super) primary: bool,
    pub(super) open_sends: usize,
    /// The latest round of which it was delivered probes, and how many.
    pub(super) probes: (u64, usize),
}

#[derive(Clone, Default)]
pub(super) struct SharedGlance(Arc<Mutex<Glance>>);

impl SharedGlance {
    pub(super) fn lock(&self) -> MutexGuard<'_, Glance> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) struct Member {
    pub(super) name: String,
    pub(super) station: usize,
    pub(super) is_going: bool,
    pub(super) glance: SharedGlance,
    orders: Sender<Order>,
    thread: JoinHandle<Result<(MemberLog, Option<Client>)>>,
}

impl Member {
    /// Joins as the transcript's log says, and sends about `messages_per_s`.
    pub(super) fn spawn(
        station: usize,
        client: Client,
        transcript: Transcript,
        messages_per_s: f64,
        dice: Rng,
    ) -> Result<Self> {
        let (name, glance) = (transcript.log.name.clone(), SharedGlance::default());
        let (orders, ordered) = mpsc::channel();
        let actor = Actor::new(client, transcript, glance.clone(), messages_per_s, dice);
        let thread = thread::Builder::new().spawn(move || actor.run(&ordered))?;
        Ok(Self { name, station, is_going: false, glance, orders, thread })
    }

    pub(super) fn order(&mut self, order: Order) {
        self.is_going |= matches!(order, Order::Leave | Order::Die);
        // It may have gone with its station.
        _ = self.orders.send(order);
    }

    pub(super) fn has_ended(&self) -> bool {
        self.thread.is_finished()
    }

    /// Waits for its log. It is a member until the connection is dropped.
    pub(super) fn finish(mut self) -> Result<(MemberLog, Option<Client>)> {
        self.order(Order::Finish);
        let outcome = self.thread.join().map_err(|_| anyhow!("its thread panicked"));
        outcome.flatten().with_context(|| format!("the member {}", self.name))
    }
}
