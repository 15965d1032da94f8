//! A snapshot as a reader, which takes the member's events as it needs them.

use std::collections::VecDeque;
use std::io::{self, Read};

use super::channel::Channel;
use super::transport::{Inlet, Input, Membership};

/// What has ended a snapshot's pieces.
pub(super) enum Ending {
    Whole,
    /// Views wait behind a snapshot, so one that comes has cut it short.
    View(Membership),
    Stopped(String),
}

pub(super) struct Incoming<'a, I, T> {
    inlet: &'a mut I,
    channel: &'a Channel<T>,
    unread: VecDeque<u8>,
    ending: Option<Ending>,
}

impl<'a, I: Inlet, T> Incoming<'a, I, T> {
    pub(super) fn new(inlet: &'a mut I, channel: &'a Channel<T>) -> Self {
        Self { inlet, channel, unread: VecDeque::new(), ending: None }
    }

    pub(super) fn is_cut_short(&self) -> bool {
        !matches!(self.ending, None | Some(Ending::Whole))
    }

    /// Skips whatever has not been read.
    pub(super) fn finish(mut self) -> Ending {
        loop {
            match self.ending.take() {
                Some(ending) => return ending,
                None => self.take_input(),
            }
        }
    }

    fn take_input(&mut self) {
        self.unread.clear();
        let ending = self.inlet.next(|input| {
            match input {
                Input::Piece(piece) => self.unread.extend(piece),
                Input::Confirmation { request, result } => {
                    self.channel.confirm(request, result);
                }
                Input::End => return Some(Ending::Whole),
                Input::View(view) => return Some(Ending::View(view)),
                _ => {}
            }
            None
        });
        self.ending = ending.unwrap_or_else(|reason| Some(Ending::Stopped(reason)));
    }
}

impl<I: Inlet, T> Read for Incoming<'_, I, T> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.unread.is_empty() && self.ending.is_none() {
            self.take_input();
        }
        if self.is_cut_short() {
            return Err(io::Error::new(io::ErrorKind::ConnectionAborted, "the donor has gone"));
        }
        self.unread.read(out)
    }
}
