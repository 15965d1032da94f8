//! The listening socket, and the bounds on those who have yet to prove themselves.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use mio::Token;
use mio::net::TcpListener;
use socket2::{Domain, Socket, Type};
use xamp_lse::Time;

use crate::limits::MAX_LINKS;
use crate::timing::DIALLING;

const MAX_HANDSHAKES: usize = 4_096;
pub(super) const MAX_HANDSHAKES_PER_SOURCE: usize = 512;
/// By then an honest dialler has given up.
const HANDSHAKE_TIME: Duration = DIALLING.saturating_add(Duration::from_millis(500));

const FAIR_CHANCE: Duration = Duration::from_millis(700);

pub(super) fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM.nonblocking(), None)?;
    socket.set_reuse_address(true)?;
    if address.is_ipv6() {
        // `[::]` is every address, whatever the host's default.
        socket.set_only_v6(false)?;
    }
    socket.bind(&address.into())?;
    // When a server dies, all its children come at once.
    socket.listen(MAX_LINKS as i32)?;
    Ok(TcpListener::from_std(socket.into()))
}

/// The accepted connections that are still in their handshake. Tokens rise with time.
#[derive(Default)]
pub(super) struct Strangers {
    arrivals: BTreeMap<Token, (Time, IpAddr)>,
    /// No set is empty.
    by_source: BTreeMap<IpAddr, BTreeSet<Token>>,
}

impl Strangers {
    pub(super) fn has_room_for(&self, from: IpAddr) -> bool {
        self.by_source.get(&source(from)).is_none_or(|set| set.len() < MAX_HANDSHAKES_PER_SOURCE)
    }

    pub(super) fn insert(&mut self, now: Time, token: Token, from: IpAddr) {
        self.arrivals.insert(token, (now, source(from)));
        self.by_source.entry(source(from)).or_default().insert(token);
    }

    pub(super) fn remove(&mut self, token: Token) {
        let Some((_, source)) = self.arrivals.remove(&token) else { return };
        let tokens = self.by_source.entry(source).or_default();
        tokens.remove(&token);
        if tokens.is_empty() {
            self.by_source.remove(&source);
        }
    }

    /// Of a source with no room, the oldest, if it has had its chance. Honest callers that come all
    /// at once must not push each other out, and idle ones must not keep their neighbours out.
    pub(super) fn idler(&self, now: Time, from: IpAddr) -> Option<Token> {
        let tokens = self.by_source.get(&source(from)).filter(|_| !self.has_room_for(from))?;
        tokens.first().copied().filter(|token| self.arrivals[token].0 + FAIR_CHANCE <= now)
    }

    pub(super) fn surplus(&self) -> Option<Token> {
        self.oldest_of_the_most(MAX_HANDSHAKES)
    }

    /// If there are more than `limit` in all, the oldest of the source that has the most.
    pub(super) fn oldest_of_the_most(&self, limit: usize) -> Option<Token> {
        if self.arrivals.len() <= limit {
            return None;
        }
        let sets = self.by_source.values();
        sets.max_by_key(|set| (set.len(), std::cmp::Reverse(set.first())))?.first().copied()
    }

    /// The next to run out of time, and when.
    pub(super) fn oldest(&self) -> Option<(Token, Time)> {
        self.arrivals.first_key_value().map(|(token, (time, _))| (*token, *time + HANDSHAKE_TIME))
    }
}

/// One IPv6 host can have a whole /64.
fn source(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => address,
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_source_gives_up_its_oldest_once_that_has_had_its_chance() {
        let mut strangers = Strangers::default();
        let [idle, neighbour] = ["2001:db8::1", "2001:db8::2"].map(|it| it.parse().unwrap());
        for token in 0..MAX_HANDSHAKES_PER_SOURCE {
            assert_eq!(strangers.idler(Time::ZERO + FAIR_CHANCE, neighbour), None);
            strangers.insert(Time::ZERO, Token(token), idle);
        }
        assert_eq!(strangers.idler(Time::ZERO, neighbour), None);
        assert_eq!(strangers.idler(Time::ZERO + FAIR_CHANCE, neighbour), Some(Token(0)));
    }
}
