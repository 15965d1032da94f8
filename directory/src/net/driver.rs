//! The loop around a node.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mio::net::TcpListener;
use mio::{Events, Interest, Poll, Token};
use xamp::Keyring;
use xamp_lse::{Time, earliest};

use super::connections::{Connections, is_out_of_files};
use super::listener;
use super::resolver::Resolver;
use crate::limits::MAX_LINKS;
use crate::{Action, Node, Notice};

const WAKER: Token = Token(0);
const LISTENER: Token = Token(1);
const EVENTS: usize = 1_024;
const ACCEPTS_PER_TURN: usize = 128;
/// How long the listener rests when the process is out of files or memory.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// After this long the sockets are read again before the node is polled. Otherwise a process that
/// was held up would take its own pause for the others' silence.
const STALE: Duration = Duration::from_millis(100);

/// Connects a [`Node`], moves its messages and tells it the time. Always pass it the same node.
pub struct Driver {
    poll: Poll,
    events: Events,
    waker: Waker,
    origin: Instant,
    keyring: Option<Keyring>,
    key_edition: u64,
    listener: Option<TcpListener>,
    /// When to accept next, if anybody may be waiting.
    accept_at: Option<Time>,
    resolver: Resolver,
    pub(super) connections: Connections,
    /// Whatever had arrived by then has had its turn.
    read_at: Time,
    /// Whether the waker has fired since `turn` last returned.
    is_woken: bool,
}

/// Ends the wait of a [`Driver::turn`], or of the next one, from any thread.
#[derive(Clone, Debug)]
pub struct Waker(Arc<mio::Waker>);

impl Waker {
    /// Wakes the driver.
    pub fn wake(&self) {
        // It writes to an eventfd that it owns, and empties that if it is full.
        drop(self.0.wake());
    }
}

impl Driver {
    /// With keys, every link is authenticated and encrypted. It follows [`Keyring::replace`].
    pub fn new(keys: Option<Keyring>) -> io::Result<Self> {
        let poll = Poll::new()?;
        let waker = Waker(Arc::new(mio::Waker::new(poll.registry(), WAKER)?));
        Ok(Self {
            connections: Connections::new(poll.registry().try_clone()?),
            poll,
            events: Events::with_capacity(EVENTS),
            resolver: Resolver::new(waker.clone()),
            waker,
            origin: Instant::now(),
            keyring: keys,
            key_edition: 0,
            listener: None,
            accept_at: None,
            read_at: Time::ZERO,
            is_woken: false,
        })
    }

    /// Listens at `address` and nowhere else. Returns it, with the port filled in if that was 0.
    pub fn listen(&mut self, address: SocketAddr) -> io::Result<SocketAddr> {
        let mut listener = listener::bind(address)?;
        self.poll.registry().register(&mut listener, LISTENER, Interest::READABLE)?;
        self.listener.insert(listener).local_addr()
    }

    /// A handle for other threads.
    pub fn waker(&self) -> Waker {
        self.waker.clone()
    }

    /// The time that the node is told.
    pub fn now(&self) -> Time {
        Time::ZERO + self.origin.elapsed()
    }

    /// Takes a [`step`](Self::step); waits for I/O, the node's deadline or the waker; feeds the
    /// node; and takes another. It does not wait if the first gave the node a timer or any input.
    pub fn turn(&mut self, node: &mut dyn Node) -> io::Result<()> {
        let has_news = self.advance(node) || self.is_woken;
        let own_deadline = earliest(self.connections.deadline(), self.accept_at);
        let wait = earliest(node.deadline(), own_deadline).map(|time| time.since(self.now()));
        self.feed(node, if has_news { Some(Duration::ZERO) } else { wait })?;
        self.advance(node);
        self.is_woken = false;
        Ok(())
    }

    /// Polls the node and does its actions, and never waits. After giving the node requests, call
    /// this, take the node's events, and then [`turn`](Self::turn).
    pub fn step(&mut self, node: &mut dyn Node) {
        self.advance(node);
    }

    /// The next caller that was refused before the node heard of it. It keeps the latest 64.
    pub fn next_notice(&mut self) -> Option<Notice> {
        self.connections.notices.pop_front()
    }

    /// Every counter's name and value. The names start with `directory_`.
    pub fn counters(&self) -> Vec<(&'static str, u64)> {
        self.connections.counters.each().collect()
    }

    /// A step. Returns whether the node may have events that its owner did not cause.
    fn advance(&mut self, node: &mut dyn Node) -> bool {
        self.follow_keyring();
        let mut now = self.now();
        let is_stale = now.since(self.read_at) > STALE;
        if is_stale {
            // If polling is broken, the next turn says so.
            drop(self.feed(node, Some(Duration::ZERO)));
            now = self.now();
        }
        let is_due = node.deadline().is_some_and(|deadline| deadline <= now);
        let has_ended = self.report_ends(now, node);
        node.poll(now);
        while let Some(action) = node.next_action() {
            match action {
                Action::Dial { link, address } => {
                    if let Some(addresses) = self.resolver.resolve(link, &address) {
                        self.connections.dial(link, addresses);
                    }
                }
                Action::Send { link, message } => self.connections.send(link, message),
                Action::Close { link } => {
                    self.resolver.cancel(link);
                    self.connections.close(link);
                }
            }
        }
        self.connections.write();
        is_stale || is_due || has_ended
    }

    fn follow_keyring(&mut self) {
        let keyring = self.keyring.as_ref();
        if let Some(keys) = keyring.and_then(|it| it.directory_keys(&mut self.key_edition)) {
            self.connections.set_keys(keys);
        }
    }

    fn report_ends(&mut self, now: Time, node: &mut dyn Node) -> bool {
        let ended = std::mem::take(&mut self.connections.ended);
        ended.iter().for_each(|(link, fault)| node.closed(now, *link, &fault.to_string()));
        !ended.is_empty()
    }

    fn feed(&mut self, node: &mut dyn Node, wait: Option<Duration>) -> io::Result<()> {
        self.read_at = self.now();
        self.gather_events(wait)?;
        self.follow_keyring();
        let now = self.now();
        for (link, addresses) in self.resolver.answers() {
            self.connections.dial(link, addresses);
        }
        self.connections.read(now, node);
        if self.accept_at.is_some_and(|time| time <= now) {
            self.accept(now);
        }
        Ok(())
    }

    /// Takes the events of every connection, however many batches that needs.
    fn gather_events(&mut self, mut wait: Option<Duration>) -> io::Result<()> {
        for _ in 0..2 * MAX_LINKS / EVENTS {
            match self.poll.poll(&mut self.events, wait.replace(Duration::ZERO)) {
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                polled => polled?,
            }
            for event in &self.events {
                match event.token() {
                    WAKER => self.is_woken = true,
                    LISTENER => self.accept_at = self.accept_at.or(Some(Time::ZERO)),
                    _ => self.connections.note(event),
                }
            }
            if self.events.iter().count() < EVENTS {
                break;
            }
        }
        Ok(())
    }

    fn accept(&mut self, now: Time) {
        let Some(listener) = &self.listener else { return };
        for _ in 0..ACCEPTS_PER_TURN {
            match listener.accept() {
                Ok((stream, peer)) => self.connections.accept(now, stream, peer),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    self.accept_at = None;
                    return;
                }
                Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
                Err(error) if is_out_of_files(&error) && self.connections.make_room() => {}
                Err(error) => {
                    self.connections.counters.directory_net_accept_errors += 1;
                    self.connections.notify("new callers", &error.to_string());
                    self.accept_at = Some(now + ACCEPT_PAUSE);
                    return;
                }
            }
        }
    }
}
