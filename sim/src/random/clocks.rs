//! Wrong clocks. They have dice of their own, and leave the rest of a seed's plan as it is.

use std::time::Duration;

use super::Driver;
use super::dice::Dice;
use crate::{ClockFaults, Weather};

const CRYSTAL_PPM: f64 = 100.0;
const WORST_PPM: u64 = 50_000;
const WORST_OFFSET: Duration = Duration::from_secs(365 * 86_400);
const WORST_JITTER: Duration = Duration::from_micros(50);
const AGREEMENT_TIME: Duration = Duration::from_secs(5);

fn either_way(dice: &mut Dice, most: u64) -> i64 {
    dice.scale(1, most) as i64 * dice.one_of(&[-1, 1])
}

impl Driver {
    /// Gives every host an ordinary crystal and an offset, and perhaps a minority far worse ones.
    pub(super) fn spoil_clocks(&mut self) {
        let (dice, stations) = (&mut self.clock_dice, self.cluster.setup().mtus.len());
        let mut order = Vec::from_iter(0..stations);
        dice.shuffle(&mut order);
        let wrong = if dice.chance(0.3) { dice.below(stations.div_ceil(2)) } else { 0 };
        self.tally.add("clocks with a wrong rate", wrong as u64);
        for (place, station) in order.into_iter().enumerate() {
            let crystal = (dice.below(2001) as f64 / 1000.0 - 1.0) * CRYSTAL_PPM;
            let faults = ClockFaults {
                offset_nanoseconds: either_way(dice, WORST_OFFSET.as_nanos() as u64),
                drift_ppm: if place < wrong {
                    either_way(dice, WORST_PPM / 100) as f64 * 100.0
                } else {
                    crystal
                },
                stamp_jitter: dice.duration(Duration::from_nanos(10), WORST_JITTER),
                lacks_arrivals: dice.chance(0.1),
                lacks_departures: dice.chance(0.2),
            };
            self.cluster.set_clock_faults(station, faults);
        }
    }

    pub(super) fn perhaps_step_a_wall_clock(&mut self) {
        let dice = &mut self.clock_dice;
        if dice.chance(0.02) {
            let station = dice.below(self.cluster.setup().mtus.len());
            self.cluster.step_wall_clock(station, either_way(dice, WORST_OFFSET.as_nanos() as u64));
            self.tally.add("steps of a wall clock", 1);
        }
    }

    /// In clear weather, a settled cluster's clocks must come within a round trip of each other.
    pub(super) fn expect_clocks_to_agree(&mut self) {
        let one_way = Weather::CLEAR.latency + WORST_JITTER + self.cluster.setup().reaction;
        let end = self.cluster.elapsed() + AGREEMENT_TIME;
        while self.cluster.clock_spread().is_none_or(|spread| spread > one_way * 2) {
            if self.cluster.elapsed() >= end {
                let spread = self.cluster.clock_spread();
                return self
                    .cluster
                    .fail(format!("Clock: at rest the clocks are {spread:?} apart"));
            }
            self.cluster.run_for(AGREEMENT_TIME / 50);
        }
    }
}
