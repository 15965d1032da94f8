//! The control plane of one station view: a channel from each station to the coordinator, and
//! the monitor there; and channels between `peers`, for snapshots and messages from outside a group. All of it is
//! thrown away when the station view changes.

mod census;
mod channel;
mod cohort;
mod fate;
#[cfg(test)]
mod golden;
mod message;
mod monitor;
mod peers;
mod plan;
mod roles;

use std::sync::Arc;

use xamp_abstract_net::{Envelope, Incarnation, MAX_STATIONS};
use xamp_lse::{Malformed, Put, Reader, Time, earliest};
use xamp_mgs::{Ballot, StationView};

use self::channel::Channel;
use self::message::Message;
pub(crate) use self::message::{
    Applicant, Cut, Decision, Departures, Downward, Enrolment, Expulsion, Location, MAX_FORSAKEN,
    Past, Position, Report, Round, Summary, Upward, read_index,
};
use self::monitor::Monitor;
use self::peers::Peers;
use super::context::Context;
use super::relay::Letter;

const COORDINATOR: usize = 0;

#[derive(Clone, Debug)]
pub(crate) struct Control {
    stations: Arc<StationView>,
    rank: usize,
    /// By rank. Only the coordinator has more than the first.
    channels: Vec<Channel>,
    monitor: Option<Monitor>,
    peers: Peers,
    /// Whether a channel may have a message, or a frame.
    has_input: bool,
    has_output: bool,
    deadline: Option<Time>,
}

impl Control {
    pub(crate) fn new(stations: Arc<StationView>, rank: usize) -> Self {
        let monitor = (rank == COORDINATOR).then(|| Monitor::new(stations.clone()));
        let channels = vec![
            Channel::among(stations.seats().len());
            if monitor.is_some() { stations.seats().len() } else { 1 }
        ];
        Self {
            stations,
            rank,
            channels,
            monitor,
            peers: Peers::default(),
            has_input: false,
            has_output: false,
            deadline: None,
        }
    }

    pub(crate) fn stations(&self) -> &Arc<StationView> {
        &self.stations
    }

    pub(crate) fn incarnation(&self) -> Incarnation {
        self.stations.seats()[self.rank].incarnation
    }

    pub(crate) fn send(&mut self, message: &Upward) {
        self.channels[COORDINATOR].send(&[message.encode().into()]);
        (self.has_input, self.has_output) = (true, true);
    }

    /// Sends a letter to the station of this rank, which may be this one.
    pub(crate) fn post(&mut self, to: usize, letter: &Letter) {
        self.peers.open(to).send(&[letter.encode().into()]);
        self.has_output = true;
    }

    /// The next letter that has come, and its sender's rank.
    pub(crate) fn next_letter(&mut self) -> Result<Option<(usize, Letter)>, Malformed> {
        self.peers.next_letter(self.rank)
    }

    pub(crate) fn may_have_input(&self) -> bool {
        self.has_input || self.peers.has_input
    }

    /// Takes a control frame, and returns whether it was meant for this station in this view.
    pub(crate) fn receive(
        &mut self,
        source: Incarnation,
        bytes: &[u8],
        context: &mut Context,
    ) -> Result<bool, Malformed> {
        let reader = &mut Reader::new(bytes);
        let (view, to) = (Ballot::read(reader)?, reader.count(MAX_STATIONS)?);
        let is_between_peers = reader.flag()?;
        let is_current = (view, to) == (self.stations.id(), self.rank);
        let channel = match self.stations.rank_of(source).filter(|&it| is_current && it != to) {
            Some(from) if is_between_peers => self.peers.open(from),
            Some(from) if from < self.channels.len() => &mut self.channels[from],
            _ => return Ok(false),
        };
        channel.receive(reader, context)?;
        (self.has_input, self.has_output) = (true, true);
        Ok(true)
    }

    /// Runs the monitor on what has come for it, and returns its next order to this station.
    pub(crate) fn next_order(&mut self) -> Result<Option<Downward>, Malformed> {
        while self.has_input {
            self.has_input = false;
            if self.monitor.is_some() {
                self.channels[COORDINATOR].loop_back();
            }
            for from in 0..self.channels.len() {
                let next = self.channels[from].next_message();
                self.has_input |= next != Ok(None);
                let Some(bytes) = next? else { continue };
                match (Message::decode(bytes)?, &mut self.monitor) {
                    (Message::Upward(message), Some(monitor)) => {
                        self.has_output = true;
                        monitor.receive(from, message, &mut self.channels)?;
                    }
                    (Message::Downward(order), _) if from == COORDINATOR => return Ok(Some(order)),
                    _ => return Err(Malformed("a control message went the wrong way")),
                }
            }
        }
        Ok(None)
    }

    /// Writes the next frame to `out`, and returns whom it is for, and whether it makes up for a loss.
    pub(crate) fn transmit(
        &mut self,
        now: Time,
        out: &mut Vec<u8>,
        context: &mut Context,
    ) -> Option<(Incarnation, bool)> {
        if !self.has_output {
            return None;
        }
        self.deadline = None;
        let monitored = self.channels.iter_mut().enumerate().map(|(rank, it)| (rank, false, it));
        let peers = self.peers.channels.iter_mut().map(|(&rank, it)| (rank, true, it));
        for (rank, is_between_peers, channel) in monitored.chain(peers) {
            if rank == self.rank {
                continue;
            }
            out.clear();
            self.stations.id().put(out);
            out.put_count(rank);
            out.put_flag(is_between_peers);
            if channel.transmit(self.stations.mtu() - Envelope::MAX_BYTES, out, context) {
                return Some((
                    self.stations.seats()[rank].incarnation,
                    channel.take_is_repeating(),
                ));
            }
            self.deadline = earliest(self.deadline, channel.watch(now, context));
        }
        self.has_output = false;
        None
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        let has_work = self.has_input || self.has_output || self.peers.has_input;
        if has_work { Some(Time::ZERO) } else { self.deadline }
    }

    pub(crate) fn handle_timeout(&mut self, now: Time, context: &mut Context) {
        if self.deadline.is_some_and(|deadline| now >= deadline) {
            self.channels.iter_mut().for_each(|channel| channel.handle_timeout(now, context));
            self.peers.handle_timeout(now, context);
            self.has_output = true;
        }
    }

    /// Whether everything that was sent has been acknowledged, both ways.
    pub(crate) fn is_idle(&self) -> bool {
        self.channels.iter().chain(self.peers.channels.values()).all(Channel::is_idle)
    }
}

/// One line about a control frame, for traces.
#[cfg(feature = "unstable-engine")]
pub(crate) fn describe(bytes: &[u8], is_brief: bool) -> Result<String, Malformed> {
    let reader = &mut Reader::new(bytes);
    let (view, to, is_between_peers) = (Ballot::read(reader)?, reader.number()?, reader.flag()?);
    let (kind, held) = (if is_between_peers { "letters" } else { "control" }, reader.number()?);
    let mut line = format!("{kind} in {view} to rank {to}: holds {held}");
    if let Some(sequence) = reader.option(Reader::number)? {
        line += &format!(", frame {sequence}");
    }
    // Only the messages that start and end in this frame can be shown.
    let show = |bytes| match is_between_peers {
        true => Letter::decode(bytes).map(|letter| format!(" {letter}")),
        false if is_brief => Message::decode(bytes).map(|it| format!(" [{}]", it.brief())),
        false => Message::decode(bytes).map(|message| format!(" {message:?}")),
    };
    while let Ok(text) = reader.u32().and_then(|it| reader.bytes(it as usize)).and_then(show) {
        line += &text;
    }
    Ok(line)
}
