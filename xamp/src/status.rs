use std::time::Duration;

use crate::{MemberName, View, WireVersions};

/// A station's state at one moment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// The station's name.
    pub station: String,
    /// The cluster's name.
    pub cluster: String,
    /// The kind of link in use: `xdp`, `packet`, `udp`, `memory`, or `none` on a station that serves its
    /// host alone.
    pub link: &'static str,
    /// The health of the link on each interface.
    pub links: Vec<LinkStatus>,
    /// The ids of the keys that the station accepts, first the one that it sends with. With none,
    /// its frames are neither encrypted nor authenticated.
    pub keys: Vec<String>,
    /// The largest frame that every station in the station view takes.
    pub mtu: usize,
    /// The wire version in use: the highest that every station in the station view speaks.
    pub wire_version: Option<u8>,
    /// The wire versions that this station speaks.
    pub wire_versions: WireVersions,
    /// The number of stations in the whole cluster: the one in force in the station view. Without
    /// it every component of a partition is primary, with a history of its own.
    pub expect: Option<usize>,
    /// The station that makes exactly half of `expect` primary, once it has been seen.
    pub tie_breaker: Option<String>,
    /// What is known to be wrong with any station, this one included.
    pub troubles: Vec<Trouble>,
    /// The id of the station view. A station that has just started has none.
    pub view: Option<String>,
    /// Whether the station view is primary.
    pub primary: bool,
    /// The stations in the station view, oldest first, this one among them.
    pub stations: Vec<PeerStatus>,
    /// The stations that failed or left. They keep their short addresses until they are deleted.
    pub absent: Vec<PeerStatus>,
    /// The groups in which this station has members, by name.
    pub groups: Vec<GroupStatus>,
    /// The survey that is under way, or that has just ended.
    #[doc(hidden)]
    pub survey: Option<Survey>,
    /// The global clock, once it is synchronised.
    pub clock: Option<ClockStatus>,
    /// Every counter's name and value.
    pub counters: Vec<(&'static str, u64)>,
}

/// One of a station's links.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LinkStatus {
    /// Its interface. A UDP link may have none, and go by the routing table.
    pub interface: Option<String>,
    /// As [`Status::link`], or `none` until it could be opened.
    pub kind: &'static str,
    /// `up`, or the symptom of its [`Trouble`].
    pub state: &'static str,
    /// The stations that the other link hears, and this one badly or not at all.
    pub unheard: Vec<String>,
    /// The UDP port that it listens on.
    pub port: Option<u16>,
    /// The stations that its multicast does not reach, and that get their frames by unicast.
    pub unicast: Vec<String>,
}

/// How a station's own clocks stand to the global one.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ClockStatus {
    /// Names the [time base](crate::GlobalTime::base).
    pub base: u64,
    /// How far the host's wall clock is ahead of the global time.
    pub offset_nanoseconds: i64,
    /// How much faster the host's clock runs, in parts per million.
    pub drift_ppm: f64,
    /// The present [error bound](crate::GlobalTime::error).
    pub error: Duration,
}

/// Something that is wrong with a station. It is logged when it appears.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Trouble {
    /// The station's name.
    pub station: String,
    /// One word, such as `one-way` or `lossy`. Later releases may add more.
    pub symptom: &'static str,
    /// What was seen, and what to do about it.
    pub detail: String,
}

/// A station, as another knows it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PeerStatus {
    /// Its name.
    pub name: String,
    /// Its index in the cluster's table, and its bit in a selective address.
    pub short_address: usize,
}

/// A measurement of the paths to the other stations, for `xamp doctor`. It is not a stable API.
#[doc(hidden)]
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Survey {
    pub is_over: bool,
    pub stations: Vec<xamp_mgs::Measurement>,
    /// Each with its name, if that could be read.
    pub other_clusters: Vec<(xamp_abstract_net::Neighbour, Option<String>)>,
}

/// The memory that one local member holds, for the socket's bound on it. It is not a stable API.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Holding {
    pub member: crate::MemberId,
    /// Equal for the members of one group, which share their messages. An outsider has none.
    pub group: Option<usize>,
    pub queued_bytes: usize,
    pub unread_bytes: usize,
}

/// A group, as one station knows it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct GroupStatus {
    /// Its name.
    pub name: String,
    /// Its view, unless this station still waits for the first.
    pub view: Option<View>,
    /// Whether a view change is under way.
    pub changing: bool,
    /// The memory taken by messages that wait to be sent.
    pub queued_bytes: usize,
    /// The memory taken by what this station's slowest member has not read.
    pub unread_bytes: usize,
    /// Who slows the group at this moment, as far as this station can tell.
    pub held_up_by: Vec<Holdup>,
    /// The names and values of its counters, since it last came to have a member here.
    pub counters: Vec<(&'static str, u64)>,
}

/// A station, or a member of it, that a group's senders wait for.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Holdup {
    /// The station's name.
    pub station: String,
    /// At this station, the very member. At another, all of the group's members there: only their
    /// own station knows which it is.
    pub members: Vec<MemberName>,
    /// `full` or `rejecting` for a member here that has no room; `no-credit` for a station that
    /// has such a member; `no-response` for one whose response is overdue. Later releases may add more.
    pub cause: &'static str,
}
