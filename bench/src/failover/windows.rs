//! The numbered stretches of a run. The cutter opens each, and the members see which is open.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};
use std::{io, thread};

use anyhow::{Result, ensure};

use crate::PATIENCE;

const PHASES: usize = 4;
const NAP: Duration = Duration::from_millis(10);

/// Each cut has a window of each phase, in this order.
#[derive(Clone, Copy)]
pub(super) enum Phase {
    /// Not measured. It lasts until every station says that both its links work.
    Settling,
    Uncut,
    Cut,
    Repair,
}

pub(super) struct Windows {
    pub(super) count: usize,
    open: AtomicUsize,
    /// By station: the number after that of the last window in which it found its links whole.
    settled: Vec<AtomicUsize>,
    is_abandoned: AtomicBool,
}

impl Windows {
    pub(super) fn new(stations: usize, cuts: usize) -> Self {
        Self {
            count: Self::number(cuts, Phase::Settling) + 1,
            open: 0.into(),
            settled: (0..stations).map(|_| 0.into()).collect(),
            is_abandoned: false.into(),
        }
    }

    pub(super) fn number(cut: usize, phase: Phase) -> usize {
        cut * PHASES + phase as usize
    }

    pub(super) fn open(&self) -> usize {
        self.open.load(SeqCst)
    }

    pub(super) fn latest_cut(&self) -> Option<usize> {
        self.open().checked_sub(Phase::Cut as usize).map(|number| number / PHASES)
    }

    /// Opens a window, takes the action, and returns when the window is `length` old.
    pub(super) fn hold(
        &self,
        cut: usize,
        phase: Phase,
        length: Duration,
        action: impl FnOnce() -> io::Result<()>,
    ) -> Result<()> {
        self.advance(cut, phase)?;
        let start = Instant::now();
        action()?;
        thread::sleep(length.saturating_sub(start.elapsed()));
        Ok(())
    }

    /// Without this, a cut might take the only link that works.
    pub(super) fn await_whole_links(&self, cut: usize) -> Result<()> {
        let give_up = Instant::now() + PATIENCE;
        loop {
            self.advance(cut, Phase::Settling)?;
            let Some(station) = (0..self.settled.len()).find(|&it| self.awaits(it).is_some())
            else {
                return Ok(());
            };
            ensure!(Instant::now() < give_up, "s{station} still lacks a link after {PATIENCE:?}");
            thread::sleep(NAP);
        }
    }

    /// The open window, if it waits for this station to find its links whole.
    pub(super) fn awaits(&self, station: usize) -> Option<usize> {
        let open = self.open();
        let is_settling = open % PHASES == Phase::Settling as usize;
        (is_settling && self.settled[station].load(SeqCst) <= open).then_some(open)
    }

    pub(super) fn note_whole_links(&self, station: usize, window: usize) {
        self.settled[station].store(window + 1, SeqCst);
    }

    pub(super) fn abandon(&self) {
        self.is_abandoned.store(true, SeqCst);
    }

    fn advance(&self, cut: usize, phase: Phase) -> Result<()> {
        ensure!(!self.is_abandoned.load(SeqCst), "the members have stopped");
        self.open.store(Self::number(cut, phase), SeqCst);
        Ok(())
    }
}
