//! The end of a view: stop, fill the gaps up to the cut, and deliver what the cut decides.

use xamp_abstract_net::{Envelope, Mask};

use super::{Flow, Target};
use crate::Failure;
use crate::engine::context::Context;
use crate::engine::control::{Cut, Position};

/// At least what a frame that is sent again has besides its envelope and its body.
const RESEND_HEADER_BYTES: usize = 32;

impl Flow {
    pub(crate) fn is_frozen(&self) -> bool {
        self.targets.is_some()
    }

    /// Stops for good, with exactly what is held now. An unfinished fill is given up.
    pub(crate) fn freeze(&mut self) {
        let targets = self.streams.iter().map(|it| Target { held: it.held(), holder: self.me });
        self.targets = Some(targets.collect());
        self.owed = Mask::EMPTY;
    }

    pub(crate) fn positions(&self) -> Vec<Position> {
        self.streams.iter().map(|it| Position { held: it.held(), ordered: it.ordered }).collect()
    }

    /// Whether a whole message from this site has been delivered, or waits unrefused for its turn.
    pub(crate) fn has_message_from(&self, site: usize) -> bool {
        let stream = &self.streams[site];
        let waits = |sequence| {
            stream.frame(sequence).is_some_and(|frame| frame.has_atomics())
                && self.refusals_of(site, sequence).next().is_none()
        };
        self.delivered_from.contains(site) || (stream.ordered + 1..=stream.held()).any(waits)
    }

    /// Whether a frame that another station may lack would not pass a link of this MTU.
    pub(crate) fn holds_frame_over(&self, mtu: usize) -> bool {
        let most_bytes = mtu - Envelope::MAX_BYTES - RESEND_HEADER_BYTES;
        mtu < self.roster.mtu
            && self.streams.iter().any(|stream| {
                let mut frames =
                    (stream.stable + 1..=stream.held()).filter_map(|it| stream.frame(it));
                frames.any(|frame| frame.body.len() > most_bytes)
            })
    }

    /// Starts to fetch what other survivors hold. There is one target for each site.
    pub(crate) fn fill(&mut self, targets: &[Target], context: &mut Context) {
        self.targets = Some(targets.to_vec());
        self.gapped = self.others;
        for origin in self.others.iter() {
            self.hold_early(origin, context);
            self.streams[origin].gaps.requested = 0;
        }
    }

    pub(crate) fn is_filled(&self) -> bool {
        let targets = self.targets.iter().flatten();
        targets.zip(&self.streams).all(|(target, stream)| stream.held() >= target.held)
    }

    /// Delivers the atomic messages of the cut, and returns whether that leaves none undecided.
    pub(crate) fn finish(&mut self, cut: &Cut) -> bool {
        while let Some((_, origin)) = self.next_in_order(|site, next| next <= cut.decided[site]) {
            self.order(origin, self.result_in(cut, origin));
        }
        self.streams.iter().all(|stream| {
            let mut rest = (stream.ordered + 1..=stream.held()).filter_map(|it| stream.frame(it));
            !rest.any(|frame| frame.has_atomics())
        })
    }

    /// What a cut makes of the next frame of a stream.
    fn result_in(&self, cut: &Cut, origin: usize) -> Result<(), Failure> {
        let refusals = || self.refusals_of(origin, self.streams[origin].ordered + 1);
        // A cut that only catches up repeats decisions for which every refusal was known.
        if !refusals().any(|refusal| !cut.decides || refusal.at <= cut.decided[refusal.refuser]) {
            Ok(())
        } else if cut.has_rivals && !refusals().any(|refusal| self.is_known_to_all(refusal)) {
            Err(Failure::Unknown)
        } else {
            Err(Failure::Rejected)
        }
    }

    /// After the cut, this station's frames up to here are held by all who must.
    pub(crate) fn own_complete(&self, cut: &Cut) -> u64 {
        let own = &self.streams[self.me];
        if (self.others - cut.cohort) == Mask::EMPTY {
            own.held()
        } else if cut.decides {
            own.stable.max(cut.decided[self.me])
        } else {
            own.stable
        }
    }
}
