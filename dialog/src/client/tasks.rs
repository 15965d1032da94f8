//! The client for the tasks of a Tokio runtime: the blocking one, on a socket that does not block.

use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::os::fd::AsFd;
use std::path::Path;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_core::Stream;
use tokio::io::Interest;
use tokio::net::UnixStream;
use tokio::task::coop;
use xamp::{CallOutcome, Collect, SendOptions};

use super::call::Calling;
use super::incoming::Frame;
use super::{Client, ClientError, ConnectError, Incoming, Join, ReplyTo, Writer};

/// A connection to a station, for a Tokio runtime with I/O and time enabled. It needs the feature
/// `tokio`. It is like a [`Client`], and is also a [`Stream`] of what it receives.
///
/// Requests are buffered, and go out on [`flush`](Self::flush) or when the client has to wait.
/// While it waits to write it also reads, and keeps up to 64 MiB for [`receive`](Self::receive).
///
/// Every method is cancel-safe, so one task can serve the connection with `select!`. A dropped
/// future has received nothing, and has made no request, except for that of a call, a resolve
/// or a look at the directory.
///
/// ```no_run
/// use xamp_dialog::{AsyncClient, DEFAULT_PATH, Incoming};
///
/// # async fn echo() -> Result<(), Box<dyn std::error::Error>> {
/// let mut client = AsyncClient::connect(DEFAULT_PATH).await?;
/// client.join("echo").await?;
/// while let Some(received) = client.receive().await? {
///     if let Incoming::Message(message) = received.incoming()
///         && let Some(caller) = message.reply_to()
///     {
///         client.reply(&caller, message.payload).await?;
///     }
/// }
/// # Ok(()) }
/// ```
#[derive(Debug)]
pub struct AsyncClient {
    client: Client,
    socket: Socket,
    has_stream_ended: bool,
}

/// A confirmation or an indication that owns its bytes.
#[derive(Clone)]
pub struct Received {
    frame: Frame,
    bytes: Box<[u8]>,
}

impl Received {
    /// What the station has said.
    pub fn incoming(&self) -> Incoming<'_> {
        self.frame.decode(&self.bytes).expect("it was understood when it came")
    }
}

impl std::fmt::Debug for Received {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.incoming().fmt(f)
    }
}

impl AsyncClient {
    /// Connects to the station whose socket is at `path`.
    pub async fn connect(path: impl AsRef<Path>) -> Result<Self, ConnectError> {
        let connect = async |path| {
            let stream = UnixStream::connect(path).await?;
            let mut client = Client::new(stream.as_fd().try_clone_to_owned()?.into())?;
            client.writer.outlet().may_fall_behind = true;
            Ok(Self { client, socket: Socket(stream), has_stream_ended: false })
        };
        connect(path.as_ref()).await.map_err(|cause| ConnectError::new(path.as_ref(), cause))
    }

    /// See [`Writer::join`].
    pub async fn join<'a>(&mut self, join: impl Into<Join<'a>>) -> Result<u64, ClientError> {
        self.room().await?.join(join)
    }

    /// See [`Writer::leave`].
    pub async fn leave(&mut self, group: &str) -> Result<u64, ClientError> {
        self.room().await?.leave(group)
    }

    /// See [`Writer::send`].
    pub async fn send(
        &mut self,
        group: &str,
        options: impl Into<SendOptions>,
        payload: &[u8],
    ) -> Result<u64, ClientError> {
        self.room().await?.send(group, options, payload)
    }

    /// See [`Writer::reply`].
    pub async fn reply(&mut self, to: &ReplyTo, payload: &[u8]) -> Result<u64, ClientError> {
        self.room().await?.reply(to, payload)
    }

    /// Waits until the station has room, and lends the [`Writer`] for any other request, as in
    /// `client.writer().await?.consumed("jobs", 1)`. It never blocks, so borrow it anew each time.
    pub async fn writer(&mut self) -> Result<&mut Writer, ClientError> {
        Ok(&mut self.room().await?.writer)
    }

    /// Writes the buffered requests. Call it before dropping a client whose requests matter.
    pub async fn flush(&mut self) -> Result<(), ClientError> {
        self.client.flush()?;
        self.room().await.map(drop)
    }

    /// See [`Client::receive`].
    pub async fn receive(&mut self) -> Result<Option<Received>, ClientError> {
        poll_fn(|context| self.poll_receive(context)).await
    }

    /// See [`Client::wait`].
    pub async fn wait(&mut self, request: u64) -> Result<String, ClientError> {
        let Self { client, socket, .. } = self;
        poll_fn(|context| socket.poll_read(client, context, |it| it.reader.wait(request))).await
    }

    /// See [`Client::call`]. If it is cancelled, the request may still be sent, and its replies are
    /// dropped.
    pub async fn call(
        &mut self,
        group: &str,
        options: impl Into<SendOptions>,
        payload: &[u8],
        collect: Collect,
    ) -> Result<CallOutcome, ClientError> {
        self.room().await?;
        let Self { client, socket, .. } = self;
        let mut call = Calling::start(client, group, options.into(), payload, collect)?;
        loop {
            if let Some(outcome) = call.advance()? {
                return Ok(outcome);
            }
            coop::consume_budget().await;
            let read = poll_fn(|it| socket.poll_read(call.client, it, |it| it.reader.read_ahead()));
            match call.deadline {
                Some(end) => tokio::time::timeout_at(end.into(), read).await.unwrap_or(Ok(()))?,
                None => read.await?,
            }
        }
    }

    async fn room(&mut self) -> Result<&mut Client, ClientError> {
        coop::consume_budget().await;
        let Self { client, socket, .. } = self;
        // A station stops reading from a client that does not read.
        poll_fn(|context| {
            while socket.poll_write(client, context)?.is_pending() {
                ready!(socket.poll_input(context, || client.reader.read_ahead()))?;
            }
            Poll::Ready(Ok::<_, ClientError>(()))
        })
        .await?;
        Ok(client)
    }

    fn poll_receive(
        &mut self,
        context: &mut Context<'_>,
    ) -> Poll<Result<Option<Received>, ClientError>> {
        let budget = ready!(coop::poll_proceed(context));
        let receive = |client: &mut Client| {
            let next = client.reader.receive_frame()?;
            Ok(next.map(|(frame, bytes)| Received { frame, bytes: bytes.into() }))
        };
        let received = match self.client.has_buffered() {
            true => receive(&mut self.client),
            false => ready!(self.socket.poll_read(&mut self.client, context, receive)),
        };
        budget.made_progress();
        Poll::Ready(received)
    }
}

/// It ends when the station closes the connection, and after an error.
impl Stream for AsyncClient {
    type Item = Result<Received, ClientError>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if self.has_stream_ended {
            return Poll::Ready(None);
        }
        let next = ready!(self.poll_receive(context));
        self.has_stream_ended = next.is_err();
        Poll::Ready(next.transpose())
    }
}

/// Tells when the client's socket is ready.
#[derive(Debug)]
struct Socket(UnixStream);

impl Socket {
    /// Writes what the socket would not take before.
    fn poll_write(&self, client: &mut Client, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let outlet = client.writer.outlet();
        while outlet.is_behind() {
            ready!(self.0.poll_write_ready(context))?;
            match self.0.try_io(Interest::WRITABLE, || outlet.catch_up()) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                result => result?,
            }
        }
        Poll::Ready(Ok(()))
    }

    /// Tries `read` until it has something, and writes the client's requests meanwhile.
    fn poll_read<T>(
        &self,
        client: &mut Client,
        context: &mut Context<'_>,
        mut read: impl FnMut(&mut Client) -> Result<T, ClientError>,
    ) -> Poll<Result<T, ClientError>> {
        client.flush_to_read()?;
        if let Poll::Ready(Err(error)) = self.poll_write(client, context)
            // The station has then said why, and that is still to be read.
            && !matches!(error.kind(), ErrorKind::BrokenPipe | ErrorKind::ConnectionReset)
        {
            return Poll::Ready(Err(error.into()));
        }
        self.poll_input(context, || read(client))
    }

    /// A `read` that would block ends with `TimedOut`. The first try does not wait for the socket,
    /// since what it wants may have been read already.
    fn poll_input<T>(
        &self,
        context: &mut Context<'_>,
        mut read: impl FnMut() -> Result<T, ClientError>,
    ) -> Poll<Result<T, ClientError>> {
        let mut attempt = || match read() {
            Err(ClientError::TimedOut) => Err(io::Error::from(ErrorKind::WouldBlock)),
            result => Ok(result),
        };
        let mut outcome = attempt();
        loop {
            if let Ok(result) = outcome {
                return Poll::Ready(result);
            }
            ready!(self.0.poll_read_ready(context))?;
            outcome = self.0.try_io(Interest::READABLE, &mut attempt);
        }
    }
}
