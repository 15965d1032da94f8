//! Keepers under random faults, many of which strike a transfer or a view change.

use std::collections::BTreeSet;

use fastrand::Rng;
use xamp::{JoinOptions, Qos, Rules};
use xamp_abstract_net::Protocol;
use xamp_sim::{Cluster, Frames, Keeper, Path, Setup, Trace};

use crate::{MILLISECOND, SECOND};

struct Run {
    cluster: Cluster,
    rng: Rng,
    options: JoinOptions,
    ballast_bytes: usize,
    /// Nobody crashes or leaves, so no answered command may be lost.
    is_lossless: bool,
    keepers: Vec<Keeper>,
}

impl Run {
    fn stations(&self) -> usize {
        self.cluster.setup().mtus.len()
    }

    fn join(&mut self, station: usize) {
        let joined =
            self.cluster.join_keeper(station, "g", self.options.clone(), self.ballast_bytes);
        self.keepers.extend(joined);
    }

    /// Runs for a random time, or until a random number of frames, with commands under way.
    fn work(&mut self) {
        for _ in 0..self.rng.usize(1..6) {
            for _ in 0..self.rng.usize(..8) {
                let keeper = self.keepers[self.rng.usize(..self.keepers.len())];
                let qos =
                    [Qos::Atomic, Qos::Atomic, Qos::Reliable, Qos::Causal][self.rng.usize(..4)];
                _ = self.cluster.command(keeper, qos, self.rng.usize(..2000));
            }
            let sent = |it: &Cluster| it.traffic().control_frames + it.traffic().group_frames;
            let most_frames = [10, 60, 600][self.rng.usize(..3)];
            let end = sent(&self.cluster) + self.rng.u64(..most_frames);
            self.cluster.run_until(self.rng.u32(..700) * MILLISECOND, |it| sent(it) >= end);
        }
    }

    fn strike(&mut self) {
        let (station, other) =
            (self.rng.usize(..self.stations()), self.rng.usize(..self.stations()));
        let held_up = ["Install", "Install", "Record", "Want", "Ready"][self.rng.usize(..5)];
        // Only some install the view that follows, and then the sides change.
        if self.rng.u8(..4) == 0 {
            self.cluster.heal();
            self.cluster.partition(&[other]);
            self.cluster
                .block(Path::Around(station), Frames::Described(Protocol::Control, held_up));
            self.cluster.block(Path::Around(station), Frames::Described(Protocol::Group, ""));
            self.cluster.run_for(self.rng.u32(200..700) * MILLISECOND);
            self.cluster.heal();
            return self.cluster.partition(&[self.rng.usize(..self.stations())]);
        }
        match self.rng.u8(..if self.is_lossless { 11 } else { 15 }) {
            0 | 1 => self.cluster.partition(&[station]),
            2 => self.cluster.partition(&[station, other]),
            3..=5 => self.cluster.heal(),
            6 => self.cluster.pause(station, self.rng.u32(..600) * MILLISECOND),
            7 => self.join(station),
            8 => self.cluster.check(station),
            9 => self.cluster.lose(Path::Around(station), Frames::All, 0.05),
            10 => self
                .cluster
                .block(Path::Around(station), Frames::Described(Protocol::Control, held_up)),
            11 => self.cluster.crash(station),
            12 => self.cluster.dismiss_keeper(self.keepers[self.rng.usize(..self.keepers.len())]),
            _ => self.restart(station),
        }
    }

    fn restart(&mut self, station: usize) {
        if self.cluster.status(station).is_none() {
            self.cluster.start(station);
            self.join(station);
        }
    }

    /// After healing, every keeper that is left holds one state.
    fn finish(&mut self) -> Result<(), String> {
        self.cluster.heal();
        (0..self.stations()).for_each(|station| self.restart(station));
        self.cluster.settle();
        if !self.is_lossless {
            self.options = self.options.clone().force_state();
            self.join(0);
        }
        let left = |it: &Cluster| {
            Vec::from_iter(self.keepers.iter().copied().filter(|&one| it.is_keeping(one)))
        };
        let all_hold = |it: &Cluster| left(it).into_iter().all(|one| it.keeper(one).is_holder());
        self.cluster.run_until(60 * SECOND, all_hold);
        self.cluster.settle();
        self.cluster.run_until(60 * SECOND, all_hold);
        if let Some(problem) = self.cluster.problems().pop() {
            return Err(problem);
        }
        let commands = self.cluster.keeper(left(&self.cluster)[0]).commands();
        let kept = BTreeSet::from_iter(commands);
        match self.cluster.answered_commands().find(|it| !kept.contains(it)) {
            _ if !all_hold(&self.cluster) => Err("a keeper never gets the state".into()),
            Some(lost) if self.is_lossless => Err(format!("the answered command {lost} is lost")),
            _ if kept.len() < commands.len() => Err("a command was applied twice".into()),
            _ => Ok(()),
        }
    }
}

fn run(seed: u64, trace: Trace) -> Result<Cluster, String> {
    let mut rng = Rng::with_seed(seed);
    let is_lossless = seed.is_multiple_of(2);
    let setup = Setup { seed, expect: is_lossless || rng.bool(), ..Setup::new(rng.usize(3..=5)) };
    let rules = if is_lossless || rng.bool() { "partition=wait" } else { "partition=continue" };
    let options = JoinOptions::new().keep_state().rules(rules.parse::<Rules>().unwrap());
    let (cluster, ballast_bytes) =
        (Cluster::new(setup, trace), [0, 70_000, 400_000][rng.usize(..3)]);
    let mut run = Run { cluster, rng, options, ballast_bytes, is_lossless, keepers: Vec::new() };
    (0..run.stations()).for_each(|station| run.restart(station));
    for _ in 0..20 {
        run.work();
        run.strike();
    }
    run.finish().map(|()| run.cluster)
}

/// `STATE_SEEDS=5000` runs more, and `STATE_SEED=17` traces one.
#[test]
fn holders_agree_and_no_partition_loses_an_answered_command() {
    let setting = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    if let Some(seed) = setting("STATE_SEED") {
        run(seed, Trace::to(|line| println!("{line}"))).unwrap();
        return;
    }
    let (seeds, mut snapshots, mut answered) = (setting("STATE_SEEDS").unwrap_or(80), 0, 0);
    for seed in 0..seeds {
        let cluster = run(seed, Trace::off()).unwrap_or_else(|why| panic!("seed {seed}: {why}"));
        for counter in ["control_errors", "snapshot_slices_dropped"] {
            assert_eq!(cluster.counters()[counter], 0, "seed {seed}: {counter}");
        }
        snapshots += cluster.counters()["snapshots_received"];
        answered += cluster.answered_commands().count() as u64;
    }
    println!("{snapshots} snapshots, {answered} answered commands");
    assert!(snapshots > 4 * seeds && answered > 10 * seeds);
}
