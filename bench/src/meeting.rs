//! How nodes find each other, keep in step and swap notes, with bare frames alone.
//!
//! Meetings are numbered. A node repeats its note until it has everybody's. All are then known to
//! be listening, or to have its note already, so it says it a few times more and goes on.
//!
//! The first meeting is the exception: a link with UDP or a key may hear a peer that does not hear
//! it yet. So a node also repeats its previous note at the next meeting.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use xamp_abstract_net::Address;

use crate::PATIENCE;
use crate::wire::{EVERYBODY, Kind, Wire};

/// Time for a person to start the program on each host.
const FIRST_PATIENCE: Duration = Duration::from_secs(120);
const REPEAT_INTERVAL: Duration = Duration::from_millis(10);
const PARTING_REPEATS: usize = 4;

/// The nodes of one run. The one with the lowest address leads: it sends, and keeps the time.
pub(crate) struct Party {
    /// In order, this node's among them.
    addresses: Vec<Address>,
    own: Address,
    last_meeting: u64,
    last_note: String,
}

impl Party {
    /// Waits for `size` nodes, which must all have been started with `flags`.
    pub(crate) fn gather(wire: &mut Wire, size: usize, flags: &str) -> Result<Self> {
        let notes = exchange(wire, 0, flags, None, size, FIRST_PATIENCE, |_| true)?;
        for (address, note) in &notes {
            ensure!(note == flags, "{address} runs {note:?}, not {flags:?}; use the same flags");
        }
        ensure!(notes.len() == size, "more than {size} hosts answered; check --stations");
        let addresses = notes.into_keys().collect();
        Ok(Self {
            addresses,
            own: wire.link.address(),
            last_meeting: 0,
            last_note: flags.to_owned(),
        })
    }

    /// Waits for all the others, and returns the leader's note.
    pub(crate) fn meet(&mut self, wire: &mut Wire, note: &str) -> Result<String> {
        self.last_meeting += 1;
        let previous = std::mem::replace(&mut self.last_note, note.to_owned());
        let is_invited = |address| self.addresses.contains(&address);
        let mut notes = exchange(
            wire,
            self.last_meeting,
            note,
            Some(&previous),
            self.size(),
            PATIENCE,
            is_invited,
        )?;
        Ok(notes.remove(&self.leader()).unwrap_or_default())
    }

    pub(crate) fn size(&self) -> usize {
        self.addresses.len()
    }

    pub(crate) fn leader(&self) -> Address {
        self.addresses[0]
    }

    pub(crate) fn followers(&self) -> &[Address] {
        &self.addresses[1..]
    }

    pub(crate) fn is_led_from_here(&self) -> bool {
        self.own == self.leader()
    }

    pub(crate) fn last_meeting(&self) -> u64 {
        self.last_meeting
    }
}

fn exchange(
    wire: &mut Wire,
    meeting: u64,
    note: &str,
    previous: Option<&str>,
    size: usize,
    patience: Duration,
    is_invited: impl Fn(Address) -> bool,
) -> Result<BTreeMap<Address, String>> {
    let mut notes = BTreeMap::from([(wire.link.address(), note.to_owned())]);
    let start = Instant::now();
    let mut repeat_at = start;
    while notes.len() < size {
        let (now, heard) = (Instant::now(), notes.len() - 1);
        ensure!(
            now < start + patience,
            "only {heard} of {} other hosts answered in {patience:?}; is xamp-bench running on each, \
             with the same key, and with `--link udp` on all or none?",
            size - 1
        );
        if now >= repeat_at {
            if let Some(previous) = previous {
                wire.send(EVERYBODY, Kind::Meet, meeting - 1, previous.as_bytes());
            }
            wire.send(EVERYBODY, Kind::Meet, meeting, note.as_bytes());
            repeat_at = now + REPEAT_INTERVAL;
        }
        wire.turn(repeat_at, |source, frame| {
            if (frame.kind, frame.number) == (Kind::Meet, meeting) && is_invited(source) {
                let note = String::from_utf8_lossy(frame.body);
                notes.insert(source, note.trim_end_matches('\0').to_owned());
            }
        });
    }
    for _ in 0..PARTING_REPEATS {
        wire.send(EVERYBODY, Kind::Meet, meeting, note.as_bytes());
    }
    wire.link.flush();
    Ok(notes)
}
