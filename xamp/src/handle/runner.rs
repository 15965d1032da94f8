//! The loop of a spawned station's thread.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::mem;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crossbeam_channel::Receiver;

use super::doorbell::{Command, Doorbell, Join, OrderReply};
use super::seat::Seat;
use super::watch::Lookout;
use crate::station::{Order, SHUT_DOWN_LIMIT};
use crate::{JoinError, MemberId, ShutDownError, Station};

/// The most commands between two polls.
const BATCH_COMMANDS: usize = 64;
/// How often, within the time that makes a member too slow, a full inbox is looked at for progress.
const LOOKS_PER_REMOVAL: u32 = 8;
const LONGEST_LOOK_INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct Runner {
    station: Station,
    doorbell: Arc<Doorbell>,
    commands: Receiver<Command>,
    lookout: Lookout,
    seats: BTreeMap<MemberId, Seat>,
    /// The members whose messages wait for room in the station.
    backlogged: BTreeSet<MemberId>,
    /// Joins that wait for a dropped member to free its name.
    held_joins: Vec<Join>,
    /// Who waits for the order under way, and the orders behind it.
    order_reply: Option<OrderReply>,
    held_orders: VecDeque<(Order, OrderReply)>,
    look_interval: Duration,
    /// When to look at the full inboxes next, if there are any.
    look_at: Option<Instant>,
    /// When to give up on a clean leave, once one has been asked for.
    give_up_at: Option<Instant>,
    station_stopping: bool,
}

impl Runner {
    pub(super) fn new(
        station: Station,
        doorbell: Arc<Doorbell>,
        commands: Receiver<Command>,
        lookout: Lookout,
        remove_after: Duration,
    ) -> Self {
        Self {
            station,
            doorbell,
            commands,
            lookout,
            seats: BTreeMap::new(),
            backlogged: BTreeSet::new(),
            held_joins: Vec::new(),
            order_reply: None,
            held_orders: VecDeque::new(),
            look_interval: (remove_after / LOOKS_PER_REMOVAL).min(LONGEST_LOOK_INTERVAL),
            look_at: None,
            give_up_at: None,
            station_stopping: false,
        }
    }

    pub(super) fn run(mut self) -> Result<(), ShutDownError> {
        let outcome = loop {
            self.turn();
            if self.station.is_stopped() {
                break self.station.failure().cloned().map_or(Ok(()), Err);
            }
            if self.give_up_at.is_some_and(|limit| Instant::now() >= limit) {
                break Err(ShutDownError::TimedOut);
            }
            let own = [self.look_at, self.give_up_at].into_iter().flatten().min();
            let own = own.map(|due| due.saturating_duration_since(Instant::now()));
            let timeout = [self.station.timeout(), own].into_iter().flatten().min();
            self.doorbell.sleep(&self.station, timeout);
        };
        let engine = Arc::new(Mutex::new(self.station.into_engine()));
        for mut seat in self.seats.into_values() {
            seat.finish(Some(Arc::clone(&engine)));
        }
        outcome
    }

    fn turn(&mut self) {
        for _ in 0..BATCH_COMMANDS {
            let Ok(command) = self.commands.try_recv() else { break };
            self.obey(command);
        }
        // Before the poll, so that a reader's progress is known when its time is judged.
        if self.look_at.take_if(|due| Instant::now() >= *due).is_some() {
            self.attend_all(Seat::is_stalled);
        }
        self.station.poll();
        self.lookout.look(&self.station);
        self.follow_orders();
        // A send that is refused at once makes its member ready again, so busy senders could keep
        // an open loop going. Such a send also makes the station due, so the next turn follows.
        for _ in 0..self.seats.len() {
            let Some(member) = self.station.next_ready() else { break };
            self.attend(member);
        }
        for member in mem::take(&mut self.backlogged) {
            self.attend(member);
        }
        for join in mem::take(&mut self.held_joins) {
            self.join(join);
        }
        if self.give_up_at.is_some() && self.backlogged.is_empty() && !self.station_stopping {
            self.station_stopping = true;
            self.station.stop();
        }
    }

    /// A reply never blocks: its channel has room for one, and its asker is waiting.
    fn obey(&mut self, command: Command) {
        match command {
            Command::Attend(member) => {
                if let Some(seat) = self.seats.get(&member) {
                    seat.release_button();
                    self.attend(member);
                }
            }
            Command::Join(join) => self.join(join),
            Command::Status(reply) => _ = reply.send(self.station.status()),
            Command::Check(reply) => {
                self.station.check();
                _ = reply.send(());
            }
            Command::Order(order, reply) => self.held_orders.push_back((order, reply)),
            Command::Stop => {
                self.give_up_at = Some(Instant::now() + SHUT_DOWN_LIMIT);
                self.seats.values().for_each(Seat::stop);
                self.attend_all(|_| true);
            }
        }
    }

    fn follow_orders(&mut self) {
        if let Some(outcome) = self.station.take_order_outcome()
            && let Some(reply) = self.order_reply.take()
        {
            _ = reply.send(outcome);
        }
        while self.order_reply.is_none()
            && let Some((order, reply)) = self.held_orders.pop_front()
        {
            match self.station.order(order) {
                Ok(()) => self.order_reply = Some(reply),
                refusal => _ = reply.send(refusal),
            }
        }
    }

    fn join(&mut self, join: Join) {
        let joined = match self.give_up_at {
            Some(_) => Err(JoinError::Stopped),
            None => self.station.join(&join.group, join.options.clone()),
        };
        if joined == Err(JoinError::NameTaken)
            && self.seats.values().any(|seat| seat.lingers_in(&join.group))
        {
            return self.held_joins.push(join);
        }
        let member = match joined {
            Ok(member) => member,
            Err(error) => return join.reply.send(Err(error)),
        };
        let name = self.station.member_name(member).expect("a new member has a name").clone();
        self.seats.insert(member, Seat::new(member, name, join, Arc::clone(&self.doorbell)));
    }

    fn attend_all(&mut self, wanted: impl Fn(&Seat) -> bool) {
        let seats = self.seats.iter().filter(|(_, seat)| wanted(seat));
        for member in seats.map(|(&member, _)| member).collect::<Vec<_>>() {
            self.attend(member);
        }
    }

    fn attend(&mut self, member: MemberId) {
        let Some(seat) = self.seats.get_mut(&member) else { return };
        seat.attend(&mut self.station);
        if seat.is_over() {
            self.seats.remove(&member);
            return;
        }
        if seat.has_backlog() {
            self.backlogged.insert(member);
        }
        if seat.is_stalled() {
            self.look_at.get_or_insert_with(|| Instant::now() + self.look_interval);
        }
    }
}
