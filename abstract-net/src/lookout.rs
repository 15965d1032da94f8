//! Notices the stations that one on raw Ethernet can never meet.

use std::time::Duration;

use xamp_lse::Time;

use crate::complaints::{Cause, Complaints};
use crate::envelope::PROTOCOL_OFFSET;
use crate::udp::UdpLink;
use crate::versions::FIRST_VERSION;
use crate::{Address, Envelope, Link, LinkReport, Opened, Protocol};

/// Often enough for a key's proofs to stay fresh.
const LOOK_GAP: Duration = Duration::from_millis(500);

/// Tells of stations that use the UDP link, a key or a kind of discovery that this one does not.
/// It is not waited for: it works in the turns that its station takes anyway.
#[derive(Default)]
pub struct Lookout {
    pub(crate) listeners: Vec<UdpLink>,
    complaints: Complaints,
    next_look: Time,
}

impl Lookout {
    /// Takes a frame that the station has refused.
    pub fn note_refused(&mut self, source: Address, frame: &[u8]) {
        if crate::key::is_sealed(frame) {
            self.complaints.note(source, Cause::HasKey);
        } else if frame.get(PROTOCOL_OFFSET) == Some(&(Protocol::Stations as u8))
            && let Ok(Opened { version, .. }) = Envelope::peek(frame)
            && version != FIRST_VERSION
        {
            self.complaints.note(source, Cause::OtherDiscovery(version));
        }
    }

    /// It is cheap when nothing is due.
    #[inline]
    pub fn look(&mut self, now: Time) {
        if now >= self.next_look {
            self.next_look = now + LOOK_GAP;
            self.complaints.review(now);
            for listener in &mut self.listeners {
                listener.receive(1, &mut |_, _| {});
                listener.maintain(now);
            }
        }
    }

    /// Adds what it has seen.
    pub fn report(&self, report: &mut LinkReport) {
        let mut seen = LinkReport::default();
        self.listeners.iter().for_each(|listener| listener.report(&mut seen));
        report.troubles.extend(seen.troubles.into_iter().chain(self.complaints.troubles()));
    }
}
