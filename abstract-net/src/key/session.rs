//! What a guard knows of another that has proven itself.

use xamp_lse::Time;

use super::cipher::Cipher;
use super::header::Header;
use crate::window::Window;

const TICK_NANOSECONDS: u64 = 100_000_000;
/// A frame that seems older draws a new proof, since the two clocks may have drifted apart.
pub(super) const DOUBTFUL_TICKS: i64 = 25;
/// A frame that seems older is refused.
pub(super) const OLDEST_TICKS: i64 = 50;

/// It wraps after 13 years, which costs one proof.
pub(super) fn tick_of(now: Time) -> u32 {
    (now.nanoseconds() / TICK_NANOSECONDS) as u32
}

pub(super) struct Session {
    pub(super) cipher: Cipher,
    pub(super) seen: Window,
    /// How far its clock is ahead of the guard's, by the quickest frame since its last proof.
    pub(super) lead: i64,
    /// The guard's own counter when it last took a frame from the session.
    pub(super) heard_at: u64,
}

impl Session {
    /// The lead that a frame shows, if it has come at once.
    pub(super) fn lead_of(header: Header, now: Time) -> i64 {
        i64::from(header.tick) - i64::from(tick_of(now))
    }
}
