//! Which frames the switch drops.

#![forbid(unsafe_code)]

/// A rule by which the switch drops frames, for [`Lab::set_faults`](crate::Lab::set_faults). No
/// host sees an error or loses its carrier.
///
/// A constructor chooses the paths, by the hosts' indexes. All frames on them are dropped, unless
/// [`only`](Self::only) or [`share`](Self::share) narrows that.
///
/// ```
/// use xamp_lab::{Fault, Frames};
///
/// let three_ways = Fault::partition([vec![0, 1], vec![2]]); // the other hosts are the third
/// let bad_cable = Fault::around(3).share(0.2);
/// let small_tunnel = Fault::between(0, 1).only(Frames::LargerThan(1400));
/// ```
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Fault {
    paths: Paths,
    pub(crate) frames: Frames,
    pub(crate) share: f64,
}

/// A kind of frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Frames {
    /// Any frame.
    All,
    /// Multicast and broadcast. That includes ARP and neighbour solicitations, so unicast IP fails
    /// too, unless the hosts know each other already.
    Multicast,
    /// UDP to 224.0.0.0/4 or ff00::/8, fragments included. Unicast IP goes on working.
    IpMulticast,
    /// Frames for one host.
    Unicast,
    /// Frames that an MTU of this many bytes would not hold.
    LargerThan(u16),
}

#[derive(Clone, Debug, PartialEq)]
enum Paths {
    Partition(Vec<Vec<usize>>),
    OneWay { from: usize, to: usize },
    Between(usize, usize),
    From(usize),
    To(usize),
    Around(usize),
}

impl Fault {
    /// Between hosts of different components. The hosts that are in none form one more.
    pub fn partition(
        components: impl IntoIterator<Item = impl IntoIterator<Item = usize>>,
    ) -> Self {
        Self::on(Paths::Partition(components.into_iter().map(Vec::from_iter).collect()))
    }

    /// From one host to another, but not back.
    pub fn one_way(from: usize, to: usize) -> Self {
        Self::on(Paths::OneWay { from, to })
    }

    /// Between two hosts, both ways.
    pub fn between(one: usize, other: usize) -> Self {
        Self::on(Paths::Between(one, other))
    }

    /// From a host to every other.
    pub fn from_host(host: usize) -> Self {
        Self::on(Paths::From(host))
    }

    /// To a host from every other.
    pub fn to_host(host: usize) -> Self {
        Self::on(Paths::To(host))
    }

    /// Between a host and every other, both ways.
    pub fn around(host: usize) -> Self {
        Self::on(Paths::Around(host))
    }

    /// Drops only frames of this kind.
    pub fn only(self, frames: Frames) -> Self {
        Self { frames, ..self }
    }

    /// Drops only this share of the frames, from 0 to 1, drawn anew for each receiver.
    pub fn share(self, share: f64) -> Self {
        Self { share, ..self }
    }

    fn on(paths: Paths) -> Self {
        Self { paths, frames: Frames::All, share: 1.0 }
    }

    pub(crate) fn lies_on(&self, sender: usize, receiver: usize) -> bool {
        sender != receiver
            && match self.paths {
                Paths::Partition(ref components) => {
                    let side = |host| components.iter().position(|hosts| hosts.contains(&host));
                    side(sender) != side(receiver)
                }
                Paths::OneWay { from, to } => (sender, receiver) == (from, to),
                Paths::Between(one, other) => {
                    [(one, other), (other, one)].contains(&(sender, receiver))
                }
                Paths::From(host) => sender == host,
                Paths::To(host) => receiver == host,
                Paths::Around(host) => sender == host || receiver == host,
            }
    }

    /// Says why the fault makes no sense in a lab of so many hosts.
    pub(crate) fn check(&self, hosts: usize) -> Result<(), String> {
        let named = match self.paths {
            Paths::Partition(ref components) => components.concat(),
            Paths::OneWay { from: one, to: other } | Paths::Between(one, other) => vec![one, other],
            Paths::From(host) | Paths::To(host) | Paths::Around(host) => vec![host],
        };
        for (position, host) in named.iter().enumerate() {
            if *host >= hosts {
                return Err(format!("a fault names host {host}, but the last is {}", hosts - 1));
            }
            if named[..position].contains(host) {
                return Err(format!("a fault names host {host} twice"));
            }
        }
        if !(0.0..=1.0).contains(&self.share) {
            return Err(format!("a fault's share must be from 0 to 1, not {}", self.share));
        }
        Ok(())
    }
}
