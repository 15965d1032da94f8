//! Random faults, each aimed at the moment at which an outsider's message is under way.

use fastrand::Rng;
use xamp::{JoinOptions, Qos, Rules, SendOptions, WhenFull};
use xamp_abstract_net::Protocol;
use xamp_sim::{Cluster, Frames, Member, Path, Setup, Trace};

use crate::MILLISECOND;

const STATIONS: usize = 5;
const SEEDS: u64 = 60;

struct Run {
    cluster: Cluster,
    rng: Rng,
    rules: Rules,
    outsiders: Vec<Member>,
}

impl Run {
    fn join(&mut self, station: usize) {
        _ = self.cluster.join_asking(station, "g", None, WhenFull::Block, Some(self.rules.clone()));
    }

    fn send(&mut self) {
        let qos = Qos::ALL[self.rng.usize(..Qos::ALL.len())];
        for &outsider in &self.outsiders {
            for _ in 0..3 {
                let options = match SendOptions::new(qos) {
                    options if qos == Qos::Delta => options.delta(MILLISECOND),
                    options if qos == Qos::Tight => options.priority(self.rng.u8(..2)),
                    options => options,
                };
                self.cluster.send(outsider, options, self.rng.usize(8..3000));
            }
        }
    }

    /// The outsiders' stations, 3 and 4, never crash.
    fn strike(&mut self) {
        let (station, other) = (self.rng.usize(..3), self.rng.usize(..4));
        let held_up = ["Inquiry", "Verdict", "Located", "Install", "Recorded"][self.rng.usize(..5)];
        match self.rng.u8(..10) {
            0 | 1 => self.cluster.crash(station),
            2 | 3 => self.cluster.partition(&[station]),
            4 => self.cluster.partition(&[station, self.rng.usize(3..STATIONS)]),
            5 => self.cluster.pause(station, self.rng.u32(..600) * MILLISECOND),
            6 => self.join(other),
            7 => self.cluster.check(station),
            8 => {
                self.cluster.block(Path::From(station), Frames::Described(Protocol::Group, "data("))
            }
            _ => self
                .cluster
                .block(Path::Around(station), Frames::Described(Protocol::Control, held_up)),
        }
    }

    fn round(&mut self) {
        self.send();
        for _ in 0..self.rng.usize(1..5) {
            let sent = |it: &Cluster| it.traffic().control_frames + it.traffic().group_frames;
            let end = sent(&self.cluster) + self.rng.u64(..30);
            self.cluster.run_until(self.rng.u32(..400) * MILLISECOND, |it| sent(it) >= end);
            self.strike();
        }
        self.cluster.run_for(self.rng.u32(..600) * MILLISECOND);
        self.cluster.heal();
        for station in 0..3 {
            if self.cluster.status(station).is_none() {
                self.cluster.start(station);
                self.join(station);
            }
        }
        self.cluster.run_for(self.rng.u32(..800) * MILLISECOND);
    }
}

#[test]
fn no_fault_makes_a_message_from_outside_come_twice_or_a_confirmation_lie() {
    let mut inquiries = 0;
    for seed in 0..SEEDS {
        let setup = Setup { seed, expect: seed % 2 == 0, ..Setup::new(STATIONS) };
        let (mut cluster, mut rng) = (Cluster::new(setup, Trace::off()), Rng::with_seed(seed));
        let rules = ["partition=wait", "partition=continue", "merge-size=2"][rng.usize(..3)];
        (0..STATIONS).for_each(|station| cluster.start(station));
        let outside = |it| cluster.join_with(it, "g", JoinOptions::new().outside()).unwrap();
        let outsiders = (3..STATIONS).map(outside).collect();
        let mut run = Run { cluster, rng, rules: rules.parse().unwrap(), outsiders };
        (0..3).for_each(|station| run.join(station));
        run.cluster.settle();
        (0..4).for_each(|_| run.round());
        run.cluster.settle();
        assert_eq!(run.cluster.problems(), [""; 0], "seed {seed}");
        assert_eq!(run.cluster.counters()["control_errors"], 0, "seed {seed}");
        inquiries += run.cluster.counters()["outside_inquiries"];
    }
    assert!(inquiries > SEEDS, "the faults must strike messages that are under way");
}
