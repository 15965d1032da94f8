use std::fmt;
use std::ops::RangeInclusive;
use std::time::Duration;

use xamp_abstract_net::{
    ClusterId, Faults, FaultyLink, Incarnation, Keyring, Link, LinkChoice, Listen, Lookout,
    MAX_MTU, MAX_STATIONS, MIN_MTU, MemoryLan, Network, Peer,
};
use xamp_lse::check_name;

use super::driver::Driver;
use super::no_link::NoLink;
use super::orders::Orders;
use super::timekeeper::Timekeeper;
use super::wait::Spinner;
use super::{StartError, Station, Wait};
use crate::Handle;
use crate::engine::{ClockSource, Engine, Settings};

const SHORTEST_TIMEOUT: Duration = Duration::from_millis(5);
const SUSPECT_AFTER: RangeInclusive<Duration> = SHORTEST_TIMEOUT..=Duration::from_secs(3600);

/// Describes a station, and starts it. Nothing is checked until then.
///
/// ```
/// use std::time::Duration;
/// use xamp::{MemoryLan, Station};
///
/// let lan = MemoryLan::new(1500);
/// let mut station = Station::builder()
///     .name("s1")
///     .memory_lan(&lan) // On a real LAN: .interface("eth0")
///     .expect(3)
///     .suspect_after(Duration::from_millis(100))
///     .open()?;
/// assert_eq!(station.status().link, "memory");
/// # Ok::<(), xamp::StartError>(())
/// ```
#[must_use]
#[derive(Debug)]
pub struct Builder {
    name: Option<String>,
    cluster: String,
    network: Network,
    given: Option<GivenLink>,
    faults: Faults,
    expect: Option<usize>,
    tie_breaker: Option<String>,
    suspect_after: Duration,
    remove_after: Duration,
    wait: Wait,
    busy_poll: bool,
}

struct GivenLink(Box<dyn Link>);

impl Default for Builder {
    fn default() -> Self {
        Self {
            name: None,
            cluster: "xamp".to_owned(),
            network: Network::default(),
            given: None,
            faults: Faults::default(),
            expect: None,
            tie_breaker: None,
            suspect_after: Duration::from_millis(250),
            remove_after: Duration::from_secs(5),
            wait: Wait::Auto,
            busy_poll: false,
        }
    }
}

impl Builder {
    /// The station's name, unique in its cluster. The default is the host's name.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// The cluster's name; stations of other clusters are ignored. The default is `xamp`.
    pub fn cluster(mut self, cluster: impl Into<String>) -> Self {
        self.cluster = cluster.into();
        self
    }

    /// Adds an interface. With a second, every frame goes on both, and either may fail.
    ///
    /// With no interface and no [`peer`](Self::peer) the station sends nothing, and its members hear
    /// only each other: not even another station on the same host.
    pub fn interface(mut self, interface: impl Into<String>) -> Self {
        self.network.interfaces.push(interface.into());
        self
    }

    /// The kind of link to open on each [`interface`](Self::interface). The default is the best one
    /// that works.
    pub fn link(mut self, choice: LinkChoice) -> Self {
        self.network.choice = choice;
        self
    }

    /// Adds a station to reach by unicast, and chooses the UDP link. One that answers is enough to
    /// find the rest, and this station's own address is harmless.
    ///
    /// ```no_run
    /// let station = xamp::Station::builder().peer("db1.example".parse()?).spawn()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn peer(mut self, peer: Peer) -> Self {
        self.network.peers.push(peer);
        self
    }

    /// Says where to listen, and chooses the UDP link.
    pub fn listen(mut self, place: Listen) -> Self {
        self.network.listen = Some(place);
        self
    }

    /// Encrypts and authenticates every frame. Stations that lack the key are shut out.
    pub fn keys(mut self, keyring: Keyring) -> Self {
        self.network.keyring = Some(keyring);
        self
    }

    /// Plugs the station into a LAN in memory, in place of any interface or peer.
    ///
    /// # Panics
    ///
    /// If the process has no file descriptor left.
    pub fn memory_lan(self, lan: &MemoryLan) -> Self {
        self.with_link(Box::new(lan.plug()))
    }

    /// Uses a link that is already open, in place of any interface or peer.
    #[doc(hidden)]
    pub fn with_link(mut self, link: Box<dyn Link>) -> Self {
        self.given = Some(GivenLink(link));
        self
    }

    /// Faults to inject into the link and the clocks, for tests.
    pub fn faults(mut self, faults: Faults) -> Self {
        self.faults = faults;
        self
    }

    /// The number of stations in the whole cluster, from 1 to 128. Only a component with more than
    /// half of them is primary. Without it every component is, with a history of its own.
    ///
    /// Until enough stations are up, atomic sends are not held back: they fail with
    /// [`Failure::NotPrimary`](crate::Failure::NotPrimary). Wait for a view that
    /// [is primary](crate::View::is_primary).
    pub fn expect(mut self, stations: usize) -> Self {
        self.expect = Some(stations);
        self
    }

    /// The station that breaks a tie: exactly half of [`expect`](Self::expect) is primary if that
    /// station is in it. Of two stations, the tie-breaker then survives the other's failure, but not
    /// the reverse. Give every station the same name.
    pub fn tie_breaker(mut self, station: impl Into<String>) -> Self {
        self.tie_breaker = Some(station.into());
        self
    }

    /// The silence after which a station is checked, from 5 ms to 1 h. The default is 250 ms.
    pub fn suspect_after(mut self, silence: Duration) -> Self {
        self.suspect_after = silence;
        self
    }

    /// How long a member that has no room may go without reading before it is removed: at least
    /// 5 ms. The default is 5 s.
    pub fn remove_after(mut self, patience: Duration) -> Self {
        self.remove_after = patience;
        self
    }

    /// How the station waits for frames. The default is [`Wait::Auto`].
    pub fn wait(mut self, wait: Wait) -> Self {
        self.wait = wait;
        self
    }

    /// Has each poll of an AF_XDP link run the card's driver on the station's own thread, instead of
    /// waiting for its interrupt. It costs a system call a poll, and suits [`Wait::Spin`]. Other
    /// links ignore it.
    pub fn busy_poll(mut self, is_on: bool) -> Self {
        self.busy_poll = is_on;
        self
    }

    /// Starts a station that you drive from your own loop.
    pub fn open(mut self) -> Result<Station, StartError> {
        let mut settings = self.settings()?;
        let (link, lookout) = self.open_link()?;
        settings.mtu = link.as_ref().map(|link| link.mtu());
        if let Some(mtu) = settings.mtu.filter(|mtu| !(MIN_MTU..=MAX_MTU).contains(mtu)) {
            return Err(StartError::Mtu(mtu));
        }
        let timekeeper = Timekeeper::new(&self.faults);
        let (now, wall_clock) = timekeeper.read_wall_clock();
        settings.clock = ClockSource::Wall(wall_clock);
        let mut driver = Driver::new(
            timekeeper,
            match link {
                Some(link) if self.faults.spares_frames() => link,
                Some(link) => Box::new(FaultyLink::new(link, self.faults)),
                None => {
                    tracing::info!(
                        target: "xamp",
                        "no interface or peer given: this station serves its host alone, and sends nothing to other stations"
                    );
                    Box::new(NoLink::new().map_err(StartError::system("a descriptor"))?)
                }
            },
        );
        (driver.polls_busily, driver.lookout) = (self.busy_poll, lookout);
        let mut engine = Engine::new(settings, now);
        driver.publish_clock(&mut engine);
        let (spinner, orders) = (Spinner::new(self.wait), Orders::new(self.suspect_after));
        Ok(Station { engine, driver, spinner, orders, needs_turn: true })
    }

    /// Starts a station on a thread of its own.
    pub fn spawn(self) -> Result<Handle, StartError> {
        let remove_after = self.remove_after;
        Handle::spawn(self.open()?, remove_after)
    }

    fn open_link(&mut self) -> Result<(Option<Box<dyn Link>>, Lookout), StartError> {
        if let Some(GivenLink(link)) = self.given.take() {
            return Ok((Some(self.network.seal(link)?), Lookout::default()));
        }
        self.network.check()?;
        if !self.network.is_wanted() {
            return Ok((None, Lookout::default()));
        }
        let cluster = ClusterId::of(&self.cluster);
        let link = self.network.open(cluster)?;
        match &self.network.keyring {
            Some(keyring) => {
                tracing::info!(target: "xamp", "encrypting with key {}", keyring.ids()[0]);
            }
            None => tracing::warn!(
                target: "xamp",
                "running without a key: any host that can reach this one can join, read and forge"
            ),
        }
        let lookout = self.network.lookout(cluster, &*link);
        Ok((Some(link), lookout))
    }

    /// Checks everything. The link's MTU and the wall clock are left to fill in.
    fn settings(&self) -> Result<Settings, StartError> {
        let name = match &self.name {
            Some(name) => check_name(name).map(|()| name.clone()).map_err(StartError::Name)?,
            None => host_name()?,
        };
        check_name(&self.cluster).map_err(StartError::Cluster)?;
        if let Some(expect) = self.expect.filter(|expect| !(1..=MAX_STATIONS).contains(expect)) {
            return Err(StartError::Expect(expect));
        }
        if let Some(station) = &self.tie_breaker {
            check_name(station).map_err(StartError::TieBreaker)?;
            self.expect.ok_or(StartError::TieBreakerWithoutExpect)?;
        }
        if !SUSPECT_AFTER.contains(&self.suspect_after) {
            return Err(StartError::SuspectAfter(self.suspect_after));
        }
        if self.remove_after < SHORTEST_TIMEOUT {
            return Err(StartError::RemoveAfter(self.remove_after));
        }
        Ok(Settings {
            name,
            cluster: self.cluster.clone(),
            incarnation: Incarnation(getrandom::u64().map_err(StartError::system("random bytes"))?),
            mtu: None,
            expect: self.expect,
            tie_breaker: self.tie_breaker.clone(),
            suspect_after: self.suspect_after,
            remove_after: self.remove_after,
            clock: ClockSource::Wall(Duration::ZERO),
            wire_versions: self.faults.of_wire(),
        })
    }
}

fn host_name() -> Result<String, StartError> {
    let name = nix::unistd::gethostname().map_err(StartError::system("the host name"))?;
    let name = name.to_string_lossy().into_owned();
    check_name(&name).map_err(StartError::HostName)?;
    Ok(name)
}

impl fmt::Debug for GivenLink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.kind())
    }
}
