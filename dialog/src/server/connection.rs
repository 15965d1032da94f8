//! One client's socket: when to read it, when to write it, and when it is done with.
//!
//! The socket is read only when no whole request is left in the buffer, so a stalled request
//! pushes back on the client. Readiness is edge-triggered; a short read or write stands for
//! "would block", which saves a system call for each. The two directions end separately: requests
//! are carried out to the end of the input even when nobody is left to read the answers.
//!
//! A client that does not read has one message in its output and 20 MiB in the station, and a send
//! is in memory twice while the station copies it. So a very large send waits until the output is
//! written, or until a sweep finds no backlog in the station: a backlog ends in the member's
//! removal, but without one the wait might never end.

use std::io::{self, ErrorKind, Read};
use std::net::Shutdown;

use mio::event::Event;
use mio::net::UnixStream;
use mio::{Interest, Registry, Token};

use super::directory::ClientId;
use super::host::Host;
use super::memory::Holder;
use super::quota::User;
use super::session::{Session, Stall};
use super::stream::{discard_input, is_half_closed};
use crate::inbox::{Inbox, ORDINARY_BYTES};
use crate::request::{Parser, Request, Step};
use crate::{ErrorCode, Refusal};

/// What one connection may do before the others and the station have their turns.
const WORK_PER_TURN: usize = 8192;
/// A send counts as 1.
const WORK_OF_MEMBERSHIP: usize = 64;
const VERY_LARGE_BYTES: usize = 8 << 20;
/// With more than this unread, a member holds up its group.
const BACKLOG_BYTES: usize = 4 << 20;
/// An input buffer larger than this is freed with its request, instead of waiting for the next.
const LARGEST_KEPT_BYTES: usize = 4 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Writing {
    Open,
    /// The socket was full at the last write.
    Blocked,
    /// The client reads no more.
    Dead,
}

pub(super) struct Connection {
    stream: UnixStream,
    token: Token,
    inbox: Inbox,
    parser: Parser,
    pub(super) session: Session,
    /// Whether the socket may have bytes, or its end, to read.
    readable: bool,
    /// Whether the input's end is in the socket. No event follows that, so short reads do not count.
    ending: bool,
    /// Whether the buffer may hold a whole request.
    buffered: bool,
    stall: Option<Stall>,
    /// Whether a sweep has found memory for the next request.
    has_memory: bool,
    writing: Writing,
    /// Room is watched only around a blocked write, or each read by the client would wake the loop.
    watches_room: bool,
    /// How many writes have moved any bytes.
    pub(super) writes: u64,
}

impl Connection {
    pub(super) fn new(
        mut stream: UnixStream,
        slot: usize,
        serial: u64,
        user: User,
        registry: &Registry,
    ) -> io::Result<Self> {
        registry.register(&mut stream, Token(slot), Interest::READABLE)?;
        Ok(Self {
            session: Session::new(ClientId { serial, slot }, user),
            stream,
            token: Token(slot),
            inbox: Inbox::default(),
            parser: Parser::default(),
            readable: false,
            ending: false,
            buffered: false,
            stall: None,
            has_memory: false,
            writing: Writing::Open,
            watches_room: false,
            writes: 0,
        })
    }

    pub(super) fn note_event(&mut self, event: &Event, registry: &Registry) {
        self.ending |= event.is_read_closed();
        self.readable |= event.is_readable() || self.ending;
        if event.is_write_closed() {
            self.writing = Writing::Dead;
        } else if event.is_writable() && self.session.output.is_empty() {
            self.watch_room(registry, false);
        } else if event.is_writable() {
            self.retry_writing();
        }
    }

    pub(super) fn wants_to_read(&self) -> bool {
        !self.session.is_finished() && self.stall.is_none() && (self.readable || self.buffered)
    }

    pub(super) fn wants_to_write(&self) -> bool {
        // A client that has gone is closed after its last request, and its events are dropped.
        let is_going = self.writing == Writing::Dead && self.ending && self.wants_to_read();
        (self.session.can_take_events() && !is_going)
            || (self.writing != Writing::Blocked && !self.session.output.is_empty())
            || self.is_done()
    }

    /// Whether it waits for a send queue or an order. If it need not any more, the wait is over.
    pub(super) fn waits_for_station(&mut self, host: &Host) -> bool {
        let waits = match self.stall {
            Some(Stall::SendQueue(it)) => !host.stopping && host.station.is_send_queue_full(it),
            Some(Stall::Order) => host.ordering_slot.is_some(),
            _ => return false,
        };
        self.stall = self.stall.filter(|_| waits);
        waits
    }

    /// A client that has gone leaves the directory at once, however long its last requests wait.
    pub(super) fn leave_directory_if_gone(&mut self, host: &mut Host) {
        if self.writing == Writing::Dead && self.ending && self.session.abandon_directory(host) {
            // It may have waited for the directory's answers.
            self.stall.take_if(|stall| *stall == Stall::Output);
        }
    }

    pub(super) fn is_done(&self) -> bool {
        let settled = !self.session.has_members()
            && !self.session.waits_for_directory()
            && self.session.output.is_empty();
        self.session.is_finished() && (settled || self.writing == Writing::Dead)
    }

    /// Reads at most once, and carries out a bounded number of requests.
    pub(super) fn read(&mut self, host: &mut Host) {
        if !self.wants_to_read() {
            return;
        }
        self.session.review_sending(host);
        if !self.buffered {
            self.fill(host);
        }
        let mut work = 0;
        while self.buffered && self.wants_to_read() && work < WORK_PER_TURN {
            work += self.step(host);
        }
        if self.session.is_finished() {
            self.shut_input();
        }
    }

    fn fill(&mut self, host: &mut Host) {
        // A large message that could not be sent yet stays in the client's memory, not in ours.
        let wanted_bytes = self.parser.wanted_bytes();
        if wanted_bytes >= ORDINARY_BYTES
            && self.inbox.unused().len() == self.inbox.size_bytes()
            && !host.stopping
            && let Some(stall) = self.session.full_send_queue(host)
        {
            self.stall = Some(stall);
            return;
        }
        if let growth_bytes @ 1.. = self.input_growth_bytes()
            && let Err(refusal) = host.memory.reserve(self.session.user, growth_bytes)
            && self.refuse_send(host, refusal)
        {
            host.counters.socket_memory_sends_refused += 1;
            return;
        }
        // Reading little past a large request lets its buffer be freed with it.
        match self.inbox.read_from((&self.stream).take(ORDINARY_BYTES as u64), wanted_bytes) {
            Ok(count @ 1..) => {
                host.memory.charge(self.session.user, count);
                self.buffered = true;
                self.readable = self.ending || self.inbox.is_filled() || count == ORDINARY_BYTES;
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => self.readable = false,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Ok(0)
                if self.parser.is_inside_line(self.inbox.unused())
                    && is_half_closed(&self.stream) =>
            {
                self.parser.end_line();
                self.buffered = true;
            }
            // A reset, too, comes only after the last byte.
            Ok(0) | Err(_) => {
                if let Some(refusal) = self.parser.finish(self.inbox.unused()) {
                    self.session.refuse(host, &refusal);
                }
                self.session.finish(host);
            }
        }
    }

    /// The input buffer's size, if a large request has taken it past the ordinary.
    pub(super) fn large_input_bytes(&self) -> usize {
        Some(self.inbox.size_bytes()).filter(|&bytes| bytes > ORDINARY_BYTES).unwrap_or(0)
    }

    /// What the next read adds to that.
    pub(super) fn input_growth_bytes(&self) -> usize {
        match self.inbox.next_size_bytes(self.parser.wanted_bytes()) {
            Some(bytes) if bytes > ORDINARY_BYTES && !self.buffered => {
                bytes - self.large_input_bytes()
            }
            _ => 0,
        }
    }

    /// Refuses the next request if it is a send, whole or not, and frees its buffer.
    fn refuse_send(&mut self, host: &mut Host, refusal: Refusal) -> bool {
        let (step, used_bytes) = self.parser.refuse_send(self.inbox.unused(), refusal);
        let (Step::Refused(refusal) | Step::Lost(refusal)) = &step else { return false };
        self.session.refuse(host, refusal);
        if let Step::Lost(_) = step {
            self.session.finish(host);
            self.shut_input();
        }
        self.session.note_request(self.inbox.take(used_bytes));
        self.inbox.shrink();
        (self.buffered, self.stall, self.has_memory) = (true, None, false);
        true
    }

    /// Frees memory that other clients need.
    pub(super) fn surrender(&mut self, holder: Holder, host: &mut Host, registry: &Registry) {
        match holder {
            Holder::Input { request, .. } => {
                let text = "the station's buffers are full, and this send was in them for too \
                            long; send it again, in one go";
                let is_evicted = request == self.session.next_request()
                    && !self.session.is_finished()
                    && self.refuse_send(host, Refusal::new(ErrorCode::Busy, text));
                host.counters.socket_memory_sends_evicted += u64::from(is_evicted);
            }
            Holder::Unread(member) => self.session.remove_as_too_slow(host, member),
            // It is in the midst of a line or a payload, so nothing more can be said to it.
            Holder::Output { .. } => {
                let uid = self.session.user.uid;
                tracing::warn!("buffers are full: closing an unread connection of user {uid}");
                host.counters.socket_memory_connections_closed += 1;
                _ = self.stream.shutdown(Shutdown::Write);
                self.writing = Writing::Dead;
                self.session.abort_directory(host, &Refusal::stopping());
                self.shut_input();
            }
        }
        self.write(host, registry);
    }

    /// Takes the next step of the input, and returns how much work that was.
    fn step(&mut self, host: &mut Host) -> usize {
        if self.session.has_failed_device() {
            self.session.finish_failed_device(host);
            return 1;
        }
        if !self.session.output.has_room_for_replies() {
            self.stall = Some(Stall::Output);
            return 1;
        }
        let (step, used_bytes) = self.parser.next(self.inbox.unused());
        let work = match step {
            // These take longer with every group of the station.
            Step::Request(Request::Status | Request::Check | Request::Order(_)) => WORK_PER_TURN,
            Step::Request(Request::Join(_) | Request::Leave { .. } | Request::Directory(_)) => {
                WORK_OF_MEMBERSHIP
            }
            _ => 1,
        };
        match step {
            Step::Incomplete => self.buffered = false,
            Step::Skip => {}
            Step::Request(request) => {
                let lacks_memory = used_bytes > VERY_LARGE_BYTES
                    && !std::mem::take(&mut self.has_memory)
                    && self.session.output.holds_large_payload();
                self.stall = match lacks_memory {
                    true => self.session.wait_or_give_up(host, Stall::Memory).err(),
                    false => self.session.handle(host, &request).err(),
                };
                if self.stall.is_some() {
                    return work;
                }
                if let Request::Open(..) = request {
                    self.parser.enter_device_mode();
                }
            }
            Step::Refused(refusal) => self.session.refuse(host, &refusal),
            Step::Lost(refusal) => {
                host.counters.socket_framing_errors += 1;
                self.session.refuse(host, &refusal);
                self.session.finish(host);
            }
        }
        self.session.note_request(self.inbox.take(used_bytes));
        if used_bytes > LARGEST_KEPT_BYTES {
            self.inbox.shrink();
        }
        work
    }

    /// Takes the events for which there is room, and writes at most once.
    pub(super) fn write(&mut self, host: &mut Host, registry: &Registry) {
        let had_events = self.session.can_take_events();
        self.session.take_events(host);
        if self.session.has_failed_device() && !self.session.is_finished() {
            self.session.finish_failed_device(host);
            self.shut_input();
        }
        let wrote = self.flush(host, registry);
        // A member that has ended is no longer in the way either, whatever the stall was.
        if had_events || wrote {
            self.stall = self.stall.filter(|&stall| match stall {
                Stall::SendQueue(member) => host.owners.contains_key(&member),
                Stall::Output => false,
                Stall::Memory | Stall::Order => true,
            });
        }
        // It cannot wait for its turn to read, for the next write may take another large payload.
        if self.stall == Some(Stall::Memory) && !self.session.output.holds_large_payload() {
            self.stall = None;
            self.read(host);
        }
    }

    /// Returns whether the output got shorter.
    fn flush(&mut self, host: &mut Host, registry: &Registry) -> bool {
        if self.session.output.is_empty() || self.writing == Writing::Blocked {
            return false;
        }
        let result = match self.writing {
            Writing::Dead => Err(ErrorKind::BrokenPipe.into()),
            _ => self.session.output.write_to(&self.stream),
        };
        let (moved, full) = match result {
            Ok(took_all) => (true, !took_all),
            Err(error) if error.kind() == ErrorKind::WouldBlock => (false, true),
            Err(error) if error.kind() == ErrorKind::Interrupted => (false, false),
            Err(_) => {
                // Whatever the error was, the client must not wait for what is now lost.
                if std::mem::replace(&mut self.writing, Writing::Dead) != Writing::Dead {
                    _ = self.stream.shutdown(Shutdown::Write);
                }
                self.session.output.discard();
                return true;
            }
        };
        self.writes += u64::from(moved);
        if full {
            host.counters.socket_write_stalls += 1;
            self.writing = Writing::Blocked;
            self.watch_room(registry, true);
        }
        // A client that keeps up shows its progress by the events that are taken for it.
        if moved && self.watches_room {
            self.session.note_progress(host);
        }
        moved
    }

    fn watch_room(&mut self, registry: &Registry, watch: bool) {
        let interest =
            if watch { Interest::READABLE | Interest::WRITABLE } else { Interest::READABLE };
        // After a failure, the next sweep tries again.
        if watch != self.watches_room
            && registry.reregister(&mut self.stream, self.token, interest).is_ok()
        {
            self.watches_room = watch;
        }
    }

    fn retry_writing(&mut self) {
        if self.writing == Writing::Blocked {
            self.writing = Writing::Open;
        }
    }

    /// Makes the client's further writes fail. What it has written can still be read.
    pub(super) fn shut_input(&mut self) {
        _ = self.stream.shutdown(Shutdown::Read);
        (self.readable, self.ending) = (true, true);
    }

    pub(super) fn needs_sweep(&self) -> bool {
        self.inbox.size_bytes() > ORDINARY_BYTES
            || self.session.output.is_oversized()
            || self.session.directory_bytes() > ORDINARY_BYTES
            || (self.stall.is_some() && self.session.has_prefetch())
    }

    /// Shrinks the buffers, and tries a blocked write again: the kernel reports room only when the
    /// socket is three quarters empty, which may take a slow but steady reader too long.
    pub(super) fn sweep(&mut self, host: &mut Host, registry: &Registry) {
        if self.session.is_finished() {
            self.inbox = Inbox::default();
        }
        self.inbox.shrink();
        self.session.shrink();
        if self.stall == Some(Stall::Memory) && !self.session.has_backlog(host, BACKLOG_BYTES) {
            (self.stall, self.has_memory) = (None, true);
        }
        if self.session.loses_patience(self.stall) {
            self.stall = None;
        }
        if self.writing == Writing::Blocked {
            self.retry_writing();
            self.write(host, registry);
        }
    }

    /// Answers what is open, and writes what the socket takes at once.
    pub(super) fn abort(&mut self, host: &mut Host, registry: &Registry) {
        self.session.abort(host);
        self.retry_writing();
        self.flush(host, registry);
        discard_input(&self.stream);
    }

    pub(super) fn close(mut self, host: &mut Host, registry: &Registry) {
        self.session.abandon(host);
        discard_input(&self.stream);
        // Closing alone would leave it registered while a forked child has a copy.
        _ = registry.deregister(&mut self.stream);
    }
}
