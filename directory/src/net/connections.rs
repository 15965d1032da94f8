//! All of a driver's connections: their making, their traffic, their bounds and their end.

use std::cmp::Reverse;
use std::collections::{BTreeSet, VecDeque};
use std::io::{self, Read};
use std::mem::take;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use mio::event::Event;
use mio::net::TcpStream;
use mio::{Interest, Registry, Token};
use rustc_hash::FxHashMap;
use xamp_lse::Time;

use super::connection::Connection;
use super::fault::{Counters, Fault};
use super::listener::Strangers;
use super::noise::Key;
use super::outbox::Ledger;
use super::resolver::Addresses;
use super::session::{Arrival, Session};
use crate::{LinkId, Node, Notice};

/// What one link may read, and write, before the others have their turn.
const READ_BYTES: usize = 64 << 10;
const WRITE_BATCHES: usize = 16;
/// With more busy links than this, each gets less, so that a pass stays short of a silence.
const FULL_SHARES: usize = 64;
const LEAST_READ_BYTES: usize = 4 << 10;
const MANY_STRANGERS: usize = 64;
/// What a closing link may still write: as much as a socket's buffer usually takes.
const LAST_BATCHES: usize = 256;
const MAX_NOTICES: usize = 64;
/// Lower tokens are the driver's.
pub(super) const FIRST_TOKEN: usize = 2;

/// The bytes that connections may hold.
#[derive(Clone, Copy)]
pub(super) struct Bounds {
    pub(super) link_output: usize,
    pub(super) all_output: usize,
    pub(super) all_input: usize,
}

pub(super) struct Connections {
    registry: Registry,
    all: FxHashMap<Token, Connection>,
    tokens: FxHashMap<LinkId, Token>,
    next_token: usize,
    /// Those that may have bytes to read, and those that may be able to write some.
    readable: BTreeSet<Token>,
    writable: BTreeSet<Token>,
    strangers: Strangers,
    ledger: Ledger,
    input_bytes: usize,
    buffer: Vec<u8>,
    keys: Vec<Key>,
    pub(super) bounds: Bounds,
    /// The links whose end the node has yet to hear of.
    pub(super) ended: Vec<(LinkId, Fault)>,
    pub(super) notices: VecDeque<Notice>,
    pub(super) counters: Counters,
}

impl Connections {
    pub(super) fn new(registry: Registry) -> Self {
        Self {
            registry,
            all: FxHashMap::default(),
            tokens: FxHashMap::default(),
            next_token: FIRST_TOKEN,
            readable: BTreeSet::new(),
            writable: BTreeSet::new(),
            strangers: Strangers::default(),
            ledger: Ledger::default(),
            input_bytes: 0,
            buffer: vec![0; READ_BYTES],
            keys: Vec::new(),
            bounds: Bounds { link_output: 128 << 20, all_output: 1 << 30, all_input: 256 << 20 },
            ended: Vec::new(),
            notices: VecDeque::new(),
            counters: Counters::default(),
        }
    }

    pub(super) fn set_keys(&mut self, keys: Vec<Key>) {
        let is_withdrawn = |it: &Connection| it.session.key().is_some_and(|k| !keys.contains(k));
        let withdrawn = self.all.iter().filter(|(_, connection)| is_withdrawn(connection));
        for token in Vec::from_iter(withdrawn.map(|(token, _)| *token)) {
            self.fail(token, Fault::KeyWithdrawn);
        }
        self.keys = keys;
    }

    pub(super) fn dial(&mut self, link: LinkId, addresses: Addresses) {
        let dialled = addresses.and_then(|mut fallbacks| {
            loop {
                let peer = fallbacks.pop().ok_or(Fault::Ended)?;
                let session = Session::dial(&self.keys)?;
                let made = TcpStream::connect(peer).and_then(|it| self.insert(it, peer, session));
                let error = match made {
                    Ok((token, connection)) => {
                        (connection.link, connection.fallbacks) = (Some(link), fallbacks);
                        return Ok(token);
                    }
                    Err(error) => error,
                };
                if is_out_of_files(&error) && self.make_room() {
                    fallbacks.push(peer);
                } else if fallbacks.is_empty() {
                    return Err(error.into());
                }
            }
        });
        match dialled {
            Ok(token) => drop(self.tokens.insert(link, token)),
            Err(fault) => self.report(link, fault),
        }
    }

    pub(super) fn accept(&mut self, now: Time, stream: TcpStream, peer: SocketAddr) {
        let peer = SocketAddr::new(peer.ip().to_canonical(), peer.port());
        if let Some(token) = self.strangers.idler(now, peer.ip()) {
            self.fail(token, Fault::Crowded);
        }
        if !self.strangers.has_room_for(peer.ip()) {
            return self.refuse(peer.ip(), Fault::Crowded);
        }
        match self.insert(stream, peer, Session::listen()) {
            Ok((token, _)) => self.strangers.insert(now, token, peer.ip()),
            Err(error) => self.refuse(peer.ip(), error.into()),
        }
        if let Some(token) = self.strangers.surplus() {
            self.fail(token, Fault::Crowded);
        }
    }

    /// Frees a descriptor if callers that have proved nothing hold many, and returns whether it did.
    pub(super) fn make_room(&mut self) -> bool {
        let token = self.strangers.oldest_of_the_most(MANY_STRANGERS);
        token.inspect(|&token| self.fail(token, Fault::Crowded)).is_some()
    }

    fn insert(
        &mut self,
        mut stream: TcpStream,
        peer: SocketAddr,
        session: Session,
    ) -> io::Result<(Token, &mut Connection)> {
        let token = Token(self.next_token);
        self.next_token += 1;
        stream.set_nodelay(true)?;
        self.registry.register(&mut stream, token, Interest::READABLE | Interest::WRITABLE)?;
        Ok((token, self.all.entry(token).or_insert(Connection::new(stream, peer, session))))
    }

    pub(super) fn note(&mut self, event: &Event) {
        let Some(connection) = self.all.get_mut(&event.token()) else { return };
        connection.is_ending |= event.is_read_closed() || event.is_error();
        if event.is_readable() || connection.is_ending {
            self.readable.insert(event.token());
        }
        if event.is_writable() && !connection.session.output.is_empty() {
            self.writable.insert(event.token());
        }
    }

    /// Reads once from every connection that has something.
    pub(super) fn read(&mut self, now: Time, node: &mut dyn Node) {
        let bytes = share(READ_BYTES, self.readable.len()).max(LEAST_READ_BYTES);
        for token in take(&mut self.readable) {
            if let Err(fault) = self.read_from(now, token, bytes, node) {
                self.fail(token, fault);
            }
            if self.input_bytes > self.bounds.all_input {
                let is_over = |it: &Self| it.input_bytes > it.bounds.all_input / 8 * 7;
                self.shed(is_over, |it| it.session.held_bytes(), || Fault::InputOverflow);
            }
        }
        while let Some((token, _)) = self.strangers.oldest().filter(|(_, end)| *end <= now) {
            self.fail(token, Fault::SlowHandshake);
        }
    }

    fn read_from(
        &mut self,
        now: Time,
        token: Token,
        bytes: usize,
        node: &mut dyn Node,
    ) -> Result<(), Fault> {
        let Some(connection) = self.all.get_mut(&token) else { return Ok(()) };
        let count = connection.read(&mut self.buffer[..bytes])?;
        if count == 0 {
            return Ok(());
        }
        if count == bytes || connection.is_ending {
            self.readable.insert(token);
        }
        self.counters.directory_net_bytes_received += count as u64;
        let Connection { session, link, peer, .. } = connection;
        self.input_bytes -= session.held_bytes();
        let read = session.read(&self.buffer[..count], &self.keys, &mut |arrival| match (
            arrival, *link,
        ) {
            (Arrival::Opened, Some(link)) => {
                self.counters.directory_net_links_dialled += 1;
                node.reached(link, *peer);
                node.connected(now, link);
            }
            (Arrival::Opened, None) => {
                self.strangers.remove(token);
                *link = node.accepted(now, peer.ip());
                self.tokens.extend(link.map(|link| (link, token)));
                self.counters.directory_net_links_accepted += u64::from(link.is_some());
            }
            (Arrival::Message(message), Some(link)) => node.received(now, link, message),
            (Arrival::Part, Some(link)) => node.heard(now, link),
            (_, None) => {}
        });
        self.input_bytes += session.held_bytes();
        if session.is_open() && link.is_none() {
            return Err(Fault::TurnedAway);
        }
        if !session.output.is_empty() {
            // A refusal is sent too, since it tells the other end why.
            self.write_to(token, 1);
        }
        read
    }

    pub(super) fn send(&mut self, link: LinkId, message: Arc<[u8]>) {
        let Some(&token) = self.tokens.get(&link) else { return };
        let Some(connection) = self.all.get_mut(&token) else { return };
        connection.outbox.push(message, &mut self.ledger);
        self.writable.insert(token);
        if connection.outbox.bytes() > self.bounds.link_output {
            self.fail(token, Fault::OutputOverflow);
        } else if self.ledger.bytes() > self.bounds.all_output {
            let is_over = |it: &Self| it.ledger.bytes() > it.bounds.all_output / 8 * 7;
            self.shed(is_over, |it| it.outbox.bytes(), || Fault::OutputOverflow);
        }
    }

    pub(super) fn write(&mut self) {
        let batches = share(WRITE_BATCHES, self.writable.len()).max(1);
        for token in take(&mut self.writable) {
            self.write_to(token, batches);
        }
    }

    fn write_to(&mut self, token: Token, batches: usize) {
        let Some(connection) = self.all.get_mut(&token) else { return };
        if connection.write(batches, &mut self.ledger, &mut self.counters) {
            self.writable.insert(token);
        }
        if connection.has_failed() {
            self.readable.insert(token);
        }
    }

    pub(super) fn close(&mut self, link: LinkId) {
        let Some(&token) = self.tokens.get(&link) else { return };
        self.write_to(token, LAST_BATCHES);
        if let Some(mut connection) = self.remove(token) {
            // With input unread, the kernel would reset the connection and drop the output.
            drop(connection.stream.read(&mut self.buffer));
        }
    }

    /// Ends the heaviest connections. It makes room to spare, so that the sorting is rare.
    fn shed(
        &mut self,
        is_over: fn(&Self) -> bool,
        weight: fn(&Connection) -> usize,
        fault: fn() -> Fault,
    ) {
        let mut heaviest =
            Vec::from_iter(self.all.iter().map(|(id, it)| (Reverse(weight(it)), *id)));
        heaviest.sort_unstable();
        for (_, token) in heaviest {
            if !is_over(self) {
                break;
            }
            self.fail(token, fault());
        }
    }

    fn fail(&mut self, token: Token, fault: Fault) {
        let Some(connection) = self.remove(token) else { return };
        let may_go_on = !connection.session.is_open() && fault.is_broken_connection();
        match connection.link {
            Some(link) if may_go_on && !connection.fallbacks.is_empty() => {
                self.dial(link, Ok(connection.fallbacks));
            }
            Some(link) => self.report(link, fault),
            None => self.refuse(connection.peer.ip(), fault),
        }
    }

    fn remove(&mut self, token: Token) -> Option<Connection> {
        self.strangers.remove(token);
        let mut connection = self.all.remove(&token)?;
        connection.link.and_then(|link| self.tokens.remove(&link));
        connection.outbox.clear(&mut self.ledger);
        self.input_bytes -= connection.session.held_bytes();
        Some(connection)
    }

    fn report(&mut self, link: LinkId, fault: Fault) {
        self.counters.count(&fault);
        self.ended.push((link, fault));
    }

    fn refuse(&mut self, from: IpAddr, fault: Fault) {
        self.counters.count(&fault);
        // Health checks connect and hang up, and so does a dialler that has found another server.
        if !fault.is_broken_connection() {
            self.notify(&from.to_string(), &fault.to_string());
        }
    }

    pub(super) fn notify(&mut self, address: &str, reason: &str) {
        if self.notices.len() == MAX_NOTICES {
            self.notices.pop_front();
        }
        let (address, reason) = (address.into(), reason.into());
        self.notices.push_back(Notice::LinkFailed { address, reason });
    }

    /// When there is work that no event will announce.
    pub(super) fn deadline(&self) -> Option<Time> {
        let is_idle = self.readable.is_empty() && self.writable.is_empty() && self.ended.is_empty();
        if is_idle { self.strangers.oldest().map(|(_, end)| end) } else { Some(Time::ZERO) }
    }
}

fn share(full: usize, links: usize) -> usize {
    full * FULL_SHARES / links.max(FULL_SHARES)
}

pub(super) fn is_out_of_files(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EMFILE | libc::ENFILE))
}
