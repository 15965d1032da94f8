//! The programs behind the members: how they join and go.

use xamp::{JoinError, JoinOptions, MemberId, Rules, WhenFull};

use super::reading::Reader;
use super::sending::Backlog;
use super::{Cluster, trace};
use crate::MemberLog;

/// A member of a simulated cluster, or an outsider. It is the index of its log in the history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Member(pub usize);

pub(super) struct Program {
    pub(super) station: usize,
    pub(super) id: MemberId,
    pub(super) backlog: Backlog,
    pub(super) replies_left: usize,
    pub(super) reader: Reader,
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
        let options = name.into_iter().fold(JoinOptions::new(), JoinOptions::name);
        let options = asked.into_iter().fold(options, JoinOptions::rules);
        self.join_with(station, group, options.when_full(when_full))
    }

    /// Like `join`, with any options. A member with a prefetch limit consumes what it reads at
    /// once, until it is given another [`Appetite`](super::Appetite).
    pub fn join_with(
        &mut self,
        station: usize,
        group: &str,
        options: JoinOptions,
    ) -> Result<Member, JoinError> {
        let running = self.stations[station].as_mut().ok_or(JoinError::Stopped)?;
        let id = running.engine.join(group, options.clone())?;
        let name = running.engine.member_name(id).map_or("", |name| name.as_str());
        let mut log = MemberLog::new(group, name).joined_with(&options);
        let circle = options.given_circle().filter(|_| log.prefetch.is_none() && !log.outside);
        log.circle = circle.map(|number| number.wrapping_add(running.incarnation.0));
        trace!(self, "{group}/{name} JOINS with {options:?}");
        let member = Member(self.programs.len());
        running.members.push(member);
        self.history.members.push(log);
        let (backlog, reader) = Default::default();
        self.programs.push(Program { station, id, backlog, replies_left: 0, reader });
        self.share_lag_of_circle(member);
        self.wake(station);
        Ok(member)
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
            if let Some(member) = ready.filter(|it| !self.is_lagging(*it)) {
                while self.read_event_of(member, true) {
                    acted = true;
                }
            }
        }
        let restless = |member: &Member| {
            let program = &self.programs[member.0];
            program.reader.next_move().is_some() || !program.backlog.is_empty()
        };
        let members = self.stations[station].iter().flat_map(|it| &it.members).copied();
        for member in members.filter(restless).collect::<Vec<_>>() {
            acted |= self.trail(member);
            acted |= self.digest(member);
            acted |= self.pass_backlog(member);
        }
        acted | self.serve_keepers(station)
    }

    pub(super) fn next_tick(&mut self) -> u64 {
        self.ticks += 1;
        self.ticks
    }
}
