//! The control plane of one station view: a channel from each station to the coordinator, and
//! the monitor there. All of it is thrown away when the station view changes.

mod census;
mod channel;
mod cohort;
mod fate;
mod message;
mod monitor;
mod plan;

use std::sync::Arc;

use xamp_abstract_net::{Envelope, Incarnation, MAX_STATIONS, Mask};
use xamp_lse::{Malformed, Put, Reader, Time, earliest};
use xamp_mgs::{Ballot, StationView};

use self::channel::Channel;
use self::message::Message;
pub(crate) use self::message::{
    Applicant, Cut, Decision, Departures, Downward, Enrolment, Expulsion, MAX_FORSAKEN, Past,
    Position, Report, Round, Summary, Upward,
};
use self::monitor::Monitor;
use super::context::Context;

const COORDINATOR: usize = 0;

#[derive(Clone, Debug)]
pub(crate) struct Control {
    stations: Arc<StationView>,
    rank: usize,
    /// By rank. Only the coordinator has more than the first.
    channels: Vec<Channel>,
    monitor: Option<Monitor>,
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
            has_input: false,
            has_output: false,
            deadline: None,
        }
    }

    pub(crate) fn stations(&self) -> &Arc<StationView> {
        &self.stations
    }

    pub(crate) fn send(&mut self, message: &Upward) {
        self.channels[COORDINATOR].send(&[message.encode().into()]);
        (self.has_input, self.has_output) = (true, true);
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
        let from = self.stations.rank_of(source).filter(|&from| from != self.rank);
        let channel = from.and_then(|from| self.channels.get_mut(from));
        let Some(channel) = channel.filter(|_| (view, to) == (self.stations.id(), self.rank))
        else {
            return Ok(false);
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

    fn remote_ranks(&self) -> Mask {
        Mask::first(self.channels.len()) - Mask::only(self.rank)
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
        for rank in self.remote_ranks().iter() {
            out.clear();
            self.stations.id().put(out);
            out.put_count(rank);
            if self.channels[rank].transmit(self.stations.mtu() - Envelope::MAX_BYTES, out, context)
            {
                return Some((
                    self.stations.seats()[rank].incarnation,
                    self.channels[rank].take_is_repeating(),
                ));
            }
            self.deadline = earliest(self.deadline, self.channels[rank].watch(now, context));
        }
        self.has_output = false;
        None
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        if self.has_input || self.has_output { Some(Time::ZERO) } else { self.deadline }
    }

    pub(crate) fn handle_timeout(&mut self, now: Time, context: &mut Context) {
        if self.deadline.is_some_and(|deadline| now >= deadline) {
            self.channels.iter_mut().for_each(|channel| channel.handle_timeout(now, context));
            self.has_output = true;
        }
    }

    /// Whether everything that was sent has been acknowledged, both ways.
    pub(crate) fn is_idle(&self) -> bool {
        self.channels.iter().all(Channel::is_idle)
    }
}

/// One line about a control frame, for traces.
#[cfg(feature = "unstable-engine")]
pub(crate) fn describe(bytes: &[u8]) -> Result<String, Malformed> {
    let reader = &mut Reader::new(bytes);
    let (view, to, held) = (Ballot::read(reader)?, reader.number()?, reader.number()?);
    let mut line = format!("control in {view} to rank {to}: holds {held}");
    if let Some(sequence) = reader.option(Reader::number)? {
        line += &format!(", frame {sequence}");
    }
    // Only the messages that start and end in this frame can be shown.
    while let Ok(bytes) = reader.u32().and_then(|length| reader.bytes(length as usize))
        && let Ok(message) = Message::decode(bytes)
    {
        line += &format!(" {message:?}");
    }
    Ok(line)
}
