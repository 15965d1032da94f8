//! Distance without network namespaces: what passes between a server and its parent is held back.

use std::collections::{BTreeSet, VecDeque};
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use xamp_directory::{Action, LinkId, Node, Server};
use xamp_lse::{Time, earliest};

use super::DELAY;

/// A server with no peers, so that every link that it dials leads to its parent.
pub(super) struct Remote {
    server: Server,
    is_cut: Arc<AtomicBool>,
    dialled: BTreeSet<LinkId>,
    /// In a cut these wait, as in TCP. They are keep-alives and dials, for as long as the demo's
    /// patience at most.
    held: VecDeque<(Time, Crossing)>,
    actions: VecDeque<Action>,
}

enum Crossing {
    Outward(Action),
    Connected(LinkId),
    Received(LinkId, Vec<u8>),
    Closed(LinkId, String),
}

impl Remote {
    pub(super) fn new(server: Server, is_cut: Arc<AtomicBool>) -> Self {
        let (held, actions) = Default::default();
        Self { server, is_cut, dialled: BTreeSet::new(), held, actions }
    }

    fn pass(&mut self, now: Time, link: LinkId, crossing: Crossing) {
        match self.dialled.contains(&link) {
            true => self.held.push_back((now + DELAY, crossing)),
            false => self.arrive(now, crossing),
        }
    }

    fn arrive(&mut self, now: Time, crossing: Crossing) {
        match crossing {
            Crossing::Outward(action) => self.actions.push_back(action),
            Crossing::Connected(link) => self.server.connected(now, link),
            Crossing::Received(link, message) => self.server.received(now, link, &message),
            Crossing::Closed(link, reason) => self.server.closed(now, link, &reason),
        }
    }
}

impl Node for Remote {
    fn accepted(&mut self, now: Time, from: IpAddr) -> Option<LinkId> {
        self.server.accepted(now, from)
    }

    fn connected(&mut self, now: Time, link: LinkId) {
        self.pass(now, link, Crossing::Connected(link));
    }

    fn received(&mut self, now: Time, link: LinkId, message: &[u8]) {
        self.pass(now, link, Crossing::Received(link, message.to_vec()));
    }

    /// The demo's messages are too short to need this, and it would get through a cut.
    fn heard(&mut self, _: Time, _: LinkId) {}

    fn closed(&mut self, now: Time, link: LinkId, reason: &str) {
        self.pass(now, link, Crossing::Closed(link, reason.to_owned()));
    }

    fn poll(&mut self, now: Time) {
        if self.is_cut.load(Ordering::Relaxed) {
            self.held.iter_mut().for_each(|(due, _)| *due = now + DELAY);
        }
        while let Some((_, crossing)) = self.held.pop_front_if(|(due, _)| *due <= now) {
            self.arrive(now, crossing);
        }
        self.server.poll(now);
        while let Some(action) = self.server.next_action() {
            let (Action::Dial { link, .. } | Action::Send { link, .. } | Action::Close { link }) =
                action;
            if matches!(action, Action::Dial { .. }) {
                self.dialled.insert(link);
            }
            self.pass(now, link, Crossing::Outward(action));
        }
    }

    fn deadline(&self) -> Option<Time> {
        earliest(self.server.deadline(), self.held.front().map(|&(due, _)| due))
    }

    fn next_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }
}
