//! Passes the station's frames to an operator. They wait in the connection's output, and when that
//! is full they are dropped and counted, so a capture never holds up the station.

use std::io::Write;
use std::time::UNIX_EPOCH;

use xamp::internal::TappedFrame;

use super::Session;
use crate::server::host::Host;
use crate::server::output::Output;
use crate::{ErrorCode, Refusal};

/// Each costs the station a copy of every frame.
const MAX_CAPTURES: usize = 8;
/// It leaves room for replies, so the connection's requests are still read.
const ROOM_BYTES: usize = 896 << 10;

pub(super) struct Capture {
    group: Option<String>,
    /// The frames that were dropped, and that the client has yet to be told of.
    untold_drops: u64,
}

impl Session {
    /// Starts a capture, or changes its filter.
    pub(super) fn capture(&mut self, host: &mut Host, group: Option<&str>) -> Result<(), Refusal> {
        if !self.user.is_operator {
            let text = "only root and the user that runs the station may capture, since that \
                        shows every message; use sudo";
            return Err(Refusal::new(ErrorCode::Forbidden, text));
        }
        self.end_capture(host);
        if host.capturing_slots.len() == MAX_CAPTURES {
            let text = format!("{MAX_CAPTURES} captures are running; end one");
            return Err(Refusal::new(ErrorCode::Busy, text));
        }
        self.capture = Some(Capture { group: group.map(str::to_owned), untold_drops: 0 });
        host.capturing_slots.push(self.id.slot);
        host.station.set_tap(true);
        tracing::info!("user {} is capturing frames", self.user.uid);
        Ok(())
    }

    pub(super) fn end_capture(&mut self, host: &mut Host) {
        if let Some(mut capture) = self.capture.take() {
            capture.tell_drops(&mut self.output);
            host.capturing_slots.retain(|&slot| slot != self.id.slot);
            host.station.set_tap(!host.capturing_slots.is_empty());
        }
    }

    /// Takes the frames of the station's last poll.
    pub(in crate::server) fn take_frames(&mut self, host: &mut Host) {
        let Some(capture) = &mut self.capture else { return };
        let has_room = |output: &Output| output.gathered_bytes() < ROOM_BYTES;
        if has_room(&self.output) {
            capture.tell_drops(&mut self.output);
        }
        for frame in host.station.tapped_frames() {
            if capture.group.is_some() && capture.group != frame.group {
                continue;
            }
            if has_room(&self.output) {
                // A vector takes every write.
                _ = put_frame(self.output.end(), frame);
            } else {
                capture.untold_drops += 1;
                host.counters.socket_capture_drops += 1;
            }
        }
    }
}

impl Capture {
    fn tell_drops(&mut self, output: &mut Output) {
        if let count @ 1.. = std::mem::take(&mut self.untold_drops) {
            _ = writeln!(output.end(), "DROPPED {count}");
        }
    }
}

fn put_frame(out: &mut Vec<u8>, frame: &TappedFrame) -> std::io::Result<()> {
    let TappedFrame { own_address, peer_address, bytes, .. } = frame;
    let nanoseconds = frame.time.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos();
    let direction = if frame.is_sent { "out" } else { "in" };
    write!(out, "FRAME {nanoseconds} {direction} {own_address} {peer_address}")?;
    for (key, name) in [("station", &frame.peer), ("group", &frame.group)] {
        name.iter().try_for_each(|name| write!(out, " {key}={name}"))?;
    }
    writeln!(out, " {}", bytes.len())?;
    out.write_all(bytes)?;
    out.write_all(b"\n")
}
