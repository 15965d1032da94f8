//! One member's part in a trial.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use hdrhistogram::Histogram;
use xamp::{Qos, SendOptions};

use super::audit::Audit;
use super::board::Board;
use super::{Load, Pace};
use crate::PATIENCE;
use crate::port::{Heard, Listener, Port};
use crate::schedule::Schedule;

/// What is written on the board wakes nobody, so a member looks this often.
const NAP: Duration = Duration::from_millis(10);
/// The same for a linked sender that has its own delivery, and waits for the others'.
const SHORT_NAP: Duration = Duration::from_micros(10);
/// A sender reads its deliveries at least after so many sends.
const BURST_MESSAGES: u64 = 4096;

pub(super) struct Member<'a, P> {
    index: usize,
    port: &'a mut P,
    ear: Ear<'a>,
    options: SendOptions,
    payload: Vec<u8>,
    sent: u64,
    /// When it last had a message.
    heard_at: Instant,
}

pub(super) struct Tally {
    pub(super) messages: u64,
    pub(super) order: u64,
    pub(super) elapsed: Duration,
    pub(super) latencies_ns: Histogram<u64>,
}

struct Ear<'a> {
    load: Load,
    board: &'a Board,
    audit: Audit,
    latencies_ns: Histogram<u64>,
    /// At a rate: when the present batch of messages came.
    batch_at: Option<Instant>,
}

impl Ear<'_> {
    /// The senders take turns.
    fn schedule(&self, sender: usize, per_s: f64) -> Schedule {
        let start = Schedule::new(self.board.start, per_s).time_of(sender as u64);
        Schedule::new(start, per_s / self.load.senders as f64)
    }

    fn record(&mut self, latency: Duration) {
        self.latencies_ns.saturating_record(latency.as_nanos() as u64);
    }
}

impl Listener for Ear<'_> {
    #[inline]
    fn hear(&mut self, heard: Heard<'_>) -> Result<()> {
        let payload = match heard {
            Heard::Message(payload) => payload,
            Heard::Confirmation => return Ok(()),
            Heard::View { members } => {
                bail!("the group went to {members} members in mid-trial; is the machine busy?")
            }
        };
        let (sender, count) = self.audit.check(payload)?;
        match self.load.pace {
            Pace::Flood => {}
            Pace::OneByOne => self.board.note_delivery(Instant::now()),
            Pace::Rate(per_s) => {
                // Reading the clock for every message of a long batch would slow the member.
                self.batch_at.take_if(|_| self.audit.messages.is_multiple_of(16));
                let now = *self.batch_at.get_or_insert_with(Instant::now);
                self.record(now - self.schedule(sender, per_s).time_of(count));
            }
        }
        Ok(())
    }
}

impl<'a, P: Port> Member<'a, P> {
    pub(super) fn new(index: usize, port: &'a mut P, load: Load, board: &'a Board) -> Self {
        let (audit, latencies_ns) = (Audit::new(load), crate::tally::histogram());
        Self {
            index,
            port,
            ear: Ear { load, board, audit, latencies_ns, batch_at: None },
            options: Qos::Atomic.into(),
            payload: vec![0; load.size],
            sent: 0,
            heard_at: board.start,
        }
    }

    pub(super) fn run(mut self, is_wanted: impl Fn() -> bool) -> Result<Tally> {
        let Ear { load, board, .. } = self.ear;
        if self.index < load.senders {
            while let Some(left) = board.start.checked_duration_since(Instant::now()) {
                self.listen(left)?;
            }
            while self.sent == 0 || board.start.elapsed() < load.time || is_wanted() {
                match load.pace {
                    Pace::OneByOne => self.time_one()?,
                    Pace::Flood => self.send_up_to(u64::MAX, None)?,
                    Pace::Rate(per_s) => {
                        let schedule = self.ear.schedule(self.index, per_s);
                        self.send_up_to(schedule.due_by(Instant::now()), Some(schedule))?;
                    }
                }
            }
            board.note_stop(self.sent);
        }
        while board.total(load.senders).is_none_or(|total| self.ear.audit.messages < total) {
            self.listen(NAP)?;
        }
        let elapsed = self.heard_at - board.start;
        board.linger(|| self.port.listen(NAP, &mut self.ear).map(drop))?;
        let Ear { audit: Audit { messages, order, .. }, latencies_ns, .. } = self.ear;
        ensure!(Some(messages) == board.total(load.senders), "WRONG DELIVERY: too many messages");
        Ok(Tally { messages, order, elapsed, latencies_ns })
    }

    fn time_one(&mut self) -> Result<()> {
        if !P::DRIVES_STATION {
            self.ear.board.sleeper.get_or_init(thread::current);
        }
        let start = Instant::now();
        while !self.try_send()? {
            self.listen(SHORT_NAP)?;
        }
        loop {
            if self.ear.audit.messages < self.sent {
                self.listen(NAP)?;
            } else if P::DRIVES_STATION {
                self.listen(SHORT_NAP)?;
            } else {
                thread::park_timeout(NAP);
                self.check_progress(Instant::now())?;
            }
            if let Some(end) = self.ear.board.last_delivery(self.sent) {
                self.ear.record(end - start);
                return Ok(());
            }
        }
    }

    /// Sends what it can, and then listens until there may be more to send.
    fn send_up_to(&mut self, due: u64, schedule: Option<Schedule>) -> Result<()> {
        let end = due.min(self.sent + BURST_MESSAGES);
        while self.sent < end && self.try_send()? {}
        let next = schedule.map(|schedule| schedule.time_of(self.sent));
        self.listen(match next {
            _ if self.sent < end => NAP,
            Some(next) => next.saturating_duration_since(Instant::now()).min(NAP),
            None => Duration::ZERO,
        })
    }

    fn try_send(&mut self) -> Result<bool> {
        self.ear.audit.write(self.index, self.sent, &mut self.payload);
        let is_taken = self.port.try_send(&self.options, &self.payload)?;
        self.sent += u64::from(is_taken);
        Ok(is_taken)
    }

    fn listen(&mut self, limit: Duration) -> Result<()> {
        let had = self.ear.audit.messages;
        self.ear.batch_at = None;
        self.port.listen(limit, &mut self.ear)?;
        let now = Instant::now();
        if self.ear.audit.messages > had {
            self.heard_at = now;
        }
        self.check_progress(now)
    }

    fn check_progress(&self, now: Instant) -> Result<()> {
        ensure!(now < self.heard_at + PATIENCE, "nothing was delivered for {PATIENCE:?}");
        self.ear.board.check()
    }
}

struct ViewSize(usize);

impl Listener for ViewSize {
    fn hear(&mut self, heard: Heard<'_>) -> Result<()> {
        if let Heard::View { members } = heard {
            self.0 = members;
        }
        Ok(())
    }
}

pub(super) fn await_view(port: &mut impl Port, members: usize, board: &Board) -> Result<()> {
    let (mut size, give_up) = (ViewSize(0), Instant::now() + 2 * PATIENCE);
    while size.0 < members {
        ensure!(Instant::now() < give_up, "the group has only {} of {members} members", size.0);
        board.check()?;
        port.listen(NAP, &mut size)?;
    }
    board.linger(|| port.listen(NAP, &mut size).map(drop))
}
