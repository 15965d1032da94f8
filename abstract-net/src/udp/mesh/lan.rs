//! Meshes on a network in memory, with a clock that stands still unless it is moved.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use fastrand::Rng;
use xamp_lse::Time;

use super::{Home, Mesh, Origin, Target};
use crate::{Address, ClusterId};

pub(super) struct Node {
    pub(super) mesh: Mesh,
    pub(super) place: SocketAddr,
    /// Multicast passes between the nodes of one island.
    pub(super) island: Option<usize>,
    /// Nothing passes between two sides.
    pub(super) side: usize,
    pub(super) received: Vec<Vec<u8>>,
    due: Option<Time>,
}

pub(super) struct Lan {
    pub(super) nodes: Vec<Node>,
    pub(super) loss: f64,
    /// How many datagrams have been sent.
    pub(super) datagrams: usize,
    pub(super) random: Rng,
    now: Time,
    pub(super) in_flight: VecDeque<(usize, Target, Vec<u8>)>,
}

pub(super) fn place(host: usize) -> SocketAddr {
    ([10, 0, (host >> 8) as u8, host as u8], 7450).into()
}

pub(super) fn everybody() -> Address {
    ClusterId::of("xamp").stations_address()
}

impl Lan {
    pub(super) fn new(seed: u64) -> Self {
        let (random, in_flight) = (Rng::with_seed(seed), VecDeque::new());
        Self { nodes: Vec::new(), loss: 0.0, datagrams: 0, random, now: Time::ZERO, in_flight }
    }

    /// Starts a node, in place of any that has this index.
    pub(super) fn start(&mut self, index: usize, island: Option<usize>, seed: Option<usize>) {
        let [a, b, c, d, e, ..] = self.random.u64(..).to_le_bytes();
        let seeds = Vec::from_iter(seed.map(|seed| place(seed).to_string().parse().unwrap()));
        let mut mesh = Mesh::new(Address([2, a, b, c, d, e]), ClusterId::of("xamp"), &seeds, false);
        seed.into_iter().for_each(|seed| mesh.seeds.resolve(0, Ok(vec![place(seed)])));
        mesh.subscribe(everybody()).unwrap();
        let (place, received) = (place(index), Vec::new());
        let node = Node { mesh, place, island, side: 0, received, due: None };
        self.nodes.splice(index..self.nodes.len().min(index + 1), [node]);
        self.move_to(index, place);
    }

    pub(super) fn move_to(&mut self, index: usize, place: SocketAddr) {
        let node = &mut self.nodes[index];
        let (addresses, interface) = (vec![place.ip()], node.island.map(|_| 1));
        node.mesh.move_home(Home { addresses, only_address: None, port: place.port(), interface });
        node.place = place;
        self.take_turn(index);
    }

    /// Returns how many datagrams it took.
    pub(super) fn send(&mut self, from: usize, to: Address, frame: &[u8]) -> usize {
        let (mesh, mut bytes, mut count) = (&mut self.nodes[from].mesh, Vec::new(), 0);
        mesh.put_frame(to, frame, &mut bytes);
        mesh.route(to, 1, |target| {
            self.in_flight.push_back((from, target, bytes.clone()));
            count += 1;
        });
        self.take_turn(from);
        count
    }

    pub(super) fn take_turn(&mut self, index: usize) {
        let node = &mut self.nodes[index];
        node.due = node.mesh.maintain(self.now);
        assert!(node.due.is_none_or(|due| due > self.now), "it would spin");
        while let Some((target, datagram)) = node.mesh.poll_talk() {
            let mut bytes = Vec::new();
            datagram.put(&mut bytes);
            self.in_flight.push_back((index, target, bytes));
        }
    }

    /// A node gets a turn only when it has asked for one, or a datagram has come.
    pub(super) fn run(&mut self, milliseconds: u64) {
        for _ in 0..milliseconds {
            self.now += Duration::from_millis(1);
            let mut woken = Vec::from_iter(self.nodes.iter().map(|it| it.due <= Some(self.now)));
            for (from, target, bytes) in std::mem::take(&mut self.in_flight) {
                self.datagrams += 1;
                let Node { place, island, side, .. } = self.nodes[from];
                for (node, is_woken) in self.nodes.iter_mut().zip(&mut woken) {
                    let is_reached = match target {
                        Target::Group => node.island == island && node.place != place,
                        Target::One(to) => node.place == to,
                    };
                    if is_reached && node.side == side && self.random.f64() >= self.loss {
                        let origin = Origin { place, is_multicast: target == Target::Group };
                        node.received
                            .extend(node.mesh.receive(origin, &bytes).map(|it| it.1.into()));
                        *is_woken = true;
                    }
                }
            }
            (0..woken.len()).filter(|&index| woken[index]).for_each(|index| self.take_turn(index));
        }
    }

    /// Has each of these nodes multicast a frame, and says whether each of the others got it once.
    pub(super) fn all_hear_each_other(
        &mut self,
        nodes: impl Iterator<Item = usize> + Clone,
    ) -> bool {
        self.nodes.iter_mut().for_each(|node| node.received.clear());
        nodes.clone().for_each(|from| _ = self.send(from, everybody(), &[from as u8]));
        self.run(1);
        nodes.clone().all(|to| {
            self.nodes[to].received.sort();
            let others = nodes.clone().filter(|&from| from != to).map(|from| vec![from as u8]);
            others.eq(self.nodes[to].received.drain(..))
        })
    }
}
