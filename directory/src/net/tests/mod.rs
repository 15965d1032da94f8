//! Drivers on loopback, around a node that only takes notes.

mod bounds;
mod golden;
mod keys;
mod links;

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use xamp::Keyring;
use xamp_lse::Time;

use super::Driver;
use crate::{Action, LinkId, Node};

#[derive(Default)]
struct Probe {
    links: u64,
    is_full: bool,
    actions: VecDeque<Action>,
    deadline: Option<Time>,
    opened: Vec<LinkId>,
    messages: Vec<(LinkId, Vec<u8>)>,
    parts: usize,
    closed: Vec<(LinkId, String)>,
    messages_at_last_poll: usize,
}

impl Probe {
    fn new_link(&mut self) -> LinkId {
        self.links += 1;
        LinkId(self.links)
    }
}

impl Node for Probe {
    fn accepted(&mut self, _: Time, from: IpAddr) -> Option<LinkId> {
        assert!(from.is_loopback());
        let link = (!self.is_full).then(|| self.new_link());
        self.opened.extend(link);
        link
    }

    fn connected(&mut self, _: Time, link: LinkId) {
        self.opened.push(link);
    }

    fn received(&mut self, _: Time, link: LinkId, message: &[u8]) {
        self.messages.push((link, message.to_vec()));
    }

    fn heard(&mut self, _: Time, _: LinkId) {
        self.parts += 1;
    }

    fn closed(&mut self, _: Time, link: LinkId, reason: &str) {
        self.closed.push((link, reason.to_owned()));
    }

    fn poll(&mut self, _: Time) {
        self.messages_at_last_poll = self.messages.len();
    }

    fn deadline(&self) -> Option<Time> {
        self.deadline
    }

    fn next_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }
}

struct End {
    driver: Driver,
    node: Probe,
    address: SocketAddr,
}

impl End {
    fn new(keys: Option<&Keyring>) -> Self {
        let mut driver = Driver::new(keys.cloned()).unwrap();
        let address = driver.listen(([127, 0, 0, 1], 0).into()).unwrap();
        Self { driver, node: Probe::default(), address }
    }

    fn dial(&mut self, address: impl ToString) -> LinkId {
        let link = self.node.new_link();
        self.node.actions.push_back(Action::Dial { link, address: address.to_string().into() });
        link
    }

    fn send(&mut self, link: LinkId, message: impl Into<Arc<[u8]>>) {
        self.node.actions.push_back(Action::Send { link, message: message.into() });
    }

    fn turn(&mut self) {
        self.node.deadline = Some(self.driver.now() + Duration::from_millis(1));
        self.driver.turn(&mut self.node).unwrap();
    }

    fn until(&mut self, is_done: impl Fn(&Self) -> bool) {
        wait(|| {
            self.turn();
            is_done(self)
        });
    }

    fn until_with(&mut self, other: &mut Self, is_done: impl Fn(&Self, &Self) -> bool) {
        wait(|| {
            self.turn();
            other.turn();
            is_done(self, other)
        });
    }

    /// Returns the link's name here and there.
    fn link(&mut self, other: &mut Self) -> (LinkId, LinkId) {
        let (link, before) = (self.dial(other.address), other.node.opened.len());
        self.until_with(other, |a, b| {
            a.node.opened.contains(&link) && b.node.opened.len() > before
        });
        (link, other.node.opened[before])
    }

    fn counter(&self, name: &str) -> u64 {
        let is_it = |full: &str| full.strip_prefix("directory_net_") == Some(name);
        self.driver.counters().into_iter().find(|(full, _)| is_it(full)).unwrap().1
    }

    fn notice(&mut self) -> String {
        self.driver.next_notice().unwrap().to_string()
    }
}

fn wait(mut is_done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_done() {
        assert!(start.elapsed() < Duration::from_secs(20), "it did not happen");
    }
}

/// One key for each digit.
fn keyring(digits: &str) -> Keyring {
    Keyring::parse(String::from_iter(digits.chars().map(|it| it.to_string().repeat(64) + "\n")))
        .unwrap()
}
