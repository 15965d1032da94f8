//! A node's links: keeping them alive, noticing their silence, and queueing what is to be done.

mod targets;
mod uplink;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

pub(crate) use targets::Targets;
pub(crate) use uplink::{Above, Uplink};
use xamp_lse::{Time, earliest};

use crate::counters::Counters;
use crate::timing::{DIALLING, KEEP_ALIVE, SILENCE};
use crate::wire::{Message, Signal};
use crate::{Action, LinkId, Notice};

const MAX_NOTICES: usize = 1_024;
/// A server of many links looks at them all at once, and no more often than this.
const SWEEP_PAUSE: Duration = Duration::from_millis(50);

struct Link {
    address: Arc<str>,
    /// `None` while it is being dialled.
    spoke_at: Option<Time>,
    closes_at: Time,
    /// Until it is, nothing that it says puts off its end.
    is_introduced: bool,
}

/// Everything that a node's parts share.
pub(crate) struct Links {
    pub(crate) now: Time,
    pub(crate) counters: Counters,
    pub(crate) random: fastrand::Rng,
    table: BTreeMap<LinkId, Link>,
    last_id: u64,
    sweep_at: Option<Time>,
    actions: VecDeque<Action>,
    notices: VecDeque<Notice>,
}

impl Links {
    pub(crate) fn new(now: Time, seed: u64) -> Self {
        Self {
            now,
            counters: Counters::default(),
            random: fastrand::Rng::with_seed(seed),
            table: BTreeMap::new(),
            last_id: 0,
            sweep_at: None,
            actions: VecDeque::new(),
            notices: VecDeque::new(),
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.table.len()
    }

    pub(crate) fn dial(&mut self, address: Arc<str>) -> LinkId {
        let link = self.add(address.clone(), None);
        self.counters.directory_dials += 1;
        self.actions.push_back(Action::Dial { link, address });
        link
    }

    pub(crate) fn accept(&mut self, address: Arc<str>) -> LinkId {
        self.add(address, Some(self.now))
    }

    fn add(&mut self, address: Arc<str>, spoke_at: Option<Time>) -> LinkId {
        self.last_id += 1;
        let link = Link { address, spoke_at, closes_at: self.now + DIALLING, is_introduced: false };
        self.table.insert(LinkId(self.last_id), link);
        self.sweep_soon();
        LinkId(self.last_id)
    }

    /// Returns whether the link was being dialled.
    pub(crate) fn note_connected(&mut self, link: LinkId) -> bool {
        let Some(link) = self.table.get_mut(&link).filter(|it| it.spoke_at.is_none()) else {
            return false;
        };
        (link.spoke_at, link.closes_at) = (Some(self.now), self.now + SILENCE);
        self.sweep_soon();
        true
    }

    fn sweep_soon(&mut self) {
        self.sweep_at = earliest(self.sweep_at, Some(self.now + KEEP_ALIVE));
    }

    pub(crate) fn note_introduced(&mut self, link: LinkId) {
        if let Some(link) = self.table.get_mut(&link) {
            (link.is_introduced, link.closes_at) = (true, self.now + SILENCE);
        }
    }

    pub(crate) fn note_heard(&mut self, link: LinkId) {
        if let Some(link) = self.table.get_mut(&link).filter(|it| it.is_introduced) {
            link.closes_at = self.now + SILENCE;
        }
    }

    /// Reads a message. `Ok(None)` needs nothing done, and an error is why to close the link.
    pub(crate) fn read(&mut self, link: LinkId, bytes: &[u8]) -> Result<Option<Message>, String> {
        if self.table.get(&link).is_none_or(|link| link.spoke_at.is_none()) {
            return Ok(None);
        }
        self.counters.directory_messages_received += 1;
        self.note_heard(link);
        self.decode(bytes)
    }

    pub(crate) fn decode(&mut self, bytes: &[u8]) -> Result<Option<Message>, String> {
        match Message::decode(bytes) {
            Ok(Message::Link(Signal::KeepAlive)) => Ok(None),
            Ok(Message::Link(Signal::Refuse { reason })) => Err(reason.0.to_string()),
            Ok(Message::Unknown) => {
                self.counters.directory_messages_unknown += 1;
                Ok(None)
            }
            Ok(message) => Ok(Some(message)),
            Err(error) => {
                self.counters.directory_messages_bad += 1;
                Err(format!("a message cannot be read: {error}"))
            }
        }
    }

    /// Counts a message that has no place on its link, and gives the reason to close that.
    pub(crate) fn misplaced(&mut self) -> String {
        self.counters.directory_messages_bad += 1;
        "a message has no place on this link".to_owned()
    }

    pub(crate) fn send(&mut self, link: LinkId, message: impl Into<Message>) {
        self.send_bytes(link, message.into().encode());
    }

    pub(crate) fn send_bytes(&mut self, link: LinkId, message: Arc<[u8]>) {
        if let Some(spoke_at) = self.table.get_mut(&link).and_then(|it| it.spoke_at.as_mut()) {
            *spoke_at = self.now;
            self.counters.directory_messages_sent += 1;
            self.actions.push_back(Action::Send { link, message });
        }
    }

    pub(crate) fn address(&self, link: LinkId) -> Option<&Arc<str>> {
        self.table.get(&link).map(|link| &link.address)
    }

    pub(crate) fn close(&mut self, link: LinkId) {
        if self.forget(link) {
            self.actions.push_back(Action::Close { link });
        }
    }

    /// Returns whether the link was known.
    pub(crate) fn forget(&mut self, link: LinkId) -> bool {
        self.table.remove(&link).is_some()
    }

    /// Sends the keep-alives that are due. Returns the links that are to be closed, and why.
    pub(crate) fn sweep(&mut self) -> Vec<(LinkId, &'static str)> {
        let now = self.now;
        if self.sweep_at.is_none_or(|at| now < at) {
            return Vec::new();
        }
        let (mut ended, mut quiet, mut next) = (Vec::new(), Vec::new(), None);
        for (&id, link) in &self.table {
            let mut speak_at = link.spoke_at.map(|at| at + KEEP_ALIVE);
            if link.closes_at <= now {
                self.counters.directory_links_silent += u64::from(link.is_introduced);
                ended.push((id, if link.is_introduced { "it fell silent" } else { "no answer" }));
                continue;
            }
            if speak_at.is_some_and(|at| at <= now + SWEEP_PAUSE) {
                quiet.push(id);
                speak_at = Some(now + KEEP_ALIVE);
            }
            next = earliest(earliest(next, speak_at), Some(link.closes_at));
        }
        self.sweep_at = next.map(|at| at.max(now + SWEEP_PAUSE));
        let keep_alive = Message::from(Signal::KeepAlive).encode();
        quiet.into_iter().for_each(|link| self.send_bytes(link, keep_alive.clone()));
        ended
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        self.sweep_at
    }

    pub(crate) fn next_action(&mut self) -> Option<Action> {
        pop(&mut self.actions)
    }

    pub(crate) fn tell(&mut self, notice: Notice) {
        if self.notices.len() == MAX_NOTICES {
            self.notices.pop_front();
            self.counters.directory_notices_dropped += 1;
        }
        self.notices.push_back(notice);
    }

    pub(crate) fn next_notice(&mut self) -> Option<Notice> {
        pop(&mut self.notices)
    }
}

/// Takes the first, and gives back the room of a burst once that has passed.
pub(crate) fn pop<T>(queue: &mut VecDeque<T>) -> Option<T> {
    if queue.is_empty() {
        queue.shrink_to(64);
    }
    queue.pop_front()
}
