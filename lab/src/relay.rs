//! The thread that carries frames between the sites' uplinks, late.

#![forbid(unsafe_code)]

use std::collections::{BTreeMap, VecDeque};
use std::fs::File;
use std::io::{PipeReader, Read, Write};
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use nix::libc::{ETH_P_ARP, ETH_P_IP};
use nix::poll::{PollFd, PollFlags, ppoll};

use crate::sys::OFFLOAD_HEADER_BYTES;

/// More than this on its way is dropped.
const MOST_HELD_BYTES: usize = 64 << 20;
/// A packet whose segmentation is offloaded, with its headers.
const LONGEST_READ_BYTES: usize = 65 << 10;
/// So that a busy site holds up neither the others nor the frames that are due.
const MOST_READS_PER_TURN: usize = 64;

#[derive(Clone, Debug, Default)]
pub(crate) struct Site {
    pub(crate) is_cut_off: bool,
    /// By the site that they were for, and then by their length.
    pub(crate) sent_frames: BTreeMap<usize, BTreeMap<usize, u64>>,
}

/// What the thread shares with the [`Wan`](crate::Wan).
#[derive(Debug)]
pub(crate) struct Sites(Mutex<Vec<Site>>);

impl Sites {
    pub(crate) fn new(count: usize) -> Self {
        Self(Mutex::new(vec![Site::default(); count]))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, Vec<Site>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn count(&self, from: usize, to: usize, length: usize) {
        *self.lock()[from].sent_frames.entry(to).or_default().entry(length).or_default() += 1;
    }

    fn are_joined(&self, one: usize, other: usize) -> bool {
        let sites = self.lock();
        sites[one].is_cut_off == sites[other].is_cut_off
    }
}

struct Held {
    due: Instant,
    from: usize,
    to: usize,
    bytes: Vec<u8>,
}

pub(crate) struct Relay {
    uplinks: Vec<File>,
    sites: Arc<Sites>,
    delay: Duration,
    /// All wait equally long, so the first is due first.
    held: VecDeque<Held>,
    held_bytes: usize,
}

impl Relay {
    pub(crate) fn new(uplinks: Vec<File>, sites: Arc<Sites>, delay: Duration) -> Self {
        Self { uplinks, sites, delay, held: VecDeque::new(), held_bytes: 0 }
    }

    /// Returns when the pipe's other end is closed.
    pub(crate) fn run(mut self, end: &PipeReader) {
        let mut buffer = vec![0; LONGEST_READ_BYTES];
        while self.wait(end) {
            for from in 0..self.uplinks.len() {
                for _ in 0..MOST_READS_PER_TURN {
                    let Ok(length) = self.uplinks[from].read(&mut buffer) else { break };
                    self.route(from, &buffer[..length]);
                }
            }
            while let Some(frame) = self.held.pop_front_if(|it| it.due <= Instant::now()) {
                self.held_bytes -= frame.bytes.len();
                if self.sites.are_joined(frame.from, frame.to) {
                    self.send(frame.to, &frame.bytes);
                }
            }
        }
    }

    /// Waits for a frame to come or be due, and says whether to go on.
    fn wait(&self, end: &PipeReader) -> bool {
        let descriptors = [end.as_fd()].into_iter().chain(self.uplinks.iter().map(File::as_fd));
        let mut polled = Vec::from_iter(descriptors.map(|it| PollFd::new(it, PollFlags::POLLIN)));
        let pause = self.held.front().map(|it| it.due.saturating_duration_since(Instant::now()));
        // After a signal, the caller merely looks once too often.
        _ = ppoll(&mut polled, pause.map(Into::into), None);
        polled[0].any() == Some(false)
    }

    fn route(&mut self, from: usize, bytes: &[u8]) {
        let Some(frame) = bytes.get(OFFLOAD_HEADER_BYTES..) else { return };
        let Some(&[first, _, _, _, _, host, .., high, low]) = frame.first_chunk::<14>() else {
            return;
        };
        let (is_unicast, to) = (first & 1 == 0, usize::from(host) % self.uplinks.len());
        match i32::from(u16::from_be_bytes([high, low])) {
            ETH_P_ARP => {
                (0..self.uplinks.len())
                    .filter(|&to| to != from)
                    .for_each(|to| self.send(to, bytes));
            }
            // A switch also floods frames for a host of its own that it has not heard from.
            ETH_P_IP if is_unicast && to != from => {
                self.sites.count(from, to, frame.len());
                if self.sites.are_joined(from, to) && self.held_bytes < MOST_HELD_BYTES {
                    let due = Instant::now() + self.delay;
                    self.held.push_back(Held { due, from, to, bytes: bytes.to_vec() });
                    self.held_bytes += bytes.len();
                }
            }
            _ => {}
        }
    }

    fn send(&self, to: usize, bytes: &[u8]) {
        // A frame that the uplink does not take is lost, as on any network.
        _ = (&self.uplinks[to]).write(bytes);
    }
}
