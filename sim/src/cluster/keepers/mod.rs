//! Programs that keep their group's state. They skip messages while they have none, so they are in
//! no [`History`](crate::History), and have a `judge` of their own.

mod judge;
mod program;
mod store;

use xamp::{JoinError, JoinOptions, Qos, SendError, View};

use self::judge::Judge;
pub use self::program::KeeperLog;
use self::program::Program;
use super::{Cluster, trace};

/// A member that keeps its group's state: the numbers that it has been sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Keeper(usize);

#[derive(Default)]
pub(super) struct Keepers {
    programs: Vec<Program>,
    judge: Judge,
    commands: u64,
}

impl Cluster {
    /// Adds a member whose options have it keep the state. Its snapshots are padded with `ballast_bytes`.
    pub fn join_keeper(
        &mut self,
        station: usize,
        group: &str,
        options: JoinOptions,
        ballast_bytes: usize,
    ) -> Result<Keeper, JoinError> {
        let running = self.stations[station].as_mut().ok_or(JoinError::Stopped)?;
        let id = running.engine.join(group, options)?;
        let name = running.engine.member_name(id).ok_or(JoinError::Stopped)?.clone();
        let mut program = Program::new((station, running.incarnation), id, name, ballast_bytes);
        program.has_one_history = self.setup.expect;
        trace!(self, "{group}/{} JOINS as a keeper", program.log.name);
        self.keepers.programs.push(program);
        self.wake(station);
        Ok(Keeper(self.keepers.programs.len() - 1))
    }

    /// What a keeper has, and has been through.
    pub fn keeper(&self, keeper: Keeper) -> &KeeperLog {
        &self.keepers.programs[keeper.0].log
    }

    /// Whether a keeper is still in its group, as far as it knows.
    pub fn is_keeping(&self, keeper: Keeper) -> bool {
        let program = &self.keepers.programs[keeper.0];
        let running = self.stations[program.place.0].as_ref();
        running.is_some_and(|it| it.incarnation == program.place.1) && program.log.end.is_none()
    }

    /// How many of a view's members are keepers that are still there.
    pub(super) fn keepers_in(&self, view: &View) -> usize {
        let present =
            (0..self.keepers.programs.len()).map(Keeper).filter(|&it| self.is_keeping(it));
        present.filter(|&it| view.members().contains(&self.keeper(it).name)).count()
    }

    /// The atomic commands that a `Replica` could have answered, as of their senders' last views.
    pub fn answered_commands(&self) -> impl Iterator<Item = u64> {
        self.keepers.judge.answered.iter().copied()
    }

    /// Has a keeper send a new number, padded to `bytes`.
    pub fn command(&mut self, keeper: Keeper, qos: Qos, bytes: usize) -> Result<u64, SendError> {
        self.keepers.commands += 1;
        let number = self.keepers.commands;
        let mut payload = number.to_le_bytes().to_vec();
        payload.resize(bytes.max(payload.len()), 0);
        let sent = self.with_keeper(keeper, |it, engine| engine.send(it.id, qos.into(), &payload));
        sent.unwrap_or(Err(SendError::NotMember)).map(|_| number)
    }

    /// Has a keeper leave.
    pub fn dismiss_keeper(&mut self, keeper: Keeper) {
        self.with_keeper(keeper, |it, engine| engine.leave(it.id));
    }

    /// Whether a keeper gives the snapshots that it is asked for, and whether it reads at all.
    pub fn set_diligence(&mut self, keeper: Keeper, gives: bool, reads: bool) {
        self.with_keeper(keeper, |it, _| (it.gives, it.reads) = (gives, reads));
    }

    fn with_keeper<T>(
        &mut self,
        keeper: Keeper,
        act: impl FnOnce(&mut Program, &mut xamp::engine::Engine) -> T,
    ) -> Option<T> {
        let is_keeping = self.is_keeping(keeper);
        let program = &mut self.keepers.programs[keeper.0];
        let station = program.place.0;
        let outcome =
            act(program, &mut self.stations[station].as_mut().filter(|_| is_keeping)?.engine);
        self.wake(station);
        Some(outcome)
    }

    /// Lets a station's keepers read and give. Returns whether any did.
    pub(super) fn serve_keepers(&mut self, station: usize) -> bool {
        let mut acted = false;
        for index in 0..self.keepers.programs.len() {
            while let Some(running) = &mut self.stations[station]
                && let program = &mut self.keepers.programs[index]
                && program.place == (station, running.incarnation)
                && let Some(outcome) = program.step(&mut running.engine, &mut self.keepers.judge)
            {
                acted = true;
                let name = program.log.name.clone();
                match outcome {
                    Ok(Some(remark)) => trace!(self, "{name} {remark}"),
                    Ok(None) => {}
                    Err(problem) => self.fail(format!("State: {name} {problem}")),
                }
            }
        }
        acted
    }
}
