//! Who sends frames that cannot be used, and why. Each is logged once while it goes on.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use xamp_lse::Time;

use crate::versions::FIRST_VERSION;
use crate::{Address, LinkTrouble};

/// Further sources are only counted, so forged ones cannot flood the log.
const MAX_COMPLAINTS: usize = 32;
const SHOWN_FOR: Duration = Duration::from_secs(10);
const KEPT_FOR: Duration = Duration::from_secs(60);

/// Where a frame came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    Link(Address),
    Host(IpAddr),
}

impl From<Address> for Source {
    fn from(address: Address) -> Self {
        Self::Link(address)
    }
}

impl From<SocketAddr> for Source {
    fn from(address: SocketAddr) -> Self {
        Self::Host(address.ip())
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Link(address) => address.fmt(f),
            Self::Host(address) => address.fmt(f),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    WrongKey,
    Forged,
    Replayed,
    HasNoKey,
    HasKey,
    UsesUdp,
    UsesEthernet,
    OtherCluster,
    /// Each with the version that the source uses.
    OtherUdpVersion(u8),
    OtherDiscovery(u8),
}

#[derive(Clone, Copy, Debug)]
struct Complaint {
    source: Source,
    cause: Cause,
    /// As of the last review; `None` until it is logged.
    heard_at: Option<Time>,
    is_heard_again: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Complaints {
    list: [Option<Complaint>; MAX_COMPLAINTS],
    has_news: bool,
    now: Time,
}

impl Complaints {
    /// Allocates nothing, so it may be called for a frame that is not authentic.
    pub(crate) fn note(&mut self, source: impl Into<Source>, cause: Cause) {
        let (source, now) = (source.into(), self.now);
        self.has_news = true;
        let mut known = self.list.iter_mut().flatten().filter(|it| it.is_within(KEPT_FOR, now));
        if let Some(known) = known.find(|it| (it.source, it.cause) == (source, cause)) {
            known.is_heard_again = true;
        } else if let Some(free) =
            self.list.iter_mut().find(|it| it.is_none_or(|it| !it.is_within(KEPT_FOR, now)))
        {
            *free = Some(Complaint { source, cause, heard_at: None, is_heard_again: true });
        }
    }

    /// Logs what is new.
    pub(crate) fn review(&mut self, now: Time) {
        self.now = now;
        if std::mem::take(&mut self.has_news) {
            for complaint in self.list.iter_mut().flatten() {
                if std::mem::take(&mut complaint.is_heard_again)
                    && complaint.heard_at.replace(now).is_none()
                {
                    tracing::warn!("{}", complaint.trouble());
                }
            }
        }
    }

    pub(crate) fn troubles(&self) -> impl Iterator<Item = LinkTrouble> {
        let recent = self.list.iter().flatten().filter(|it| it.is_within(SHOWN_FOR, self.now));
        recent.map(Complaint::trouble)
    }
}

impl Complaint {
    fn is_within(&self, span: Duration, now: Time) -> bool {
        self.is_heard_again || self.heard_at.is_none_or(|heard_at| now.since(heard_at) < span)
    }

    fn trouble(&self) -> LinkTrouble {
        let other_version = |of: &str, theirs: u8| {
            let detail = format!(
                "{} speaks version {theirs} of {of} and this station {FIRST_VERSION}, so they \
                 cannot meet: upgrade the older",
                self.source
            );
            LinkTrouble::new("other-version", detail)
        };
        let (symptom, what) = match self.cause {
            Cause::WrongKey => {
                ("wrong-key", "uses a key that this station lacks: give all the same key file")
            }
            Cause::Forged => ("forged", "sends frames that were altered: check what is in between"),
            Cause::Replayed => (
                "replayed",
                "sends old frames again: if it is a VM that was rolled back, restart its station",
            ),
            Cause::HasNoKey => ("wrong-key", "sends frames with no key: give it the key file"),
            Cause::HasKey => ("wrong-key", "uses a key, and this station has none: give it one"),
            Cause::UsesUdp => (
                "other-link",
                "is on the udp link and this station on raw Ethernet, so they cannot meet: \
                 give it CAP_NET_RAW, or give all the udp link",
            ),
            Cause::UsesEthernet => (
                "other-link",
                "is on raw Ethernet and this station on the udp link, so they cannot meet: \
                 give this one CAP_NET_RAW, or give all the udp link",
            ),
            Cause::OtherCluster => ("other-cluster", "is of another cluster: check its name"),
            Cause::OtherUdpVersion(theirs) => return other_version("the udp link", theirs),
            Cause::OtherDiscovery(theirs) => return other_version("the station frames", theirs),
        };
        LinkTrouble::new(symptom, format!("{} {what}", self.source))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn complaints_are_bounded_and_end_when_their_source_is_quiet() {
        let mut complaints = Complaints::default();
        for source in (0..200).chain(0..200) {
            complaints.note(Address([2, 0, 0, 0, 0, source]), Cause::WrongKey);
        }
        complaints.review(Time::ZERO);
        assert_eq!(complaints.troubles().count(), MAX_COMPLAINTS);
        complaints.review(Time::ZERO + KEPT_FOR);
        complaints.note(Address([2, 0, 0, 0, 0, 0xff]), Cause::HasKey);
        let troubles = Vec::from_iter(complaints.troubles().map(|it| it.detail()[..17].to_owned()));
        assert_eq!(troubles, ["02:00:00:00:00:ff"]);
    }
}
