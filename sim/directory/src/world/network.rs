//! Connections as TCP makes them: whatever arrives is whole and in order, but it may be very late.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use xamp_directory::LinkId;
use xamp_directory::limits::MAX_MESSAGE_BYTES;
use xamp_lse::Time;

use super::process::{address, process_at};
use super::{Due, ProcessId, World, milliseconds, seconds};
use crate::check::RunId;

/// The dialler is connected when it sends this step of the handshake, after two round trips.
const LAST_STEP: u8 = 4;
/// The most that a sender's back-off adds, once a cut has healed.
const RETRANSMISSION: Duration = milliseconds(400);

/// One direction of a connection. End 0 is the one that dialled.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Pipe {
    connection: u64,
    from: usize,
}

impl Pipe {
    pub(super) fn reverse(self) -> Self {
        Self { from: 1 - self.from, ..self }
    }
}

enum Segment {
    Handshake(u8),
    Message(Arc<[u8]>),
    End(&'static str),
}

struct End {
    process: ProcessId,
    /// The run that took part in the handshake.
    run: Option<RunId>,
    link: Option<LinkId>,
    is_closed: bool,
    /// What it has sent. If there is any, its arrival is in the agenda or the pipe is held.
    under_way: VecDeque<(Time, Segment)>,
}

pub(super) struct Connection {
    ends: [End; 2],
    delay: Duration,
}

impl World {
    pub(super) fn dial(&mut self, from: ProcessId, link: LinkId, address: &str) {
        let to = process_at(address).filter(|&it| it < self.processes.len());
        let to = to.unwrap_or_else(|| panic!("{from} dials {address}, which nobody has"));
        let (dialler, other) = (&self.processes[from], &self.processes[to]);
        let delay = dialler.delays[usize::from(dialler.domain != other.domain)];
        let end = |process, run, link| {
            let under_way = VecDeque::new();
            End { process, run, link, is_closed: false, under_way }
        };
        let ends = [end(from, Some(dialler.run), Some(link)), end(to, None, None)];
        self.dialled += 1;
        let pipe = Pipe { connection: self.dialled, from: 0 };
        self.connections.insert(pipe.connection, Connection { ends, delay });
        assert!(self.processes[from].links.insert(link, pipe).is_none(), "a link is used twice");
        self.put(pipe, Segment::Handshake(0));
    }

    pub(super) fn send(&mut self, from: ProcessId, link: LinkId, message: Arc<[u8]>) {
        assert!((1..=MAX_MESSAGE_BYTES).contains(&message.len()), "{} bytes", message.len());
        // The link may have ended after the node queued the message.
        let Some(&pipe) = self.processes[from].links.get(&link) else { return };
        self.observe(from, self.end(pipe.reverse()).process, &message);
        self.put(pipe, Segment::Message(message));
    }

    pub(super) fn close(&mut self, from: ProcessId, link: LinkId) {
        let Some(pipe) = self.processes[from].links.remove(&link) else { return };
        let (name, to) = (&self.processes[from].name, self.end(pipe.reverse()));
        if to.link.is_some() {
            self.say(format_args!("{name} closes its link to {}", self.processes[to.process].name));
        }
        self.shut(pipe, Some("closed by the other end"));
    }

    /// Ends the writing side of a pipe. With no `reason`, the other side is not told.
    pub(super) fn shut(&mut self, pipe: Pipe, reason: Option<&'static str>) {
        self.end_mut(pipe).is_closed = true;
        let other = self.end(pipe.reverse());
        if other.is_closed || other.run.is_none() && pipe.from == 0 {
            self.connections.remove(&pipe.connection);
        } else if let Some(reason) = reason {
            self.put(pipe, Segment::End(reason));
        }
    }

    /// Loses any number of the last things that were put into a pipe, and ends it.
    pub(super) fn abort(&mut self, pipe: Pipe, reason: Option<&'static str>) {
        let count = self.end(pipe).under_way.len();
        let kept = self.random.usize(..=count);
        self.end_mut(pipe).under_way.truncate(kept);
        self.shut(pipe, reason);
    }

    /// Delays all that is in a pipe, or is put into it, until `time` has passed.
    pub(super) fn stall_pipe(&mut self, pipe: Pipe, time: Duration) {
        let until = self.now + time;
        let under_way = &mut self.end_mut(pipe).under_way;
        // A step that comes after the handshake means nothing, but holds up what follows it.
        let was_empty = under_way.is_empty();
        under_way.push_front((until, Segment::Handshake(u8::MAX)));
        if was_empty {
            self.plan(until, Due::Arrival(pipe));
        }
    }

    /// The links of `from` that both sides have open: their numbers, pipes and other ends.
    pub(super) fn open_links(&self, from: ProcessId) -> Vec<(LinkId, Pipe, ProcessId)> {
        let open = self.processes[from].links.iter().filter_map(|(&link, &pipe)| {
            let other = self.end(pipe.reverse());
            (other.link.is_some() && !other.is_closed).then_some((link, pipe, other.process))
        });
        open.collect()
    }

    /// The processes that `from` has a connection with.
    pub fn neighbours(&self, from: ProcessId) -> Vec<ProcessId> {
        self.open_links(from).into_iter().map(|(.., other)| other).collect()
    }

    /// Tries again the pipes that were held.
    pub(super) fn release(&mut self, is_retransmitted: bool) {
        for pipe in std::mem::take(&mut self.held) {
            let wait = if is_retransmitted { self.up_to(RETRANSMISSION) } else { Duration::ZERO };
            self.plan(self.now + wait, Due::Arrival(pipe));
        }
    }

    fn end(&self, pipe: Pipe) -> &End {
        &self.connections[&pipe.connection].ends[pipe.from]
    }

    fn end_mut(&mut self, pipe: Pipe) -> &mut End {
        &mut self.connections.get_mut(&pipe.connection).expect("a connection").ends[pipe.from]
    }

    fn put(&mut self, pipe: Pipe, segment: Segment) {
        let connection = self.connections.get_mut(&pipe.connection).expect("a connection");
        let delay = connection.delay.as_nanos() as u64;
        let exact = self.now.nanoseconds() + delay - self.random.u64(..=delay / 4);
        let time = Time::from_nanoseconds(exact.next_multiple_of(self.grain.as_nanos() as u64));
        let under_way = &mut connection.ends[pipe.from].under_way;
        under_way.push_back((time, segment));
        if under_way.len() == 1 {
            self.plan(time, Due::Arrival(pipe));
        }
    }

    pub(super) fn arrive(&mut self, pipe: Pipe) {
        while let Some(connection) = self.connections.get_mut(&pipe.connection) {
            let (from, to) =
                (connection.ends[pipe.from].process, connection.ends[1 - pipe.from].process);
            let under_way = &mut connection.ends[pipe.from].under_way;
            let Some(&(time, _)) = under_way.front() else { return };
            if time > self.now {
                return self.plan(time, Due::Arrival(pipe));
            }
            if self.processes[from].side != self.processes[to].side
                || self.cuts.contains(&(from, to))
                || self.processes[to].paused_until.is_some()
            {
                return self.held.push(pipe);
            }
            let (_, segment) = under_way.pop_front().expect("a segment");
            let is_last = under_way.is_empty();
            self.take(pipe.reverse(), from, to, segment);
            if is_last {
                return;
            }
        }
    }

    /// Hands a segment to `to`, which answers through `back`.
    fn take(&mut self, back: Pipe, from: ProcessId, to: ProcessId, segment: Segment) {
        let (now, process, end) = (self.now, &self.processes[to], self.end(back));
        if process.is_silent {
            if matches!(segment, Segment::Handshake(0)) {
                self.end_mut(back.reverse()).under_way.push_front((now + seconds(1), segment));
                self.plan(now + seconds(1), Due::Arrival(back.reverse()));
            } else if matches!(segment, Segment::End(_)) {
                self.shut(back, None);
            }
            return;
        }
        if !process.is_up() || end.run.is_some_and(|run| run != process.run) {
            return self.shut(back, Some("refused or reset"));
        }
        if end.is_closed {
            return;
        }
        let (link, run) = (end.link, process.run);
        self.end_mut(back).run = Some(run);
        let node = self.processes[to].node().expect("it is up");
        match (segment, link) {
            (Segment::Handshake(LAST_STEP), _) => match node.accepted(now, address(from).ip()) {
                Some(link) => {
                    self.end_mut(back).link = Some(link);
                    self.processes[to].links.insert(link, back);
                }
                None => self.shut(back, Some("turned away")),
            },
            (Segment::Handshake(step @ ..LAST_STEP), link) => {
                if let Some(link) = link.filter(|_| step + 1 == LAST_STEP) {
                    node.connected(now, link);
                }
                self.put(back, Segment::Handshake(step + 1));
            }
            (Segment::Handshake(_), _) => {}
            (Segment::Message(message), link) => {
                node.received(now, link.expect("nothing is sent before `connected`"), &message);
                self.say_message(to, '<', from, &message);
            }
            (Segment::End(reason), link) => {
                if let Some(link) = link {
                    node.closed(now, link, reason);
                    self.processes[to].links.remove(&link);
                }
                self.shut(back, None);
            }
        }
        self.stir(to);
    }
}
