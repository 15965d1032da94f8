//! A replicated state machine, on top of atomic messages and state transfer.
//!
//! One thread reads the member's events and applies them (`applier`). It never waits to send, since
//! the group may be waiting for it to read: callers send their own commands, and other threads
//! send receipts and snapshots.
//!
//! A command is answered once every holder of the state has applied it. Uniform delivery alone
//! would not do: after a partition with no majority, the members that meet first may both have
//! dropped a message that a third had delivered, and go on without it.

mod applier;
mod channel;
mod donor;
mod ledger;
mod linked;
mod receipts;
mod restore;
pub(crate) mod transport;
mod wire;

use std::fmt;
use std::io::{self, Read, Write};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError};

use self::applier::Applier;
use self::channel::Channel;
use self::transport::{Inlet, Outlet};
use crate::handle::lock;
use crate::{Handle, JoinError, JoinOptions, MAX_MESSAGE_BYTES, state::Keeping};

/// What a [`Replica`] keeps the same at every member of a group.
pub trait StateMachine: Sized + Send + 'static {
    /// What a command gives to its caller.
    type Output: Send + 'static;

    /// Carries out a command. It must depend on nothing but the state and the command: no clock,
    /// no random numbers, no order of a hash map. Any member can send any bytes, so a bad command
    /// needs an answer too.
    fn apply(&mut self, command: &[u8]) -> Self::Output;

    /// Captures the state, and returns what writes it out. No command is applied during this call,
    /// so it should be quick: clone an `Arc`, or a persistent map. The writing happens on another
    /// thread, and may take long.
    fn snapshot(&self) -> impl FnOnce(&mut dyn Write) -> io::Result<()> + Send + 'static;

    /// Reads what a snapshot wrote. If reading fails, return that error: the donor has gone, and
    /// this is called again with another's snapshot. Any other error stops the replica.
    fn restore(snapshot: &mut dyn Read) -> io::Result<Self>;

    /// This state has become the group's without being sure to be its latest: at the group's
    /// start, after a partition with no majority, or when a member [forces](JoinOptions::force_state) it.
    /// It is called between the
    /// same two commands at every replica that has this state.
    fn found(&mut self) {}
}

/// One copy of a [`StateMachine`]. Commands are linearizable, whichever replicas they are given to.
///
/// Every member that keeps the group's state must be a `Replica`. Any atomic or tight message to the
/// group is a command, so none may be [addressed](crate::SendOptions::to) to some members only.
/// Dropping a replica leaves the group.
///
/// ```
/// use std::io::{self, Read, Write};
/// use std::time::Duration;
/// use xamp::{JoinOptions, Replica, StateMachine, Station};
///
/// struct Counter(u64);
///
/// impl StateMachine for Counter {
///     type Output = u64;
///
///     fn apply(&mut self, _command: &[u8]) -> u64 {
///         self.0 += 1;
///         self.0
///     }
///
///     fn snapshot(&self) -> impl FnOnce(&mut dyn Write) -> io::Result<()> + Send + 'static {
///         let count = self.0;
///         move |out| out.write_all(&count.to_le_bytes())
///     }
///
///     fn restore(snapshot: &mut dyn Read) -> io::Result<Self> {
///         let mut count = [0; 8];
///         snapshot.read_exact(&mut count)?;
///         Ok(Self(u64::from_le_bytes(count)))
///     }
/// }
///
/// let (station, limit) = (Station::builder().spawn()?, Duration::from_secs(30));
/// let first = Replica::join(&station, "tickets", JoinOptions::new(), Counter(0))?;
/// assert_eq!(first.execute(b"next", limit)?, 1);
/// let second = Replica::join(&station, "tickets", JoinOptions::new(), Counter(0))?;
/// assert_eq!(second.execute(b"next", limit)?, 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Replica<M: StateMachine> {
    machine: Arc<Mutex<M>>,
    channel: Arc<Channel<M::Output>>,
    applier: Option<JoinHandle<()>>,
}

/// Why a command has no output. After any but `Unknown`, no replica applies it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ReplicaError {
    /// The replica is outside the primary component, or is still getting the state. Try later, or
    /// at another replica.
    #[error("this replica is outside the primary component, or does not have the state yet")]
    NotReady,
    /// The group has no room for the command, or 65,536 are unanswered. Try later.
    #[error("the group has no room for the command; try later")]
    Busy,
    /// The command is larger than [`MAX_MESSAGE_BYTES`], less 9.
    #[error("a command has at most {} bytes", MAX_MESSAGE_BYTES - wire::HEADER_BYTES)]
    TooLarge,
    /// The time ran out, or the replica was cut off or stopped, after the command was sent. It may
    /// be applied, now or later, but at most once.
    #[error("the command was sent, but this replica cannot tell whether it is applied")]
    Unknown,
    /// The replica has stopped for good, for this reason. Start another.
    #[error("the replica has stopped: {0}")]
    Stopped(String),
}

/// A command that is under way.
#[must_use = "the command goes on, but nobody learns how it ends"]
pub struct Pending<T>(Receiver<Result<T, ReplicaError>>);

impl<T> Pending<T> {
    /// Waits for the command's output, for at most `limit`.
    pub fn wait(self, limit: Duration) -> Result<T, ReplicaError> {
        self.0.recv_timeout(limit).unwrap_or_else(|_: RecvTimeoutError| Err(ReplicaError::Unknown))
    }
}

impl<M: StateMachine> Replica<M> {
    /// Joins a group, and gets its state in the background. If no member has one, `initial`
    /// becomes the group's, unless the options say [`copy_state`](JoinOptions::copy_state).
    ///
    /// `xamp_dialog::Client::into_replica` does the same through the socket of `xampd`.
    pub fn join(
        station: &Handle,
        group: &str,
        mut options: JoinOptions,
        initial: M,
    ) -> Result<Self, JoinError> {
        options.keeping.get_or_insert(Keeping::Keep);
        let member = Arc::new(station.join_with(group, options)?);
        let name = member.name().to_string();
        Ok(Self::over(name, Arc::clone(&member), member, initial))
    }

    /// For `xamp-dialog` alone. It may change in any release.
    #[doc(hidden)]
    pub fn over(name: String, inlet: impl Inlet, outlet: impl Outlet, initial: M) -> Self {
        let (machine, channel) = (Arc::new(Mutex::new(initial)), Arc::new(Channel::new(outlet)));
        let applier = Applier::new(name, Arc::clone(&machine), Arc::clone(&channel));
        let applier = channel.spawn("xamp-replica", move || applier.run(inlet));
        Self { machine, channel, applier }
    }

    /// Waits until the replica has the state and is in the primary component, for at most `limit`.
    pub fn wait_until_ready(&self, limit: Duration) -> Result<(), ReplicaError> {
        self.channel.wait_until_ready(limit)
    }

    /// Has every replica apply a command, and returns its output here. It waits for at most `limit`:
    /// until the replica is ready, for room, and for the output.
    pub fn execute(&self, command: &[u8], limit: Duration) -> Result<M::Output, ReplicaError> {
        let start = Instant::now();
        let left = || limit.saturating_sub(start.elapsed());
        self.wait_until_ready(limit)?;
        Pending(self.channel.submit(command, left())?).wait(left())
    }

    /// Sends a command without waiting for its output, so that many can be under way. One thread's
    /// commands are applied in the order of its calls. It blocks while the group is behind.
    pub fn submit(&self, command: &[u8]) -> Result<Pending<M::Output>, ReplicaError> {
        self.channel.submit(command, Duration::MAX).map(Pending)
    }

    /// Looks at this replica's state without asking the group, and holds up its commands meanwhile.
    /// The state may be old, or, in a partition, have last commands that the group goes on without.
    /// For a linearizable read, [`execute`](Self::execute) a command.
    pub fn inspect<T>(&self, look: impl FnOnce(&M) -> T) -> T {
        look(&lock(&self.machine))
    }
}

impl<M: StateMachine> Drop for Replica<M> {
    fn drop(&mut self) {
        self.channel.stop("it was dropped".to_owned());
        // A state machine may own the last reference to its own replica.
        let applier = self.applier.take().filter(|it| it.thread().id() != thread::current().id());
        _ = applier.map(JoinHandle::join);
    }
}

impl<M: StateMachine> fmt::Debug for Replica<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Replica").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for Pending<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pending").finish_non_exhaustive()
    }
}
