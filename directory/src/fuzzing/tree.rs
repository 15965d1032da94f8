//! A small tree of real nodes, whose links lose nothing and take no time.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use xamp_lse::Time;

use crate::limits::MAX_MESSAGE_BYTES;
use crate::wire::Message;
use crate::{Action, LinkId, Local, LocalConfig, Node, Request, Server, ServerConfig, Ticket};

pub(super) const DOMAINS: [&str; 4] = ["/", "/eu", "/eu/paris", "/us"];
/// Each server's domain, parent and peer.
const SERVERS: [(usize, Option<usize>, usize); 6] = [
    (0, None, 0),
    (1, Some(0), 2),
    (1, Some(0), 1),
    (1, Some(0), 1),
    (2, Some(2), 4),
    (3, Some(0), 5),
];
/// Each station's server.
const STATIONS: [usize; 4] = [4, 4, 3, 5];
pub(super) const NODES: usize = SERVERS.len() + STATIONS.len();
/// More than this at one instant is a conversation with no end.
const MAX_ROUNDS: usize = 2_000;

/// A node, and its name for a link.
pub(super) type End = (usize, LinkId);
/// The kind of a message, and of the one that it relays if it does.
pub(super) type Kind = (&'static str, bool);
/// Takes a message on its way, and says what arrives in its place.
pub(super) type Ambush = Box<dyn FnMut(Kind, &[u8]) -> Option<Vec<u8>>>;

pub(super) struct Tree {
    now: Time,
    starts: u64,
    servers: Vec<Server>,
    stations: Vec<Local>,
    last_ticket: u64,
    pub(super) open_tickets: BTreeSet<(usize, Ticket)>,
    /// Both ends of each link. A stranger's link has no other end.
    pub(super) links: BTreeMap<End, Option<End>>,
    /// These hear nothing, and nobody hears them.
    pub(super) cut_off: [bool; NODES],
    pub(super) ambushes: Vec<Ambush>,
    /// The forgeries that cannot be read. A standby passes on what they hold without looking.
    garbled: Vec<Vec<u8>>,
    /// The latest message of each kind, and where it went.
    pub(super) seen: BTreeMap<Kind, (End, Arc<[u8]>)>,
}

fn address(server: usize) -> SocketAddr {
    ([192, 0, 2, server as u8], 7460).into()
}

fn server_config(server: usize, seed: u64) -> ServerConfig {
    let (domain, parent, peer) = SERVERS[server];
    ServerConfig {
        domain: DOMAINS[domain].parse().unwrap(),
        listen: address(server),
        parents: Vec::from_iter(parent.map(|it| address(it).to_string())),
        peers: vec![address(peer).to_string()],
        permanent: vec!["lasting".into()],
        seed,
    }
}

fn start_station(now: Time, station: usize, seed: u64) -> Local {
    let servers = vec![address(STATIONS[station]).to_string()];
    Local::new(now, LocalConfig { name: format!("s{}", station % 3), servers, seed })
}

impl Tree {
    pub(super) fn new() -> Self {
        let now = Time::ZERO;
        let start_server = |index| Server::new(now, server_config(index, index as u64));
        Self {
            now,
            starts: 100,
            servers: (0..SERVERS.len()).map(start_server).collect(),
            stations: (0..STATIONS.len())
                .map(|it| start_station(now, it, 50 + it as u64))
                .collect(),
            last_ticket: 0,
            open_tickets: BTreeSet::new(),
            links: BTreeMap::new(),
            cut_off: [false; NODES],
            ambushes: Vec::new(),
            garbled: Vec::new(),
            seen: BTreeMap::new(),
        }
    }

    fn node(&mut self, index: usize) -> &mut dyn Node {
        match index.checked_sub(SERVERS.len()) {
            None => &mut self.servers[index],
            Some(station) => &mut self.stations[station],
        }
    }

    pub(super) fn request(&mut self, station: usize, request: Request) {
        self.last_ticket += 1;
        let (station, ticket) = (station % STATIONS.len(), Ticket(self.last_ticket));
        self.open_tickets.insert((station, ticket));
        self.stations[station].request(self.now, ticket, request);
    }

    pub(super) fn cancel(&mut self, (station, ticket): (usize, Ticket)) {
        self.stations[station].cancel(self.now, ticket);
    }

    pub(super) fn relist(&mut self, (station, ticket): (usize, Ticket)) {
        self.stations[station].relist(ticket);
    }

    /// Each bit of `dropped` empties one list.
    pub(super) fn reconfigure(&mut self, server: usize, dropped: u8) {
        let server = server % SERVERS.len();
        let mut config = server_config(server, 0);
        let lists = [&mut config.parents, &mut config.peers, &mut config.permanent];
        for (bit, list) in lists.into_iter().enumerate() {
            list.retain(|_| dropped >> bit & 1 == 0);
        }
        self.servers[server].reconfigure(self.now, &config);
    }

    pub(super) fn restart(&mut self, index: usize) {
        for end in Vec::from_iter(self.links.keys().copied().filter(|end| end.0 == index)) {
            self.hang_up(end);
        }
        self.starts += 1;
        match index.checked_sub(SERVERS.len()) {
            None => self.servers[index] = Server::new(self.now, server_config(index, self.starts)),
            Some(station) => {
                self.stations[station] = start_station(self.now, station, self.starts);
                self.open_tickets.retain(|(owner, _)| *owner != station);
            }
        }
    }

    /// Tells both ends.
    pub(super) fn cut(&mut self, end: End) {
        let now = self.now;
        self.hang_up(end);
        self.node(end.0).closed(now, end.1, "cut");
    }

    /// Tells the other end, if it can hear.
    fn hang_up(&mut self, end: End) {
        let (now, Some(Some(other))) = (self.now, self.links.remove(&end)) else { return };
        if self.cut_off[end.0] || self.cut_off[other.0] {
            self.links.insert(other, None);
        } else {
            self.links.remove(&other);
            self.node(other.0).closed(now, other.1, "it hung up");
        }
    }

    pub(super) fn call_as_stranger(&mut self, server: usize) -> Option<End> {
        let (now, server) = (self.now, server % SERVERS.len());
        let end = (server, self.servers[server].accepted(now, [198, 51, 100, 1].into())?);
        self.links.insert(end, None);
        Some(end)
    }

    pub(super) fn forge(&mut self, to: End, message: &[u8]) {
        if crate::summarize(message).is_none() {
            self.garbled.push(message.to_vec());
        }
        self.deliver(to, message);
    }

    fn deliver(&mut self, (index, link): End, message: &[u8]) {
        let now = self.now;
        self.node(index).received(now, link, message);
    }

    /// Lets the time pass, from deadline to deadline.
    pub(super) fn pass(&mut self, time: Duration) {
        let end = self.now + time;
        loop {
            self.settle();
            if self.now == end {
                return;
            }
            let next = (0..NODES).filter_map(|index| self.node(index).deadline()).min();
            self.now = next.unwrap_or(end).min(end);
        }
    }

    /// Runs until nobody has anything to do at this instant.
    fn settle(&mut self) {
        let now = self.now;
        for _ in 0..MAX_ROUNDS {
            let mut actions = VecDeque::new();
            for index in 0..NODES {
                let node = self.node(index);
                node.poll(now);
                actions.extend(std::iter::from_fn(|| node.next_action()).map(|it| (index, it)));
            }
            self.take_events();
            let is_due = (0..NODES).any(|it| self.node(it).deadline().is_some_and(|at| at <= now));
            if actions.is_empty() && !is_due {
                return;
            }
            actions.into_iter().for_each(|(index, action)| self.act(index, action));
        }
        panic!("the nodes never rest");
    }

    fn take_events(&mut self) {
        for (index, station) in self.stations.iter_mut().enumerate() {
            while let Some((ticket, event)) = station.next_event() {
                assert!(self.open_tickets.contains(&(index, ticket)), "too late: {event:?}");
                if event.is_last() {
                    self.open_tickets.remove(&(index, ticket));
                }
            }
        }
    }

    /// Reads all that operators can.
    pub(super) fn inspect(&mut self) {
        let mut notices = Vec::new();
        for server in &mut self.servers {
            server.status();
            notices.extend(std::iter::from_fn(|| server.next_notice()));
        }
        for station in &mut self.stations {
            station.status();
            notices.extend(std::iter::from_fn(|| station.next_notice()));
        }
        assert!(!notices.iter().any(|notice| notice.to_string().contains(char::is_control)));
    }

    fn act(&mut self, index: usize, action: Action) {
        match action {
            Action::Dial { link, address } => self.dial((index, link), &address),
            Action::Close { link } => self.hang_up((index, link)),
            Action::Send { link, message } => {
                assert!((1..=MAX_MESSAGE_BYTES).contains(&message.len()));
                let holds_it = |it: &Vec<u8>| it.windows(message.len()).any(|it| *it == *message);
                let is_relayed = || self.garbled.iter().any(holds_it);
                assert!(Message::decode(&message).is_ok() || is_relayed(), "it wrote {message:?}");
                let Some(&Some(to)) = self.links.get(&(index, link)) else { return };
                if !self.cut_off[index] && !self.cut_off[to.0] {
                    self.carry(to, message);
                }
            }
        }
    }

    fn dial(&mut self, from: End, place: &str) {
        let now = self.now;
        let server = (0..SERVERS.len()).find(|server| place.parse() == Ok(address(*server)));
        if self.cut_off[from.0] || server.is_some_and(|server| self.cut_off[server]) {
            return;
        }
        let source = address(from.0).ip();
        match server.and_then(|it| Some((it, self.servers[it].accepted(now, source)?))) {
            Some(to) => {
                self.links.extend([(from, Some(to)), (to, Some(from))]);
                self.node(from.0).connected(now, from.1);
            }
            None => self.node(from.0).closed(now, from.1, "refused"),
        }
    }

    fn carry(&mut self, to: End, message: Arc<[u8]>) {
        let kind = crate::summarize(&message).map_or(("", true), |it| (it.kind, it.is_relayed));
        let mut ambushes = self.ambushes.iter_mut().enumerate();
        match ambushes.find_map(|(index, ambush)| Some((index, ambush(kind, &message)?))) {
            Some((index, forgery)) => {
                drop(self.ambushes.remove(index));
                self.forge(to, &forgery);
            }
            None => self.deliver(to, &message),
        }
        self.seen.insert(kind, (to, message));
    }
}
