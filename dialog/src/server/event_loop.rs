//! The one thread that runs the station and the socket.
//!
//! A turn waits, reads requests, polls the station, and writes what came of it, so a request and
//! its answer cross no threads. Connections with something to do stand in queues, and each turn
//! serves a bounded number of them for a bounded time: no crowd of clients keeps the station from
//! its frames, and idle connections cost nothing.

use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mio::net::UnixStream;
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token, Waker};

use super::alarm::Alarm;
use super::connection::Connection;
use super::directory::{ClientId, Command, Report};
use super::host::Host;
use super::listener::{Arrival, Listener, turn_away};
use super::memory::{Reclaimer, audit};
use super::probe::{Probe, Questions};
use super::queue::Queue;
use super::stream::user_of;
use crate::Refusal;

const READS_PER_TURN: usize = 8;
const WRITES_PER_TURN: usize = 64;
const ACCEPTS_PER_TURN: usize = 64;
const EVENTS_PER_TURN: usize = 256;
const REPORTS_PER_TURN: usize = 256;
/// How long a turn goes on to further readers, and again to further writers.
const SERVING_TIME: Duration = Duration::from_millis(2);
const STOP_LIMIT: Duration = Duration::from_secs(2);
const SWEEP_PERIOD: Duration = Duration::from_secs(1);
/// What clients share is freed only with the last of them, so a sweep may have to look again.
const RECLAIMS_PER_SWEEP: usize = 8;
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

// A connection's token is its slot.
const LISTENER: Token = Token(usize::MAX);
const STATION: Token = Token(usize::MAX - 1);
const ALARM: Token = Token(usize::MAX - 2);
const STOP: Token = Token(usize::MAX - 3);
const QUESTIONS: Token = Token(usize::MAX - 4);
const DIRECTORY: Token = Token(usize::MAX - 5);

/// What the loop waits for, apart from the station and the connections.
pub(super) struct Sources {
    poll: Poll,
    listener: Listener,
    alarm: Alarm,
    stop_waker: Arc<Waker>,
    stop_descriptors: Vec<OwnedFd>,
    questions: Questions,
}

impl Sources {
    pub(super) fn new(mut listener: Listener) -> io::Result<Self> {
        let poll = Poll::new()?;
        listener.register(poll.registry(), LISTENER)?;
        let alarm = Alarm::new(poll.registry(), ALARM)?;
        let stop_waker = Arc::new(Waker::new(poll.registry(), STOP)?);
        let (stop_descriptors, questions) = (Vec::new(), Questions::new()?);
        Ok(Self { poll, listener, alarm, stop_waker, stop_descriptors, questions })
    }

    pub(super) fn probe(&self) -> Probe {
        self.questions.probe.clone()
    }

    pub(super) fn path(&self) -> &Path {
        self.listener.path()
    }

    pub(super) fn stop_waker(&self) -> Arc<Waker> {
        self.stop_waker.clone()
    }

    pub(super) fn stop_on(&mut self, descriptor: OwnedFd) -> io::Result<()> {
        self.watch(&descriptor, STOP)?;
        self.stop_descriptors.push(descriptor);
        Ok(())
    }

    fn watch(&self, descriptor: impl AsFd, token: Token) -> io::Result<()> {
        let descriptor = descriptor.as_fd().as_raw_fd();
        self.poll.registry().register(&mut SourceFd(&descriptor), token, Interest::READABLE)
    }
}

pub(super) struct EventLoop {
    /// Declared first, so that the station is gone when the socket file is.
    host: Host,
    sources: Sources,
    connections: Vec<Option<Connection>>,
    free_slots: Vec<usize>,
    readers: Queue,
    writers: Queue,
    /// The connections that wait for room in a send queue, or for an order to end.
    stalled: Queue,
    reclaimer: Reclaimer,
    accept_at: Option<Instant>,
    /// Sweeps ride on other turns. Only a stall or memory to free is worth waking for.
    sweep_at: Instant,
    wake_to_sweep: bool,
    give_up_at: Option<Instant>,
    /// Whether this turn has polled the station instead of the sockets.
    has_skipped: bool,
    /// Whether the directory's thread may have reported something.
    has_reports: bool,
}

impl EventLoop {
    pub(super) fn new(sources: Sources, host: Host) -> io::Result<Self> {
        sources.watch(&host.station, STATION)?;
        sources.watch(sources.questions.bell(), QUESTIONS)?;
        host.directory.iter().try_for_each(|it| sources.watch(it.bell(), DIRECTORY))?;
        Ok(Self {
            host,
            sources,
            connections: Vec::new(),
            free_slots: Vec::new(),
            readers: Queue::default(),
            writers: Queue::default(),
            stalled: Queue::default(),
            reclaimer: Reclaimer::default(),
            accept_at: None,
            sweep_at: Instant::now(),
            wake_to_sweep: false,
            give_up_at: None,
            has_skipped: false,
            has_reports: false,
        })
    }

    pub(super) fn run(mut self) -> io::Result<()> {
        let mut events = Events::with_capacity(EVENTS_PER_TURN);
        while !(self.host.stopping && self.host.station.is_stopped() && self.is_deserted()) {
            self.wait(&mut events)?;
            let now = Instant::now();
            self.note(&events, now);
            if self.give_up_at.is_some_and(|at| at <= now) {
                self.give_up();
                break;
            }
            self.turn(now);
            if self.host.station.failure().is_some() {
                self.stop(now);
                // The members get no more events, so nothing else would end them.
                if !self.host.owners.is_empty() {
                    self.serve_all(|connection, host, _| connection.session.abort(host));
                }
            }
        }
        self.host.station.failure().map_or(Ok(()), |it| Err(io::Error::other(it.clone())))
    }

    fn is_deserted(&self) -> bool {
        self.host.connections.used.total() == 0
            && self.host.directory.as_ref().is_none_or(|bridge| bridge.debts.is_empty())
    }

    fn wait(&mut self, events: &mut Events) -> io::Result<()> {
        let is_served = self.readers.is_empty() && self.writers.is_empty() && !self.has_reports;
        let busy = !is_served || self.host.station.timeout() == Some(Duration::ZERO);
        // Looking for frames takes no system call. Clients are looked for at least every other turn.
        self.has_skipped = busy && is_served && !self.has_skipped && self.host.station.poll();
        if self.has_skipped {
            events.clear();
            return Ok(());
        }
        if !busy {
            let sweep_at = self.wake_to_sweep.then_some(self.sweep_at);
            let deadlines =
                [self.host.station.deadline(), self.accept_at, self.give_up_at, sweep_at];
            if let Some(deadline) = deadlines.into_iter().flatten().min() {
                self.sources.alarm.ring_by(deadline)?;
            }
        }
        match self.sources.poll.poll(events, busy.then_some(Duration::ZERO)) {
            Err(error) if error.kind() != ErrorKind::Interrupted => Err(error),
            _ => Ok(()),
        }
    }

    fn note(&mut self, events: &Events, now: Instant) {
        for event in events {
            match event.token() {
                STATION => {}
                ALARM => self.sources.alarm.note_ring(),
                LISTENER => self.accept_at = Some(now),
                STOP => self.stop(now),
                QUESTIONS => self.sources.questions.answer(&mut self.host),
                DIRECTORY => self.has_reports = true,
                Token(slot) => self.serve(slot, |connection, _, poll| {
                    connection.note_event(event, poll.registry());
                }),
            }
        }
    }

    fn turn(&mut self, now: Instant) {
        if self.accept_at.is_some_and(|at| at <= now) {
            self.accept(now);
        }
        if self.sweep_at <= now {
            (self.sweep_at, self.wake_to_sweep) = (now + SWEEP_PERIOD, false);
            self.serve_all(|connection, host, poll| connection.sweep(host, poll.registry()));
            self.reclaim_memory();
        }
        for _ in servings(self.readers.len().min(READS_PER_TURN)) {
            let Some(slot) = self.readers.pop() else { break };
            self.audit_before_refusing(slot);
            self.serve(slot, |connection, host, _| connection.read(host));
        }
        if !self.has_skipped {
            self.host.station.poll();
        }
        self.route_frames();
        self.route_station_view();
        self.route_events();
        self.route_order_outcome();
        if self.has_reports {
            self.route_reports();
        }
        for _ in servings(self.writers.len().min(WRITES_PER_TURN)) {
            let Some(slot) = self.writers.pop() else { break };
            self.serve(slot, |connection, host, poll| connection.write(host, poll.registry()));
        }
        for _ in 0..self.stalled.len() {
            let Some(slot) = self.stalled.pop() else { break };
            self.serve(slot, |_, _, _| {});
        }
    }

    fn audit_before_refusing(&mut self, slot: usize) {
        if let Some(reader) = &self.connections[slot]
            && self.host.memory.needs_audit(reader.session.user, reader.input_growth_bytes())
        {
            audit(&mut self.host, &self.connections);
            self.wake_to_sweep |= self.host.memory.is_short();
        }
    }

    fn reclaim_memory(&mut self) {
        let mut claims = audit(&mut self.host, &self.connections);
        self.reclaimer.note_sweep(&claims);
        for _ in 0..RECLAIMS_PER_SWEEP {
            let chosen = self.reclaimer.choose(&self.host.memory, claims);
            if chosen.is_empty() {
                break;
            }
            for (slot, holder) in chosen {
                self.serve(slot, |it, host, poll| it.surrender(holder, host, poll.registry()));
            }
            claims = audit(&mut self.host, &self.connections);
        }
        self.wake_to_sweep |= self.host.memory.is_short();
    }

    /// Does `work` on a connection, and then closes it or queues it for what it has to do next.
    fn serve(&mut self, slot: usize, work: impl FnOnce(&mut Connection, &mut Host, &Poll)) {
        let place = &mut self.connections[slot];
        let Some(connection) = place else { return };
        work(connection, &mut self.host, &self.sources.poll);
        connection.leave_directory_if_gone(&mut self.host);
        if connection.waits_for_station(&self.host) {
            self.stalled.push(slot);
        }
        if connection.wants_to_read() {
            self.readers.push(slot);
        }
        if connection.wants_to_write() {
            self.writers.push(slot);
        }
        self.wake_to_sweep |= connection.needs_sweep();
        if let Some(connection) = place.take_if(|connection| connection.is_done()) {
            self.host.connections.used.remove(connection.session.user, 1);
            connection.close(&mut self.host, self.sources.poll.registry());
            self.free_slots.push(slot);
        }
    }

    fn serve_all(&mut self, work: impl Fn(&mut Connection, &mut Host, &Poll)) {
        (0..self.connections.len()).for_each(|slot| self.serve(slot, &work));
    }

    /// Each poll that moves frames is followed by this, once.
    fn route_frames(&mut self) {
        // Backwards, since one that is served may be closed.
        for index in (0..self.host.capturing_slots.len()).rev() {
            let slot = self.host.capturing_slots[index];
            self.serve(slot, |connection, host, _| connection.session.take_frames(host));
        }
    }

    fn route_station_view(&mut self) {
        let host = &mut self.host;
        if let Some(view) = host.station.newer_station_view(host.station_view.as_ref()) {
            host.station_view = Some(view);
            self.serve_all(|connection, _, _| connection.session.note_station_view());
        }
    }

    fn route_events(&mut self) {
        while let Some(member) = self.host.station.next_ready() {
            match self.host.owners.get(&member).cloned() {
                Some((slot, place)) => {
                    self.serve(slot, |connection, _, _| connection.session.note_ready(&place));
                }
                // It joined before the station was handed over, and nobody can read it now.
                None => self.host.station.abandon(member),
            }
        }
    }

    fn route_order_outcome(&mut self) {
        if let Some(outcome) = self.host.station.take_order_outcome()
            && let Some(slot) = self.host.ordering_slot.take()
        {
            self.serve(slot, |connection, _, _| connection.session.note_order_outcome(outcome));
        }
    }

    fn route_reports(&mut self) {
        for _ in 0..REPORTS_PER_TURN {
            match self.host.directory.as_mut().and_then(|bridge| bridge.next_report()) {
                Some(Report::Line(id, line)) => {
                    self.serve_client(id, |it| it.session.note_directory_line(line));
                }
                Some(Report::Gone(id)) => {
                    self.host.settle_directory_debt(id);
                    self.serve_client(id, |it| it.session.note_directory_gone());
                }
                Some(Report::Ended) => self.lose_directory(),
                None => return self.has_reports = false,
            }
        }
    }

    fn serve_client(&mut self, id: ClientId, work: impl FnOnce(&mut Connection)) {
        if self.connections[id.slot].as_ref().is_some_and(|it| it.session.id == id) {
            self.serve(id.slot, |connection, _, _| work(connection));
        }
    }

    /// The LAN's groups go on. A client learns from its connection's end that its members are gone.
    fn lose_directory(&mut self) {
        let Some(bridge) = &mut self.host.directory else { return };
        tracing::error!("this station's end of the directory has failed; restart the station");
        bridge.has_failed = true;
        for id in Vec::from_iter(bridge.debts.keys().copied()) {
            self.host.settle_directory_debt(id);
        }
        self.serve_all(|connection, host, _| {
            if connection.session.note_directory_failure(host) {
                connection.shut_input();
            }
        });
    }

    fn accept(&mut self, now: Instant) {
        for _ in 0..ACCEPTS_PER_TURN {
            match self.sources.listener.accept() {
                Arrival::Connection(stream) => self.admit(stream),
                Arrival::TurnedAway => self.count_refusal(),
                Arrival::Nobody => return self.accept_at = None,
                Arrival::Failed => {
                    self.host.counters.socket_accept_failures += 1;
                    return self.accept_at = Some(now + ACCEPT_RETRY);
                }
            }
        }
    }

    fn admit(&mut self, stream: UnixStream) {
        if self.host.stopping {
            return turn_away(&stream, &Refusal::stopping());
        }
        let (user, quota) = (user_of(&stream), &self.host.connections);
        if let Err(shortage) = quota.check(user, 1) {
            turn_away(&stream, &quota.refusal(shortage, "connections", "close some"));
            return self.count_refusal();
        }
        let slot = self.free_slots.pop().unwrap_or_else(|| {
            self.connections.push(None);
            self.connections.len() - 1
        });
        let (serial, poll) = (self.host.counters.socket_connections_accepted, &self.sources.poll);
        self.connections[slot] = Connection::new(stream, slot, serial, user, poll.registry()).ok();
        if self.connections[slot].is_some() {
            self.host.connections.used.add(user, 1);
            self.host.counters.socket_connections_accepted += 1;
        } else {
            self.free_slots.push(slot);
            self.count_refusal();
        }
    }

    fn count_refusal(&mut self) {
        if self.host.counters.socket_connections_refused == 0 {
            tracing::warn!(
                "turned a client away at {} connections; close some, or raise the limit on them or \
                 on open files (from now on this is only counted, as socket_connections_refused)",
                self.host.connections.used.total()
            );
        }
        self.host.counters.socket_connections_refused += 1;
    }

    /// With their input shut, the connections answer what they have been sent and end by themselves.
    fn stop(&mut self, now: Instant) {
        if !std::mem::replace(&mut self.host.stopping, true) {
            self.give_up_at = Some(now + STOP_LIMIT);
            self.host.station.stop();
            self.host.directory.iter().for_each(|bridge| bridge.post(Command::Stop));
            self.serve_all(|connection, _, _| connection.shut_input());
        }
    }

    fn give_up(&mut self) {
        if !self.host.station.is_stopped() {
            tracing::warn!(
                "could not leave cleanly in {STOP_LIMIT:?}; the others will see a failure"
            );
        }
        self.serve_all(|connection, host, poll| connection.abort(host, poll.registry()));
    }
}

/// Counts to `most` while there is time. A lone connection costs no reading of the clock.
fn servings(most: usize) -> impl Iterator<Item = usize> {
    let end = (most > 1).then(|| Instant::now() + SERVING_TIME);
    (0..most).take_while(move |&served| served == 0 || end.is_some_and(|end| Instant::now() < end))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_connection_that_takes_long_is_the_last_of_its_turn() {
        assert_eq!(servings(8).inspect(|_| std::thread::sleep(SERVING_TIME)).count(), 1);
    }
}
