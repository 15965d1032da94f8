//! A server or a station, through all its runs.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use rustc_hash::FxHashMap;
use xamp_directory::{
    Action, Domain, LinkId, Local, LocalConfig, Node, Notice, Server, ServerConfig, ServerStatus,
};
use xamp_lse::Time;

use super::network::Pipe;
use super::{Due, World, domain};
use crate::check::{Fault, RunId, Tally};

/// A server or a station, numbered in the order in which they were added.
pub type ProcessId = usize;

/// The simulated address of process 0. The others follow it.
const FIRST_ADDRESS: u32 = Ipv4Addr::new(10, 0, 0, 0).to_bits();

pub(crate) enum Role {
    Server(Option<Box<Server>>),
    Station(Option<Box<Local>>),
}

pub(crate) struct Process {
    pub(crate) name: String,
    pub(crate) domain: Domain,
    pub(crate) role: Role,
    /// A server's parents, or a station's servers.
    pub(crate) above: Vec<ProcessId>,
    pub(crate) peers: Vec<ProcessId>,
    /// Whether a server listens without naming its host.
    pub(crate) is_unspecified: bool,
    /// The one-way delays to its own domain, and to the one above.
    pub(crate) delays: [Duration; 2],
    /// Only processes of one side reach each other.
    pub(crate) side: u32,
    pub(crate) run: RunId,
    /// The pipe that each of its links writes to.
    pub(super) links: FxHashMap<LinkId, Pipe>,
    /// Whether its host is dead too, and so refuses nothing.
    pub(super) is_silent: bool,
    pub(crate) paused_until: Option<Time>,
    pub(super) is_stirred: bool,
    /// The earliest of its deadlines in the agenda.
    pub(super) wakes_at: Option<Time>,
}

pub(super) fn address(process: ProcessId) -> SocketAddr {
    (Ipv4Addr::from_bits(FIRST_ADDRESS + process as u32), 7000).into()
}

pub(super) fn process_at(text: &str) -> Option<ProcessId> {
    let SocketAddr::V4(found) = text.parse().ok()? else { return None };
    let process = found.ip().to_bits().checked_sub(FIRST_ADDRESS)? as usize;
    (address(process) == found.into()).then_some(process)
}

fn addresses(processes: &[ProcessId]) -> Vec<String> {
    processes.iter().map(|&it| address(it).to_string()).collect()
}

impl Process {
    pub(crate) fn is_server(&self) -> bool {
        matches!(self.role, Role::Server(_))
    }

    pub(crate) fn is_up(&self) -> bool {
        matches!(self.role, Role::Server(Some(_)) | Role::Station(Some(_)))
    }

    pub(super) fn node(&mut self) -> Option<&mut dyn Node> {
        match &mut self.role {
            Role::Server(server) => server.as_deref_mut().map(|it| it as _),
            Role::Station(local) => local.as_deref_mut().map(|it| it as _),
        }
    }

    fn next_notice(&mut self) -> Option<Notice> {
        match &mut self.role {
            Role::Server(server) => server.as_mut()?.next_notice(),
            Role::Station(local) => local.as_mut()?.next_notice(),
        }
    }

    pub(super) fn add_counters(&self, tally: &mut Tally) {
        let counters = match &self.role {
            Role::Server(Some(server)) => server.status().counters,
            Role::Station(Some(local)) => local.status().counters,
            _ => return,
        };
        counters.into_iter().for_each(|(name, count)| tally.add("counter", name, count));
    }
}

impl World {
    /// Starts a set of servers that list each other and all servers of the domain above, which is
    /// `delay` away.
    pub fn add_domain(&mut self, path: &str, count: usize, delay: Duration) -> Vec<ProcessId> {
        let domain = domain(path);
        let parents = domain.parent().map_or(Vec::new(), |it| self.servers_of(&it));
        let set = Vec::from_iter((0..count).map(|_| self.add(&domain, Role::Server(None))));
        for &server in &set {
            let process = &mut self.processes[server];
            (process.above, process.peers) = (parents.clone(), set.clone());
            process.delays[1] = delay;
            self.start(server);
        }
        set
    }

    /// Starts a station that lists these servers.
    pub fn add_station(&mut self, servers: &[ProcessId]) -> ProcessId {
        let station = self.add(&self.processes[servers[0]].domain.clone(), Role::Station(None));
        self.processes[station].above = servers.to_vec();
        self.start(station);
        station
    }

    pub(crate) fn add(&mut self, domain: &Domain, role: Role) -> ProcessId {
        let id = self.processes.len();
        self.processes.push(Process {
            name: format!("{}{id}", if matches!(role, Role::Server(_)) { 'd' } else { 's' }),
            domain: domain.clone(),
            role,
            above: Vec::new(),
            peers: Vec::new(),
            is_unspecified: false,
            delays: [Duration::from_micros(200); 2],
            side: 0,
            run: RunId::MAX,
            links: FxHashMap::default(),
            is_silent: false,
            paused_until: None,
            is_stirred: false,
            wakes_at: None,
        });
        id
    }

    /// Starts a process that is down, with a new identity.
    pub fn start(&mut self, id: ProcessId) {
        self.start_as(id, Fault::Start);
    }

    pub(crate) fn start_as(&mut self, id: ProcessId, fault: Fault) {
        assert!(!self.processes[id].is_up());
        let Process { name, domain, above, peers, .. } = &self.processes[id];
        self.say(format_args!("START {name} in {domain}, under {above:?}, beside {peers:?}"));
        self.checker.fault(fault);
        let config = self.server_config(id);
        let process = &mut self.processes[id];
        process.run = self.checker.started(&process.name, &process.domain);
        process.is_silent = false;
        match &mut process.role {
            Role::Server(server) => *server = Some(Box::new(Server::new(self.now, config))),
            Role::Station(local) => {
                let (name, servers) = (process.name.clone(), config.parents);
                let config = LocalConfig { name, servers, seed: config.seed };
                *local = Some(Box::new(Local::new(self.now, config)));
            }
        }
        self.stir(id);
    }

    /// Gives a domain's servers these parents, or none.
    pub fn set_parents(&mut self, domain: &Domain, parents: &[ProcessId]) {
        self.say(format_args!("PARENTS of {domain}: {parents:?}"));
        self.checker.fault(Fault::Parents);
        for server in self.servers_of(domain) {
            self.processes[server].above = parents.to_vec();
            self.reconfigure(server);
        }
    }

    /// Has a server listen without naming its host, from its next start.
    pub fn listen_anywhere(&mut self, server: ProcessId) {
        self.processes[server].is_unspecified = true;
    }

    /// Gives a server these peers, from its next start.
    pub fn set_peers(&mut self, server: ProcessId, peers: &[ProcessId]) {
        self.processes[server].peers = peers.to_vec();
    }

    /// Has the servers of the group's scope declare it.
    pub fn declare_permanent(&mut self, group: &xamp_directory::Group) {
        self.checker.permanent.insert(group.clone());
        self.servers_of(group.scope()).into_iter().for_each(|server| self.reconfigure(server));
    }

    fn reconfigure(&mut self, id: ProcessId) {
        let config = self.server_config(id);
        if let Role::Server(Some(server)) = &mut self.processes[id].role {
            server.reconfigure(self.now, &config);
            self.stir(id);
        }
    }

    fn server_config(&mut self, id: ProcessId) -> ServerConfig {
        let process = &self.processes[id];
        let mut listen = address(id);
        if process.is_unspecified {
            listen.set_ip(Ipv4Addr::UNSPECIFIED.into());
        }
        let permanent = self.checker.permanent.iter().filter(|it| *it.scope() == process.domain);
        ServerConfig {
            domain: process.domain.clone(),
            listen,
            parents: addresses(&process.above),
            peers: addresses(&process.peers),
            permanent: permanent.map(|it| it.name().to_owned()).collect(),
            seed: self.random.u64(..),
        }
    }

    pub(crate) fn select(&self, is_wanted: impl Fn(&Process) -> bool) -> Vec<ProcessId> {
        (0..self.processes.len()).filter(|&id| is_wanted(&self.processes[id])).collect()
    }

    /// A domain's servers, up or down.
    pub fn servers_of(&self, domain: &Domain) -> Vec<ProcessId> {
        self.select(|it| it.is_server() && it.domain == *domain)
    }

    /// What a server says about itself, if it is up.
    pub fn status(&self, server: ProcessId) -> Option<ServerStatus> {
        let Role::Server(server) = &self.processes[server].role else { return None };
        server.as_ref().map(|it| it.status())
    }

    /// The first server of the domain that takes itself for a host.
    pub fn host_of(&self, domain: &Domain) -> Option<ProcessId> {
        let is_host = |&server: &ProcessId| self.status(server).is_some_and(|it| it.is_host);
        self.servers_of(domain).into_iter().find(is_host)
    }

    pub(super) fn stir(&mut self, id: ProcessId) {
        if !std::mem::replace(&mut self.processes[id].is_stirred, true) {
            self.stirred.push(id);
        }
    }

    pub(super) fn wake(&mut self, id: ProcessId) {
        if self.processes[id].wakes_at.take_if(|time| *time == self.now).is_some() {
            self.stir(id);
        }
    }

    /// Polls a node, and takes all that it has to say.
    pub(super) fn turn(&mut self, id: ProcessId) {
        let process = &mut self.processes[id];
        process.is_stirred = false;
        let (is_paused, run) = (process.paused_until.is_some(), process.run);
        let Some(node) = process.node().filter(|_| !is_paused) else { return };
        node.poll(self.now);
        while let Some(action) = self.processes[id].node().and_then(|it| it.next_action()) {
            match action {
                Action::Dial { link, address } => self.dial(id, link, &address),
                Action::Send { link, message } => self.send(id, link, message),
                Action::Close { link } => self.close(id, link),
            }
        }
        while let Some(notice) = self.processes[id].next_notice() {
            self.say(format_args!("{}: {notice:x?}", self.processes[id].name));
            self.checker.noticed(run, notice);
        }
        self.take_events(id);
        let process = &mut self.processes[id];
        if let Some(deadline) = process.node().and_then(|it| it.deadline())
            && process.wakes_at.is_none_or(|planned| deadline < planned)
        {
            process.wakes_at = Some(deadline.max(self.now));
            self.plan(deadline, Due::Deadline(id));
        }
    }
}
