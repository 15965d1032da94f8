//! A client of one station, on a thread of its own, as the workload sees it.

use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Result, anyhow};
use fastrand::Rng;
use xamp_dialog::{Client, Reader};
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

/// What a member's thread leaves behind.
pub(super) struct Remains {
    pub(super) log: MemberLog,
    /// An error if its station told it something that makes no sense.
    pub(super) outcome: Result<()>,
    /// It is a member until this is dropped.
    pub(super) connection: Option<Reader>,
}

pub(super) struct Member {
    pub(super) name: String,
    pub(super) station: usize,
    pub(super) is_going: bool,
    pub(super) glance: SharedGlance,
    orders: Sender<Order>,
    thread: JoinHandle<Remains>,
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

    pub(super) fn finish(mut self) -> Result<Remains> {
        self.order(Order::Finish);
        self.thread.join().map_err(|_| anyhow!("the thread of {} panicked", self.name))
    }
}
