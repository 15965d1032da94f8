//! Turns `HOST:PORT` into addresses, on other threads, since a name server can take seconds.
//!
//! A name's last answer is used while the next is fetched, so a slow or absent name server does not
//! keep a link from coming back.

use std::collections::BTreeMap;
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};

use super::Waker;
use super::fault::Fault;
use crate::LinkId;

/// The names that are remembered, and so the threads too.
const MAX_NAMES: usize = 64;
const MAX_ADDRESSES: usize = 16;

type Answer = (Arc<str>, io::Result<Vec<SocketAddr>>);
/// The addresses that a link is to try, the first one last.
pub(super) type Addresses = Result<Vec<SocketAddr>, Fault>;

pub(super) struct Resolver {
    names: BTreeMap<Arc<str>, Name>,
    sender: Sender<Answer>,
    answers: Receiver<Answer>,
    waker: Waker,
}

#[derive(Default)]
struct Name {
    addresses: Vec<SocketAddr>,
    is_being_resolved: bool,
    waiting: Vec<LinkId>,
    dials: usize,
}

impl Name {
    /// Each dial starts one address further on, or a silent one would hide the rest for good.
    fn next_addresses(&mut self) -> Vec<SocketAddr> {
        let mut addresses = self.addresses.clone();
        addresses.rotate_left(self.dials % self.addresses.len());
        addresses.reverse();
        self.dials += 1;
        addresses
    }
}

impl Resolver {
    pub(super) fn new(waker: Waker) -> Self {
        let (sender, answers) = channel();
        Self { names: BTreeMap::new(), sender, answers, waker }
    }

    /// `None` means that the answer will be among the [`answers`](Self::answers).
    pub(super) fn resolve(&mut self, link: LinkId, text: &Arc<str>) -> Option<Addresses> {
        if let Ok(address) = text.parse() {
            return Some(Ok(vec![address]));
        }
        if self.names.len() >= MAX_NAMES && !self.names.contains_key(text) {
            self.names.retain(|_, name| name.is_being_resolved);
            if self.names.len() >= MAX_NAMES {
                return Some(Err(Fault::Unresolved("too many lookups are in progress".into())));
            }
        }
        let name = self.names.entry(text.clone()).or_default();
        if !name.is_being_resolved {
            let (text, sender, waker) = (text.clone(), self.sender.clone(), self.waker.clone());
            let started =
                std::thread::Builder::new().name("xamp-resolve".into()).spawn(move || {
                    let found = text.to_socket_addrs().map(|all| all.take(MAX_ADDRESSES).collect());
                    if sender.send((text, found)).is_ok() {
                        waker.wake();
                    }
                });
            match started {
                Ok(_) => name.is_being_resolved = true,
                Err(error) if name.addresses.is_empty() => return Some(Err(error.into())),
                Err(_) => {}
            }
        }
        if name.addresses.is_empty() {
            name.waiting.push(link);
            return None;
        }
        Some(Ok(name.next_addresses()))
    }

    pub(super) fn cancel(&mut self, link: LinkId) {
        self.names.values_mut().for_each(|name| name.waiting.retain(|other| *other != link));
    }

    pub(super) fn answers(&mut self) -> Vec<(LinkId, Addresses)> {
        let mut answers = Vec::new();
        for (text, found) in self.answers.try_iter() {
            let name = self.names.entry(text).or_default();
            name.is_being_resolved = false;
            let trouble = match found {
                Ok(addresses) if !addresses.is_empty() => {
                    // A name server that rotates its answers could undo the dials' own rotation.
                    name.addresses.retain(|it| addresses.contains(it));
                    let known = name.addresses.clone();
                    name.addresses.extend(addresses.into_iter().filter(|it| !known.contains(it)));
                    None
                }
                Ok(_) => Some("it has no address".to_owned()),
                Err(error) => Some(error.to_string()),
            };
            for link in std::mem::take(&mut name.waiting) {
                let failure = trouble.clone().map(Fault::Unresolved);
                answers.push((link, failure.map_or_else(|| Ok(name.next_addresses()), Err)));
            }
        }
        answers
    }
}
