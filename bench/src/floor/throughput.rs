//! Full frames to all other hosts, in batches, and counted where they arrive.
//!
//! A window keeps the sender from overrunning a receiver's ring, where its work would be wasted.
//! A frame that is lost all the same is not sent again, and not counted.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::LOSS_TIMEOUT;
use crate::PATIENCE;
use crate::meeting::Party;
use crate::options::Options;
use crate::tally::Tally;
use crate::wire::{BATCH_FRAMES, EVERYBODY, Kind, Wire};

/// Half of a link's receive ring.
const WINDOW_FRAMES: u64 = 1024;
pub(super) const FRAMES_PER_ACK: u64 = WINDOW_FRAMES / 4;

pub(crate) fn flood(
    wire: &mut Wire,
    party: &Party,
    options: &Options,
    tally: &mut Tally,
) -> Result<()> {
    let sent = send_for(options.warm_up_time(), wire, party, 0);
    let before = poll_counts(wire, party)?;

    let start = Instant::now();
    send_for(options.round_time(), wire, party, sent);
    let after = poll_counts(wire, party)?;
    let elapsed = start.elapsed();

    let received = after.into_iter().zip(before).map(|(after, old)| after.saturating_sub(old));
    tally.add_flow(received.min().unwrap_or(0), elapsed);
    Ok(())
}

/// Goes on from `sent` frames, and returns the new total.
fn send_for(duration: Duration, wire: &mut Wire, party: &Party, mut sent: u64) -> u64 {
    let body = wire.filler(usize::MAX);
    let mut acked: BTreeMap<_, _> = party.followers().iter().map(|&it| (it, sent)).collect();
    let end = Instant::now() + duration;
    loop {
        let allowed = acked.values().min().map_or(sent, |slowest| slowest + WINDOW_FRAMES);
        let batch_end = allowed.min(sent + BATCH_FRAMES as u64);
        while sent < batch_end && wire.send(EVERYBODY, Kind::Data, sent + 1, &body) {
            sent += 1;
        }

        let limit = Instant::now() + if sent < allowed { Duration::ZERO } else { LOSS_TIMEOUT };
        wire.turn(limit, |source, frame| {
            if let (Kind::Ack, Some(acked)) = (frame.kind, acked.get_mut(&source)) {
                *acked = frame.number.clamp(*acked, sent);
            }
        });
        let now = Instant::now();
        if now >= end {
            return sent;
        }
        if sent >= allowed && now >= limit {
            acked.values_mut().for_each(|acked| *acked = sent);
        }
    }
}

/// How many frames each follower has received. The question queues behind those on their way.
fn poll_counts(wire: &mut Wire, party: &Party) -> Result<Vec<u64>> {
    let mut counts = BTreeMap::new();
    let start = Instant::now();
    let mut ask_at = start;
    while counts.len() < party.followers().len() {
        let now = Instant::now();
        ensure!(now < start + PATIENCE, "a host answers no bare frame; is it still running?");
        if now >= ask_at && wire.send(EVERYBODY, Kind::Poll, 0, &[]) {
            ask_at = now + LOSS_TIMEOUT;
        }
        wire.turn(ask_at, |source, frame| {
            if frame.kind == Kind::Count && party.followers().contains(&source) {
                counts.insert(source, frame.number);
            }
        });
    }
    Ok(counts.into_values().collect())
}
