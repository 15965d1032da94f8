//! A session on its socket. Whatever it waits for, it both reads and writes, so that neither side
//! can wait for the other for ever.

mod call;
mod descriptor;
mod gift;
mod session;

use std::io::Read;
use std::net::Shutdown;
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::{Duration, Instant};

use call::Call;
use descriptor::{Descriptor, Needs};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{MsgFlags, send};
pub(crate) use session::Purpose;
use session::Session;
use xamp_dialog::{Client, ClientError, Reader};

use crate::error::{Error, Outcome};
use crate::event::Event;
use crate::request::Request;

/// More than snapshots keep there, so that they cannot shut out other requests.
const MOST_OUTPUT_BYTES: usize = 1 << 20;
/// After so many frames that bring no event, a function looks at its timeout again.
const MOST_SILENT_FRAMES: usize = 4096;

pub(crate) struct Connection {
    pub(crate) send_timeout: Option<Duration>,
    reader: Reader,
    stream: UnixStream,
    session: Session,
    /// The last read found the socket empty.
    is_drained: bool,
    /// It is made when it is first asked for, since keeping it right costs system calls.
    descriptor: Option<Descriptor>,
}

impl Connection {
    pub(crate) fn open(path: &Path) -> Result<Self, Error> {
        let client =
            Client::connect(path).map_err(|cause| Error::new(Outcome::XAMP_DISCONNECTED, cause))?;
        // The client's own writer blocks, and so cannot read while it waits.
        let (_, reader) = client.split();
        let stream = UnixStream::from(reader.as_fd().try_clone_to_owned()?);
        stream.set_nonblocking(true)?;
        let session = Session::new();
        Ok(Self { send_timeout: None, reader, stream, session, is_drained: true, descriptor: None })
    }

    pub(crate) fn descriptor(&mut self) -> Result<RawFd, Error> {
        let descriptor = match self.descriptor.take() {
            Some(descriptor) => descriptor,
            None => Descriptor::new(self.stream.as_fd())?,
        };
        Ok(self.descriptor.insert(descriptor).raw())
    }

    /// Makes the descriptor right for the time until the next function.
    pub(crate) fn show_needs(&mut self) {
        let Self { descriptor: Some(descriptor), session, .. } = self else {
            return;
        };
        let needs = Needs {
            now: session.has_events() || session.ending.is_some(),
            room: !session.output.is_empty(),
            deadline: session.next_deadline(),
        };
        if let Err(cause) = descriptor.show(self.stream.as_fd(), needs) {
            // The hang-up wakes the program.
            session.end(format!("the descriptor failed: {cause}"));
            _ = self.stream.shutdown(Shutdown::Both);
        }
    }

    /// If it fails, the request is not made.
    pub(crate) fn request(
        &mut self,
        request: &Request<'_>,
        purpose: Purpose,
        tell: bool,
    ) -> Result<u64, Error> {
        let deadline = self.wait_for_room()?;
        let number = self.session.request(request, purpose, tell);
        self.write_out(deadline);
        Ok(number)
    }

    pub(crate) fn call(
        &mut self,
        (group, to): (&str, Option<&str>),
        (start, payload): (Request<'_>, &[u8]),
        wanted: usize,
        timeout: Option<Duration>,
    ) -> Result<u64, Error> {
        let (tag, ends) = (self.session.new_tag(), deadline(timeout));
        let request = start.number("call=", tag).payload(payload);
        let deadline = self.wait_for_room()?;
        let number = self.session.request(&request, Purpose::Call(tag), false);
        self.session.collect(tag, Call::new(number, group, to, wanted, ends));
        self.write_out(deadline.into_iter().chain(ends).min());
        Ok(number)
    }

    pub(crate) fn give(&mut self, ticket: u64, source: Box<dyn Read>) -> Result<(), Error> {
        self.check_connected()?;
        self.session.give(ticket, source);
        self.write();
        Ok(())
    }

    pub(crate) fn receive(&mut self, timeout: Option<Duration>) -> Result<Event, Error> {
        let deadline = deadline(timeout);
        self.write();
        loop {
            if let Some(event) = self.session.take_event() {
                return Ok(event);
            }
            if let Err(error) = self.run_until(deadline, Session::has_events) {
                // An edge-triggered program now sleeps, and must be woken for the work that is left.
                if let Some(descriptor) = &mut self.descriptor
                    && !(self.is_drained && self.session.output.is_empty())
                {
                    descriptor.repeat_edge()?;
                }
                return Err(error);
            }
        }
    }

    pub(crate) fn wait(&mut self, request: u64, timeout: Option<Duration>) -> Result<Event, Error> {
        self.persist_until(deadline(timeout), |session| !session.is_open(request))?;
        if let Some(confirmation) = self.session.take_confirmation(request) {
            return Ok(confirmation);
        }
        self.check_connected()?;
        Err(Error::invalid(format_args!(
            "no confirmation of request {request} is to come; has it been received already?"
        )))
    }

    /// Lets the station finish, so that the members have left when this ends.
    pub(crate) fn close(mut self, timeout: Option<Duration>) -> Result<(), Error> {
        let deadline = deadline(timeout);
        self.session.stop_giving();
        self.read();
        self.check_connected()?;
        let mut refusal = None;
        loop {
            while let Some(event) = self.session.take_event() {
                refusal = refusal.or_else(|| event.refusal());
            }
            if self.session.ending.is_some() {
                if self.session.has_unanswered() {
                    self.check_connected()?;
                }
                return refusal.map_or(Ok(()), Err);
            }
            let is_written = self.session.output.is_empty();
            if is_written {
                _ = self.stream.shutdown(Shutdown::Write);
            }
            self.persist_until(deadline, |session| {
                session.is_full()
                    || session.ending.is_some()
                    || !is_written && session.output.is_empty()
            })?;
        }
    }

    fn wait_for_room(&mut self) -> Result<Option<Instant>, Error> {
        let deadline = deadline(self.send_timeout);
        self.persist_until(deadline, |session| session.output.len() < MOST_OUTPUT_BYTES)?;
        self.check_connected().map(|()| deadline)
    }

    /// What cannot be written by then goes during a later function.
    fn write_out(&mut self, deadline: Option<Instant>) {
        let end = self.session.queued_bytes;
        self.write();
        _ = self.persist_until(deadline, |session| {
            session.queued_bytes - session.output.len() as u64 >= end
        });
    }

    fn persist_until(
        &mut self,
        deadline: Option<Instant>,
        done: impl Fn(&Session) -> bool,
    ) -> Result<(), Error> {
        loop {
            match self.run_until(deadline, &done) {
                Err(Error { outcome: Outcome::XAMP_INTERRUPTED, .. }) => {}
                other => return other,
            }
        }
    }

    fn run_until(
        &mut self,
        deadline: Option<Instant>,
        done: impl Fn(&Session) -> bool,
    ) -> Result<(), Error> {
        while !done(&self.session) {
            self.read();
            self.session.expire_calls();
            self.write();
            if done(&self.session) {
                break;
            }
            self.check_connected()?;
            if self.session.is_full() {
                let text = "too many events wait to be received; a member is sent its own \
                            messages, so receive while you send, or send with outside=yes";
                return Err(Error::new(Outcome::XAMP_BACKLOG, text));
            }
            if deadline.is_some_and(|deadline| deadline <= Instant::now()) {
                return Err(Error::new(Outcome::XAMP_TIMED_OUT, "the time ran out"));
            }
            self.sleep(deadline.into_iter().chain(self.session.next_deadline()).min())?;
        }
        Ok(())
    }

    fn sleep(&self, until: Option<Instant>) -> Result<(), Error> {
        let mut flags = PollFlags::POLLIN;
        flags.set(PollFlags::POLLOUT, !self.session.output.is_empty());
        let left = until.map(|until| until.saturating_duration_since(Instant::now()).into());
        match ppoll(&mut [PollFd::new(self.stream.as_fd(), flags)], left, None) {
            Err(Errno::EINTR) => Err(Error::new(Outcome::XAMP_INTERRUPTED, "a signal came")),
            result => Ok(result.map(drop)?),
        }
    }

    /// Reads until there is an event or the socket is empty. It leaves no whole event in the reader,
    /// where the descriptor would not show it.
    fn read(&mut self) {
        let (mut more, mut frames) = (!self.session.is_full(), 0);
        self.is_drained = false;
        while more && self.session.ending.is_none() {
            match self.reader.receive() {
                Ok(Some(incoming)) => self.session.handle(&incoming),
                Err(ClientError::TimedOut) => {
                    self.is_drained = true;
                    return;
                }
                Ok(None) => self.session.end(ClientError::Closed),
                Err(error) => self.session.end(error),
            }
            frames += 1;
            more = self.reader.has_buffered()
                || !self.session.has_events() && frames < MOST_SILENT_FRAMES;
        }
        if self.session.ending.is_some() {
            _ = self.stream.shutdown(Shutdown::Both);
        }
    }

    fn write(&mut self) {
        while let (first @ [_, ..], _) = self.session.output.as_slices() {
            match send(self.stream.as_raw_fd(), first, MsgFlags::MSG_NOSIGNAL) {
                Ok(count) => drop(self.session.output.drain(..count)),
                Err(Errno::EAGAIN) => break,
                // The station takes no more. What it has said about that is still to be read.
                Err(_) => {
                    self.session.output.clear();
                    _ = self.stream.shutdown(Shutdown::Write);
                }
            }
        }
        if self.session.output.is_empty() {
            self.session.output.shrink_to(MOST_OUTPUT_BYTES);
        }
        self.session.continue_gifts();
    }

    fn check_connected(&self) -> Result<(), Error> {
        let ending = self.session.ending.as_ref();
        ending.map_or(Ok(()), |why| Err(Error::new(Outcome::XAMP_DISCONNECTED, why)))
    }
}

fn deadline(timeout: Option<Duration>) -> Option<Instant> {
    timeout.map(|timeout| Instant::now() + timeout)
}
