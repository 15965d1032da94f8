//! The end of a view: stop, fill the gaps up to the cut, and deliver what the cut decides.

use xamp_abstract_net::{Envelope, Mask};

use super::stream::Held;
use super::{Completion, Flow, Target};
use crate::Failure;
use crate::engine::context::Context;
use crate::engine::control::{Cut, Position};

/// At least what a frame that is sent again has besides its envelope and its body.
const RESEND_HEADER_BYTES: usize = 32;

impl Flow {
    pub(crate) fn is_frozen(&self) -> bool {
        self.targets.is_some()
    }

    /// Whether the view takes no atomic message, and no other view is in sight.
    pub(crate) fn refuses_atomics(&self) -> bool {
        !self.roster.takes_atomics() && !self.is_frozen()
    }

    /// Stops for good, with exactly what is held now. An unfinished fill is given up.
    pub(crate) fn freeze(&mut self) {
        let targets = self.streams.iter().map(|it| Target { held: it.held(), holder: self.me });
        self.targets = Some(targets.collect());
        self.live |= self.others;
        self.owed = Mask::EMPTY;
        self.stop_casts();
    }

    pub(crate) fn positions(&self) -> Vec<Position> {
        self.streams.iter().map(|it| Position { held: it.held(), ordered: it.ordered }).collect()
    }

    /// Whether a whole message from this site has been delivered, or waits unrefused for its turn.
    pub(crate) fn has_message_from(&self, site: usize) -> bool {
        let waits = |(sequence, frame): (u64, &Held)| {
            frame.atomics().any(|parcel| self.is_for_this_site(parcel))
                && self.refusals_of(site, sequence).next().is_none()
        };
        self.delivered_from.contains(site) || self.streams[site].unordered().any(waits)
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

    /// Starts to fetch what other survivors hold. The cut has one target for each site.
    pub(crate) fn fill(&mut self, cut: &Cut, mtu: usize, context: &mut Context) {
        self.targets = Some(cut.targets.clone());
        self.fill_casts(cut, mtu);
        self.live |= self.others;
        self.gapped = self.others;
        for origin in self.others.iter() {
            self.hold_early(origin, context);
            self.streams[origin].gaps.requested = 0;
        }
    }

    pub(crate) fn is_filled(&self) -> bool {
        let targets = self.targets.iter().flatten();
        targets.zip(&self.streams).all(|(target, stream)| stream.held() >= target.held)
            && self.has_all_casts()
    }

    /// Delivers what the cut decides, and fixes the order of the delta messages.
    pub(crate) fn finish(&mut self, cut: &Cut, context: &mut Context) {
        while let Some((_, origin)) = self.next_in_order(|site, next| next <= cut.decided[site]) {
            let last_place = if cut.decides { cut.decided[origin] } else { u64::MAX };
            self.order(origin, self.result_in(cut, origin), last_place);
        }
        // Past the limit, the primary component may insert a message that this cohort cannot decide.
        let is_open = !cut.decides && self.undecided().any(Held::is_urgent);
        self.tight.end_view(cut.limit.filter(|_| is_open));
        self.pass_timed(|_| true);
        self.finish_casts(cut);
        context.counters.messages_orphaned += self.causal.undelivered() as u64;
    }

    fn undecided(&self) -> impl Iterator<Item = &Held> {
        self.streams.iter().flat_map(|stream| stream.unordered()).map(|(_, frame)| frame)
    }

    /// Whether the cut has left no atomic message undecided.
    pub(crate) fn has_decided_all(&self) -> bool {
        !self.undecided().any(Held::has_atomics)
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

    /// After the cut, how far this station's frames are held by all who must.
    pub(crate) fn completion_in(&self, cut: &Cut) -> Completion {
        let own = &self.streams[self.me];
        let all = |sequence| Completion { reliable: sequence, causal: sequence, delta: sequence };
        if (self.others - cut.cohort) == Mask::EMPTY {
            all(own.held())
        } else if cut.decides {
            all(own.stable.max(cut.decided[self.me]))
        } else {
            self.completion()
        }
    }
}
