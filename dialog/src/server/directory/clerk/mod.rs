//! The directory's thread. To the driver it is one node, which wraps the station's [`Local`]: each
//! poll also takes the connections' requests, and turns the events into their lines.

mod client;
mod desk;
mod ending;
mod events;
mod requests;
mod turns;

use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, Sender};
use std::sync::{Arc, PoisonError};
use std::time::Duration;

use xamp_directory::net::Driver;
use xamp_directory::{Action, LinkId, Local, LocalStatus, Node};
use xamp_lse::Time;

use self::client::Client;
use self::desk::Desk;
use super::mail::{ClientId, Command, Report, Shared, Snapshot};
use crate::Refusal;

const COMMANDS_PER_POLL: usize = 1024;
/// How long a station that stops waits for its servers to take its members off.
const STOP_LIMIT: Duration = Duration::from_secs(1);

pub(super) struct Clerk {
    desk: Desk,
    clients: HashMap<ClientId, Client>,
    /// The clients that may be able to go on.
    stirred: BTreeSet<ClientId>,
    /// The clients that wait for room in their backlogs.
    starved: BTreeSet<ClientId>,
    commands: Receiver<Command>,
    has_more_commands: bool,
    reports: Sender<Report>,
    shared: Arc<Shared>,
    is_encrypted: bool,
    driver_counters: Vec<(&'static str, u64)>,
    give_up_at: Option<Time>,
    has_quit: bool,
}

impl Clerk {
    pub(super) fn new(
        local: Local,
        driver: &Driver,
        is_encrypted: bool,
        commands: Receiver<Command>,
        reports: Sender<Report>,
        shared: Arc<Shared>,
    ) -> Self {
        let clerk = Self {
            desk: Desk::new(local, driver.now()),
            clients: HashMap::new(),
            stirred: BTreeSet::new(),
            starved: BTreeSet::new(),
            commands,
            has_more_commands: false,
            reports,
            shared,
            is_encrypted,
            driver_counters: driver.counters(),
            give_up_at: None,
            has_quit: false,
        };
        clerk.publish();
        clerk
    }

    pub(super) fn run(mut self, mut driver: Driver) {
        while !self.has_quit {
            if let Err(error) = driver.turn(&mut self) {
                return tracing::error!("cannot wait for the directory's servers: {error}");
            }
            self.driver_counters = driver.counters();
        }
    }

    fn obey(&mut self, command: Command) {
        let id = match command {
            Command::Admit(id, user, backlog) => {
                self.clients.insert(id, Client::new(id, user, backlog));
                return;
            }
            Command::Stop => {
                self.give_up_at = Some(self.desk.now + STOP_LIMIT);
                self.stirred.extend(self.clients.keys());
                let desk = &mut self.desk;
                return self
                    .clients
                    .values_mut()
                    .for_each(|it| it.stop(desk, &Refusal::stopping()));
            }
            Command::Quit => return self.has_quit = true,
            Command::Request(id, ..) | Command::Finish(id) | Command::Close(id) => id,
        };
        let Some(client) = self.clients.get_mut(&id) else { return };
        match command {
            Command::Request(_, number, request) => client.waiting.push_back((number, request)),
            Command::Finish(_) => client.is_finished = true,
            _ => client.close(&mut self.desk),
        }
        self.stirred.insert(id);
    }

    fn advance_clients(&mut self) {
        if self.give_up_at.take_if(|at| *at <= self.desk.now).is_some() {
            self.clients.values_mut().for_each(|client| client.give_up(&mut self.desk));
            self.stirred.extend(self.clients.keys());
        }
        self.stirred.append(&mut self.starved);
        for id in std::mem::take(&mut self.stirred) {
            let Some(client) = self.clients.get_mut(&id) else { continue };
            client.advance(&mut self.desk);
            if client.is_gone() {
                self.clients.remove(&id);
                self.desk.reports.push(Report::Gone(id));
            } else if client.waits_for_room() {
                self.starved.insert(id);
            }
        }
    }

    fn route_events(&mut self) {
        while let Some((ticket, event)) = self.desk.local.next_event() {
            if let Some(&id) = self.desk.owners.get(&ticket)
                && let Some(client) = self.clients.get_mut(&id)
            {
                client.take_event(&mut self.desk, ticket, event);
                self.stirred.insert(id);
            }
        }
        self.desk.forget_text();
        while let Some(notice) = self.desk.local.next_notice() {
            match notice.is_warning() {
                true => tracing::warn!("{notice}"),
                false => tracing::info!("{notice}"),
            }
        }
    }

    fn publish(&self) {
        let mut local = self.desk.local.status();
        local.counters.extend(self.desk.counters.each().chain(self.driver_counters.clone()));
        let mut snapshot = Arc::new(Snapshot { local, is_encrypted: self.is_encrypted });
        let latest = self.shared.snapshot.lock();
        std::mem::swap(&mut *latest.unwrap_or_else(PoisonError::into_inner), &mut snapshot);
    }

    fn send_reports(&mut self) {
        if !self.desk.reports.is_empty() {
            // These fail only when the station's thread has gone.
            self.desk.reports.drain(..).for_each(|report| _ = self.reports.send(report));
            _ = self.shared.bell.write(1);
        }
    }
}

impl Drop for Clerk {
    /// Also after a panic, so that no client waits for ever.
    fn drop(&mut self) {
        if let Ok(mut latest) = self.shared.snapshot.lock() {
            let trouble = Some("the station's end has failed; see its log, and restart it".into());
            let local = LocalStatus { server: None, trouble, ..latest.local.clone() };
            *latest = Arc::new(Snapshot { local, is_encrypted: self.is_encrypted });
        }
        self.desk.reports.push(Report::Ended);
        self.send_reports();
    }
}

impl Node for Clerk {
    fn poll(&mut self, now: Time) {
        self.desk.now = now;
        self.shared.is_woken.swap(false, Ordering::SeqCst);
        let commands = Vec::from_iter(self.commands.try_iter().take(COMMANDS_PER_POLL));
        self.has_more_commands = commands.len() == COMMANDS_PER_POLL;
        commands.into_iter().for_each(|command| self.obey(command));
        self.advance_clients();
        self.desk.local.poll(now);
        self.route_events();
        // First, so that a status is never older than an answer that came before it.
        self.publish();
        self.send_reports();
    }

    fn deadline(&self) -> Option<Time> {
        let is_busy = self.has_more_commands || self.has_quit || !self.stirred.is_empty();
        let deadlines =
            [is_busy.then_some(self.desk.now), self.give_up_at, self.desk.local.deadline()];
        deadlines.into_iter().flatten().min()
    }

    fn accepted(&mut self, now: Time, from: IpAddr) -> Option<LinkId> {
        self.desk.local.accepted(now, from)
    }

    fn connected(&mut self, now: Time, link: LinkId) {
        self.desk.local.connected(now, link);
    }

    fn received(&mut self, now: Time, link: LinkId, message: &[u8]) {
        self.desk.local.received(now, link, message);
    }

    fn heard(&mut self, now: Time, link: LinkId) {
        self.desk.local.heard(now, link);
    }

    fn closed(&mut self, now: Time, link: LinkId, reason: &str) {
        self.desk.local.closed(now, link, reason);
    }

    fn next_action(&mut self) -> Option<Action> {
        self.desk.local.next_action()
    }
}
