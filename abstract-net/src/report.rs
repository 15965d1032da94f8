use crate::{Address, LinkTrouble};

/// What a link adds to a station's status.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LinkReport {
    /// Each of its ways to the other stations.
    pub paths: Vec<PathReport>,
    /// What is wrong with other senders, or with the link's settings.
    pub troubles: Vec<LinkTrouble>,
    /// The ids of the keys that it accepts. It sends with the first.
    pub keys: Vec<String>,
    /// Those that it heard while it last listened on [`Address::ANY_CLUSTER`].
    pub neighbours: Vec<Neighbour>,
}

/// A station of another cluster.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Neighbour {
    /// Its own address.
    pub address: Address,
    /// The address of its cluster's stations.
    pub cluster: Address,
    /// The body of one of its station frames, or nothing if they are encrypted.
    pub sample: Vec<u8>,
}

/// One way to the other stations.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PathReport {
    /// Its interface, unless the routing table chooses.
    pub interface: Option<String>,
    /// As [`Link::kind`](crate::Link::kind).
    pub kind: &'static str,
    /// What is wrong with it.
    pub trouble: Option<LinkTrouble>,
    /// The stations that another path hears, and this one badly or not at all.
    pub unheard: Vec<Address>,
    /// The UDP port that it listens on.
    pub port: Option<u16>,
    /// The stations that it reaches by unicast only.
    pub beyond_multicast: Vec<Address>,
}

impl PathReport {
    pub(crate) fn new(
        interface: Option<&str>,
        kind: &'static str,
        trouble: Option<LinkTrouble>,
    ) -> Self {
        let interface = interface.map(str::to_owned);
        Self { interface, kind, trouble, unheard: vec![], port: None, beyond_multicast: vec![] }
    }
}
