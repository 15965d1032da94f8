//! The groups, and the coming and going of their members.
//!
//! The checker judges each group alone. So a busy group retires after a while, is judged and is
//! forgotten, and a new one takes its place: that bounds the logs in memory. One quiet group lasts
//! for an hour, to show what only builds up within a group.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use fastrand::Rng;
use xamp_sim::MemberLog;

use super::group::Group;
use super::member::{Member, Order};
use super::mishap::seconds;
use super::tally::Tally;
use super::transcript::Transcript;
use crate::cluster::Cluster;

const BUSY_GROUPS: usize = 3;
const MOST_MEMBERS: usize = 7;
const FEWEST_MEMBERS: usize = 3;
/// Of each member.
const BUSY_MESSAGES_PER_S: f64 = 60.0;
const QUIET_MESSAGES_PER_S: f64 = 4.0;
const QUIET_LIFE: Duration = Duration::from_secs(3600);
/// No merge rule is among them, since a subgroup that it keeps apart would never come to rest.
const RULES: [&str; 5] = [
    "partition=wait",
    "partition=continue",
    "partition=leave",
    "survive-size=2",
    "partition=continue survive-size=2",
];

pub(super) struct Workload {
    /// First the quiet group, then the busy ones, then those that have retired.
    groups: Vec<Group>,
    pub(super) tally: Tally,
    dice: Rng,
    next_change: Instant,
    /// Numbers groups, members and rounds of probes.
    serial: u64,
}

impl Workload {
    pub(super) fn new(dice: Rng) -> Self {
        let (groups, tally) = Default::default();
        let mut workload = Self { groups, tally, dice, next_change: Instant::now(), serial: 0 };
        workload.groups = (0..=BUSY_GROUPS).map(|place| workload.new_group(place)).collect();
        workload
    }

    fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    fn new_group(&mut self, place: usize) -> Group {
        let life = if place == 0 { QUIET_LIFE } else { seconds(&mut self.dice, 5.0, 120.0) };
        let rules = self.dice.choice(RULES).filter(|_| place > 1);
        let rules = rules.map(|text| text.parse().expect("the rules are valid"));
        Group::new(format!("g{}", self.next_serial()), rules, Instant::now() + life)
    }

    /// Lets members come and go, and groups retire.
    pub(super) fn churn(&mut self, cluster: &mut Cluster<'_>) -> Result<()> {
        self.collect()?;
        for place in 0..=BUSY_GROUPS {
            if Instant::now() >= self.groups[place].retires_at {
                let successor = self.new_group(place);
                let mut retired = std::mem::replace(&mut self.groups[place], successor);
                retired.order_all(Order::Leave);
                retired.is_retired = true;
                self.groups.push(retired);
            }
            if self.groups[place].members.len() < FEWEST_MEMBERS {
                self.join(place, cluster)?;
            }
        }
        if Instant::now() < self.next_change {
            return Ok(());
        }
        self.next_change = Instant::now() + seconds(&mut self.dice, 0.0, 0.8);
        let place = self.dice.usize(..=BUSY_GROUPS);
        let group = &mut self.groups[place];
        if self.dice.usize(FEWEST_MEMBERS..MOST_MEMBERS) >= group.members.len() {
            return self.join(place, cluster);
        }
        let order = if self.dice.u8(..3) == 0 { Order::Die } else { Order::Leave };
        if let Some(member) = self.dice.choice(group.staying().collect::<Vec<_>>()) {
            member.order(order);
        }
        Ok(())
    }

    fn join(&mut self, place: usize, cluster: &mut Cluster<'_>) -> Result<()> {
        let station = self.dice.usize(..cluster.stations.len());
        self.join_on(station, place, cluster)
    }

    fn join_on(&mut self, station: usize, place: usize, cluster: &mut Cluster<'_>) -> Result<()> {
        let Some(doom) = cluster.stations[station].doom() else { return Ok(()) };
        let name = format!("m{}@{}", self.next_serial(), cluster.stations[station].name);
        let group = &mut self.groups[place];
        let mut log = MemberLog::new(&group.name, name);
        log.asked = group.rules.clone();
        log.rejects_when_full = place > 1 && self.dice.bool();
        let rate = if place == 0 { QUIET_MESSAGES_PER_S } else { BUSY_MESSAGES_PER_S };
        let (client, transcript) = (cluster.connect(station)?, Transcript::new(log, doom));
        group.members.push(Member::spawn(station, client, transcript, rate, self.dice.fork())?);
        Ok(())
    }

    /// Has a member dawdle, on `station` if that runs, while another floods their group.
    pub(super) fn dawdle(
        &mut self,
        station: usize,
        dawdle: Order,
        cluster: &mut Cluster<'_>,
    ) -> Result<()> {
        let place = self.dice.usize(1..=BUSY_GROUPS);
        if !self.groups[place].staying().any(|member| member.station == station) {
            self.join_on(station, place, cluster)?;
        }
        let mut members: Vec<_> = self.groups[place].staying().collect();
        members.sort_by_key(|member| member.station != station);
        if let [reader, .., sender] = &mut members[..] {
            reader.order(dawdle);
            sender.order(Order::Flood);
        }
        Ok(())
    }

    /// Demands that every group comes to rest, and then carries a message of each quality of
    /// service from each member to all. The members stay silent until [`resume`](Self::resume).
    pub(super) fn await_rest(&mut self, cluster: &mut Cluster<'_>) -> Result<()> {
        self.order_all(Order::Hush);
        let (mut round, mut next_round) = (None, Instant::now());
        let mut patience = Duration::from_secs(1);
        cluster.until(|_| {
            self.collect()?;
            if let Some(unrest) = self.unrest(None) {
                return Ok(Some(unrest));
            }
            let unrest = round.map_or(Some("no probe was sent".into()), |it| self.unrest(Some(it)));
            // A busy machine can cause a view change of its own, and so spoil a round.
            if unrest.is_some() && Instant::now() >= next_round {
                let serial = self.next_serial();
                self.order_all(Order::Probe(serial));
                (round, next_round) = (Some(serial), Instant::now() + patience);
                patience *= 2;
            }
            Ok(unrest)
        })
    }

    pub(super) fn resume(&mut self) {
        self.order_all(Order::Resume);
    }

    /// Judges the groups that are left, which must be at rest.
    pub(super) fn finish(&mut self) -> Result<()> {
        for group in &mut self.groups {
            group.finish()?;
            (group.history.settled, group.is_retired) = (true, true);
        }
        self.collect()
    }

    /// Saves the logs of the groups that have not passed. The stations must have been ended, so
    /// that no member waits for one.
    pub(super) fn save(&mut self, folder: &Path) {
        for group in &mut self.groups {
            _ = group.finish();
            _ = group.save(folder);
        }
    }

    fn collect(&mut self) -> Result<()> {
        self.groups.iter_mut().try_for_each(Group::collect)?;
        while let Some(place) =
            self.groups.iter().position(|group| group.is_retired && group.members.is_empty())
        {
            let start = Instant::now();
            self.groups[place].judge()?;
            self.tally.add_history(&self.groups.remove(place).history, start.elapsed());
        }
        Ok(())
    }

    fn order_all(&mut self, order: Order) {
        self.groups.iter_mut().for_each(|group| group.order_all(order));
    }

    fn unrest(&self, round: Option<u64>) -> Option<String> {
        self.groups.iter().find_map(|group| group.unrest(round))
    }
}
