//! A round trip to one other host: a frame of the message's size there, and a small one back.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use xamp_abstract_net::Address;
use xamp_lab::Lab;

use super::LOSS_TIMEOUT;
use crate::PATIENCE;
use crate::meeting::Party;
use crate::options::Options;
use crate::spread::{Samples, Spread};
use crate::tally::Tally;
use crate::troupe::Stage;
use crate::wire::{Kind, Wire};

pub(crate) fn time_round_trips(
    wire: &mut Wire,
    party: &Party,
    options: &Options,
    tally: &mut Tally,
) -> Result<()> {
    let mut trips = Trips::new(wire, party.followers()[0], options.size);
    let warm_at = Instant::now() + options.warm_up_time();
    while Instant::now() < warm_at {
        trips.time_one()?;
    }
    let end = Instant::now() + options.round_time();
    loop {
        tally.add_latency(trips.time_one()?);
        if Instant::now() >= end {
            return Ok(());
        }
    }
}

/// Between two hosts of a lab of its own, after as many trips that are not timed.
pub(crate) fn time_in_lab(stage: &Stage, size: usize, samples: usize) -> Result<Spread> {
    let lab = Lab::new(2)?;
    let open = |host| -> Result<Wire> {
        lab.host(host).run(|| Wire::open(xamp_lab::INTERFACE, stage.link, None, stage.wait))?
    };
    let (mut here, mut there, is_over) = (open(0)?, open(1)?, AtomicBool::new(false));
    let (asker, partner) = (here.link.address(), there.link.address());
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Relaxed) {
                let mut ping = None;
                there.turn(Instant::now() + LOSS_TIMEOUT, |_, frame| ping = Some(frame.number));
                ping.map(|number| there.send(asker, Kind::Pong, number, &[]));
            }
        });
        let mut trips = Trips::new(&mut here, partner, size);
        let times: Result<Vec<_>> = (0..2 * samples).map(|_| trips.time_one()).collect();
        is_over.store(true, Relaxed);
        let mut warm = Samples::default();
        times?.into_iter().skip(samples).for_each(|time| warm.add(time));
        Ok(warm.spread())
    })
}

struct Trips<'a> {
    wire: &'a mut Wire,
    partner: Address,
    body: Vec<u8>,
    number: u64,
}

impl<'a> Trips<'a> {
    fn new(wire: &'a mut Wire, partner: Address, size: usize) -> Self {
        Self { body: wire.filler(size), wire, partner, number: 0 }
    }

    /// A trip that is lost is made again.
    fn time_one(&mut self) -> Result<Duration> {
        let (partner, give_up) = (self.partner, Instant::now() + PATIENCE);
        loop {
            self.number += 1;
            let start = Instant::now();
            ensure!(start < give_up, "{partner} answers no bare frame; is it still running?");
            self.wire.send(partner, Kind::Ping, self.number, &self.body);
            let (mut answered, mut now) = (false, start);
            while !answered && now < start + LOSS_TIMEOUT {
                self.wire.turn(start + LOSS_TIMEOUT, |_, frame| {
                    answered |= (frame.kind, frame.number) == (Kind::Pong, self.number);
                });
                now = Instant::now();
            }
            if answered {
                return Ok(now - start);
            }
        }
    }
}
