//! The spawned form for the tasks of a Tokio runtime.
//!
//! Each future does its one deed in the poll that completes it, so dropping it undoes nothing.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::atomic::Ordering;
use std::task::{Context, Poll, ready};
use std::time::Instant;

use crossbeam_channel::TryRecvError;
use futures_core::Stream;
use tokio::task::coop;

use super::doorbell::{Command, Join, JoinReply};
use super::outbox::Outbox;
use super::wakers::Waiter;
use super::{Handle, Life, Member, MemberSendError, RecvError, Sender, StationThread, lock};
use crate::{
    CallError, CallOutcome, Collect, Event, JoinError, JoinOptions, Message, RequestId,
    SendOptions, ShutDownError,
};

/// With the feature `tokio`.
impl Handle {
    /// As [`join_with`](Self::join_with). From now on, dropping the station inside a runtime
    /// leaves the waiting to its blocking pool.
    ///
    /// **Cancelling:** if the join has been made by then, the member leaves again.
    pub async fn join_async(&self, group: &str, options: JoinOptions) -> Result<Member, JoinError> {
        self.note_async();
        let (reply, answer) = JoinReply::new();
        let (wakers, mut waiter) = (reply.wakers().clone(), Waiter::default());
        let (group, options) = (group.to_owned(), JoinOptions { circle: None, ..options });
        self.0.doorbell.ring(Command::Join(Join { group, options, turns: None, reply }));
        let take = || match answer.try_recv() {
            Err(TryRecvError::Empty) => None,
            answer => Some(answer.unwrap_or(Err(JoinError::Stopped))),
        };
        let joined = poll_fn(|context| waiter.poll(&wakers, context, take)).await?;
        Ok(Member::new(joined, self.clone()))
    }

    /// As [`shut_down`](Self::shut_down), on the runtime's blocking pool.
    ///
    /// **Cancelling:** once it has been polled, the station shuts down all the same.
    pub async fn shut_down_async(&self) -> Result<(), ShutDownError> {
        let station = self.clone();
        let outcome = tokio::task::spawn_blocking(move || station.shut_down()).await;
        outcome.unwrap_or(Err(ShutDownError::Panicked))
    }

    fn note_async(&self) {
        if !self.0.is_async.load(Ordering::Relaxed) {
            self.0.is_async.store(true, Ordering::Relaxed);
        }
    }
}

impl StationThread {
    /// Moves the wait for the thread to the blocking pool, which a runtime's own drop waits for. A
    /// pool that never runs the closure drops it, and that waits just as well.
    pub(super) fn end_off_the_runtime(&mut self) {
        if *self.is_async.get_mut()
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
            && let Some(thread) = lock(&self.life).thread.take()
        {
            let ending = Self {
                doorbell: self.doorbell.clone(),
                clock: self.clock.clone(),
                watch: self.watch.clone(),
                circles: 0.into(),
                life: Life { thread: Some(thread), outcome: Ok(()) }.into(),
                is_async: false.into(),
            };
            runtime.spawn_blocking(move || drop(ending));
        }
    }
}

/// With the feature `tokio`. A member is also a [`Stream`] of its events.
///
/// ```
/// use xamp::{Event, JoinOptions, Qos, Station};
///
/// # tokio::runtime::Builder::new_current_thread().build()?.block_on(async {
/// let station = Station::builder().spawn()?;
/// let member = station.join_async("orders", JoinOptions::new()).await?;
/// member.send_async(Qos::Atomic, b"hello").await?;
/// member.leave();
/// while let Ok(event) = member.recv_async().await {
///     if let Event::Message(message) = event {
///         assert_eq!(message.payload(), b"hello");
///     }
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(()) })?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
impl Member {
    /// As [`recv`](Self::recv).
    ///
    /// **Cancelling:** no event is lost. One is taken only when it is returned.
    pub async fn recv_async(&self) -> Result<Event<'static>, RecvError> {
        let mut waiter = Waiter::default();
        poll_fn(|context| self.poll_recv(&mut waiter, context)).await
    }

    /// As [`send`](Self::send).
    ///
    /// **Cancelling:** nothing is sent. The message is queued only when its id is returned.
    pub async fn send_async(
        &self,
        options: impl Into<SendOptions>,
        payload: &[u8],
    ) -> Result<RequestId, MemberSendError> {
        self.station.note_async();
        send(&self.joined.outbox, options.into(), payload).await
    }

    /// As [`call`](Self::call). The runtime must have its timer enabled.
    ///
    /// **Cancelling:** the request may have been queued, and is then sent. Its replies are dropped.
    pub async fn call_async(
        &self,
        options: impl Into<SendOptions>,
        payload: &[u8],
        collect: Collect,
    ) -> Result<CallOutcome, CallError> {
        self.station.note_async();
        call(&self.joined.outbox, options.into(), payload, collect).await
    }

    /// As [`reply`](Self::reply), and cancelled like [`send_async`](Self::send_async).
    pub async fn reply_async(
        &self,
        request: &Message<'_>,
        payload: &[u8],
    ) -> Result<RequestId, MemberSendError> {
        self.send_async(request.reply_options().ok_or(MemberSendError::NoCaller)?, payload).await
    }

    fn poll_recv(
        &self,
        waiter: &mut Waiter,
        context: &mut Context<'_>,
    ) -> Poll<Result<Event<'static>, RecvError>> {
        self.station.note_async();
        let take = || Some(self.try_recv()).filter(|it| !matches!(it, Err(RecvError::Empty)));
        fairly(context, |context| waiter.poll(&self.joined.inbox.readers, context, take))
    }
}

/// The events, up to and including the last. As with [`Member::recv_async`], none is ever lost.
impl Stream for Member {
    type Item = Event<'static>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let mut waiter = std::mem::take(&mut self.stream_waiter);
        let next = self.poll_recv(&mut waiter, context);
        self.stream_waiter = waiter;
        next.map(Result::ok)
    }
}

/// With the feature `tokio`.
impl Sender {
    /// As [`Member::send_async`].
    pub async fn send_async(
        &self,
        options: impl Into<SendOptions>,
        payload: &[u8],
    ) -> Result<RequestId, MemberSendError> {
        send(&self.0, options.into(), payload).await
    }

    /// As [`Member::give`], and cancelled like [`Member::send_async`].
    pub async fn give_async(
        &self,
        snapshot: u64,
        piece: &[u8],
    ) -> Result<RequestId, MemberSendError> {
        let mut giving = self.0.giving(snapshot, piece);
        poll_fn(|context| fairly(context, &mut giving)).await
    }

    /// As [`Member::call_async`].
    pub async fn call_async(
        &self,
        options: impl Into<SendOptions>,
        payload: &[u8],
        collect: Collect,
    ) -> Result<CallOutcome, CallError> {
        call(&self.0, options.into(), payload, collect).await
    }
}

async fn send(
    outbox: &Outbox,
    options: SendOptions,
    payload: &[u8],
) -> Result<RequestId, MemberSendError> {
    let mut sending = outbox.sending(options, payload);
    poll_fn(|context| fairly(context, &mut sending)).await
}

async fn call(
    outbox: &Outbox,
    options: SendOptions,
    payload: &[u8],
    collect: Collect,
) -> Result<CallOutcome, CallError> {
    // Before the time starts, since a send that yields its turn would seem to have found no room.
    coop::consume_budget().await;
    let (mut call, options) = outbox.calls.open(options, collect)?;
    until(call.deadline, outbox.sending(options, payload)).await.ok_or(MemberSendError::Full)??;
    until(call.deadline, |context| call.poll_end(context)).await;
    call.finish()
}

/// It is `None` if the deadline comes first.
async fn until<T>(
    deadline: Option<Instant>,
    mut poll: impl FnMut(&Context<'_>) -> Poll<T>,
) -> Option<T> {
    let future = poll_fn(|context| poll(context));
    match deadline {
        Some(deadline) => tokio::time::timeout_at(deadline.into(), future).await.ok(),
        None => Some(future.await),
    }
}

/// Makes a task that never has to wait yield to the others now and then.
fn fairly<T>(context: &mut Context<'_>, poll: impl FnOnce(&Context<'_>) -> Poll<T>) -> Poll<T> {
    let budget = ready!(coop::poll_proceed(context));
    let result = ready!(poll(context));
    budget.made_progress();
    Poll::Ready(result)
}
