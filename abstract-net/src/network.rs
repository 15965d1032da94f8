//! Puts together the links that a station's settings call for.

use crate::udp::{Role, UdpLink, UdpSettings};
use crate::{
    ClusterId, Keyring, Link, LinkChoice, LinkReport, Listen, Lookout, MAX_STATIONS, MIN_MTU,
};
use crate::{OpenError, Path, Peer, RedundantLink, SealedLink, ethernet};

/// How a station reaches the others.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Network {
    /// One, or two for redundant links. With none, the UDP link reaches `peers` by any.
    pub interfaces: Vec<String>,
    /// The kind of link on each.
    pub choice: LinkChoice,
    /// Stations to reach by unicast. With any, the link is UDP.
    pub peers: Vec<Peer>,
    /// Where the UDP link listens. With it, the link is UDP.
    pub listen: Option<Listen>,
    /// Encrypts and authenticates every frame.
    pub keyring: Option<Keyring>,
}

impl Network {
    /// Whether it reaches beyond the station's own process.
    pub fn is_wanted(&self) -> bool {
        !self.interfaces.is_empty() || self.needs_udp()
    }

    /// Finds settings that contradict each other. It touches nothing.
    pub fn check(&self) -> Result<(), OpenError> {
        let is_ethernet = matches!(self.choice, LinkChoice::Xdp | LinkChoice::Packet);
        Err(OpenError::Settings(match &self.interfaces[..] {
            [_, _, _, ..] => "a station has at most two interfaces: leave out the others",
            [first, second] if first == second => "the same interface is given twice: name another",
            [_, _] if self.listen.and_then(Listen::only_address).is_some() => {
                "two interfaces cannot listen on one address: give only a port"
            }
            _ if is_ethernet && self.needs_udp() => {
                "peers and a place to listen are for the udp link: choose that, or leave them out"
            }
            [] if is_ethernet => "an Ethernet link needs an interface: name one",
            [] if self.choice == LinkChoice::Udp && !self.needs_udp() => {
                "the udp link needs an interface to multicast on, or a peer: name one"
            }
            _ if self.peers.len() > 2 * MAX_STATIONS => {
                "there are over 256 peers: a few are enough"
            }
            _ => return Ok(()),
        }))
    }

    /// Opens the link in the calling thread's network namespace, and logs which it is and why.
    ///
    /// An interface that is down is no error. Of two, one may even be missing.
    pub fn open(&self, cluster: ClusterId) -> Result<Box<dyn Link>, OpenError> {
        self.check()?;
        let [first, second] = &self.interfaces[..] else {
            return self.open_one(self.interfaces.first().map(String::as_str), cluster, true);
        };
        let failed = OpenError::system("join two links");
        let paths = match [first, second].map(|name| self.open_one(Some(name), cluster, true)) {
            [Ok(one), Ok(other)] => [Path::new(first, one), Path::new(second, other)],
            [Ok(link), Err(failure)] => {
                let late = self.open_later(second, &failure, &*link, cluster).map_err(&failed)?;
                [Path::new(first, link), late]
            }
            [Err(failure), Ok(link)] => {
                let late = self.open_later(first, &failure, &*link, cluster).map_err(&failed)?;
                [late, Path::new(second, link)]
            }
            [Err(failure), Err(_)] => return Err(failure),
        };
        Ok(Box::new(RedundantLink::new(paths).map_err(&failed)?))
    }

    /// A lookout for a station on `link`. It does without whatever cannot be opened.
    pub fn lookout(&self, cluster: ClusterId, link: &dyn Link) -> Lookout {
        let (mut lookout, mut report) = (Lookout::default(), LinkReport::default());
        link.report(&mut report);
        let raw = report.paths.iter().filter(|path| matches!(path.kind, "xdp" | "packet"));
        let listen = |name: &str| self.open_udp(Role::Lookout, Some(name), cluster).ok();
        lookout.listeners = raw.filter_map(|path| listen(path.interface.as_deref()?)).collect();
        lookout
    }

    /// Wraps a link in the keys, if there are any.
    pub fn seal(&self, link: Box<dyn Link>) -> Result<Box<dyn Link>, OpenError> {
        let Some(keyring) = self.keyring.clone() else { return Ok(link) };
        Ok(Box::new(SealedLink::new(link, keyring).map_err(OpenError::system("set up the key"))?))
    }

    fn needs_udp(&self) -> bool {
        !self.peers.is_empty() || self.listen.is_some()
    }

    fn open_one(
        &self,
        interface: Option<&str>,
        cluster: ClusterId,
        may_fall_back: bool,
    ) -> Result<Box<dyn Link>, OpenError> {
        let why = match interface.filter(|_| self.choice != LinkChoice::Udp && !self.needs_udp()) {
            None => "as asked",
            Some(name) => match ethernet::open(name, self.choice) {
                Ok(link) => return self.fit(name, link),
                Err(why)
                    if may_fall_back && self.choice == LinkChoice::Auto && why.rules_out_raw() =>
                {
                    tracing::warn!(
                        "falling back to the udp link, which cannot meet stations on raw Ethernet, \
                         since {why}"
                    );
                    "the last choice of auto"
                }
                Err(failure) => return Err(failure),
            },
        };
        let link = self.open_udp(Role::Carrier, interface, cluster)?;
        link.announce(why);
        Ok(Box::new(link))
    }

    /// Seals an Ethernet link, and checks that enough of its MTU is left.
    fn fit(&self, interface: &str, link: Box<dyn Link>) -> Result<Box<dyn Link>, OpenError> {
        let (mtu, link) = (link.mtu(), self.seal(link)?);
        let trailer = if self.interfaces.len() > 1 { crate::redundant::TRAILER_BYTES } else { 0 };
        match MIN_MTU + trailer + mtu - link.mtu() {
            needed if needed <= mtu => Ok(link),
            needed => Err(OpenError::MtuTooSmall { interface: interface.into(), mtu, needed }),
        }
    }

    fn open_udp(
        &self,
        role: Role,
        interface: Option<&str>,
        cluster: ClusterId,
    ) -> Result<UdpLink, OpenError> {
        let (listen, keyring) = (self.listen.unwrap_or_default(), self.keyring.clone());
        UdpLink::open(UdpSettings { role, interface, listen, peers: &self.peers, cluster, keyring })
    }

    fn open_later(
        &self,
        name: &str,
        failure: &OpenError,
        other: &dyn Link,
        cluster: ClusterId,
    ) -> std::io::Result<Path> {
        // Privileges that were dropped meanwhile must not put the two on different kinds of link.
        let (network, interface, may_fall_back) =
            (self.clone(), name.to_owned(), other.kind() == "udp");
        Path::late(name, failure, move || {
            network.open_one(Some(&interface), cluster, may_fall_back)
        })
    }
}
