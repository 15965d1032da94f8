//! Senders that are not members. Station 3 has the outsider, and the group is on 0 to 2.

mod queues;
mod random_faults;
mod recovery;
mod sending;

use xamp::{JoinOptions, Qos, SendOptions};
use xamp_abstract_net::Protocol;
use xamp_sim::{Cluster, Frames, Member, Outcome, Setup};

use crate::{MILLISECOND, SECOND, delivered, join, outcomes, started};

const HOME: usize = 3;
const DATA: Frames = Frames::Described(Protocol::Group, "data(");

struct Scene {
    cluster: Cluster,
    members: [Member; 3],
    outsider: Member,
    /// The station that relays, and the two that do not.
    relay: usize,
    others: [usize; 2],
}

fn outsider(cluster: &mut Cluster, station: usize, group: &str) -> Member {
    cluster.join_with(station, group, JoinOptions::new().name("o").outside()).unwrap()
}

/// The outsider has sent one message of 1 byte, which shows who relays.
fn scene(seed: u64, expect: bool) -> Scene {
    let mut cluster = started(Setup { seed, expect, ..Setup::new(4) });
    let members = [0, 1, 2].map(|station| join(&mut cluster, station, "g"));
    let outsider = outsider(&mut cluster, HOME, "g");
    cluster.send(outsider, Qos::Reliable, 1);
    cluster.run_for(MILLISECOND);
    let relay = (0..3).find(|&it| cluster.counter(it, "outside_relayed") == 1).unwrap();
    Scene { cluster, members, outsider, relay, others: [(relay + 1) % 3, (relay + 2) % 3] }
}

fn options(qos: Qos) -> SendOptions {
    match qos {
        Qos::Delta => SendOptions::new(qos).delta(MILLISECOND),
        Qos::Tight => SendOptions::new(qos).priority(3),
        _ => qos.into(),
    }
}

impl Scene {
    fn send(&mut self, options: impl Into<SendOptions>, bytes: usize) {
        self.cluster.send(self.outsider, options, bytes);
    }

    /// Both leave out the scene's first message.
    fn outcomes(&self) -> Vec<Outcome> {
        outcomes(&self.cluster, self.outsider).split_off(1)
    }

    fn delivered_at(&self, station: usize) -> Vec<usize> {
        delivered(&self.cluster, self.members[station]).split_off(1)
    }

    fn await_outcomes(&mut self, count: usize) {
        let is_done = |it: &Cluster| outcomes(it, self.outsider).len() > count;
        assert!(self.cluster.run_until(5 * SECOND, is_done));
    }
}
