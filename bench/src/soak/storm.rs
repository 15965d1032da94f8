//! A few seconds of overlapping faults, planned from the seed alone.

use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;

use super::member::Order;
use super::mishap::{DECK, Effect, Kind, Mishap, Stage, seconds};
use super::workload::Workload;
use crate::cluster::Cluster;

const LAB_MTU: u32 = 1500;

pub(super) struct Forecast {
    stage: Stage,
    dice: Rng,
    deck: Vec<Kind>,
}

#[derive(Debug, Default, PartialEq)]
pub(super) struct Storm {
    pub(super) mishaps: Vec<Mishap>,
    /// In order of time. Each mishap's last step turns it off.
    pub(super) steps: Vec<Step>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Step {
    pub(super) at: Duration,
    pub(super) mishap: usize,
    pub(super) on: bool,
}

impl Forecast {
    pub(super) fn new(stage: Stage, dice: Rng) -> Self {
        Self { stage, dice, deck: Vec::new() }
    }

    /// Stalls a reader on each lasting station, so that its buffers are at their fullest early on.
    pub(super) fn warm_up(&self) -> Storm {
        let (mut storm, length) = (Storm::default(), Duration::from_millis(2500));
        for (host, turn) in (self.stage.first_lasting()..self.stage.stations).zip(0..) {
            let (kind, effect) = (Kind::StalledReader, Effect::Dawdle(length));
            let start = Duration::from_millis(200) + length * turn;
            storm.add(Mishap { kind, host, effect, length, rhythm: None }, start);
        }
        storm
    }

    pub(super) fn next_storm(&mut self) -> Storm {
        let mut storm = Storm::default();
        let mut start = seconds(&mut self.dice, 0.2, 1.0);
        for _ in 0..self.dice.usize(1..=8) {
            let mishap = Mishap::draw(self.next_kind(), self.stage, &mut self.dice);
            storm.add(mishap, start);
            // Half are aimed at the view change that the last one causes.
            let timeout_s = self.stage.suspect_after.as_secs_f64();
            start += match self.dice.bool() {
                true => seconds(&mut self.dice, 0.0, 2.0 * timeout_s),
                false => seconds(&mut self.dice, 0.0, 2.0),
            };
        }
        storm.steps.sort_by_key(|step| step.at);
        storm
    }

    fn next_kind(&mut self) -> Kind {
        if self.deck.is_empty() {
            self.deck = DECK.to_vec();
            self.dice.shuffle(&mut self.deck);
        }
        self.deck.swap_remove(0)
    }
}

impl Storm {
    /// Adds a mishap at `start`, or after those that it clashes with.
    fn add(&mut self, mishap: Mishap, start: Duration) {
        let clashing = self.steps.iter().filter(|it| self.mishaps[it.mishap].clashes_with(&mishap));
        let mut at = clashing.map(|step| step.at).fold(start, Duration::max);
        let (end, index) = (at + mishap.length, self.mishaps.len());
        let [on, off] = mishap.rhythm.unwrap_or([mishap.length; 2]);
        loop {
            self.steps.push(Step { at, mishap: index, on: true });
            self.steps.push(Step { at: end.min(at + on), mishap: index, on: false });
            at += on + off;
            if at >= end {
                break;
            }
        }
        self.mishaps.push(mishap);
    }

    /// Carries out the step at `position`, all earlier ones having been.
    pub(super) fn strike(
        &self,
        position: usize,
        cluster: &mut Cluster<'_>,
        workload: &mut Workload,
    ) -> Result<()> {
        let Step { mishap, on, .. } = self.steps[position];
        let Mishap { host: index, ref effect, length, .. } = self.mishaps[mishap];
        let (host, station) = (cluster.lab.host(index), &mut cluster.stations[index]);
        match *effect {
            Effect::Drop(_) => {
                let faults = self.on_after(position).filter_map(|mishap| match &mishap.effect {
                    Effect::Drop(fault) => Some(fault.clone()),
                    _ => None,
                });
                cluster.lab.set_faults(&faults.collect::<Vec<_>>())?;
            }
            Effect::Bursts(limit) => host.set_burst_limit(on.then_some(limit))?,
            Effect::Mtu(mtu) => host.set_mtu(if on { mtu } else { LAB_MTU })?,
            Effect::Down => host.set_up(!on)?,
            Effect::NoCarrier => host.set_carrier(!on)?,
            Effect::Deleted if on => host.delete_interface()?,
            Effect::Deleted => host.create_interface(LAB_MTU)?,
            Effect::Killed if on => station.kill()?,
            Effect::Stopped if on => station.stop()?,
            Effect::Killed | Effect::Stopped => {
                cluster.start(index)?;
                // Until it answers, it may not have its link or be ready for a signal.
                cluster.status(index)?;
            }
            Effect::Paused => station.set_paused(on)?,
            Effect::Dawdle(per_event) if on => {
                workload.dawdle(index, Order::Dawdle { per_event, length }, cluster)?
            }
            Effect::Dawdle(_) => {}
        }
        Ok(())
    }

    fn on_after(&self, position: usize) -> impl Iterator<Item = &Mishap> {
        let is_on = move |index| {
            self.steps[..=position].iter().rfind(|it| it.mishap == index).is_some_and(|it| it.on)
        };
        self.mishaps.iter().enumerate().filter(move |&(index, _)| is_on(index)).map(|(_, it)| it)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn storms(seed: u64, stations: usize) -> (Stage, Vec<Storm>) {
        let stage = Stage { stations, suspect_after: Duration::from_millis(250), has_key: false };
        let mut forecast = Forecast::new(stage, Rng::with_seed(seed));
        (stage, (0..30).map(|_| forecast.next_storm()).collect())
    }

    #[test]
    fn a_seed_names_its_storms_and_they_hold_every_kind() {
        let (_, first) = storms(1, 5);
        assert!(first == storms(1, 5).1 && first != storms(2, 5).1);
        let kinds = first.iter().flat_map(|storm| &storm.mishaps).map(|mishap| mishap.kind);
        assert_eq!(BTreeSet::from_iter(kinds), DECK.into());
    }

    #[test]
    fn a_storm_heals_spares_the_lasting_stations_and_has_no_clash() {
        for (stage, storms) in (0..40).map(|seed| storms(seed, 2 + seed as usize % 6)) {
            for storm in storms {
                assert_eq!(storm.on_after(storm.steps.len() - 1).count(), 0);
                for position in 0..storm.steps.len() {
                    let on: Vec<_> = storm.on_after(position).collect();
                    for (index, mishap) in on.iter().enumerate() {
                        let ends = matches!(mishap.effect, Effect::Killed | Effect::Stopped);
                        assert!(!ends || mishap.host < stage.first_lasting());
                        assert!(!on[..index].iter().any(|other| other.clashes_with(mishap)));
                    }
                }
            }
        }
    }
}
