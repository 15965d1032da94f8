//! Ethernet II framing, which both links share.

use crate::Address;

/// The EtherType of xAMp's frames: the first of the two that IEEE 802 keeps for local use.
pub const ETHER_TYPE: u16 = 0x88b5;

pub(super) const HEADER_BYTES: usize = 14;
/// Ethernet's shortest frame. Not every driver pads what it sends from an AF_XDP socket.
const MIN_BYTES: usize = 60;

/// A frame that is yet to be written into a socket's buffer.
pub(super) struct Outgoing<'a> {
    pub(super) destination: Address,
    pub(super) source: Address,
    pub(super) payload: &'a [u8],
}

impl Outgoing<'_> {
    pub(super) fn len(&self) -> usize {
        (HEADER_BYTES + self.payload.len()).max(MIN_BYTES)
    }

    /// Writes as much of the frame as fits `buffer`, from `offset` on, and returns how much.
    /// A buffer holds at least Ethernet's shortest frame, so only the payload is ever split.
    pub(super) fn write(&self, offset: usize, buffer: &mut [u8]) -> usize {
        let length = buffer.len().min(self.len() - offset);
        if offset > 0 {
            buffer[..length].copy_from_slice(&self.payload[offset - HEADER_BYTES..][..length]);
            return length;
        }
        let (header, rest) = buffer[..length].split_at_mut(HEADER_BYTES);
        header[..6].copy_from_slice(&self.destination.0);
        header[6..12].copy_from_slice(&self.source.0);
        header[12..].copy_from_slice(&ETHER_TYPE.to_be_bytes());
        let (payload, padding) = rest.split_at_mut(self.payload.len().min(rest.len()));
        payload.copy_from_slice(&self.payload[..payload.len()]);
        padding.fill(0);
        length
    }
}

/// A received frame's destination, source and payload. The kernel has checked its EtherType.
pub(super) fn split(frame: &[u8]) -> Option<(Address, Address, &[u8])> {
    let (destination, rest) = frame.split_first_chunk()?;
    let (source, rest) = rest.split_first_chunk()?;
    Some((Address(*destination), Address(*source), rest.get(size_of_val(&ETHER_TYPE)..)?))
}
