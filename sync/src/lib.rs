//! The global clock.
//!
//! [`Synchroniser`] is a state machine with no I/O. It keeps a [`Dial`], which turns the station's
//! own monotonic time into global time and an error bound.
//!
//! The oldest station of a view *leads* it in rounds. It multicasts a *tick*, and each *follower*
//! answers with a *report*. The next tick says when the last one left and when each report arrived.
//! That gives a follower two things:
//!
//! - **An estimate.** Two followers in turn multicast their reports. One multicast frame reaches
//!   all stations at nearly the same instant, whatever delayed its sending, so its arrival here and
//!   at the leader pairs the two clocks *a posteriori*. Two stations have no third to listen to, and
//!   use the middle of the round trip.
//! - **A bound.** No frame arrives before it leaves, so a round trip confines the leader's clock to
//!   an interval, however slow or lopsided the network is.
//!
//! The leader only carries the time. It takes the median of the stations' readings at the start of
//! each view, and steers to the median of their rates, so a minority of wrong clocks has no say
//! even if the leader's is among them.
//!
//! This crate is a part of xAMp's inside. Its interface may change in any release.

#![forbid(unsafe_code)]

mod choice;
mod dial;
mod follower;
#[cfg(test)]
mod golden;
mod leader;
mod line;
mod message;
mod oscillator;
mod shared;
mod steering;
mod synchroniser;
#[cfg(test)]
mod tests;
mod tracker;

pub use dial::{Dial, Reading};
pub use message::describe;
pub use oscillator::Oscillator;
pub use shared::{DialReader, DialWriter, NoDial};
pub use synchroniser::{Change, Counters, Recipient, Synchroniser};
