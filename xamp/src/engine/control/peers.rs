//! The channels between any two stations, for outsiders' messages and snapshots. They are apart from
//! the monitor's, so that a large message holds up no view change.

use std::collections::BTreeMap;

use xamp_lse::{Malformed, Time};

use super::channel::Channel;
use crate::engine::context::Context;
use crate::engine::relay::Letter;

/// By rank. Each is made when it is first used.
#[derive(Clone, Debug, Default)]
pub(super) struct Peers {
    pub(super) channels: BTreeMap<usize, Channel>,
    /// Whether a channel may have a message.
    pub(super) has_input: bool,
}

impl Peers {
    /// For a message to send, or a frame that has come.
    pub(super) fn open(&mut self, rank: usize) -> &mut Channel {
        self.has_input = true;
        self.channels.entry(rank).or_default()
    }

    /// The next letter for the station of rank `me`, and its sender's rank.
    pub(super) fn next_letter(&mut self, me: usize) -> Result<Option<(usize, Letter)>, Malformed> {
        if self.has_input {
            self.channels.get_mut(&me).into_iter().for_each(Channel::loop_back);
            for (&from, channel) in &mut self.channels {
                if let Some(bytes) = channel.next_message()? {
                    return Ok(Some((from, Letter::decode(bytes)?)));
                }
            }
            self.has_input = false;
        }
        Ok(None)
    }

    pub(super) fn handle_timeout(&mut self, now: Time, context: &mut Context) {
        self.channels.values_mut().for_each(|channel| channel.handle_timeout(now, context));
    }
}
