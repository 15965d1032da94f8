//! Group calls over the socket.

use std::os::fd::AsFd;
use std::time::Instant;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use xamp::{CallOutcome, Collect, Qos, SendOptions};

use super::{Client, ClientError, Confirm, Message};

/// Where the answer to a call goes. Unlike the [`Message`], it does not borrow the client.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReplyTo {
    pub(super) group: String,
    pub(super) options: SendOptions,
}

impl Message<'_> {
    /// Where to [reply](Client::reply), if it is a member's call.
    pub fn reply_to(&self) -> Option<ReplyTo> {
        let number = self.call.filter(|_| !self.from_outside)?;
        let options = SendOptions::new(Qos::Reliable).to([self.sender.parse().ok()?]).reply(number);
        Some(ReplyTo { group: self.group.to_owned(), options })
    }
}

impl Client {
    /// Sends a request to a group that this client has joined, and waits until the replies that it
    /// [collects](Collect) have come, no recipient is left to wait for, or the time is up. It does
    /// not wait for this client's own member, which cannot answer meanwhile.
    ///
    /// The request's confirmation and its replies are never [received](Self::receive). Whatever
    /// else comes is kept for that, up to 64 MiB: the request too, unless the call is
    /// [`without_caller`](Collect::without_caller). A send that fails is [`ClientError::Refused`].
    ///
    /// Under a prefetch limit it needs room for one message, and for two if it keeps the request.
    pub fn call(
        &mut self,
        group: &str,
        options: impl Into<SendOptions>,
        payload: &[u8],
        collect: Collect,
    ) -> Result<CallOutcome, ClientError> {
        let mut call = Calling::start(self, group, options.into(), payload, collect)?;
        loop {
            if let Some(outcome) = call.advance()? {
                return Ok(outcome);
            }
            let left = call.deadline.map(|end| end.saturating_duration_since(Instant::now()));
            let socket = PollFd::new(call.client.reader.as_fd(), PollFlags::POLLIN);
            match ppoll(&mut [socket], left.map(Into::into), None) {
                Ok(0) | Err(Errno::EINTR) => {}
                Ok(_) => call.client.reader.read_ahead()?,
                Err(cause) => return Err(ClientError::Io(cause.into())),
            }
        }
    }

    /// See [`Writer::reply`](super::Writer::reply).
    pub fn reply(&mut self, to: &ReplyTo, payload: &[u8]) -> Result<u64, ClientError> {
        self.writer.reply(to, payload)
    }
}

/// A client in a call. Dropping it ends the call.
pub(super) struct Calling<'a> {
    pub(super) client: &'a mut Client,
    pub(super) deadline: Option<Instant>,
    /// The program's own setting, which a call overrides because it needs its confirmation.
    confirm: Confirm,
}

impl<'a> Calling<'a> {
    pub(super) fn start(
        client: &'a mut Client,
        group: &str,
        options: SendOptions,
        payload: &[u8],
        collect: Collect,
    ) -> Result<Self, ClientError> {
        let options = client.reader.open_call(group, options, collect)?;
        let mut this = Self { confirm: client.writer.confirm, client, deadline: None };
        if this.confirm == Confirm::Errors {
            this.request(|client| client.set(Confirm::All))?;
        }
        let request = this.request(|client| client.send(group, options, payload))?;
        if let Some(call) = &mut this.client.reader.sieve.call {
            (call.request, this.deadline) = (request, call.collector.deadline());
        }
        Ok(this)
    }

    /// Writes what is due, and gives the outcome if the call is over.
    pub(super) fn advance(&mut self) -> Result<Option<CallOutcome>, ClientError> {
        self.consume()?;
        self.client.flush_to_read()?;
        let now = Instant::now();
        let call = &mut self.client.reader.sieve.call;
        let Some(call) = call.take_if(|it| it.refusal.is_some() || it.collector.is_over(now))
        else {
            return Ok(None);
        };
        call.refusal.map_or_else(|| Ok(Some(call.collector.finish())), |it| Err(it.into()))
    }

    fn consume(&mut self) -> Result<(), ClientError> {
        if let Some(call) = &mut self.client.reader.sieve.call
            && let Some(count) = call.take_unconsumed()
        {
            let group = call.group.clone();
            self.request(|client| client.consumed(&group, count))?;
        }
        Ok(())
    }

    fn request(
        &mut self,
        make: impl FnOnce(&mut Client) -> Result<u64, ClientError>,
    ) -> Result<u64, ClientError> {
        let request = make(self.client)?;
        self.client.reader.sieve.own_requests.insert(request);
        Ok(request)
    }
}

impl Drop for Calling<'_> {
    /// A connection that fails here fails the program's next use of it too.
    fn drop(&mut self) {
        _ = self.consume();
        self.client.reader.sieve.call = None;
        if self.confirm == Confirm::Errors {
            _ = self.request(|client| client.set(Confirm::Errors));
        }
    }
}
