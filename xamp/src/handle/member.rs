use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{fmt, iter};

use super::doorbell::Button;
use super::inbox::InboxReader;
use super::outbox::Outbox;
use super::prefetch::Prefetch;
use super::{Handle, MemberSendError, RecvError};
use crate::{ConsumeError, Event, MemberName, RequestId, SendOptions};

/// The user's ends of a member's channels.
pub(super) struct Joined {
    pub(super) name: MemberName,
    pub(super) button: Arc<Button>,
    pub(super) outbox: Arc<Outbox>,
    pub(super) inbox: InboxReader,
    pub(super) prefetch: Option<Arc<Prefetch>>,
    pub(super) dropped: Arc<AtomicBool>,
}

/// One presence in a group, or an [outsider](crate::JoinOptions::outside), on a spawned station.
///
/// Dropping it leaves the group: its accepted sends are finished, and its events are dropped.
///
/// # Read while you send
///
/// A member gets its own messages, and a confirmation for each. Once about 5 MiB of events are
/// unread it holds up its group, its own sends included, and if it then reads nothing for
/// [`remove_after`](crate::Builder::remove_after) it is removed. So a thread that sends a great
/// deal before it reads anything blocks for those 5 s, and then gets
/// [`MemberSendError::Removed`]. Send from a second thread:
///
/// ```
/// use xamp::{Event, Qos, Station};
///
/// let member = Station::builder().spawn()?.join("numbers")?;
/// let sender = member.sender();
/// std::thread::spawn(move || {
///     (0..100_000_u32).try_for_each(|n| sender.send(Qos::Atomic, &n.to_le_bytes()).map(drop))
/// });
/// let messages = member.events().filter(|event| matches!(event, Event::Message(_)));
/// assert_eq!(messages.take(100_000).count(), 100_000);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// Or, on one thread, read whenever there is no room to send:
///
/// ```
/// use xamp::{MemberSendError, Qos, Station};
///
/// let member = Station::builder().spawn()?.join("numbers")?;
/// let mut sent = 0_u32;
/// while sent < 100_000 {
///     match member.try_send(Qos::Atomic, &sent.to_le_bytes()) {
///         Ok(_) => sent += 1,
///         Err(MemberSendError::Full) => drop(member.recv()?),
///         Err(error) => return Err(error.into()),
///     }
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Member {
    pub(super) joined: Joined,
    /// Keeps the station running.
    #[cfg_attr(not(feature = "tokio"), expect(dead_code, reason = "it is only held"))]
    pub(super) station: Handle,
    #[cfg(feature = "tokio")]
    pub(super) stream_waiter: super::wakers::Waiter,
}

impl Member {
    pub(super) fn new(joined: Joined, station: Handle) -> Self {
        Self {
            joined,
            station,
            #[cfg(feature = "tokio")]
            stream_waiter: Default::default(),
        }
    }

    /// Its full name, as in views.
    pub fn name(&self) -> &MemberName {
        &self.joined.name
    }

    /// Queues a message, and blocks while the group is behind. The send ends with one
    /// [`Event::Confirmation`] that carries the returned id.
    ///
    /// Somebody must [read the member's events](Self#read-while-you-send) meanwhile.
    ///
    /// A group in which a member has a [prefetch limit](crate::JoinOptions::prefetch) blocks no
    /// member for long, since an urgent send must get past. Those that find its backlog full end
    /// with [`Failure::Busy`](crate::Failure::Busy).
    pub fn send(
        &self,
        options: impl Into<SendOptions>,
        payload: &[u8],
    ) -> Result<RequestId, MemberSendError> {
        self.joined.outbox.send(options.into(), payload, true)
    }

    /// Like [`send`](Self::send), but returns [`MemberSendError::Full`] instead of blocking.
    pub fn try_send(
        &self,
        options: impl Into<SendOptions>,
        payload: &[u8],
    ) -> Result<RequestId, MemberSendError> {
        self.joined.outbox.send(options.into(), payload, false)
    }

    /// Gives the next piece of the [snapshot](crate::Snapshot) with this id. An empty piece ends it.
    ///
    /// Like a send, it ends with one [`Event::Confirmation`]: once the receiver's station has the
    /// piece, or with [`Failure::Cancelled`](crate::Failure::Cancelled). While 4 MiB are
    /// unconfirmed, further pieces wait, and so do the sends behind them. So give from another
    /// thread, through a [`sender`](Self::sender), or give a piece for each confirmation.
    ///
    /// Pieces must not wait behind sends either. So until the snapshot has ended, a send that finds
    /// 8 MiB queued ends with [`Failure::Busy`](crate::Failure::Busy).
    pub fn give(&self, snapshot: u64, piece: &[u8]) -> Result<RequestId, MemberSendError> {
        self.joined.outbox.give(snapshot, piece)
    }

    /// A way for other threads to send as this member.
    pub fn sender(&self) -> Sender {
        Sender(Arc::clone(&self.joined.outbox))
    }

    /// Waits for the next event.
    pub fn recv(&self) -> Result<Event<'static>, RecvError> {
        self.joined.inbox.recv().inspect(|event| self.count(event))
    }

    /// Waits for the next event, for at most `limit`.
    pub fn recv_timeout(&self, limit: Duration) -> Result<Event<'static>, RecvError> {
        self.joined.inbox.recv_timeout(limit).inspect(|event| self.count(event))
    }

    /// The next event, if it is here already.
    pub fn try_recv(&self) -> Result<Event<'static>, RecvError> {
        self.joined.inbox.try_recv().inspect(|event| self.count(event))
    }

    /// Waits for one event after another, up to and including the last.
    pub fn events(&self) -> impl Iterator<Item = Event<'static>> {
        iter::from_fn(|| self.recv().ok())
    }

    /// Says that a member with a [prefetch limit](crate::JoinOptions::prefetch) has finished with
    /// `count` more of the messages that it has received, so that as many can follow.
    pub fn consumed(&self, count: usize) -> Result<(), ConsumeError> {
        self.joined.prefetch.as_ref().ok_or(ConsumeError::NoPrefetch)?.consume(count)?;
        self.joined.button.press();
        Ok(())
    }

    fn count(&self, event: &Event<'_>) {
        if let (Some(prefetch), Event::Message(_)) = (&self.joined.prefetch, event) {
            prefetch.note_received();
        }
    }

    /// Refuses further sends, and leaves the group once the accepted ones are confirmed. It does
    /// not block: read on until [`Event::Left`]. A second call does nothing.
    pub fn leave(&self) {
        self.joined.outbox.close(MemberSendError::Left);
        self.joined.button.press();
    }
}

impl Drop for Joined {
    fn drop(&mut self) {
        self.outbox.close(MemberSendError::Left);
        self.dropped.store(true, Ordering::Release);
        self.button.press();
    }
}

impl fmt::Debug for Member {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Member").field("name", self.name()).finish_non_exhaustive()
    }
}

/// The sending half of a [`Member`], for other threads. It does not keep the member in its group.
///
/// Messages reach the station in the order of their [`RequestId`]s, whichever clone sent them, and the
/// member gets the confirmations.
#[derive(Clone)]
pub struct Sender(pub(super) Arc<Outbox>);

impl Sender {
    /// As [`Member::send`].
    pub fn send(
        &self,
        options: impl Into<SendOptions>,
        payload: &[u8],
    ) -> Result<RequestId, MemberSendError> {
        self.0.send(options.into(), payload, true)
    }

    /// As [`Member::give`].
    pub fn give(&self, snapshot: u64, piece: &[u8]) -> Result<RequestId, MemberSendError> {
        self.0.give(snapshot, piece)
    }

    /// As [`Member::try_send`].
    pub fn try_send(
        &self,
        options: impl Into<SendOptions>,
        payload: &[u8],
    ) -> Result<RequestId, MemberSendError> {
        self.0.send(options.into(), payload, false)
    }
}

impl fmt::Debug for Sender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sender").finish_non_exhaustive()
    }
}
