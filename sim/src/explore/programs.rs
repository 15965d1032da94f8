//! The programs of one station: what they ask of its engine, and their logs of what it tells them.

use std::cell::OnceCell;
use std::error::Error;
use std::rc::Rc;

use xamp::engine::Engine;
use xamp::{MemberId, Qos};
use xamp_abstract_net::MIN_MTU;
use xamp_lse::Time;

use super::identity::hash_of;
use super::{Message, Request, Role};
use crate::{Entry, Marks, MemberLog, Reading};

/// The logs of all members that a station has had, in any of its runs.
#[derive(Clone, Default)]
pub(super) struct Logs {
    pub(super) members: Vec<MemberLog>,
    identity: OnceCell<u64>,
}

impl Logs {
    pub(super) fn identity(&self) -> u64 {
        *self.identity.get_or_init(|| hash_of(format!("{:?}", self.members)))
    }

    /// Puts a circle's sends and events in order. A count for the whole cluster would keep steps of
    /// different stations from commuting, so each station has its own. The checker compares ticks
    /// of different stations only with those of atomic sends, which therefore get none.
    fn next_tick(&self) -> u64 {
        1 + self.members.iter().map(|log| log.sends.len() + log.events.len()).sum::<usize>() as u64
    }
}

#[derive(Clone, Default)]
pub(super) struct Programs {
    pub(super) logs: Rc<Logs>,
    /// The members that may still get events, each with the index of its log.
    pub(super) present: Vec<(MemberId, usize)>,
}

impl Programs {
    /// The newest member that can still send or leave.
    pub(super) fn speaker(&self) -> Option<(MemberId, usize)> {
        self.newest(|log| !log.leaving)
    }

    /// Whether a request has nothing to wait for.
    pub(super) fn can_ask(&self, request: Request) -> bool {
        match request {
            Request::Consume => self.newest(is_sated).is_some(),
            Request::Send(Message { after_deliveries: count @ 1.., .. }) => {
                self.logs.members.iter().flat_map(MemberLog::deliveries).count() >= count
            }
            _ => true,
        }
    }

    fn newest(&self, test: impl Fn(&MemberLog) -> bool) -> Option<(MemberId, usize)> {
        self.present.iter().copied().rfind(|&(_, log)| test(&self.logs.members[log]))
    }

    fn edit_logs(&mut self) -> &mut Vec<MemberLog> {
        let logs = Rc::make_mut(&mut self.logs);
        logs.identity.take();
        &mut logs.members
    }

    pub(super) fn crash(&mut self) {
        for (_, log) in std::mem::take(&mut self.present) {
            let log = &mut self.edit_logs()[log];
            (log.crashed, log.read_all_before_crash) = (true, true);
        }
    }

    /// A request that no member is there to make is dropped.
    pub(super) fn ask(
        &mut self,
        engine: &mut Engine,
        station: usize,
        now: Time,
        request: Request,
    ) -> Result<(), Box<dyn Error>> {
        match request {
            Request::Join(role) => self.join(engine, station, role)?,
            Request::Send(message) => self.send(engine, now, message)?,
            Request::Leave => {
                let Some((member, log)) = self.speaker() else { return Ok(()) };
                self.edit_logs()[log].leaving = true;
                engine.leave(member);
            }
            Request::Consume => {
                let Some((member, log)) = self.newest(is_sated) else { return Ok(()) };
                self.edit_logs()[log].record_consumed(1);
                engine.consumed(member, 1)?;
            }
            Request::Stop => {
                for (_, log) in self.present.clone() {
                    self.edit_logs()[log].leaving = true;
                }
                engine.stop();
            }
        }
        Ok(())
    }

    fn join(
        &mut self,
        engine: &mut Engine,
        station: usize,
        role: Role,
    ) -> Result<(), Box<dyn Error>> {
        let (index, options) = (self.logs.members.len(), role.options());
        let mut log =
            MemberLog::new(role.group(), format!("m{index}@s{station}")).joined_with(&options);
        // A new incarnation's circle is a new one.
        let fellow = self.newest(|log| log.circle.is_some());
        let circle = fellow.and_then(|(_, log)| self.logs.members[log].circle);
        log.circle = options.given_circle().map(|_| circle.unwrap_or(hash_of((station, index))));
        self.edit_logs().push(log);
        self.present.push((engine.join(role.group(), options.name(format!("m{index}")))?, index));
        Ok(())
    }

    fn send(
        &mut self,
        engine: &mut Engine,
        now: Time,
        message: Message,
    ) -> Result<(), Box<dyn Error>> {
        let can_send =
            |log: &MemberLog| !log.leaving && message.group.is_none_or(|it| it == log.group);
        let Some((member, log)) = self.newest(can_send) else { return Ok(()) };
        let tick = self.logs.next_tick();
        let log = &mut self.edit_logs()[log];
        let mut payload = format!("{} {}", log.name, log.sends.len()).into_bytes();
        if message.is_long {
            payload.resize(MIN_MTU, 0);
        }
        engine.send(member, message.options(), &payload)?;
        log.record_send(message.options(), &payload);
        match log.sends.last_mut() {
            Some(send) if send.qos == Qos::Causal && log.circle.is_some() => send.tick = tick,
            Some(send) if send.qos == Qos::Delta => send.clock = Some(reading(now)),
            _ => {}
        }
        Ok(())
    }

    /// Returns whether there were any.
    pub(super) fn read_events(&mut self, engine: &mut Engine, now: Time) -> bool {
        let mut has_read = false;
        while let Some(member) = engine.next_ready() {
            let Some(&(_, log)) = self.present.iter().find(|it| it.0 == member) else { continue };
            while let Some(event) = engine.next_event_of(member) {
                let tick = self.logs.next_tick();
                let log = &mut self.edit_logs()[log];
                log.record(&event);
                note_when(log, tick, now);
                has_read = true;
            }
        }
        self.present.retain(|&(_, log)| !self.logs.members[log].has_ended());
        has_read
    }
}

/// Whether a member is handed no further message or view until it consumes.
pub(super) fn is_sated(log: &MemberLog) -> bool {
    let is_reached = |limit| log.deliveries().count() >= log.consumed.len() + limit;
    !log.leaving && log.prefetch.is_some_and(is_reached)
}

/// Notes when the latest event was read, but only where the checker asks: each note keeps states
/// from being merged.
fn note_when(log: &mut MemberLog, tick: u64, now: Time) {
    if log.circle.is_some() {
        log.ticks.resize(log.events.len(), tick);
    }
    if let Some(Entry::Delivery { marks: Marks { timing: Some(timing), .. }, .. }) =
        log.events.last_mut()
    {
        timing.read.get_or_insert(reading(now));
        timing.is_prompt = log.prefetch.is_none();
    }
}

/// An ideal clock reads its station's own time.
fn reading(now: Time) -> Reading {
    Reading { base: 0, nanoseconds: now.nanoseconds() }
}
