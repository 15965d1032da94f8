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
