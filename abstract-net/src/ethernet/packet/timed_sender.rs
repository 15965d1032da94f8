//! Sends single frames, and learns from the kernel when the driver took each.
//!
//! It has a socket of its own, which nobody polls: the kernel leaves each stamp in that socket's
//! queue of errors, and waking somebody for it would delay the very frame that is being timed.

#![forbid(unsafe_code)]

use std::time::{Duration, Instant};

use nix::sys::socket::{self, ControlMessageOwned, MsgFlags};

use crate::ethernet::OpenError;
use crate::ethernet::frame::Outgoing;
use crate::ethernet::interface::Interface;
use crate::ethernet::socket::Socket;
use crate::wall_clock::{StampReader, WallReading};

/// More stamps than this wait only if nobody has asked for them.
const MAX_STAMPS_AT_ONCE: usize = 16;
const CONTROL_BYTES: usize = 256;

pub(in crate::ethernet) struct TimedSender {
    socket: Socket,
    frame: Vec<u8>,
    wall_clock: StampReader,
    /// When the latest frame was given to the kernel, until its stamp has been taken.
    sent: Option<Instant>,
}

impl TimedSender {
    pub(in crate::ethernet) fn open(interface: &Interface) -> Result<Self, OpenError> {
        let socket = super::packet_socket()?;
        super::bind(&socket, interface, 0)
            .map_err(OpenError::system("set up the clock's socket"))?;
        let stamps = libc::SOF_TIMESTAMPING_TX_SOFTWARE
            | libc::SOF_TIMESTAMPING_SOFTWARE
            | libc::SOF_TIMESTAMPING_OPT_TSONLY;
        // Without them round trips are only less precise.
        _ = socket.set(libc::SOL_SOCKET, libc::SO_TIMESTAMPING, &stamps);
        let wall_clock = StampReader::new(WallReading::take());
        Ok(Self { socket, frame: Vec::new(), wall_clock, sent: None })
    }

    /// Returns whether the kernel took the frame.
    pub(in crate::ethernet) fn send(&mut self, frame: &Outgoing<'_>) -> bool {
        self.frame.resize(frame.len(), 0);
        frame.write(0, &mut self.frame);
        self.sent = Some(Instant::now());
        socket::send(self.socket.raw(), &self.frame, MsgFlags::empty()).is_ok()
    }

    /// The first stamp since the latest send. A frame gets another from each software device that
    /// it passes, and some station may have it by then. An earlier frame's is never too late.
    pub(in crate::ethernet) fn take_departure(&mut self) -> Option<Instant> {
        let stamps = std::iter::from_fn(|| self.next_stamp()).take(MAX_STAMPS_AT_ONCE);
        let departure = stamps
            .filter_map(|stamp| self.wall_clock.convert(stamp, WallReading::take()))
            .filter(|between| self.sent.is_some_and(|sent| sent <= *between.end()))
            .map(|between| *between.start())
            .min();
        self.wall_clock.note_drained();
        departure.inspect(|_| self.sent = None)
    }

    fn next_stamp(&self) -> Option<Duration> {
        let mut control = vec![0; CONTROL_BYTES];
        let (socket, flags) = (self.socket.raw(), MsgFlags::MSG_ERRQUEUE);
        let message = socket::recvmsg::<()>(socket, &mut [], Some(&mut control), flags).ok()?;
        message.cmsgs().ok()?.find_map(|it| match it {
            ControlMessageOwned::ScmTimestampsns(stamps) => Some(stamps.system.into()),
            _ => None,
        })
    }
}
