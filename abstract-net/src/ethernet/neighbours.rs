//! Notes the stations of other clusters, while somebody listens on [`Address::ANY_CLUSTER`].

#![forbid(unsafe_code)]

use crate::{Address, Envelope, Neighbour, Protocol};

const MAX_NEIGHBOURS: usize = 32;
/// A beacon fits, whatever its sender's name.
const MAX_SAMPLE_BYTES: usize = 512;

#[derive(Default)]
pub(super) struct Neighbours {
    is_listening: bool,
    pub(super) heard: Vec<Neighbour>,
}

impl Neighbours {
    /// What was heard stays until the next time.
    pub(super) fn listen(&mut self, is_on: bool) {
        self.is_listening = is_on;
        if is_on {
            self.heard.clear();
        }
    }

    /// Takes a multicast frame that the link has no subscription for.
    pub(super) fn note(&mut self, to: Address, source: Address, frame: &[u8]) {
        if !(self.is_listening && to.is_for_stations()) {
            return;
        }
        let is_it = |it: &Neighbour| (it.address, it.cluster) == (source, to);
        if !self.heard.iter().any(is_it) && self.heard.len() < MAX_NEIGHBOURS {
            self.heard.push(Neighbour { address: source, cluster: to, sample: Vec::new() });
        }
        if let Some(neighbour) = self.heard.iter_mut().find(|it| is_it(it))
            && let Ok(opened) = Envelope::peek(frame)
            && opened.protocol == Protocol::Stations
            && opened.body.len() <= MAX_SAMPLE_BYTES
        {
            opened.body.clone_into(&mut neighbour.sample);
        }
    }
}
