//! The programs behind the members: what they send, and how they read.

use std::collections::VecDeque;
use std::time::Duration;

use fastrand::Rng;
use rustc_hash::FxHashSet;
use xamp::{JoinError, JoinOptions, MemberId, Qos, Rules, SendError, WhenFull};
use xamp_lse::Time;

use super::{Cluster, trace};
use crate::{Entry, MemberLog, Outcome};

/// A member of a simulated cluster. It is the index of its log in the history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Member(pub usize);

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

pub(super) struct Program {
    pub(super) station: usize,
    id: MemberId,
    /// The quality and size of the messages that its station has not taken yet.
    pub(super) backlog: VecDeque<(Qos, usize)>,
    replies_left: usize,
    lag: Option<Lagging>,
}

#[derive(Clone, Copy)]
struct Lagging {
    kind: Lag,
    last_progress: Time,
    until: Time,
}

impl Program {
    /// When it next acts by itself.
    pub(super) fn next_move(&self) -> Option<Time> {
        self.lag.map(|lag| match lag.kind {
            Lag::Stalled => lag.until,
            Lag::Slow(pace) | Lag::Busy(pace) => lag.until.min(lag.last_progress + pace),
        })
    }
}

/// Makes up payloads that the checker can tell apart.
#[derive(Default)]
pub(super) struct Payloads {
    serial: u64,
    /// Those too short for the whole serial number, each with its group, sender and quality.
    short: FxHashSet<(String, String, Qos, Vec<u8>)>,
}

impl Payloads {
    /// A payload of `bytes`, or of a few more if the sender has used up those of that size.
    fn make(&mut self, sender: &MemberLog, qos: Qos, bytes: usize) -> Vec<u8> {
        self.serial += 1;
        let serial = self.serial.to_le_bytes();
        for short in (bytes..serial.len()).map(|bytes| &serial[..bytes]) {
            if self.short.insert((sender.group.clone(), sender.name.clone(), qos, short.into())) {
                return short.into();
            }
        }
        let mut payload = vec![0; bytes.max(serial.len())];
        Rng::with_seed(self.serial).fill(&mut payload);
        payload[..serial.len()].copy_from_slice(&serial);
        payload
    }
}

impl Cluster {
    /// What a member has sent and read.
    pub fn log(&self, member: Member) -> &MemberLog {
        &self.history.members[member.0]
    }

    /// The station that a member joined through.
    pub fn station_of(&self, member: Member) -> usize {
        self.programs[member.0].station
    }

    /// The members that are still there to read events.
    pub fn present(&self) -> impl Iterator<Item = Member> {
        self.stations.iter().flatten().flat_map(|station| station.members.iter().copied())
    }

    /// Adds a member. With no `name` the station chooses one. A station that is down has `Stopped`.
    pub fn join(
        &mut self,
        station: usize,
        group: &str,
        name: Option<&str>,
        when_full: WhenFull,
    ) -> Result<Member, JoinError> {
        self.join_asking(station, group, name, when_full, None)
    }

    /// Like `join`, for a member that may ask for rules.
    pub fn join_asking(
        &mut self,
        station: usize,
        group: &str,
        name: Option<&str>,
        when_full: WhenFull,
        asked: Option<Rules>,
    ) -> Result<Member, JoinError> {
        let running = self.stations[station].as_mut().ok_or(JoinError::Stopped)?;
        let options = name.into_iter().fold(JoinOptions::new(), JoinOptions::name);
        let options = asked.iter().cloned().fold(options, JoinOptions::rules);
        let id = running.engine.join(group, options.when_full(when_full))?;
        let name = running.engine.member_name(id).map_or("", |name| name.as_str());
        trace!(
            self,
            "{group}/{name} JOINS, {when_full:?}, asking for {:?}",
            asked.as_ref().map(Rules::to_string)
        );
        let rejects_when_full = when_full == WhenFull::Reject;
        self.history.members.push(MemberLog {
            rejects_when_full,
            asked,
            ..MemberLog::new(group, name)
        });
        let member = Member(self.programs.len());
        let backlog = VecDeque::new();
        self.programs.push(Program { station, id, backlog, replies_left: 0, lag: None });
        running.members.push(member);
        self.wake(station);
        Ok(member)
    }

    /// Sends a made-up message of `bytes`, as soon as the member's station takes it.
    pub fn send(&mut self, member: Member, qos: Qos, bytes: usize) {
        self.programs[member.0].backlog.push_back((qos, bytes));
        self.pass_backlog(member);
        self.wake(self.programs[member.0].station);
    }

    /// Sends these very bytes, now or not at all.
    pub fn send_payload(
        &mut self,
        member: Member,
        qos: Qos,
        payload: &[u8],
    ) -> Result<(), SendError> {
        let Program { station, id, .. } = self.programs[member.0];
        let log = &mut self.history.members[member.0];
        let running = self.stations[station].as_mut().filter(|it| it.members.contains(&member));
        let request = running.ok_or(SendError::NotMember)?.engine.send(id, qos.into(), payload)?;
        log.record_send(qos, payload);
        let (number, made) = (request.number(), log.sends.len());
        let digest = log.sends[made - 1].payload;
        trace!(self, "{}/{} sends request {number}: {qos} {digest}", log.group, log.name);
        if number != made as u64 {
            self.fail(format!("Conduct: send {made} is called request {number}"));
        }
        self.wake(station);
        Ok(())
    }

    /// Has a member answer some of the messages that it gets from others, `count` in all.
    pub fn reply(&mut self, member: Member, count: usize) {
        self.programs[member.0].replies_left = count;
    }

    /// Has a member fall behind for `duration`, in place of any earlier lag.
    pub fn lag(&mut self, member: Member, kind: Lag, duration: Duration) {
        let (log, program) = (&self.history.members[member.0], &mut self.programs[member.0]);
        trace!(self, "{}/{} LAGS for {duration:?}: {kind:?}", log.group, log.name);
        let last_progress = program.lag.map_or(self.now, |lag| lag.last_progress);
        program.lag = Some(Lagging { kind, last_progress, until: self.now + duration });
        self.wake(self.programs[member.0].station);
    }

    /// Whether a member is behind on purpose.
    pub fn is_lagging(&self, member: Member) -> bool {
        self.programs[member.0].lag.is_some()
    }

    /// Has a member leave.
    pub fn leave(&mut self, member: Member) {
        self.part(member, false);
    }

    /// Has a member leave, and read nothing more.
    pub fn abandon(&mut self, member: Member) {
        self.part(member, true);
    }

    fn part(&mut self, member: Member, abandon: bool) {
        self.note_silence(member);
        let Program { station, id, .. } = self.programs[member.0];
        let running = self.stations[station].as_mut().filter(|it| it.members.contains(&member));
        let Some(running) = running else { return };
        let log = &mut self.history.members[member.0];
        trace!(self, "{}/{} {}", log.group, log.name, if abandon { "ABANDONS" } else { "LEAVES" });
        (log.leaving, log.abandoned) = (true, abandon);
        if abandon {
            running.engine.abandon(id);
            running.members.retain(|&other| other != member);
        } else {
            running.engine.leave(id);
        }
        self.wake(station);
    }

    /// Lets a station's members read and send. Returns whether any did.
    pub(super) fn serve_members(&mut self, station: usize) -> bool {
        let mut acted = false;
        while let Some(running) = &mut self.stations[station]
            && let Some(id) = running.engine.next_ready()
        {
            // Ids rise in the order of joining.
            let place = running.members.binary_search_by_key(&id, |it| self.programs[it.0].id);
            let ready = place.ok().map(|place| running.members[place]);
            if let Some(member) = ready.filter(|it| self.programs[it.0].lag.is_none()) {
                while self.read_event_of(member) {
                    acted = true;
                }
            }
        }
        let restless = |member: &Member| {
            let program = &self.programs[member.0];
            program.lag.is_some() || !program.backlog.is_empty()
        };
        let members = self.stations[station].iter().flat_map(|it| &it.members).copied();
        for member in members.filter(restless).collect::<Vec<_>>() {
            acted |= self.trail(member);
            acted |= self.pass_backlog(member);
        }
        acted
    }

    /// Makes a lagging reader's move, if one is due.
    fn trail(&mut self, member: Member) -> bool {
        self.note_silence(member);
        let program = &mut self.programs[member.0];
        let due = program.next_move().is_some_and(|time| time <= self.now);
        let Some(lag) = program.lag.as_mut().filter(|_| due) else { return false };
        lag.last_progress = self.now;
        if lag.until <= self.now {
            program.lag = None;
            while self.read_event_of(member) {}
        } else if let Lag::Slow(_) = lag.kind {
            self.read_event_of(member);
        } else if let Some(running) = &mut self.stations[program.station] {
            running.engine.note_progress(program.id);
        }
        true
    }

    /// Tells the checker if a member has gone without progress for so long that it may be removed.
    pub(super) fn note_silence(&mut self, member: Member) {
        let lag = self.programs[member.0].lag;
        self.history.members[member.0].stalled |=
            lag.is_some_and(|lag| self.now.since(lag.last_progress) >= self.setup.remove_after);
    }

    /// Returns whether there was an event.
    pub(super) fn read_event_of(&mut self, member: Member) -> bool {
        let (log, program) = (&mut self.history.members[member.0], &mut self.programs[member.0]);
        let Some(running) = &mut self.stations[program.station] else { return false };
        let Some(event) = running.engine.next_event_of(program.id) else { return false };
        log.record(&event);
        let Some(entry) = log.events.last() else { return true };
        trace!(self, "{}/{} {entry}", log.group, log.name);
        match entry {
            Entry::View(_) => self.views_read += 1,
            Entry::Delivery { sender, qos, .. } => {
                if program.replies_left > 0 && *sender != log.name && self.rng.bool() {
                    program.replies_left -= 1;
                    program.backlog.push_back((*qos, self.rng.usize(..100)));
                }
            }
            Entry::Confirmation { outcome, .. } => {
                self.rejections_read += u64::from(*outcome == Outcome::Rejected);
            }
            Entry::Left | Entry::Removed | Entry::Expelled(_) => {
                running.members.retain(|&other| other != member)
            }
        }
        true
    }

    /// Whether a member of the group may be out of it before it has read so.
    fn has_rules(&self, group: &str) -> bool {
        self.history.members.iter().any(|log| log.group == group && log.asked.is_some())
    }

    /// Returns whether the station took anything.
    fn pass_backlog(&mut self, member: Member) -> bool {
        let Program { station, id, .. } = self.programs[member.0];
        let mut passed = false;
        while self.stations[station].as_ref().is_some_and(|it| !it.engine.is_send_queue_full(id))
            && let Some((qos, bytes)) = self.programs[member.0].backlog.pop_front()
        {
            let payload = self.payloads.make(&self.history.members[member.0], qos, bytes);
            let result = self.send_payload(member, qos, &payload);
            let log = self.log(member);
            match result {
                Ok(()) => passed = true,
                Err(SendError::NotMember)
                    if log.leaving
                        || log.stalled
                        || !log.is_present()
                        || self.has_rules(&log.group) =>
                {
                    self.programs[member.0].backlog.clear();
                }
                Err(error) => self.fail(format!("Conduct: {} cannot send: {error}", log.name)),
            }
        }
        passed
    }
}
