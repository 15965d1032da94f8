//! The node's link, for bare frames with no protocol.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use xamp::{Keyring, LinkChoice, Wait};
use xamp_abstract_net::{Address, ClusterId, Link, Network};
use xamp_lse::{Malformed, Put, Reader, Time};

use crate::port::is_readable_within;

/// As long as a station spins under `--wait auto`.
const AUTO_SPIN: Duration = Duration::from_micros(200);
/// Where all nodes listen. No cluster or group of xAMp has this address.
pub(crate) const EVERYBODY: Address = Address([0x03, 0xbe, b'x', b'A', b'M', b'p']);
pub(crate) const BATCH_FRAMES: usize = 64;
/// Only the UDP link looks at it, to choose its peers and its multicast group.
const CLUSTER: &str = "xamp-bench";
const MAGIC: [u8; 2] = *b"xB";
const HEADER_BYTES: usize = 11;

/// What a bare frame is for, and so what its number is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// The sender is at the meeting of this number.
    Meet,
    /// Asks for a `Pong` of the same number.
    Ping,
    Pong,
    /// This many frames have been sent, this one included.
    Data,
    /// The number of the `Data` frame just received.
    Ack,
    /// Asks for a `Count`.
    Poll,
    /// This many `Data` frames have been received.
    Count,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Frame<'a> {
    pub(crate) kind: Kind,
    pub(crate) number: u64,
    /// It may end in zeros that the sender did not write.
    pub(crate) body: &'a [u8],
}

impl<'a> Frame<'a> {
    fn parse(bytes: &'a [u8]) -> Result<Self, Malformed> {
        use Kind::{Ack, Count, Data, Meet, Ping, Poll, Pong};
        let mut reader = Reader::new(bytes);
        let (magic, code) = (reader.array()?, reader.u8()?);
        let kind = [Meet, Ping, Pong, Data, Ack, Poll, Count]
            .into_iter()
            .find(|&kind| magic == MAGIC && kind as u8 == code)
            .ok_or(Malformed("not a bare frame"))?;
        Ok(Self { kind, number: reader.u64()?, body: reader.rest() })
    }
}

pub(crate) struct Wire {
    pub(crate) link: Box<dyn Link>,
    /// The instant that the link knows as `Time::ZERO`.
    pub(crate) origin: Instant,
    wait: Wait,
    frame: Vec<u8>,
}

impl Wire {
    pub(crate) fn new(link: Box<dyn Link>, origin: Instant, wait: Wait) -> Self {
        Self { link, origin, wait, frame: Vec::new() }
    }

    /// Opens the link that a station would. With UDP or a key, frames are lost until a few turns
    /// at both ends have let the links meet.
    pub(crate) fn open(
        interface: &str,
        choice: LinkChoice,
        keyring: Option<Keyring>,
        wait: Wait,
    ) -> Result<Self> {
        let mut network = Network::default();
        network.interfaces.push(interface.to_owned());
        (network.choice, network.keyring) = (choice, keyring);
        Ok(Self::new(network.open(ClusterId::of(CLUSTER))?, Instant::now(), wait))
    }

    /// The body that makes a frame of `frame_bytes`, or as near to that as the link allows.
    pub(crate) fn filler(&self, frame_bytes: usize) -> Vec<u8> {
        vec![0; frame_bytes.min(self.link.mtu()).saturating_sub(HEADER_BYTES)]
    }

    /// Queues a frame for the next [`turn`](Self::turn). Returns false if there was no room.
    pub(crate) fn send(&mut self, to: Address, kind: Kind, number: u64, body: &[u8]) -> bool {
        if !self.link.has_room() {
            return false;
        }
        self.frame.clear();
        self.frame.put(&MAGIC);
        self.frame.put_u8(kind as u8);
        self.frame.put_u64(number);
        self.frame.put(body);
        self.link.send(to, &self.frame);
        true
    }

    /// Flushes, and then receives one batch, for which it waits until `limit` at the latest. Frames
    /// of other kinds, such as a station's last ones, are dropped.
    pub(crate) fn turn(&mut self, limit: Instant, mut sink: impl FnMut(Address, Frame<'_>)) {
        self.link.flush();
        let mut sink = |source, bytes: &[u8]| _ = Frame::parse(bytes).map(|it| sink(source, it));
        let mut spin_until = None;
        loop {
            let now = Instant::now();
            let age = Time::ZERO + now.duration_since(self.origin);
            let maintain_in = self.link.maintain(age).map_or(Duration::MAX, |due| due.since(age));
            if self.link.receive(BATCH_FRAMES, &mut sink) > 0 || now >= limit {
                return;
            }
            match self.wait {
                Wait::Spin => {}
                Wait::Auto if now < *spin_until.get_or_insert(now + AUTO_SPIN) => {
                    thread::yield_now()
                }
                _ => _ = is_readable_within(maintain_in.min(limit - now), self.link.descriptor()),
            }
            self.link.flush();
        }
    }
}

#[cfg(test)]
mod tests {
    use xamp_abstract_net::MemoryLan;

    use super::*;

    #[test]
    fn only_whole_bare_frames_come_through() {
        let lan = MemoryLan::new(1500);
        let [mut here, mut there] =
            [(); 2].map(|()| Wire::new(Box::new(lan.plug()), Instant::now(), Wait::Sleep));
        let address = there.link.address();
        for junk in [&b""[..], b"xB", b"xB\x01short", b"xB\xff12345678", b"xA\x0112345678"] {
            here.link.send(address, junk);
        }
        here.send(address, Kind::Ping, 7, b"body");
        here.link.flush();

        let mut received = Vec::new();
        there.turn(Instant::now(), |_, frame| {
            received.push((frame.kind, frame.number, frame.body[..4].to_vec()));
        });
        assert_eq!(received, [(Kind::Ping, 7, b"body".to_vec())]);
    }
}
