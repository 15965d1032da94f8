//! Linked stations on threads of one process. They share the machine's clock, so a message can be
//! timed from one station to another.

mod board;
mod reader;
mod stage;

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use xamp::{JoinOptions, SendError, SendOptions};
use xamp_lab::Lab;

use self::board::Board;
pub(crate) use self::board::Seat;
pub(crate) use self::reader::Reader;
pub(crate) use self::stage::{SUSPECT_AFTER, Stage};
use crate::PATIENCE;

/// The group of all stations.
const ALL: &str = "all";
/// The group of all but the leader.
pub(crate) const OTHERS: &str = "others";
/// What the followers write on the board wakes nobody, so the leader looks this often.
const LEADER_NAP: Duration = Duration::from_micros(200);
const FOLLOWER_NAP: Duration = Duration::from_millis(5);

/// The first station *leads*: the caller drives it. The others only read.
pub(crate) struct Troupe {
    pub(crate) leader: Reader,
    pub(crate) link: &'static str,
    board: Arc<Board>,
    followers: Vec<JoinHandle<Result<()>>>,
    _lab: Lab,
}

impl Troupe {
    /// Returns once both groups are complete, and the clocks have one time.
    pub(crate) fn start(stage: &Stage, stations: usize, join: &JoinOptions) -> Result<Self> {
        let (lab, board) = (Lab::new(stations)?, Arc::new(Board::new(stations)));
        let (mut readers, mut clocks) = (Vec::new(), Vec::new());
        for (index, station) in stage.open(&lab)?.into_iter().enumerate() {
            clocks.push(station.clock());
            readers.push(Reader::join(station, index, join, board.clone())?);
        }
        let mut leader = readers.remove(0);
        let follow = |mut reader: Reader| {
            thread::spawn(move || {
                while !reader.board().is_over() {
                    reader.turn(FOLLOWER_NAP)?;
                }
                Ok(())
            })
        };
        let (link, followers) = (leader.station.status().link, readers.into_iter().map(follow));
        let mut troupe = Self { leader, link, board, followers: followers.collect(), _lab: lab };
        troupe.until("the groups to form", |it| it.seats().iter().all(Seat::is_ready))?;
        troupe.until("the clocks to agree", |_| {
            let mut bases = clocks.iter().map(|clock| clock.now().map(|time| time.base()).ok());
            bases.next().flatten().is_some_and(|first| bases.all(|base| base == Some(first)))
        })?;
        Ok(troupe)
    }

    /// By station.
    pub(crate) fn seats(&self) -> &[Seat] {
        self.board.seats()
    }

    /// Drives the leader until `is_done`.
    pub(crate) fn until(&mut self, what: &str, is_done: impl Fn(&Self) -> bool) -> Result<()> {
        let give_up = Instant::now() + PATIENCE;
        while !is_done(self) {
            if let Some(ended) = self.followers.iter().position(JoinHandle::is_finished) {
                self.followers.remove(ended).join().ok().context("a station panicked")??;
                bail!("a station has ended");
            }
            ensure!(Instant::now() < give_up, "waited {PATIENCE:?} for {what}");
            self.leader.turn(LEADER_NAP)?;
        }
        Ok(())
    }

    pub(crate) fn rest(&mut self, time: Duration) -> Result<()> {
        let end = Instant::now() + time;
        while let Some(left) = end.checked_duration_since(Instant::now()) {
            self.leader.turn(left)?;
        }
        Ok(())
    }

    /// Sends to the group of all, as soon as there is room.
    pub(crate) fn send(&mut self, options: &SendOptions, payload: &[u8]) -> Result<()> {
        loop {
            match self.leader.send(self.leader.member, options, payload) {
                Err(SendError::Full) => {
                    self.until("room", |it| {
                        !it.leader.station.is_send_queue_full(it.leader.member)
                    })?;
                }
                outcome => return Ok(outcome?),
            }
        }
    }

    pub(crate) fn await_confirmations(&mut self) -> Result<()> {
        self.until("a confirmation", |it| it.leader.open_sends == 0)
    }
}

impl Drop for Troupe {
    fn drop(&mut self) {
        self.board.end();
        self.followers.drain(..).for_each(|thread| _ = thread.join());
    }
}
