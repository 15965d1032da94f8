//! Copies of the frames that pass between the engine and its link, for the socket's captures.

use std::time::SystemTime;

use xamp_abstract_net::Address;

use super::Station;
use crate::engine::Engine;

/// A frame as the engine saw it, and so without a key's seal. It is not a stable API.
#[doc(hidden)]
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TappedFrame {
    pub time: SystemTime,
    pub is_sent: bool,
    /// The address of this station's link.
    pub own_address: Address,
    /// Where it went, or where it came from.
    pub peer_address: Address,
    /// The station of the view that is at that address.
    pub peer: Option<String>,
    /// The group whose view it belongs to.
    pub group: Option<String>,
    pub bytes: Vec<u8>,
}

/// It holds the frames of one turn, which are few. While it is off, a frame costs one branch.
#[derive(Default)]
pub(super) struct Tap {
    is_on: bool,
    own_address: Address,
    frames: Vec<TappedFrame>,
}

impl Tap {
    #[inline]
    pub(super) fn start_turn(&mut self, own_address: impl FnOnce() -> Address) {
        if self.is_on {
            self.frames.clear();
            self.own_address = own_address();
        }
    }

    #[inline]
    pub(super) fn note_received(&mut self, engine: &Engine, source: Address, frame: &[u8]) {
        if self.is_on {
            self.copy(engine, false, source, frame);
        }
    }

    #[inline]
    pub(super) fn note_sent(&mut self, engine: &Engine, destination: Address, frame: &[u8]) {
        if self.is_on {
            self.copy(engine, true, destination, frame);
        }
    }

    #[cold]
    #[expect(
        clippy::disallowed_methods,
        reason = "captures are compared with logs, by the wall clock"
    )]
    fn copy(&mut self, engine: &Engine, is_sent: bool, peer_address: Address, frame: &[u8]) {
        self.frames.push(TappedFrame {
            time: SystemTime::now(),
            is_sent,
            own_address: self.own_address,
            peer_address,
            peer: engine.station_at(peer_address).map(str::to_owned),
            group: engine.group_of(frame).map(str::to_owned),
            bytes: frame.to_vec(),
        });
    }
}

/// These are not a stable API.
#[doc(hidden)]
impl Station {
    pub fn set_tap(&mut self, is_on: bool) {
        if is_on != self.driver.tap.is_on {
            self.driver.tap = Tap { is_on, ..Tap::default() };
        }
    }

    /// The frames of the last poll, while the tap is on.
    pub fn tapped_frames(&self) -> &[TappedFrame] {
        &self.driver.tap.frames
    }
}
