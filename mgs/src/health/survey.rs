//! A measurement of the paths to all stations in reach, which an operator has asked for.
//!
//! It opens with a *roll call*: probes for anybody, which every station answers as it would an
//! exam's. Whoever is known or heard by its end gets probes until a full [`Reception`] has passed
//! both ways, a few stations at a time. Nothing is judged here, so a survey changes no view and
//! posts no finding.

use xamp_abstract_net::Address;

use crate::reception::Reception;

const ROLL_CALL_TICKS: u32 = 32;
const TICKS_PER_CALL: u32 = 4;
/// A few more than a reception covers, since the last are still on their way.
const MEASURING_TICKS: u32 = 72;
/// Longer than a UDP link takes to say that no peer answers.
const LONELY_TICKS: u32 = 112;

/// How far a survey has got. Its time starts with the first station that it learns of.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Progress {
    lonely_ticks: u32,
    ticks: u32,
}

impl Progress {
    pub(super) fn after_roll_call() -> Self {
        Self { lonely_ticks: 0, ticks: ROLL_CALL_TICKS }
    }

    pub(super) fn tick(&mut self, has_company: bool) {
        *if has_company { &mut self.ticks } else { &mut self.lonely_ticks } += 1;
    }

    pub(super) fn is_enlisting(self) -> bool {
        self.ticks < ROLL_CALL_TICKS
    }

    pub(super) fn calls_roll(self) -> bool {
        self.is_enlisting() && (self.lonely_ticks + self.ticks) % TICKS_PER_CALL == 1
    }

    pub(super) fn is_over(self) -> bool {
        self.ticks >= ROLL_CALL_TICKS + MEASURING_TICKS || self.lonely_ticks >= LONELY_TICKS
    }
}

/// What a survey found of the path to one station.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Measurement {
    /// The station's name.
    pub station: String,
    /// Its link address.
    pub address: Address,
    /// The largest frame that it takes.
    pub mtu: usize,
    /// Whether any frame of its came in the last second.
    pub is_heard: bool,
    /// This station's probes, as far as the other has reported on them.
    pub outbound: Option<Arrivals>,
    /// The other's probes, if any came.
    pub inbound: Option<Arrivals>,
}

/// How many probes arrived and how many were sent: small unicast, small multicast, full-size
/// unicast and full-size multicast ones.
pub type Arrivals = [(u32, u32); 4];

pub(super) fn arrivals(reception: Reception) -> Arrivals {
    [0, 1, 2, 3].map(|kind| {
        let (lost, sent) = reception.count_lost(|serial| serial % 4 == kind);
        (sent - lost, sent)
    })
}
