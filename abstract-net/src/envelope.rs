//! The header that every xAMp frame starts with; `docs/wire.md` has the layout.

use xamp_lse::{Malformed, Put, Reader};

use crate::versions::{FIRST_VERSION, LAST_VERSION};
use crate::{ClusterId, Incarnation, Mask, WireVersions};

/// The smallest MTU that xAMp runs on: a station's report on 128 others must fit one frame.
pub const MIN_MTU: usize = 1200;

pub(crate) const MAGIC: [u8; 2] = *b"xA";
/// It stands in place of the version in an encrypted frame.
pub(crate) const SEALED: u8 = 0x81;
const SELECTIVE: u8 = 0x80;
/// The checksum ends here, and covers everything after itself.
const CHECKED_FROM: usize = 7;
pub(crate) const PROTOCOL_OFFSET: usize = 7;
const HEADER_BYTES: usize = 22;
const MASK_BYTES: usize = 16;

/// The layer that a frame is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    /// Station membership.
    Stations = 1,
    /// The talk between a station and the monitor that changes group views.
    Control = 2,
    /// A group's messages and responses.
    Group = 3,
    /// The global clock. Links note when its frames arrive.
    Clock = 4,
}

/// Why a frame was dropped unread.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// It is not an xAMp frame, or it is cut short.
    #[error("malformed: {0}")]
    Malformed(#[from] Malformed),
    /// It has a wire version that this station does not speak.
    #[error("unknown wire version {0}")]
    Version(u8),
    /// It is encrypted, and this station has no key.
    #[error("encrypted")]
    Encrypted,
    /// It belongs to another cluster.
    #[error("another cluster's")]
    Cluster,
    /// It is a selective frame that leaves this station out.
    #[error("not addressed to this station")]
    NotSelected,
    /// It was damaged on the way.
    #[error("wrong checksum")]
    Checksum,
}

/// A frame that passed every check of its envelope.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Opened<'a> {
    /// Who sent it.
    pub source: Incarnation,
    /// The wire version of its body.
    pub version: u8,
    /// The layer that it is for.
    pub protocol: Protocol,
    /// What that layer wrote, without the link's padding.
    pub body: &'a [u8],
}

/// Wraps and unwraps one station's frames.
#[derive(Clone, Copy, Debug)]
pub struct Envelope {
    cluster: ClusterId,
    source: Incarnation,
    versions: WireVersions,
}

impl Envelope {
    /// The most that an envelope adds to a body.
    pub const MAX_BYTES: usize = HEADER_BYTES + MASK_BYTES;

    /// The envelope of `source`, a station of `cluster`.
    pub fn new(cluster: ClusterId, source: Incarnation) -> Self {
        Self { cluster, source, versions: WireVersions::SUPPORTED }
    }

    /// The same for a station that pretends to speak these versions.
    #[must_use]
    pub fn speaking(self, versions: WireVersions) -> Self {
        Self { versions, ..self }
    }

    /// Replaces `frame` with one that carries `body`, which must fit the link's MTU with it.
    /// With `selected`, only the stations of those short addresses will open it.
    pub fn seal(
        &self,
        protocol: Protocol,
        selected: Option<Mask>,
        body: &[u8],
        frame: &mut Vec<u8>,
    ) {
        self.seal_as(FIRST_VERSION, protocol, selected, body, frame);
    }

    /// Like [`seal`](Self::seal), for a body of any wire version and not only the first.
    pub fn seal_as(
        &self,
        version: u8,
        protocol: Protocol,
        selected: Option<Mask>,
        body: &[u8],
        frame: &mut Vec<u8>,
    ) {
        frame.clear();
        frame.put(&MAGIC);
        frame.put_u8(version);
        frame.put_u32(0);
        frame.put_u8(protocol as u8 | selected.map_or(0, |_| SELECTIVE));
        frame.put_u16(body.len() as u16);
        frame.put_u32(self.cluster.0);
        frame.put_u64(self.source.0);
        if let Some(mask) = selected {
            frame.put(&mask.0.to_le_bytes());
        }
        frame.put(body);
        let checksum = crc32c::crc32c(&frame[CHECKED_FROM..]);
        frame[CHECKED_FROM - 4..CHECKED_FROM].copy_from_slice(&checksum.to_le_bytes());
    }

    /// Checks a received frame, for the station that has `short_address`, if it has one yet.
    pub fn open<'a>(
        &self,
        frame: &'a [u8],
        short_address: Option<usize>,
    ) -> Result<Opened<'a>, Refusal> {
        let opened = Self::read(frame, |cluster, selected| match selected {
            _ if cluster != self.cluster => Err(Refusal::Cluster),
            Some(mask) if !short_address.is_some_and(|mine| mask.contains(mine)) => {
                Err(Refusal::NotSelected)
            }
            _ => Ok(()),
        })?;
        let is_known = match opened.protocol {
            Protocol::Stations => opened.version == FIRST_VERSION,
            _ => self.versions.contains(opened.version),
        };
        if is_known { Ok(opened) } else { Err(Refusal::Version(opened.version)) }
    }

    /// Whether a frame, sound or not, says that it is the clock's. Those are never selective.
    #[inline]
    pub fn is_for_clock(frame: &[u8]) -> bool {
        frame.get(PROTOCOL_OFFSET) == Some(&(Protocol::Clock as u8)) && frame.starts_with(&MAGIC)
    }

    /// Where a frame, sound or not, says that its body ends.
    pub(crate) fn length_of(frame: &[u8]) -> Option<usize> {
        let [b'x', b'A', FIRST_VERSION..=LAST_VERSION, _, _, _, _, kind, low, high, ..] = *frame
        else {
            return None;
        };
        let mask = if kind & SELECTIVE == 0 { 0 } else { MASK_BYTES };
        Some(HEADER_BYTES + mask + usize::from(u16::from_le_bytes([low, high])))
    }

    /// Checks a frame as an onlooker: whichever cluster, stations and version it is for.
    pub fn peek(frame: &[u8]) -> Result<Opened<'_>, Refusal> {
        Self::read(frame, |_, _| Ok(()))
    }

    /// `admit` comes before the checksum, so that a frame for others costs next to nothing.
    fn read(
        frame: &[u8],
        admit: impl FnOnce(ClusterId, Option<Mask>) -> Result<(), Refusal>,
    ) -> Result<Opened<'_>, Refusal> {
        let mut reader = Reader::new(frame);
        if reader.array()? != MAGIC {
            return Err(Malformed("wrong magic number").into());
        }
        let version = match reader.u8()? {
            version @ FIRST_VERSION..=LAST_VERSION => version,
            SEALED => return Err(Refusal::Encrypted),
            other => return Err(Refusal::Version(other)),
        };
        let checksum = reader.u32()?;
        let kind = reader.u8()?;
        let length = reader.u16()?;
        let cluster = ClusterId(reader.u32()?);
        let source = Incarnation(reader.u64()?);
        let selected = (kind & SELECTIVE != 0).then(|| reader.array()).transpose()?;
        admit(cluster, selected.map(|bits| Mask(u128::from_le_bytes(bits))))?;
        let body = reader.bytes(length.into())?;
        let end = frame.len() - reader.rest().len();
        if crc32c::crc32c(&frame[CHECKED_FROM..end]) != checksum {
            return Err(Refusal::Checksum);
        }
        let protocol = match kind & !SELECTIVE {
            1 => Protocol::Stations,
            2 => Protocol::Control,
            3 => Protocol::Group,
            4 => Protocol::Clock,
            _ => return Err(Malformed("unknown protocol").into()),
        };
        Ok(Opened { source, version, protocol, body })
    }
}
