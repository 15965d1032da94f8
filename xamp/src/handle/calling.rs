//! Blocking calls and replies.

use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::Instant;

use super::outbox::Outbox;
use super::{Member, MemberSendError, Sender};
use crate::{CallError, CallOutcome, Collect, Message, RequestId, SendOptions};

impl Member {
    /// Sends a request, and blocks until the replies that it [collects](Collect) have come, no
    /// recipient is left to wait for, or the time is up. Recipients answer with
    /// [`reply`](Self::reply).
    ///
    /// The request's confirmation and its replies, late ones too, are not among the member's events.
    /// Everything else is, and [must be read](Self#read-while-you-send) as ever: replies do not pass
    /// a full inbox. Any number of threads may call at once, while another reads.
    ///
    /// The caller is a recipient like any other. If only this thread could answer for it, use
    /// [`Collect::without_caller`]. Under a prefetch limit, a request that the caller does get takes
    /// up room until it is consumed, and the replies need room for one more.
    ///
    /// ```
    /// use std::time::Duration;
    /// use xamp::{Collect, Event, Qos, Station};
    ///
    /// let station = Station::builder().spawn()?;
    /// let (server, client) = (station.join("shout")?, station.join("shout")?);
    /// std::thread::spawn(move || {
    ///     for event in server.events() {
    ///         if let Event::Message(request) = event {
    ///             _ = server.reply(&request, &request.payload().to_ascii_uppercase());
    ///         }
    ///     }
    /// });
    /// let collect = Collect::all(Duration::from_secs(60)).without_caller();
    /// let outcome = client.call(Qos::Reliable, b"hello", collect)?;
    /// assert_eq!(outcome.replies[0].payload, b"HELLO");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn call(
        &self,
        options: impl Into<SendOptions>,
        payload: &[u8],
        collect: Collect,
    ) -> Result<CallOutcome, CallError> {
        call(&self.joined.outbox, options.into(), payload, collect)
    }

    /// Answers a [call](Self::call). It is a [`send`](Self::send) with the request's
    /// [`reply_options`](Message::reply_options), whose confirmation fails if the caller has gone.
    pub fn reply(
        &self,
        request: &Message<'_>,
        payload: &[u8],
    ) -> Result<RequestId, MemberSendError> {
        self.send(request.reply_options().ok_or(MemberSendError::NoCaller)?, payload)
    }
}

impl Sender {
    /// As [`Member::call`].
    pub fn call(
        &self,
        options: impl Into<SendOptions>,
        payload: &[u8],
        collect: Collect,
    ) -> Result<CallOutcome, CallError> {
        call(&self.0, options.into(), payload, collect)
    }
}

fn call(
    outbox: &Outbox,
    options: SendOptions,
    payload: &[u8],
    collect: Collect,
) -> Result<CallOutcome, CallError> {
    let (mut call, options) = outbox.calls.open(options, collect)?;
    block_on(call.deadline, outbox.sending(options, payload)).ok_or(MemberSendError::Full)??;
    block_on(call.deadline, |context| call.poll_end(context));
    call.finish()
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// It is `None` if the deadline comes first.
fn block_on<T>(
    deadline: Option<Instant>,
    mut poll: impl FnMut(&Context<'_>) -> Poll<T>,
) -> Option<T> {
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    loop {
        match (poll(&Context::from_waker(&waker)), deadline) {
            (Poll::Ready(result), _) => return Some(result),
            (_, None) => thread::park(),
            (_, Some(end)) => thread::park_timeout(end.checked_duration_since(Instant::now())?),
        }
    }
}
