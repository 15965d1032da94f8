//! The driven form: an engine, a link and a clock, run from the caller's own loop.

mod builder;
mod driver;
mod error;
mod no_link;
mod operating;
mod orders;
mod subscriptions;
mod tap;
mod timekeeper;
mod wait;

use std::fmt;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use xamp_lse::Time;

pub use builder::Builder;
pub use error::{OrderError, ShutDownError, StartError};
pub use tap::TappedFrame;
pub use wait::{UnknownWait, Wait};

use self::driver::Driver;
pub(crate) use self::orders::Order;
use self::orders::Orders;
pub(crate) use self::timekeeper::LocalClock;
use self::wait::Spinner;
pub(crate) use self::wait::until_readable;
use crate::engine::Engine;
use crate::{
    Clock, ConsumeError, Event, Failure, JoinError, JoinOptions, MemberId, MemberName, RequestId,
    SendError, SendOptions, Status,
};

/// How long a clean leave may take before the station gives up on it.
pub(crate) const SHUT_DOWN_LIMIT: Duration = Duration::from_secs(10);

/// One running xAMp stack, driven from your own loop. It works on your thread, and lends you
/// messages instead of copying them. (A link keeps sleeping threads, to reopen it and to look up
/// names.)
///
/// Requests only queue work; [`poll`](Self::poll) does it. Each turn of your loop should
///
/// 1. call [`poll`](Self::poll),
/// 2. take the events, make its requests, end if there is a [`failure`](Self::failure), and
/// 3. sleep until the [descriptor](AsFd) is readable, but for no longer than
///    [`timeout`](Self::timeout).
///
/// Keep that order: events that wait neither make the descriptor readable nor shorten the timeout.
///
/// [`wait`](Self::wait) does the third step and then the first, for a loop that has nothing else to
/// wait for. A station that is not polled for [`suspect_after`](Builder::suspect_after) looks dead
/// to the others, and so does one that is dropped: end with [`shut_down`](Self::shut_down).
///
/// ```
/// use xamp::{Event, JoinOptions, Qos, Station};
///
/// let mut station = Station::builder().open()?;
/// let member = station.join("orders", JoinOptions::new())?;
/// station.send(member, Qos::Atomic, b"hello")?;
/// 'run: loop {
///     station.wait(None);
///     while let Some((_, event)) = station.next_event() {
///         if let Event::Message(message) = event {
///             assert_eq!(message.payload(), b"hello");
///             break 'run;
///         }
///     }
/// }
/// station.shut_down()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Station {
    engine: Engine,
    driver: Driver,
    spinner: Spinner,
    orders: Orders,
    /// Whether the engine has had a request since the last poll.
    needs_turn: bool,
}

impl Station {
    /// Starts to describe a station.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// Adds a member to a group. It can send at once; its first event is its first view.
    pub fn join(&mut self, group: &str, options: JoinOptions) -> Result<MemberId, JoinError> {
        self.input().join(group, options)
    }

    /// A member's full name, until its last event has been taken.
    pub fn member_name(&self, member: MemberId) -> Option<&MemberName> {
        self.engine.member_name(member)
    }

    /// Queues a message. Whatever is queued by the next poll is packed into full frames. The send
    /// ends with one [`Event::Confirmation`].
    pub fn send(
        &mut self,
        member: MemberId,
        options: impl Into<SendOptions>,
        payload: &[u8],
    ) -> Result<RequestId, SendError> {
        if self.failure().is_some() {
            return Err(SendError::NotMember);
        }
        let request = self.engine.send(member, options.into(), payload)?;
        self.needs_turn = true;
        self.spinner.note_activity();
        Ok(request)
    }

    /// Gives the next piece of a [snapshot](crate::Snapshot), as [`Member::give`](crate::Member::give)
    /// does. It is [`SendError::Full`] while 4 MiB of the member's pieces are unconfirmed.
    pub fn give(
        &mut self,
        member: MemberId,
        snapshot: u64,
        piece: &[u8],
    ) -> Result<RequestId, SendError> {
        if self.failure().is_some() {
            return Err(SendError::NotMember);
        }
        let request = self.engine.give(member, snapshot, piece)?;
        self.needs_turn = true;
        self.spinner.note_activity();
        Ok(request)
    }

    /// Whether [`send`](Self::send) would now return [`SendError::Full`] for a message that is not
    /// urgent.
    pub fn is_send_queue_full(&self, member: MemberId) -> bool {
        self.engine.is_send_queue_full(member)
    }

    /// Says that a member with a [prefetch limit](JoinOptions::prefetch) has finished with `count`
    /// more messages, so that as many can be handed to it.
    pub fn consumed(&mut self, member: MemberId, count: usize) -> Result<(), ConsumeError> {
        self.input().consumed(member, count)
    }

    /// Gives a send that was refused a number, and a confirmation with this failure.
    pub(crate) fn fail_send(&mut self, member: MemberId, failure: Failure) -> Option<RequestId> {
        self.input().fail_send(member, failure)
    }

    /// Leaves the group once the member has had a view and all of its sends are confirmed. Until
    /// its [`Event::Left`] it gets the group's messages. A second call does nothing.
    pub fn leave(&mut self, member: MemberId) {
        self.input().leave(member);
    }

    /// Like [`leave`](Self::leave), for a member that nobody reads any more: its sends are
    /// finished, its events are dropped, and its name is free at once.
    pub fn abandon(&mut self, member: MemberId) {
        self.input().abandon(member);
    }

    /// The next event of any member.
    #[inline]
    pub fn next_event(&mut self) -> Option<(MemberId, Event<'_>)> {
        let event = self.engine.next_event()?;
        self.spinner.note_activity();
        Some(event)
    }

    /// A member that has got events since this last named it. With
    /// [`next_event_of`](Self::next_event_of), it lets each member be read at its own pace.
    ///
    /// What you leave unread is yours to come back for: until the member gets another event,
    /// neither this nor [`next_event`](Self::next_event) names it again.
    pub fn next_ready(&mut self) -> Option<MemberId> {
        self.engine.next_ready()
    }

    /// One member's next event. Events that are not taken wait, and past 4 MiB they hold up the
    /// group.
    #[inline]
    pub fn next_event_of(&mut self, member: MemberId) -> Option<Event<'_>> {
        let event = self.engine.next_event_of(member)?;
        self.spinner.note_activity();
        Some(event)
    }

    /// Says that a member's reader is still at work on an earlier event, so it is not too slow.
    pub fn note_progress(&mut self, member: MemberId) {
        self.input().note_progress(member);
    }

    /// Has every station report whom it hears, and agrees on a new station view.
    pub fn check(&mut self) {
        let now = self.driver.now();
        self.input().check(now);
    }

    /// Has every member leave, and then leaves the cluster. Go on polling and taking events until
    /// [`is_stopped`](Self::is_stopped).
    pub fn stop(&mut self) {
        self.orders.close();
        self.input().stop();
    }

    /// Whether a stop is complete and its last frame has gone to the link, or the station has
    /// [failed](Self::failure). Events may still wait.
    pub fn is_stopped(&self) -> bool {
        self.engine.is_stopped() || self.failure().is_some()
    }

    /// Why the station has stopped by itself, if it has: another has its name. Its members get no
    /// more events then, and sends without a confirmation may or may not be delivered.
    pub fn failure(&self) -> Option<&ShutDownError> {
        self.driver.failure()
    }

    /// A reader of the global clock, for any thread. It works for as long as the station runs.
    pub fn clock(&self) -> Clock {
        self.driver.timekeeper.clock()
    }

    /// The station's state, with its link's trouble and counters.
    pub fn status(&mut self) -> Status {
        let mut status = self.engine.status();
        self.driver.describe(&self.engine, &mut status);
        status
    }

    /// The local members and outsiders that hold any memory. It is not a stable API.
    #[doc(hidden)]
    pub fn holdings(&self) -> Vec<crate::status::Holding> {
        self.engine.holdings()
    }

    /// One field of a group's status, at a fraction of the cost. It is not a stable API.
    #[doc(hidden)]
    pub fn unread_bytes(&self, group: &str) -> usize {
        self.engine.unread_bytes(group)
    }

    /// Does a bounded amount of work and never blocks: receives, runs the timers, and transmits.
    /// Returns whether it received or sent a frame. There may be new events either way.
    ///
    /// On an idle station it reads the clock once, and seldom makes a system call unless its link
    /// is UDP.
    pub fn poll(&mut self) -> bool {
        let has_input = std::mem::take(&mut self.needs_turn);
        let has_moved_frames = self.driver.turn(&mut self.engine, has_input);
        if std::mem::take(&mut self.driver.has_heard_group) {
            self.spinner.note_activity();
        }
        if self.failure().is_some() {
            self.orders.close();
        }
        self.orders.follow(&self.engine, || self.driver.now());
        has_moved_frames
    }

    /// When to poll again at the latest, if the descriptor stays quiet. It is in the past while
    /// [`poll`](Self::poll) has work to do. Ask again after every other call.
    pub fn deadline(&self) -> Option<Instant> {
        self.driver.deadline(
            &self.engine,
            if self.needs_turn { Some(Time::ZERO) } else { self.orders.deadline() },
        )
    }

    /// How long your loop may sleep now: until the [`deadline`](Self::deadline), or not at all
    /// while the [`Wait`] policy says to spin. `None` means for as long as the descriptor is quiet.
    ///
    /// Under [`Wait::Auto`] it may let other threads run first.
    /// If your poller counts in milliseconds, round up, or the loop spins through the last one.
    pub fn timeout(&mut self) -> Option<Duration> {
        if self.needs_turn || self.driver.has_work(&self.engine) {
            self.spinner.note_work();
            return Some(Duration::ZERO);
        }
        if self.spinner.spins() {
            return Some(Duration::ZERO);
        }
        self.deadline().map(|deadline| deadline.saturating_duration_since(Instant::now()))
    }

    /// Sleeps until a frame comes, but no longer than [`timeout`](Self::timeout) and `limit`. Then
    /// it polls, and returns what [`poll`](Self::poll) does. It may return with nothing new, and
    /// while the station spins it returns at once.
    pub fn wait(&mut self, limit: Option<Duration>) -> bool {
        match self.timeout() {
            Some(Duration::ZERO) => {}
            timeout => _ = until_readable([self.as_fd()], timeout.into_iter().chain(limit).min()),
        }
        self.poll()
    }

    /// Leaves cleanly: finishes the members' sends, drops their events, and leaves every group and
    /// the cluster. It blocks for at most 10 s.
    pub fn shut_down(mut self) -> Result<(), ShutDownError> {
        let give_up = Instant::now() + SHUT_DOWN_LIMIT;
        self.stop();
        while !self.is_stopped() {
            let left = give_up.checked_duration_since(Instant::now());
            while self.next_event().is_some() {}
            self.wait(Some(left.ok_or(ShutDownError::TimedOut)?));
        }
        self.failure().cloned().map_or(Ok(()), Err)
    }

    /// Closes the link, and keeps the events that have not been taken.
    pub(crate) fn into_engine(self) -> Engine {
        self.engine
    }

    fn input(&mut self) -> &mut Engine {
        self.needs_turn = true;
        &mut self.engine
    }
}

impl AsFd for Station {
    /// A descriptor that is readable while frames, or news of the interface, wait. It is the same
    /// for the station's whole life, and suits edge-triggered polling too. Do not read from it.
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.driver.descriptor()
    }
}

impl fmt::Debug for Station {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Station")
            .field("name", &self.engine.status().station)
            .finish_non_exhaustive()
    }
}
