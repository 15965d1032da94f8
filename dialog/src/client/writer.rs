use std::io::{BufWriter, Write};
use std::num::NonZeroUsize;
use std::os::unix::net::UnixStream;
use std::{fmt, mem};

use xamp::{MAX_MESSAGE_BYTES, Qos, Rules, SendOptions, WhenFull};
use xamp_lse::check_name;

use super::outlet::Outlet;
use super::{ClientError, Confirm, ReplyTo, Settings};

const BUFFER_BYTES: usize = 128 << 10;

/// Which group to join, and how. A group's name converts into it.
///
/// ```
/// let join = xamp_dialog::Join::new("orders").name("ann").when_full(xamp::WhenFull::Reject);
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Join<'a> {
    pub(super) group: &'a str,
    pub(super) name: Option<&'a str>,
    when_full: WhenFull,
    pub(super) prefetch: Option<NonZeroUsize>,
    rules: Option<&'a Rules>,
    /// The option, as it is written.
    state: &'static str,
}

impl<'a> Join<'a> {
    /// The defaults: a name that the station chooses, [`WhenFull::Block`], and whatever rules the
    /// group has.
    pub fn new(group: &'a str) -> Self {
        Self {
            group,
            name: None,
            when_full: WhenFull::default(),
            prefetch: None,
            rules: None,
            state: "",
        }
    }

    /// The member's name, which no other member of this group on this station may have.
    pub fn name(self, name: &'a str) -> Self {
        Self { name: Some(name), ..self }
    }

    /// What happens while the member is behind with its reading.
    pub fn when_full(self, when_full: WhenFull) -> Self {
        Self { when_full, ..self }
    }

    /// At most this many messages are handed over and not yet [consumed](Writer::consumed). The
    /// rest wait at the station, where a tight message can overtake them.
    pub fn prefetch(self, messages: NonZeroUsize) -> Self {
        Self { prefetch: Some(messages), ..self }
    }

    /// The rules that the group must have, all of them. A new group gets them, and one that has
    /// others refuses the join with [`ErrorCode::Conflict`](crate::ErrorCode::Conflict).
    pub fn rules(self, rules: &'a Rules) -> Self {
        Self { rules: Some(rules), ..self }
    }

    /// The member keeps the group's state, as under [`xamp::JoinOptions::keep_state`]. It gets
    /// [`Incoming::State`](crate::Incoming::State), and must answer
    /// [`Incoming::Snapshot`](crate::Incoming::Snapshot).
    pub fn keep_state(self) -> Self {
        Self { state: " state=yes", ..self }
    }

    /// The same, but the state that it started with never becomes the group's.
    pub fn copy_state(self) -> Self {
        Self { state: " state=copy", ..self }
    }

    /// The same, but the group does not wait for a holder that has gone with its latest state, as
    /// under [`xamp::JoinOptions::force_state`].
    pub fn force_state(self) -> Self {
        Self { state: " state=force", ..self }
    }

    pub(super) fn keeping_state(self) -> Self {
        if self.state.is_empty() { self.keep_state() } else { self }
    }
}

impl<'a, T: AsRef<str> + ?Sized> From<&'a T> for Join<'a> {
    fn from(group: &'a T) -> Self {
        Self::new(group.as_ref())
    }
}

/// The half of a [`Client`](super::Client) that makes requests.
///
/// Each request returns the number that its confirmation will carry. Requests are buffered until
/// [`flush`](Self::flush), a full buffer or the drop. Writing blocks while a sender outruns its
/// group.
pub struct Writer {
    stream: BufWriter<Outlet>,
    requests: u64,
    pub(super) confirm: Confirm,
    /// Sends mostly repeat their options, which are then not spelt again.
    last_options: SendOptions,
    last_options_text: String,
}

impl Writer {
    pub(super) fn new(stream: UnixStream) -> Self {
        Self {
            stream: BufWriter::with_capacity(BUFFER_BYTES, Outlet::new(stream)),
            requests: 0,
            confirm: Confirm::All,
            last_options: Qos::Atomic.into(),
            last_options_text: Qos::Atomic.to_string(),
        }
    }

    /// Joins a group. It is confirmed after the first view, and sends need not wait for that.
    pub fn join<'a>(&mut self, join: impl Into<Join<'a>>) -> Result<u64, ClientError> {
        let Join { group, name, when_full, prefetch, rules, state } = join.into();
        let [key, name] = option(" as=", "member", name)?;
        let rules = rules.map_or_else(String::new, |rules| format!(" {rules}"));
        let prefetch = prefetch.map_or_else(String::new, |limit| format!(" prefetch={limit}"));
        let end = if when_full == WhenFull::Reject { " full=reject\n" } else { "\n" };
        self.request([
            b"JOIN ",
            checked("group", group)?,
            key,
            name,
            prefetch.as_bytes(),
            state.as_bytes(),
            rules.as_bytes(),
            end.as_bytes(),
        ])
    }

    /// Leaves a group, once the sends before it have ended.
    pub fn leave(&mut self, group: &str) -> Result<u64, ClientError> {
        self.request([b"LEAVE ", checked("group", group)?, b"\n"])
    }

    /// Sends a message to a group that this connection has joined. The station judges the options.
    pub fn send(
        &mut self,
        group: &str,
        options: impl Into<SendOptions>,
        payload: &[u8],
    ) -> Result<u64, ClientError> {
        self.request_send(group, &options.into(), b" ", payload)
    }

    /// Sends a message to a group without being a member of it, and so without a view change.
    pub fn send_from_outside(
        &mut self,
        group: &str,
        options: impl Into<SendOptions>,
        payload: &[u8],
    ) -> Result<u64, ClientError> {
        self.request_send(group, &options.into(), b" outside=yes ", payload)
    }

    /// Answers a [call](super::Client::call), with a reliable send to the caller alone.
    pub fn reply(&mut self, to: &ReplyTo, payload: &[u8]) -> Result<u64, ClientError> {
        self.request_send(&to.group, &to.options, b" ", payload)
    }

    #[inline]
    fn request_send(
        &mut self,
        group: &str,
        options: &SendOptions,
        before_length: &[u8],
        payload: &[u8],
    ) -> Result<u64, ClientError> {
        if payload.len() > MAX_MESSAGE_BYTES {
            return Err(ClientError::TooLarge);
        }
        let group = checked("group", group)?;
        if self.last_options != *options {
            (self.last_options, self.last_options_text) = (options.clone(), options.to_string());
        }
        let (text, mut digits) = (mem::take(&mut self.last_options_text), itoa::Buffer::new());
        let (options, length) = (text.as_bytes(), digits.format(payload.len()).as_bytes());
        let result = self.request([
            b"SEND ",
            group,
            b" ",
            options,
            before_length,
            length,
            b"\n",
            payload,
            b"\n",
        ]);
        self.last_options_text = text;
        result
    }

    /// Gives the next piece of a [snapshot](crate::Incoming::Snapshot). An empty piece ends it. It
    /// is confirmed once the receiver's station has it. While 4 MiB are unconfirmed, further pieces
    /// wait, and so do the requests behind them.
    pub fn give(&mut self, group: &str, snapshot: u64, piece: &[u8]) -> Result<u64, ClientError> {
        if piece.len() > MAX_MESSAGE_BYTES {
            return Err(ClientError::TooLarge);
        }
        let rest = format!(" {snapshot} {}\n", piece.len());
        self.request([b"GIVE ", checked("group", group)?, rest.as_bytes(), piece, b"\n"])
    }

    /// Says that the member, which has a [prefetch limit](Join::prefetch), has finished with
    /// `count` more of the group's messages.
    pub fn consumed(&mut self, group: &str, count: usize) -> Result<u64, ClientError> {
        let mut digits = itoa::Buffer::new();
        let count = digits.format(count).as_bytes();
        self.request([b"CONSUMED ", checked("group", group)?, b" ", count, b"\n"])
    }

    /// Chooses which confirmations and indications come from here on. At least one must be given.
    pub fn set(&mut self, settings: impl Into<Settings>) -> Result<u64, ClientError> {
        let Settings { confirm, stations } = settings.into();
        self.confirm = confirm.unwrap_or(self.confirm);
        let confirm = confirm.map_or("", |confirm| match confirm {
            Confirm::All => " confirm=all",
            Confirm::Errors => " confirm=errors",
        });
        let stations = stations.map_or("", |on| if on { " stations=on" } else { " stations=off" });
        self.request([b"SET", confirm.as_bytes(), stations.as_bytes(), b"\n"])
    }

    /// Asks for the station's status. The confirmation's text is JSON.
    pub fn request_status(&mut self) -> Result<u64, ClientError> {
        self.request([b"STATUS\n"])
    }

    /// Asks for the global time. [`GlobalTime::parse`](crate::GlobalTime::parse) reads the
    /// confirmation's text.
    pub fn request_time(&mut self) -> Result<u64, ClientError> {
        self.request([b"TIME\n"])
    }

    /// Starts a check of which stations hear each other.
    pub fn check(&mut self) -> Result<u64, ClientError> {
        self.request([b"CHECK\n"])
    }

    /// Starts a survey of the paths to the other stations. The status has its outcome.
    pub fn survey(&mut self) -> Result<u64, ClientError> {
        self.request([b"SURVEY\n"])
    }

    /// Frees the short address of a station that is gone. Like the two orders below, it is for root
    /// and the station's own user, and is confirmed once it has taken effect.
    pub fn delete(&mut self, station: &str) -> Result<u64, ClientError> {
        self.request([b"DELETE ", checked("station", station)?, b"\n"])
    }

    /// Changes the size and the tie-breaker of the running cluster, as
    /// [`Station::set_expect`](xamp::Station::set_expect) does.
    pub fn expect(
        &mut self,
        stations: usize,
        tie_breaker: Option<&str>,
    ) -> Result<u64, ClientError> {
        let [key, name] = option(" tie-breaker=", "station", tie_breaker)?;
        self.request([b"EXPECT ", stations.to_string().as_bytes(), key, name, b"\n"])
    }

    /// Makes the station's component primary. **It can make two primaries**: read the warning of
    /// [`Station::force_primary`](xamp::Station::force_primary).
    pub fn force_primary(&mut self) -> Result<u64, ClientError> {
        self.request([b"PRIMARY force=yes\n"])
    }

    /// Writes the buffered requests.
    pub fn flush(&mut self) -> Result<(), ClientError> {
        Ok(self.stream.flush()?)
    }

    /// Flushes, and shuts down the writing side. The station finishes the open requests, with
    /// their deliveries, leaves the groups, and closes the connection.
    pub fn finish(&mut self) -> Result<(), ClientError> {
        self.flush()?;
        Ok(self.stream.get_mut().end()?)
    }

    #[cfg(feature = "tokio")]
    pub(super) fn outlet(&mut self) -> &mut Outlet {
        self.stream.get_mut()
    }

    pub(super) fn has_buffered(&self) -> bool {
        !self.stream.buffer().is_empty()
    }

    #[inline]
    pub(super) fn request<const N: usize>(
        &mut self,
        pieces: [&[u8]; N],
    ) -> Result<u64, ClientError> {
        for piece in pieces {
            if let Err(error) = self.stream.write_all(piece) {
                // Whatever followed half a request would be taken for the rest of it.
                _ = self.stream.get_mut().end();
                return Err(error.into());
            }
        }
        self.requests += 1;
        Ok(self.requests)
    }
}

impl fmt::Debug for Writer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Writer").field("requests", &self.requests).finish_non_exhaustive()
    }
}

/// The two pieces of an option that has a name as its value. Both are empty without one.
fn option<'a>(
    key: &'a str,
    of: &'static str,
    name: Option<&'a str>,
) -> Result<[&'a [u8]; 2], ClientError> {
    name.map_or(Ok(Default::default()), |name| Ok([key.as_bytes(), checked(of, name)?]))
}

pub(super) fn checked<'a>(of: &'static str, name: &'a str) -> Result<&'a [u8], ClientError> {
    check_name(name).map_err(|cause| ClientError::Name { of, cause })?;
    Ok(name.as_bytes())
}
