//! A sick run: one station, or one pair, has one lasting sickness while everybody sends.
//!
//! Any run must be safe. This one must also be of use: the healthy stations go on delivering, lose
//! no member and no send, and see few views. The operator is told which station is sick, and
//! hears no more of it after the cure.

use std::time::Duration;

use xamp::{Qos, WhenFull};

use super::Driver;
use super::sickness::Sickness;
use crate::{Entry, Member, Outcome, Path};

const SEND_INTERVAL: Duration = Duration::from_millis(50);
/// The longest that a healthy member may wait for its own message, in timeouts.
const LONGEST_STALL: u32 = 6;
/// The back-off lets a station return 7 times in the longest sickness, and each return is two views.
const MOST_VIEWS: usize = 16;

/// How long the slowest trouble, `flapping`, may outlast its cause.
const CONVALESCENCE: Duration = Duration::from_secs(30);

/// A healthy member, and how its sends have fared.
struct Witness {
    member: Member,
    /// Its events before the sickness.
    earlier_events: usize,
    confirmed: usize,
    /// When it last had nothing unconfirmed, or got a confirmation.
    last_progress: Duration,
}

impl Driver {
    pub(super) fn nurse(&mut self) {
        let stations = self.cluster.setup().mtus.len();
        let members = self.assemble_group();
        self.tally.add("sick runs", 1);
        let victim = self.any_station();
        let partner = (victim + 1 + self.dice.below(stations - 1)) % stations;
        let sickness = self.draw_sickness(victim, partner);
        // Of a pair that cannot talk, either may be the one to go.
        let is_of_pair =
            matches!(sickness, Sickness::Loss(Path::OneWay(..) | Path::Between(..), ..));
        let sick = if is_of_pair { vec![victim, partner] } else { vec![victim] };
        let healthy = members.iter().filter(|&&it| !sick.contains(&self.cluster.station_of(it)));
        let mut witnesses: Vec<_> = healthy.map(|&member| self.witness(member)).collect();

        let is_mtu_change = matches!(sickness, Sickness::NewMtu(_));
        self.inflict(sickness, victim);
        let cure = self.cluster.elapsed() + Duration::from_secs(self.dice.one_of(&[4, 4, 6, 12]));
        let verdict = self.attend(cure, &members, &mut witnesses, &sick).and_then(|is_named| {
            let views = witnesses.iter().map(|witness| self.judge_views(witness, &sick));
            let is_felt = views.sum::<Result<usize, _>>()? > 0 && !is_mtu_change;
            if !is_named && (is_felt || sickness.is_grave()) {
                return Err("no trouble names it".into());
            }
            self.await_recovery()
        });
        if let Err(complaint) = verdict {
            let timeout = self.suspect_after();
            self.cluster.fail(format!(
                "Sick: with {sickness:?} at s{victim} of {stations}, and {timeout:?} to suspect, {complaint}"
            ));
        }
    }

    /// Keeps messages flowing until `cure`, and returns whether a trouble named a sick station.
    fn attend(
        &mut self,
        cure: Duration,
        members: &[Member],
        witnesses: &mut [Witness],
        sick: &[usize],
    ) -> Result<bool, String> {
        let mut is_named = false;
        while self.cluster.elapsed() < cure {
            let (sender, bytes) = (self.dice.one_of(members), self.dice.count(8, 8000));
            self.cluster.send(sender, Qos::Atomic, bytes);
            self.cluster.run_for(SEND_INTERVAL);
            witnesses.iter_mut().try_for_each(|it| self.judge_progress(it))?;
            let asked = self.cluster.station_of(sender);
            for trouble in self.cluster.status(asked).into_iter().flat_map(|it| it.troubles) {
                let mut names = sick.iter().map(|it| format!("s{it}"));
                is_named |= names.clone().any(|name| name == trouble.station);
                // From one path alone nobody can tell which of its ends is sick.
                let is_fair = names.any(|name| trouble.detail.contains(&name));
                if !is_fair && !sick.contains(&asked) && trouble.symptom != "small-mtu" {
                    return Err(format!("s{asked} blames a healthy station: {trouble:?}"));
                }
            }
        }
        Ok(is_named)
    }

    /// Cures the sickness. All must merge, and only an MTU may still be remarked on.
    fn await_recovery(&mut self) -> Result<(), String> {
        self.cluster.heal();
        self.cluster.settle();
        let end = self.cluster.elapsed() + CONVALESCENCE;
        loop {
            let statuses = self.cluster.running().filter_map(|it| self.cluster.status(it));
            let trouble = statuses.flat_map(|it| it.troubles).find(|it| it.symptom != "small-mtu");
            match trouble {
                Some(_) if self.cluster.elapsed() < end => self.cluster.run_for(CONVALESCENCE / 30),
                Some(trouble) => return Err(format!("the cure leaves {trouble:?}")),
                None => return Ok(()),
            }
        }
    }

    /// Starts all stations, with one member each.
    pub(super) fn assemble_group(&mut self) -> Vec<Member> {
        let stations = 0..self.cluster.setup().mtus.len();
        self.cluster.set_weather(self.plan.weather);
        self.veterans = stations.clone().collect();
        stations.clone().for_each(|station| self.cluster.start(station));
        self.cluster.settle();
        let join = |station| self.cluster.join(station, "g0", None, WhenFull::Block).ok();
        let members = stations.filter_map(join).collect();
        self.cluster.settle();
        members
    }

    fn witness(&self, member: Member) -> Witness {
        let earlier_events = self.cluster.log(member).events.len();
        Witness { member, earlier_events, confirmed: 0, last_progress: self.cluster.elapsed() }
    }

    fn judge_progress(&self, witness: &mut Witness) -> Result<(), String> {
        let (log, now) = (self.cluster.log(witness.member), self.cluster.elapsed());
        if let Some(outcome) = log.outcomes().find(|&it| it != Outcome::Ok) {
            return Err(format!("a send of {} ends as {outcome:?}", log.name));
        }
        let confirmed = log.outcomes().count();
        if confirmed > witness.confirmed || confirmed == log.sends.len() {
            (witness.confirmed, witness.last_progress) = (confirmed, now);
        }
        let stall = now - witness.last_progress;
        if stall > self.suspect_after() * LONGEST_STALL + SEND_INTERVAL {
            return Err(format!("{} has waited {stall:?} for a message of its own", log.name));
        }
        Ok(())
    }

    /// Returns how many there were.
    fn judge_views(&self, witness: &Witness, sick: &[usize]) -> Result<usize, String> {
        let log = self.cluster.log(witness.member);
        let views = log.events[witness.earlier_events..].iter().filter_map(|event| match event {
            Entry::View(view) => Some(view),
            _ => None,
        });
        let is_sick = |name: &str| sick.iter().any(|it| name.ends_with(&format!("@s{it}")));
        if let Some(name) = views.clone().flat_map(|it| &it.failed).find(|it| !is_sick(it)) {
            return Err(format!("{} is told that {name} has failed", log.name));
        }
        let stations = self.cluster.setup().mtus.len();
        if let Some(view) = views.clone().find(|it| !it.primary || it.members.len() + 1 < stations)
        {
            return Err(format!("{} is left with {:?}", log.name, view.members));
        }
        match views.count() {
            count @ ..=MOST_VIEWS => Ok(count),
            count => Err(format!("{} gets {count} views", log.name)),
        }
    }
}
