//! What a member's thread does: it obeys orders, sends when that is due, and reads.

use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::mpsc::{Receiver, TryRecvError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use fastrand::Rng;
use xamp::{Qos, SendOptions, WhenFull};
use xamp_dialog::{Client, ClientError, Incoming, Join, Reader};

use super::member::{Order, Remains, SharedGlance};
use super::mishap::seconds;
use super::transcript::Transcript;

const TICK: Duration = Duration::from_millis(10);
/// Less than the station queues for a member, so that a write never waits for the group while this
/// thread should be reading.
const WINDOW_BYTES: usize = 128 << 10;
const WINDOW_SENDS: usize = 256;
const FLOOD_MESSAGE_BYTES: usize = 64 << 10;
/// Together half as much again as a station keeps for a member.
const FLOOD_MESSAGES: usize = 96;
const MOST_IN_A_BURST: usize = 8;
const PROBE: &[u8] = b"probe of round ";

pub(super) struct Actor {
    client: Client,
    transcript: Transcript,
    glance: SharedGlance,
    dice: Rng,
    messages_per_s: f64,
    next_burst: Instant,
    serial: u64,
    flood_left: usize,
    is_hushed: bool,
    /// How long it takes over an event, and until when.
    dawdle: Option<(Duration, Instant)>,
    next_read: Instant,
}

impl Actor {
    pub(super) fn new(
        client: Client,
        transcript: Transcript,
        glance: SharedGlance,
        messages_per_s: f64,
        dice: Rng,
    ) -> Self {
        Self {
            client,
            transcript,
            glance,
            dice,
            messages_per_s,
            next_burst: Instant::now(),
            serial: 0,
            flood_left: 0,
            is_hushed: false,
            dawdle: None,
            next_read: Instant::now(),
        }
    }

    pub(super) fn run(mut self, orders: &Receiver<Order>) -> Remains {
        let outcome = self.live(orders);
        let (log, (writer, reader)) = (self.transcript.log, self.client.split());
        // This writes what is still buffered.
        drop(writer);
        if log.abandoned {
            // Its station may have gone first.
            _ = write_half_a_send(&reader, &log.group, &mut self.dice);
        }
        Remains { connection: (!log.abandoned).then_some(reader), log, outcome }
    }

    fn live(&mut self, orders: &Receiver<Order>) -> Result<()> {
        let log = &self.transcript.log;
        let when_full = if log.rejects_when_full { WhenFull::Reject } else { WhenFull::Block };
        let name = log.name.split('@').next().unwrap_or_default();
        self.client.set_timeout(Some(TICK))?;
        let join = Join::new(&log.group).name(name).when_full(when_full);
        self.client.join(log.asked.as_ref().map_or(join, |rules| join.rules(rules)))?;
        unless_closed(self.client.flush())?;

        while !self.transcript.log.has_ended() || self.transcript.open_sends > 0 {
            match orders.try_recv() {
                Ok(Order::Finish) | Err(TryRecvError::Disconnected) => break,
                Ok(Order::Die) if !self.transcript.log.has_ended() => {
                    (self.transcript.log.leaving, self.transcript.log.abandoned) = (true, true);
                    break;
                }
                Ok(order) => self.obey(order)?,
                Err(TryRecvError::Empty) => {}
            }
            if Instant::now() < self.next_read {
                thread::sleep(TICK / 2);
                continue;
            }
            self.send_what_is_due()?;
            unless_closed(self.client.flush())?;
            if !self.read()? {
                self.transcript.note_end()?;
                break;
            }
        }
        Ok(())
    }

    fn obey(&mut self, order: Order) -> Result<()> {
        let log = &mut self.transcript.log;
        match order {
            Order::Leave => {
                log.leaving = true;
                unless_closed(self.client.leave(&log.group))?;
            }
            Order::Dawdle { per_event, length } => {
                log.stalled = true;
                self.dawdle = Some((per_event, Instant::now() + length));
            }
            Order::Flood => self.flood_left = FLOOD_MESSAGES,
            Order::Hush => {
                (self.is_hushed, self.flood_left) = (true, 0);
                (self.dawdle, self.next_read) = (None, Instant::now());
            }
            Order::Probe(round) if !log.leaving => {
                let probe = [PROBE, &round.to_le_bytes()].concat();
                for &qos in Qos::ALL {
                    let options = self.plain_options(qos);
                    self.send(&options, &probe)?;
                }
            }
            Order::Resume => self.is_hushed = false,
            Order::Probe(_) | Order::Die | Order::Finish => {}
        }
        Ok(())
    }

    fn send_what_is_due(&mut self) -> Result<()> {
        while self.flood_left > 0 && self.may_send() {
            self.flood_left -= 1;
            self.send_noise(FLOOD_MESSAGE_BYTES)?;
        }
        if Instant::now() >= self.next_burst {
            let burst = self.dice.usize(1..=MOST_IN_A_BURST);
            let gap = seconds(&mut self.dice, 0.0, 2.0 * burst as f64 / self.messages_per_s);
            self.next_burst = Instant::now() + gap;
            for _ in 0..burst {
                if self.may_send() {
                    let bytes = self.draw_size();
                    self.send_noise(bytes)?;
                }
            }
        }
        Ok(())
    }

    fn may_send(&self) -> bool {
        let Transcript { log, open_sends, open_bytes, .. } = &self.transcript;
        let has_room = *open_sends < WINDOW_SENDS && *open_bytes < WINDOW_BYTES;
        has_room && !(self.is_hushed || log.leaving || log.has_ended())
    }

    fn draw_size(&mut self) -> usize {
        match self.dice.u16(..1000) {
            0 => self.dice.usize(200_000..=1 << 20),
            1..60 => self.dice.usize(1600..=32_000),
            60..200 => self.dice.usize(1000..=1600),
            _ => self.dice.usize(8..=200),
        }
    }

    /// The serial number makes the payload unlike the member's others.
    fn send_noise(&mut self, bytes: usize) -> Result<()> {
        let mut payload = vec![0; bytes];
        self.dice.fill(&mut payload);
        self.serial += 1;
        payload[..8].copy_from_slice(&self.serial.to_le_bytes());
        let options = self.draw_options();
        self.send(&options, &payload)
    }

    /// Two in five are atomic.
    fn draw_options(&mut self) -> SendOptions {
        let qos = Qos::ALL.get(self.dice.usize(..10)).copied().unwrap_or(Qos::Atomic);
        let options = self.plain_options(qos);
        match qos {
            Qos::BestEffort if self.dice.bool() => options.acks(self.dice.u32(..=3)),
            Qos::AtLeast if self.dice.bool() => options.acks(self.dice.u32(1..=3)),
            _ => options,
        }
    }

    /// With these, every member gets the message.
    fn plain_options(&mut self, qos: Qos) -> SendOptions {
        let options = SendOptions::new(qos);
        match qos {
            Qos::Tight => options.priority(self.dice.u8(..3)),
            Qos::Delta => options.delta(Duration::from_millis(self.dice.u64(..20))),
            _ => options,
        }
    }

    fn send(&mut self, options: &SendOptions, payload: &[u8]) -> Result<()> {
        self.transcript.note_send(options, payload);
        unless_closed(self.client.send(&self.transcript.log.group, options, payload))
    }

    /// Reads an event if one comes soon. Returns whether the connection is still open.
    fn read(&mut self) -> Result<bool> {
        let incoming = match self.client.receive() {
            Ok(Some(incoming)) => incoming,
            Err(ClientError::TimedOut) => return Ok(true),
            Ok(None) | Err(ClientError::Closed) => return Ok(false),
            Err(error) => return Err(error.into()),
        };
        self.transcript.note(&incoming)?;
        let mut glance = self.glance.lock();
        glance.open_sends = self.transcript.open_sends;
        match incoming {
            Incoming::View(view) => {
                glance.view = view.id.to_owned();
                (glance.members, glance.primary) = (view.members.len(), view.primary);
            }
            Incoming::Message(message) => {
                if let Some(Ok(round)) = message.payload.strip_prefix(PROBE).map(TryInto::try_into)
                {
                    let round = u64::from_le_bytes(round);
                    glance.probes = glance.probes.max((round, 0));
                    glance.probes.1 += usize::from(glance.probes.0 == round);
                }
            }
            _ => {}
        }
        if let Some((per_event, until)) = self.dawdle {
            self.next_read = until.min(Instant::now() + per_event);
        }
        Ok(true)
    }
}

/// Writes a send up to any byte but its last. It is not in the log, so nobody may deliver it.
fn write_half_a_send(connection: &Reader, group: &str, dice: &mut Rng) -> io::Result<()> {
    let request = format!("SEND {group} atomic 20\n{:20}\n", "never whole");
    let mut stream = UnixStream::from(connection.as_fd().try_clone_to_owned()?);
    stream.write_all(&request.as_bytes()[..dice.usize(..request.len())])
}

/// That a station has gone is left for the reading side to find, after its last words.
fn unless_closed<T>(outcome: Result<T, ClientError>) -> Result<()> {
    match outcome {
        Ok(_) | Err(ClientError::Closed) => Ok(()),
        Err(error) => Err(error.into()),
    }
}
