//! What has passed an interface.

#![forbid(unsafe_code)]

use std::io;

use netlink_packet_route::link::{LinkAttribute, LinkMessage};

/// The kernel's counts since an interface was made, from
/// [`Cable::statistics`](crate::Cable::statistics). Bytes include the Ethernet header.
///
/// A frame that the switch drops counts as sent, and not as received. A packet whose segmentation
/// is offloaded may cross the lab whole, and then counts as one frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Statistics {
    /// Frames from the host to the switch.
    pub sent_frames: u64,
    /// The bytes in those.
    pub sent_bytes: u64,
    /// Frames from the switch to the host.
    pub received_frames: u64,
    /// The bytes in those.
    pub received_bytes: u64,
}

impl Statistics {
    pub(crate) fn of(link: &LinkMessage) -> io::Result<Self> {
        let found = link.attributes.iter().find_map(|attribute| match attribute {
            LinkAttribute::Stats64(counts) => Some(Self {
                sent_frames: counts.tx_packets,
                sent_bytes: counts.tx_bytes,
                received_frames: counts.rx_packets,
                received_bytes: counts.rx_bytes,
            }),
            _ => None,
        });
        found.ok_or_else(|| io::Error::other("the kernel gave no statistics for the interface"))
    }
}
