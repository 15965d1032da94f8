//! Who should reach whom, from the configuration and the network alone.
//!
//! Nodes also learn addresses from each other, and what one has learnt depends on its past. So a
//! connection that is open counts beside those that are configured. What the nodes say does not.

use rustc_hash::FxHashMap;
use xamp_directory::Domain;

use crate::check::RunId;
use crate::{ProcessId, World};

/// The servers of one domain that can find each other.
#[derive(Debug)]
pub(crate) struct Ring {
    pub(crate) domain: Domain,
    pub(crate) servers: Vec<ProcessId>,
    pub(crate) parent: Option<usize>,
}

#[derive(Default)]
pub(crate) struct Topology {
    pub(crate) rings: Vec<Ring>,
    /// The ring of each station that reaches one.
    pub(crate) stations: FxHashMap<RunId, usize>,
}

impl Topology {
    pub(crate) fn of(world: &World) -> Self {
        let processes = &world.processes;
        let reaches = |from: ProcessId, to: ProcessId| {
            processes[to].is_up() && processes[from].side == processes[to].side
        };
        let knows = |from: ProcessId, to| {
            processes[from].peers.contains(&to) || world.neighbours(from).contains(&to)
        };
        let mut topology = Self::default();
        let mut ring_of = FxHashMap::default();
        let mut rest = world.select(|it| it.is_server() && it.is_up());
        while let Some(first) = rest.pop() {
            let (domain, mut servers) = (processes[first].domain.clone(), vec![first]);
            while let Some(index) = rest.iter().position(|&other| {
                processes[other].domain == domain
                    && reaches(first, other)
                    && servers.iter().any(|&it| knows(it, other) || knows(other, it))
            }) {
                servers.push(rest.remove(index));
            }
            ring_of.extend(servers.iter().map(|&it| (it, topology.rings.len())));
            topology.rings.push(Ring { domain, servers, parent: None });
        }
        let ring_above = |below: &[ProcessId]| {
            let listed = &processes[below[0]].above;
            let domain = &processes[*listed.first()?].domain;
            let linked = below.iter().flat_map(|&it| world.neighbours(it));
            let mut all = linked.chain(listed.iter().copied());
            all.find_map(|it| {
                ring_of
                    .get(&it)
                    .filter(|_| processes[it].domain == *domain && reaches(below[0], it))
            })
            .copied()
        };
        topology.rings.iter_mut().for_each(|ring| ring.parent = ring_above(&ring.servers));
        for station in world.select(|it| !it.is_server() && it.is_up()) {
            topology.stations.extend(ring_above(&[station]).map(|it| (processes[station].run, it)));
        }
        topology
    }

    /// A ring and those above it.
    pub(crate) fn upward(&self, ring: Option<usize>) -> impl Iterator<Item = usize> {
        std::iter::successors(ring, |&it| self.rings[it].parent)
    }

    /// The rings above a station, the nearest first.
    pub(crate) fn above(&self, station: RunId) -> impl Iterator<Item = usize> {
        self.upward(self.stations.get(&station).copied())
    }

    /// The highest ring in the scope that a station reaches.
    pub(crate) fn top(&self, station: RunId, scope: &Domain) -> Option<usize> {
        self.above(station).take_while(|&it| scope.contains(&self.rings[it].domain)).last()
    }

    pub(crate) fn reach(&self, station: RunId, scope: &Domain) -> Option<&Domain> {
        self.top(station, scope).map(|it| &self.rings[it].domain)
    }

    pub(crate) fn connects(&self, first: RunId, second: RunId, scope: &Domain) -> bool {
        first == second
            || self.top(first, scope).is_some_and(|it| self.top(second, scope) == Some(it))
    }

    /// The domain of the lowest ring that is above all these stations.
    pub(crate) fn span(&self, stations: &[RunId]) -> Option<&Domain> {
        let spans = |&ring: &usize| stations.iter().all(|&it| self.above(it).any(|it| it == ring));
        self.above(*stations.first()?).find(spans).map(|it| &self.rings[it].domain)
    }
}
