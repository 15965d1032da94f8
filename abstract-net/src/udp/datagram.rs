//! What UDP links say to each other; `docs/wire.md` has the layout.

#![forbid(unsafe_code)]

use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use xamp_lse::{Malformed, Put, Reader};

use crate::versions::FIRST_VERSION;
use crate::{Address, ClusterId};

const MAGIC: [u8; 2] = *b"xU";
/// What a datagram adds to a frame.
pub(super) const FRAME_HEADER_BYTES: usize = 22;
pub(super) const SHORTEST_TALK_BYTES: usize = 15;
pub(super) const MAX_INTRODUCTIONS: usize = 40;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Datagram<'a> {
    /// The sending link, which draws its address at random when it opens.
    pub(super) source: Address,
    pub(super) body: Body<'a>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Body<'a> {
    Frame { sequence: u64, destination: Address, frame: &'a [u8] },
    Talk(ClusterId, Talk),
}

/// What links say for themselves.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Talk {
    /// Multicast, with a rising number. Whoever listens on one of these channels is to answer.
    Beacon {
        number: u64,
        channels: u64,
    },
    /// That link's beacon came.
    Heard {
        number: u64,
        of: Address,
    },
    Greeting(Greeting),
    /// Links that the sender is in touch with.
    Introductions(Vec<(Address, SocketAddr)>),
    /// The sender's station is on raw Ethernet.
    Elsewhere,
    /// Something that a later release says. Sent, it shows no more than the sender's version.
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Greeting {
    /// A secret for the place that this goes to. Whoever echoes it can be reached there.
    pub(super) token: u64,
    /// The recipient's token for the sender, or 0.
    pub(super) echo: u64,
    /// How many more greetings may follow from this one.
    pub(super) turns: u8,
    pub(super) wants_answer: bool,
    /// The channels that the sender listens on, and those that it thinks the recipient does.
    pub(super) channels: u64,
    pub(super) your_channels: u64,
    /// How often the sender's channels have changed.
    pub(super) edition: u64,
    /// A digest of the sender and its live peers. If the recipient's differs, it introduces its own.
    pub(super) company: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unreadable {
    Malformed,
    Version(u8),
}

impl From<Malformed> for Unreadable {
    fn from(_: Malformed) -> Self {
        Self::Malformed
    }
}

impl<'a> Datagram<'a> {
    /// What goes ahead of a beacon that asks everybody: a small one that asks nobody. Strangers hear
    /// it even on a path that drops full-size packets, so their stations can name that fault.
    pub(super) fn herald(&self) -> Option<Self> {
        let Body::Talk(cluster, Talk::Beacon { number, channels: u64::MAX }) = self.body else {
            return None;
        };
        let body = Body::Talk(cluster, Talk::Beacon { number, channels: 0 });
        Some(Self { source: self.source, body })
    }

    pub(crate) fn put(&self, out: &mut Vec<u8>) {
        out.put(&MAGIC);
        out.put_u8(FIRST_VERSION);
        out.put(&self.source.0);
        match &self.body {
            Body::Frame { sequence, destination, frame } => {
                out.put_u8(1);
                out.put_u48(*sequence);
                out.put(&destination.0);
                out.put(frame);
            }
            Body::Talk(cluster, talk) => {
                out.put_u8(2);
                out.put_u32(cluster.0);
                talk.put(out);
            }
        }
    }

    pub(crate) fn read(bytes: &'a [u8]) -> Result<Self, Unreadable> {
        let mut reader = Reader::new(bytes.strip_prefix(&MAGIC).ok_or(Unreadable::Malformed)?);
        match reader.u8()? {
            FIRST_VERSION => {}
            other => return Err(Unreadable::Version(other)),
        }
        let source = read_link(&mut reader)?;
        let body = match reader.u8()? {
            1 => {
                let (sequence, destination) = (reader.u48()?, Address(reader.array()?));
                Body::Frame { sequence, destination, frame: reader.rest() }
            }
            2 => Body::Talk(ClusterId(reader.u32()?), Talk::read(&mut reader)?),
            _ => return Err(Unreadable::Malformed),
        };
        Ok(Self { source, body })
    }
}

impl Talk {
    fn put(&self, out: &mut Vec<u8>) {
        match self {
            Self::Beacon { number, channels } => {
                out.put_u8(1);
                out.put_number(*number);
                out.put_u64(*channels);
            }
            Self::Heard { number, of } => {
                out.put_u8(2);
                out.put_number(*number);
                out.put(&of.0);
            }
            Self::Greeting(greeting) => {
                out.put_u8(3);
                out.put_u64(greeting.token);
                out.put_u64(greeting.echo);
                out.put_u8(greeting.turns);
                out.put_flag(greeting.wants_answer);
                out.put_u64(greeting.channels);
                out.put_u64(greeting.your_channels);
                out.put_number(greeting.edition);
                out.put_option(greeting.company, Put::put_u64);
            }
            Self::Introductions(links) => {
                out.put_u8(4);
                out.put_list(links, |out, (link, place)| {
                    out.put(&link.0);
                    out.put(&match place.ip() {
                        IpAddr::V4(ip) => ip.to_ipv6_mapped().octets(),
                        IpAddr::V6(ip) => ip.octets(),
                    });
                    out.put_u16(place.port());
                });
            }
            Self::Elsewhere => out.put_u8(5),
            Self::Unknown => out.put_u8(0),
        }
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(match reader.u8()? {
            1 => Self::Beacon { number: reader.number()?, channels: reader.u64()? },
            2 => Self::Heard { number: reader.number()?, of: read_link(reader)? },
            3 => Self::Greeting(Greeting {
                token: reader.u64()?,
                echo: reader.u64()?,
                turns: reader.u8()?,
                wants_answer: reader.flag()?,
                channels: reader.u64()?,
                your_channels: reader.u64()?,
                edition: reader.number()?,
                company: reader.option(Reader::u64)?,
            }),
            4 => Self::Introductions(reader.list(MAX_INTRODUCTIONS, |reader| {
                let (link, ip) = (read_link(reader)?, Ipv6Addr::from(reader.array::<16>()?));
                Ok((link, SocketAddr::new(ip.to_canonical(), reader.u16()?)))
            })?),
            5 => Self::Elsewhere,
            _ => Self::Unknown,
        })
    }
}

fn read_link(reader: &mut Reader<'_>) -> Result<Address, Malformed> {
    let address = Address(reader.array()?);
    (!address.is_multicast()).then_some(address).ok_or(Malformed("a link's address is multicast"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::MIN_MTU;

    #[test]
    fn every_datagram_round_trips_fits_the_least_mtu_and_has_no_readable_prefix() {
        let (source, cluster) = (Address([2, 1, 2, 3, 4, 5]), ClusterId::of("xamp"));
        let places = ["10.0.0.1:9", "[fd00::1]:7450"].map(|it| (source, it.parse().unwrap()));
        let (token, echo, channels, your_channels, company) = (1, 2, 3, 4, Some(5));
        let greeting = Greeting {
            token,
            echo,
            turns: 3,
            wants_answer: true,
            channels,
            your_channels,
            edition: 6,
            company,
        };
        let introductions = Talk::Introductions(places.repeat(MAX_INTRODUCTIONS / 2));
        let talks = [
            Talk::Beacon { number: 7, channels },
            Talk::Heard { number: 7, of: source },
            Talk::Greeting(greeting),
            introductions,
        ];
        let frame = Body::Frame { sequence: 1 << 47, destination: source, frame: b"" };
        for body in talks.map(|talk| Body::Talk(cluster, talk)).into_iter().chain([frame]) {
            let (datagram, mut bytes) = (Datagram { source, body }, Vec::new());
            datagram.put(&mut bytes);
            assert!(bytes.len() <= MIN_MTU);
            if let Body::Frame { .. } = datagram.body {
                assert_eq!(bytes.len(), FRAME_HEADER_BYTES);
            }
            assert_eq!(Datagram::read(&bytes), Ok(datagram));
            assert!((0..bytes.len()).all(|end| Datagram::read(&bytes[..end]).is_err()));
        }
    }
}
