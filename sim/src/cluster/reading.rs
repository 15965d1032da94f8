//! How the programs behind the members read, consume, answer and fall behind.

use std::time::Duration;

use xamp::{ConsumeError, Qos, SendOptions};
use xamp_lse::{Time, earliest};

use super::{Cluster, Member, trace};
use crate::{Entry, Marks, Outcome, Reading};

/// How a reader falls behind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lag {
    /// It reads nothing.
    Stalled,
    /// It reads one event at a time, this far apart.
    Slow(Duration),
    /// It reads nothing, but tells its station this often that it is at work.
    Busy(Duration),
}

/// How a member with a prefetch limit consumes what it has read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Appetite {
    /// At once.
    #[default]
    Prompt,
    /// So many messages at most, after each such pause.
    Paced(usize, Duration),
    /// Only when the script calls [`Cluster::consume`].
    Scripted,
}

#[derive(Default)]
pub(super) struct Reader {
    lag: Option<Lagging>,
    pub(super) appetite: Appetite,
    /// Messages that it has read under a prefetch limit, and not consumed.
    pub(super) unconsumed: usize,
    consume_at: Option<Time>,
    /// When it last read a message or consumed one.
    fed_at: Option<Time>,
}

#[derive(Clone, Copy)]
struct Lagging {
    kind: Lag,
    since: Time,
    last_progress: Time,
    until: Time,
}

impl Reader {
    /// When it next acts by itself.
    pub(super) fn next_move(&self) -> Option<Time> {
        self.lag.map_or(self.consume_at, |lag| match lag.kind {
            Lag::Stalled => Some(lag.until),
            Lag::Slow(pace) | Lag::Busy(pace) => Some(lag.until.min(lag.last_progress + pace)),
        })
    }

    fn plan_to_consume(&mut self, now: Time) {
        let time = match self.appetite {
            Appetite::Prompt => Some(now),
            Appetite::Paced(_, pause) => Some(now + pause),
            Appetite::Scripted => None,
        };
        self.consume_at = earliest(self.consume_at, time).filter(|_| self.unconsumed > 0);
    }
}

impl Cluster {
    /// Has a member fall behind for `duration`, in place of any earlier lag. A circle has one
    /// reader, so all of its members do.
    pub fn lag(&mut self, member: Member, kind: Lag, duration: Duration) {
        let (now, until) = (self.now, self.now + duration);
        for member in self.circle_of(member) {
            let (log, program) = (&self.history.members[member.0], &mut self.programs[member.0]);
            trace!(self, "{}/{} LAGS for {duration:?}: {kind:?}", log.group, log.name);
            let (since, last_progress) =
                program.reader.lag.map_or((now, now), |lag| (lag.since, lag.last_progress));
            program.reader.lag = Some(Lagging { kind, since, last_progress, until });
        }
        self.wake(self.programs[member.0].station);
    }

    /// Whether a member is behind on purpose.
    pub fn is_lagging(&self, member: Member) -> bool {
        self.programs[member.0].reader.lag.is_some()
    }

    /// The member, and the others of its circle that are still there.
    pub fn circle_of(&self, member: Member) -> Vec<Member> {
        let Some(circle) = self.log(member).circle else { return vec![member] };
        let others = self.present().filter(|&it| it != member);
        others.filter(|&it| self.log(it).circle == Some(circle)).chain([member]).collect()
    }

    pub(super) fn share_lag_of_circle(&mut self, member: Member) {
        let eldest = self.circle_of(member)[0];
        self.programs[member.0].reader.lag = self.programs[eldest.0].reader.lag;
    }

    /// Changes how a member with a prefetch limit consumes.
    pub fn set_appetite(&mut self, member: Member, appetite: Appetite) {
        let (log, program) = (&self.history.members[member.0], &mut self.programs[member.0]);
        trace!(self, "{}/{} CONSUMES {appetite:?}", log.group, log.name);
        (program.reader.appetite, program.reader.consume_at) = (appetite, None);
        program.reader.plan_to_consume(self.now);
        self.wake(self.programs[member.0].station);
    }

    /// Tells a member's station that it has consumed `count` more messages.
    pub fn consume(&mut self, member: Member, count: usize) -> Result<(), ConsumeError> {
        let (log, program) = (&mut self.history.members[member.0], &mut self.programs[member.0]);
        let running = self.stations[program.station].as_mut().filter(|_| log.is_present());
        running.ok_or(ConsumeError::NotMember)?.engine.consumed(program.id, count)?;
        trace!(self, "{}/{} consumes {count}", log.group, log.name);
        log.record_consumed(count);
        program.reader.unconsumed = program.reader.unconsumed.saturating_sub(count);
        program.reader.fed_at = Some(self.now);
        self.wake(self.programs[member.0].station);
        Ok(())
    }

    /// Has a member consume, if that is due. Returns whether it was.
    pub(super) fn digest(&mut self, member: Member) -> bool {
        let reader = &mut self.programs[member.0].reader;
        if reader.lag.is_some() || reader.consume_at.take_if(|it| *it <= self.now).is_none() {
            return false;
        }
        let most = if let Appetite::Paced(most, _) = reader.appetite { most } else { usize::MAX };
        self.consume_up_to(member, most);
        self.programs[member.0].reader.plan_to_consume(self.now);
        true
    }

    fn consume_up_to(&mut self, member: Member, most: usize) {
        let count = self.programs[member.0].reader.unconsumed.min(most);
        if count > 0
            && let Err(error) = self.consume(member, count)
        {
            self.programs[member.0].reader.unconsumed = 0;
            let log = self.log(member);
            if log.is_present() {
                self.fail(format!("Conduct: {} cannot consume {count}: {error}", log.name));
            }
        }
    }

    /// Makes a lagging reader's move, if one is due.
    pub(super) fn trail(&mut self, member: Member) -> bool {
        self.note_silence(member);
        let program = &mut self.programs[member.0];
        let due = program.reader.next_move().is_some_and(|time| time <= self.now);
        let Some(lag) = program.reader.lag.as_mut().filter(|_| due) else { return false };
        lag.last_progress = self.now;
        if lag.until <= self.now {
            program.reader.lag = None;
            while self.read_event_of(member, false) {}
        } else if let Lag::Slow(_) = lag.kind {
            self.read_event_of(member, false);
            self.consume_up_to(member, 1);
        } else if let Some(running) = &mut self.stations[program.station] {
            running.engine.note_progress(program.id);
        }
        true
    }

    /// Tells the checker if a member has gone without progress for so long that it may be removed.
    pub(super) fn note_silence(&mut self, member: Member) {
        let (log, reader) = (&mut self.history.members[member.0], &self.programs[member.0].reader);
        let progress = reader.lag.map(|lag| lag.last_progress);
        log.stalled |= progress.is_some_and(|it| self.now.since(it) >= self.setup.remove_after);
    }

    /// Returns whether there was an event. A reader `is_waiting` if it had read all earlier ones.
    pub(super) fn read_event_of(&mut self, member: Member, is_waiting: bool) -> bool {
        let (station, id) = (self.programs[member.0].station, self.programs[member.0].id);
        let Some(running) = &mut self.stations[station] else { return false };
        let Some(event) = running.engine.next_event_of(id) else { return false };
        let log = &mut self.history.members[member.0];
        log.record(&event);
        if log.ticks.len() == log.events.len() {
            return true;
        }
        if log.has_ended() {
            running.members.retain(|&other| other != member);
        }
        self.stamp_event(member, is_waiting);
        let log = &self.history.members[member.0];
        let Some(entry) = log.events.last() else { return true };
        trace!(self, "{}/{} {entry}", log.group, log.name);
        match entry {
            Entry::View(_) => self.views_read += 1,
            Entry::Delivery { sender, qos, marks, .. } => {
                let program = &mut self.programs[member.0];
                program.reader.unconsumed += usize::from(log.prefetch.is_some());
                program.reader.fed_at = Some(self.now);
                program.reader.plan_to_consume(self.now);
                if program.replies_left > 0 && *sender != log.name && self.rng.bool() {
                    program.replies_left -= 1;
                    let (options, circle) = (answer(*qos, marks), self.circle_of(member));
                    let speaker = circle[self.rng.usize(..circle.len())];
                    self.programs[speaker.0].backlog.push(options, self.rng.usize(..100));
                }
            }
            Entry::Confirmation { outcome: Outcome::Rejected, .. } => self.rejections_read += 1,
            // A script that has a member consume nothing has it stall.
            Entry::Removed => {
                let reader = &self.programs[member.0].reader;
                let is_sated = reader.appetite == Appetite::Scripted && reader.unconsumed > 0;
                let is_long = |since| self.now.since(since) >= self.setup.remove_after;
                self.history.members[member.0].stalled |=
                    is_sated && reader.fed_at.is_some_and(is_long);
            }
            _ => {}
        }
        true
    }

    /// A station's global clock, if it runs and is synchronised.
    pub(super) fn reading(&self, station: usize) -> Option<Reading> {
        self.global_time(station).map(|it| Reading { base: it.base, nanoseconds: it.nanoseconds })
    }

    /// Notes when the latest event was read.
    fn stamp_event(&mut self, member: Member, is_waiting: bool) {
        let is_delta = |entry: &Entry| matches!(entry, Entry::Delivery { qos: Qos::Delta, .. });
        let is_timed = self.log(member).events.last().is_some_and(is_delta);
        let read = is_timed.then(|| self.reading(self.station_of(member))).flatten();
        let tick = self.next_tick();
        let log = &mut self.history.members[member.0];
        log.ticks.push(tick);
        if let Some(Entry::Delivery { marks: Marks { timing: Some(timing), .. }, .. }) =
            log.events.last_mut()
        {
            timing.read = read;
            timing.is_prompt = is_waiting && log.prefetch.is_none() && log.circle.is_none();
        }
    }
}

/// An answer is sent as its question was, but to everybody.
fn answer(qos: Qos, marks: &Marks) -> SendOptions {
    match (qos, &marks.timing) {
        (Qos::Tight, _) => SendOptions::new(qos).priority(marks.priority),
        (_, Some(timing)) => SendOptions::new(qos).delta(timing.delta / 4),
        _ => qos.into(),
    }
}
