//! The spawned form: a station on a thread of its own, reached through channels.
//!
//! Each member has an outbox and an inbox, each with a budget of bytes in which every item also
//! pays a fixed price, so that one number bounds both count and size. The station's thread never
//! waits on either: what does not fit stays in the engine, which slows that group alone. Whoever
//! changes something that the thread must see rings its doorbell.

mod calling;
mod calls;
mod circle;
mod doorbell;
mod error;
mod inbox;
mod member;
mod outbox;
mod prefetch;
mod remainder;
mod runner;
mod seat;
#[cfg(feature = "tokio")]
mod tasks;
mod wakers;
mod watch;

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

pub use circle::Circle;
pub use error::{HandleError, MemberSendError, RecvError};
pub use member::{Member, Sender};

use self::circle::Turns;
use self::doorbell::{Command, Doorbell, Join, JoinReply};
use self::runner::Runner;
use self::watch::{Lookout, Watch};
use crate::station::Order;
use crate::{
    Clock, JoinError, JoinOptions, ShutDownError, StartError, Station, StationView, Status,
};

/// A station that runs on a thread of its own. Clones share it.
///
/// Dropping the last handle and the last [`Member`] does what [`shut_down`](Self::shut_down) does,
/// so messages that were sent just before the end of `main` still go out.
///
/// ```
/// let station = xamp::Station::builder().name("s1").spawn()?;
/// let member = station.join("orders")?;
/// assert_eq!(member.name().station(), "s1");
/// assert_eq!(station.status()?.groups[0].name, "orders");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Handle(Arc<StationThread>);

struct StationThread {
    doorbell: Arc<Doorbell>,
    clock: Clock,
    watch: Arc<Watch>,
    circles: AtomicU64,
    life: Mutex<Life>,
    /// A task has used it, so its drop must not block a runtime.
    #[cfg(feature = "tokio")]
    is_async: std::sync::atomic::AtomicBool,
}

struct Life {
    thread: Option<JoinHandle<Result<(), ShutDownError>>>,
    /// How the thread ended, once it has been joined.
    outcome: Result<(), ShutDownError>,
}

impl Handle {
    pub(crate) fn spawn(station: Station, remove_after: Duration) -> Result<Self, StartError> {
        let (doorbell, commands) = Doorbell::new().map_err(StartError::system("a descriptor"))?;
        let watch = Arc::default();
        let lookout = Lookout::new(Arc::clone(&watch));
        let clock = station.clock();
        let runner = Runner::new(station, Arc::clone(&doorbell), commands, lookout, remove_after);
        let thread = thread::Builder::new()
            .name("xamp-station".to_owned())
            .spawn(move || runner.run())
            .map_err(StartError::system("a thread"))?;
        let life = Mutex::new(Life { thread: Some(thread), outcome: Ok(()) });
        Ok(Self(Arc::new(StationThread {
            doorbell,
            clock,
            watch,
            circles: AtomicU64::new(0),
            life,
            #[cfg(feature = "tokio")]
            is_async: false.into(),
        })))
    }

    /// Joins a group under a name that the station chooses. Its first event is its first view.
    ///
    /// The member can send at once, but only to those that its station has found by then, who may
    /// be none. Wait for a [`View`](crate::View) that has the members you need.
    pub fn join(&self, group: &str) -> Result<Member, JoinError> {
        self.join_with(group, JoinOptions::new())
    }

    /// Joins a group with options. If they ask for [rules](JoinOptions::rules), it waits for the
    /// group's answer, so that a conflict is always [`JoinError::Conflict`].
    ///
    /// Each member has its own stream of events, so a [circle](JoinOptions::circle) in the options
    /// means nothing here: use [`join_circle`](Self::join_circle).
    pub fn join_with(&self, group: &str, options: JoinOptions) -> Result<Member, JoinError> {
        self.seat(group.to_owned(), JoinOptions { circle: None, ..options }, None)
    }

    /// Joins several groups as one, so that causal order holds across them. If one join fails, the
    /// others are undone. A [prefetch limit](JoinOptions::prefetch) would break that order, and is
    /// left out of the options.
    pub fn join_circle(
        &self,
        groups: impl IntoIterator<Item: Into<String>>,
        options: JoinOptions,
    ) -> Result<Circle, JoinError> {
        let number = self.0.circles.fetch_add(1, Ordering::Relaxed);
        Circle::join(self, number, groups.into_iter().map(Into::into).collect(), options)
    }

    fn seat(
        &self,
        group: String,
        options: JoinOptions,
        turns: Option<Turns>,
    ) -> Result<Member, JoinError> {
        let (reply, answer) = JoinReply::new();
        self.0.doorbell.ring(Command::Join(Join { group, options, turns, reply }));
        Ok(Member::new(answer.recv().map_err(|_| JoinError::Stopped)??, self.clone()))
    }

    /// Waits for at most `limit` until the station view is another than the `known` one. It gives
    /// the latest, so a caller that is slow passes over some.
    pub fn newer_station_view(
        &self,
        known: Option<&StationView>,
        limit: Duration,
    ) -> Result<Option<StationView>, HandleError> {
        self.0.watch.newer(known, limit).map_err(|_| self.why_ended())
    }

    /// A reader of the global clock. It does not keep the station running.
    pub fn clock(&self) -> Clock {
        self.0.clock.clone()
    }

    /// The station's state, with its link's trouble and counters; or why it has stopped. A station
    /// whose name is in use stops by itself: its members' events end, and this says so.
    pub fn status(&self) -> Result<Status, HandleError> {
        self.ask(Command::Status)
    }

    /// Has every station report whom it hears, and agrees on a new station view. It returns once
    /// the check has started.
    pub fn check(&self) -> Result<(), HandleError> {
        self.ask(Command::Check)
    }

    /// Does what [`Station::delete_station`] does, and waits until it has taken effect.
    pub fn delete_station(&self, name: &str) -> Result<(), HandleError> {
        self.order(Order::Delete(name.to_owned()))
    }

    /// Does what [`Station::set_expect`] does, and waits until it has taken effect.
    pub fn set_expect(
        &self,
        stations: usize,
        tie_breaker: Option<&str>,
    ) -> Result<(), HandleError> {
        self.order(Order::Expect { stations, tie_breaker: tie_breaker.map(str::to_owned) })
    }

    /// Does what [`Station::force_primary`] does, and waits until it has taken effect. **It can
    /// make two primaries**: read the warning there.
    pub fn force_primary(&self) -> Result<(), HandleError> {
        self.order(Order::ForcePrimary)
    }

    fn order(&self, order: Order) -> Result<(), HandleError> {
        Ok(self.ask(|reply| Command::Order(order, reply))??)
    }

    fn ask<T>(
        &self,
        command: impl FnOnce(crossbeam_channel::Sender<T>) -> Command,
    ) -> Result<T, HandleError> {
        self.0.doorbell.ask(command).ok_or_else(|| self.why_ended())
    }

    /// For a thread that is ending, so waiting for its outcome is brief.
    fn why_ended(&self) -> HandleError {
        self.0.shut_down().map_or_else(HandleError::Failed, |()| HandleError::Stopped)
    }

    /// Leaves cleanly, for every clone of this handle: finishes the members' sends, leaves every
    /// group and the cluster, and ends the thread. It blocks for at most 10 s. Members can read
    /// their remaining events meanwhile and afterwards. A later call returns the same result.
    ///
    /// Success does not say that every send succeeded: the confirmations do. Each send gets one
    /// even after an error, though the member's events then may end without [`Event::Left`].
    ///
    /// [`Event::Left`]: crate::Event::Left
    pub fn shut_down(&self) -> Result<(), ShutDownError> {
        self.0.shut_down()
    }
}

impl StationThread {
    fn shut_down(&self) -> Result<(), ShutDownError> {
        let mut life = lock(&self.life);
        if let Some(thread) = life.thread.take() {
            self.doorbell.ring(Command::Stop);
            life.outcome = thread.join().unwrap_or(Err(ShutDownError::Panicked));
        }
        life.outcome.clone()
    }
}

impl Drop for StationThread {
    fn drop(&mut self) {
        #[cfg(feature = "tokio")]
        self.end_off_the_runtime();
        if let Err(error) = self.shut_down() {
            tracing::warn!(target: "xamp", "{error}");
        }
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle").finish_non_exhaustive()
    }
}

/// No lock here guards anything that a panic could leave half changed.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
