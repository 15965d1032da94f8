//! A round trip to one other host: a frame of the message's size there, and a small one back.

use std::time::Instant;

use anyhow::{Result, ensure};

use super::LOSS_TIMEOUT;
use crate::PATIENCE;
use crate::meeting::Party;
use crate::options::Options;
use crate::tally::Tally;
use crate::wire::{Kind, Wire};

pub(crate) fn time_round_trips(
    wire: &mut Wire,
    party: &Party,
    options: &Options,
    tally: &mut Tally,
) -> Result<()> {
    let (partner, body) = (party.followers()[0], wire.filler(options.size));
    let warm_at = Instant::now() + options.warm_up_time();
    let end = warm_at + options.round_time();
    for number in 0.. {
        let start = Instant::now();
        ensure!(start < end + PATIENCE, "{partner} answers no bare frame; is it still running?");
        wire.send(partner, Kind::Ping, number, &body);
        let (mut answered, mut now) = (false, start);
        while !answered && now < start + LOSS_TIMEOUT {
            wire.turn(start + LOSS_TIMEOUT, |_, frame| {
                answered |= (frame.kind, frame.number) == (Kind::Pong, number);
            });
            now = Instant::now();
        }
        if answered && start >= warm_at {
            tally.add_latency(now - start);
            if now >= end {
                break;
            }
        }
    }
    Ok(())
}
