//! What each stream waits for, and what is sent again when that does not come.

use xamp_abstract_net::Mask;
use xamp_lse::{Time, earliest};

use super::Flow;
use crate::engine::context::Context;

/// What a stream waits for, and how far it has got. Any change is progress.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Wait {
    /// The frames that are missing from the cut.
    Fill { held: u64 },
    /// Frames that another site is known to have sent.
    Frames { held: u64, stable: u64 },
    /// Word that all hold another site's frames.
    Decision { held: u64, stable: u64 },
    /// Responses to this station's own frames.
    Responses { stable: u64 },
    /// Leave to send more of them.
    Credit { stable: u64 },
}

impl Wait {
    /// Whether another station's timer runs for the same loss, and should fire first.
    fn is_patient(self) -> bool {
        matches!(self, Self::Decision { .. } | Self::Credit { .. })
    }
}

impl Flow {
    /// Brings the timers up to date, and returns the first.
    pub(crate) fn watch(&mut self, now: Time, context: &Context) -> Option<Time> {
        let mut deadline = self.watch_casts(now, context);
        for origin in self.live.iter() {
            let wait = self.wait_of(origin);
            let stream = &mut self.streams[origin];
            stream.retry.watch(wait, wait.is_some_and(Wait::is_patient).into(), now, context);
            let has_gap = matches!(wait, Some(Wait::Frames { .. }));
            let missing = has_gap.then(|| stream.held() + 1..=stream.promise().0);
            let overdue_at = stream.gaps.watch(missing, now, context.round_trip.reordering());
            deadline = earliest(deadline, earliest(overdue_at, stream.retry.deadline()));
            let is_at_rest = wait.is_none()
                && stream.released() == stream.held()
                && stream.granted.ordinary == stream.held() + self.credit_frames;
            if is_at_rest && origin != self.me && self.targets.is_none() {
                self.live = self.live - Mask::only(origin);
            }
        }
        deadline
    }

    fn wait_of(&self, origin: usize) -> Option<Wait> {
        let stream = &self.streams[origin];
        let (held, stable) = (stream.held(), stream.stable);
        if let Some(targets) = &self.targets {
            (held < targets[origin].held).then_some(Wait::Fill { held })
        } else if origin == self.me && stable < held {
            Some(Wait::Responses { stable })
        } else if origin == self.me {
            (!(self.awaited_credit & self.others).is_empty()).then_some(Wait::Credit { stable })
        } else if stream.promise().0 > held {
            Some(Wait::Frames { held, stable })
        } else {
            (stable < held).then_some(Wait::Decision { held, stable })
        }
    }

    pub(crate) fn handle_timeout(&mut self, now: Time, context: &mut Context) {
        // What has just been received may be what a timer was waiting for.
        self.watch(now, context);
        self.handle_cast_timeout(now, context);
        for origin in self.live.iter() {
            let stream = &mut self.streams[origin];
            if stream.gaps.fire(now) {
                self.gapped |= Mask::only(origin);
            }
            match stream.retry.fire(now, context) {
                Some(tries) if origin == self.me => self.probe(tries, context),
                Some(_) => self.ask_again(origin, context),
                None => {}
            }
        }
    }

    /// The last frame again draws a response, or a request for what else was lost.
    fn probe(&mut self, tries: u32, context: &mut Context) {
        let own = &self.streams[self.me];
        let silent: Mask = self.others.iter().filter(|&it| own.holders[it] < own.held()).collect();
        if !silent.is_empty() {
            *self.resends.entry((self.me, own.held())).or_default() |= silent;
            self.window.note_timeout(tries, &mut context.round_trip);
        }
        self.to_ask |= self.awaited_credit & self.others;
    }

    fn ask_again(&mut self, origin: usize, context: &mut Context) {
        let stream = &mut self.streams[origin];
        stream.gaps.start_over(stream.promise().0);
        self.gapped |= Mask::only(origin);
        if stream.stable < stream.held() && self.targets.is_none() {
            context.counters.decisions_requested += 1;
            self.to_ask |= Mask::only(origin);
        }
    }
}
