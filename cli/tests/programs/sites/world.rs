//! The tree of servers and its stations. Each domain is a site of the lab.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::Value;
use tempfile::TempDir;
use xamp_directory::Domain;
use xamp_lab::Lab;

use super::connection::Connection;
use crate::support::{Program, Site, XAMP, until};

const XAMP_DIRECTORY: &str = env!("CARGO_BIN_EXE_xamp-directory");
const DELAY: Duration = Duration::from_millis(30);
/// With their numbers of servers. The last is left for a test to add.
const DOMAINS: [(&str, usize); 7] = [
    ("/", 3),
    ("/eu", 2),
    ("/eu/paris", 3),
    ("/eu/rome", 2),
    ("/us", 2),
    ("/us/boston", 2),
    (SPARE_DOMAIN, 2),
];
pub(super) const SPARE_DOMAIN: &str = "/eu/oslo";
pub(super) const STATIONS: [(&str, &str); 5] = [
    ("paris1", "/eu/paris"),
    ("paris2", "/eu/paris"),
    ("rome", "/eu/rome"),
    ("boston", "/us/boston"),
    ("top", "/"),
];

pub(super) struct World {
    /// By address.
    pub(super) servers: BTreeMap<String, Program>,
    stations: BTreeMap<&'static str, (Program, Site)>,
    folder: TempDir,
    pub(super) lab: Lab,
}

impl World {
    pub(super) fn start() -> Self {
        let lab = Lab::builder().hosts(DOMAINS.len()).sites(DOMAINS.len(), DELAY).build().unwrap();
        let folder = tempfile::tempdir().unwrap();
        let mut world = Self { servers: BTreeMap::new(), stations: BTreeMap::new(), folder, lab };
        Program::start(Command::new(XAMP).arg("keygen").arg(world.file("key"))).succeeds();
        for (domain, _) in DOMAINS.into_iter().filter(|it| it.0 != SPARE_DOMAIN) {
            world.add_domain(domain, true);
        }
        for (name, domain) in STATIONS {
            world.add_station(name, domain);
        }
        world.await_whole();
        world
    }

    pub(super) fn add_domain(&mut self, domain: &str, has_parent: bool) {
        self.set_parent(domain, has_parent);
        for address in self.addresses(domain) {
            self.start_server(domain, &address);
        }
    }

    /// Rewrites the domain's config, and has the servers that run reread it.
    pub(super) fn set_parent(&self, domain: &str, has_parent: bool) {
        let parent = parse(domain).parent().filter(|_| has_parent);
        let parents = parent.map(|parent| self.addresses(parent.as_str())).unwrap_or_default();
        let peers = self.addresses(domain);
        fs::write(self.config(domain), format!("parent = {parents:?}\npeer = {peers:?}\n"))
            .unwrap();
        for server in peers.iter().filter_map(|address| self.servers.get(address)) {
            server.signal(Signal::SIGHUP);
        }
    }

    pub(super) fn start_server(&mut self, domain: &str, address: &str) {
        let mut command = Command::new(XAMP_DIRECTORY);
        command.args(["--domain", domain, "--listen", address]);
        command.arg("--config").arg(self.config(domain)).arg("--key-file").arg(self.file("key"));
        let server = self.lab.host(site_of(domain)).run(|| Program::start(&mut command));
        self.servers.insert(address.to_owned(), server.unwrap());
    }

    /// Stations take turns at the servers. Each is told of one, and must learn the others from it.
    pub(super) fn add_station(&mut self, name: &'static str, domain: &str) {
        let (site, servers, key) = (Site::new(), self.addresses(domain), self.file("key"));
        let server = &servers[self.stations.len() % servers.len()];
        let flags =
            format!("--name {name} --directory {server} --directory-key-file {}", key.display());
        let station = self.lab.host(site_of(domain)).run(|| site.serve(&flags)).unwrap();
        self.stations.insert(name, (station, site));
    }

    pub(super) fn site(&self, station: &str) -> &Site {
        &self.stations[station].1
    }

    pub(super) fn connect(&self, station: &str) -> Connection {
        Connection::open(&self.site(station).socket)
    }

    /// Cuts a domain, with those below it, off from the rest.
    pub(super) fn cut(&self, top: &str) {
        let inside = DOMAINS.iter().filter(|it| contains(top, it.0));
        self.lab.wan().cut(&Vec::from_iter(inside.map(|it| site_of(it.0))));
    }

    /// What `DIRECTORY` says at a station, by domain. It is empty while no server answers.
    pub(super) fn tree(&self, station: &str) -> BTreeMap<String, Vec<Value>> {
        let answer = self.connect(station).try_all(&["DIRECTORY".to_owned()]).unwrap().remove(0).0;
        let mut tree = BTreeMap::<_, Vec<_>>::new();
        if let Some(json) = answer.strip_prefix("OK 1 ") {
            for it in serde_json::from_str::<Value>(json).unwrap()["domains"].as_array().unwrap() {
                tree.entry(it["domain"].as_str().unwrap().to_owned()).or_default().push(it.clone());
            }
        }
        tree
    }

    /// The servers of a domain that its one ring has, the host first.
    pub(super) fn ring(&self, domain: &str) -> Vec<String> {
        ring_in(self.tree("top").get(domain).map_or(&[], Vec::as_slice))
    }

    /// Waits until the tree has every server, station and link.
    #[track_caller]
    pub(super) fn await_whole(&self) {
        until("a whole tree", || self.is_whole());
    }

    fn is_whole(&self) -> bool {
        let tree = self.tree("top");
        DOMAINS.into_iter().filter(|it| it.0 != SPARE_DOMAIN).all(|(domain, servers)| {
            tree.get(domain).is_some_and(|parts| {
                ring_in(parts).len() == servers
                    && parts[0]["stations"] == STATIONS.iter().filter(|it| it.1 == domain).count()
                    && parts[0]["parent"] == if domain == "/" { "none" } else { "linked" }
            })
        })
    }

    pub(super) fn addresses(&self, domain: &str) -> Vec<String> {
        let site = site_of(domain);
        let host = self.lab.host(site).ip_address();
        (0..DOMAINS[site].1).map(|index| format!("{host}:{}", 7000 + index)).collect()
    }

    fn config(&self, domain: &str) -> PathBuf {
        self.file(&format!("{}.toml", site_of(domain)))
    }

    fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }
}

fn ring_in(parts: &[Value]) -> Vec<String> {
    let [health] = parts else { return Vec::new() };
    let servers = health["servers"].as_array().unwrap().iter();
    let up = servers.filter(|server| server["up"] == true && health["lost"] == false);
    up.map(|server| server["address"].as_str().unwrap().to_owned()).collect()
}

pub(super) fn site_of(domain: &str) -> usize {
    DOMAINS.iter().position(|it| it.0 == domain).unwrap()
}

pub(super) fn parse(domain: &str) -> Domain {
    domain.parse().unwrap()
}

pub(super) fn contains(outer: &str, inner: &str) -> bool {
    parse(outer).contains(&parse(inner))
}
