//! Best-effort and at-least messages: tr-w-resp with no order, beside the numbered streams.
//!
//! A *cast* is a body of messages with one quorum, in up to 64 frames. It goes only to the sites
//! that it addresses, is delivered on arrival, and is done when enough of them have sent a receipt.
//! Nobody waits for a gap, so a silent station holds up only the casts that need it. A window of
//! the numbers already seen keeps out duplicates.
//!
//! Recipients keep an at-least cast until its origin raises its *floor* past it. When the view ends,
//! each station reports what it keeps, the monitor names one holder for each cast, and those who
//! lack it fetch it from there. So a dead sender's job is finished with no frame sent twice.

mod ending;
mod frame;
#[cfg(test)]
mod golden;
mod quorum;
mod receive;
mod send;

use std::collections::{BTreeMap, VecDeque};

use xamp_abstract_net::Mask;
use xamp_lse::{Buffer, Time};

pub(crate) use self::ending::{CastId, MAX_KEPT_CASTS};
use self::frame::Lack;
#[cfg(feature = "unstable-engine")]
pub(super) use self::frame::{describe, records_of};
pub(crate) use self::quorum::Quorum;
use self::receive::Inbound;
pub(crate) use self::send::NewCast;
use self::send::Outbound;
use crate::engine::retry::Retry;

/// A larger message travels on the numbered stream, which has the means to pace it.
pub(crate) const MAX_CAST_PAYLOAD_BYTES: usize = 64 << 10;
/// With its record's header. It fits `MAX_PARTS` frames of the smallest MTU.
const MAX_BODY_BYTES: usize = MAX_CAST_PAYLOAD_BYTES + 1024;
const MAX_PARTS: usize = 64;
/// A site's newest cast is at most this far above its floor.
const SPAN: u64 = 1024;

#[derive(Clone, Debug)]
struct Cast {
    body: Buffer,
    wants_receipt: bool,
    is_kept: bool,
}

/// The parts of a cast that are to be sent, one bit each. Bits past its last part mean nothing.
#[derive(Clone, Debug)]
struct Sending {
    cast: Cast,
    parts: u64,
    to: Mask,
    is_repeat: bool,
}

/// What the timer waits for. Any change is progress.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Wait {
    Receipts { oldest: u64, holders: Mask },
    Fetch { wanted: usize },
}

#[derive(Clone, Debug, Default)]
pub(super) struct Casts {
    outbound: Outbound,
    /// By origin.
    inbound: BTreeMap<usize, Inbound>,
    sendings: BTreeMap<CastId, Sending>,
    receipts: VecDeque<Lack>,
    /// While the view ends: the casts that this station lacks, with who holds each.
    wanted: BTreeMap<CastId, usize>,
    /// Those up to here have been fetched since the last timeout.
    fetched: Option<CastId>,
    /// The MTU of the stations that end the view, which may be less than the view's.
    ending_mtu: Option<usize>,
    retry: Retry<Wait>,
    /// When to tell the floor, if no cast has by then.
    floor_due: Option<Time>,
    tells_floor: bool,
    /// The last frame was a cast's, so the stream has the next turn.
    pub(super) went_last: bool,
}

impl Casts {
    pub(super) fn owes_nothing(&self) -> bool {
        self.sendings.is_empty() && self.receipts.is_empty()
    }

    fn queue(&mut self, id: CastId, cast: &Cast, parts: u64, to: Mask, is_repeat: bool) {
        let new = || Sending { cast: cast.clone(), parts, to, is_repeat };
        let sending = self.sendings.entry(id).or_insert_with(new);
        sending.parts |= parts;
        sending.to |= to;
    }
}
