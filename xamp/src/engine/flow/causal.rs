//! Causal order. A station's vector has, for each site, the last frame from which it has delivered
//! causal messages. Its stream carries only the entries that have changed, as `After` records.
//!
//! Across groups there is no vector. Each causal send and delivery draws a *ticket* from its
//! station, and is *unsettled* until all hold it. A send waits while another group has an earlier
//! ticket unsettled.

use std::collections::VecDeque;

use xamp_abstract_net::Mask;

use crate::engine::context::Context;
use crate::engine::record::{AFTER_BYTES, Parcel, Record};

#[derive(Clone, Debug)]
enum Step {
    After { origin: usize, sequence: u64 },
    Deliver { sequence: u64, parcel: Parcel },
}

#[derive(Clone, Debug, Default)]
struct Site {
    /// What its stream holds that has not been done yet.
    steps: VecDeque<Step>,
    delivered: u64,
}

#[derive(Clone, Copy, Debug)]
struct Unsettled {
    origin: usize,
    sequence: u64,
    ticket: u64,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Causal {
    /// It grows with the sites that are heard of.
    sites: Vec<Site>,
    /// The sites that have steps, and how many those are.
    waiting: Mask,
    steps: usize,
    /// The entries of the vector that this station's stream does not carry yet.
    untold: Mask,
    /// In the order of delivery, so each depends only on those before it.
    unsettled: VecDeque<Unsettled>,
    /// All hold this station's causal messages up to this frame, and all that they depend on.
    pub(super) own_settled: u64,
}

impl Causal {
    pub(super) fn note_dependency(&mut self, of: usize, origin: usize, sequence: u64) {
        self.push(of, Step::After { origin, sequence });
    }

    pub(super) fn note_messages(&mut self, origin: usize, sequence: u64, parcel: Parcel) {
        self.push(origin, Step::Deliver { sequence, parcel });
    }

    fn push(&mut self, origin: usize, step: Step) {
        self.sites.resize_with(self.sites.len().max(origin + 1), Site::default);
        self.sites[origin].steps.push_back(step);
        self.waiting |= Mask::only(origin);
        self.steps += 1;
    }

    /// The next messages whose predecessors have all been delivered, and their origin.
    pub(super) fn pop(&mut self, me: usize, context: &mut Context) -> Option<(usize, Parcel)> {
        for site in self.waiting.iter() {
            while let Some(step) = self.pop_step(site) {
                if let Step::Deliver { sequence, parcel } = step {
                    // A frame may end a large message and carry whole ones. It counts after both.
                    let next = self.sites[site].steps.front();
                    if !matches!(next, Some(Step::Deliver { sequence: it, .. }) if *it == sequence)
                    {
                        self.sites[site].delivered = sequence;
                        self.untold |= Mask::only(site) - Mask::only(me);
                    }
                    let ticket = context.next_ticket();
                    self.unsettled.push_back(Unsettled { origin: site, sequence, ticket });
                    return Some((site, parcel));
                }
            }
        }
        None
    }

    fn pop_step(&mut self, site: usize) -> Option<Step> {
        if let &Step::After { origin, sequence } = self.sites[site].steps.front()?
            && self.sites.get(origin).map_or(0, |it| it.delivered) < sequence
        {
            return None;
        }
        let steps = &mut self.sites[site].steps;
        if steps.len() == 1 {
            self.waiting = self.waiting - Mask::only(site);
        }
        self.steps -= 1;
        steps.pop_front()
    }

    pub(super) fn settle(&mut self, me: usize, stable: impl Fn(usize) -> u64) {
        while let Some(done) = self.unsettled.pop_front_if(|it| it.sequence <= stable(it.origin)) {
            if done.origin == me {
                self.own_settled = done.sequence;
            }
        }
    }

    pub(super) fn oldest_ticket(&self) -> Option<u64> {
        self.unsettled.front().map(|it| it.ticket)
    }

    pub(super) fn len(&self) -> usize {
        self.steps + self.unsettled.len()
    }

    /// The messages that still wait for a predecessor.
    pub(super) fn undelivered(&self) -> usize {
        let count =
            |step: &Step| if let Step::Deliver { parcel, .. } = step { parcel.count } else { 0 };
        self.sites.iter().flat_map(|site| &site.steps).map(count).sum()
    }

    /// Appends the changes to the vector while `out` stays within `room_bytes`. Returns whether
    /// that was all of them.
    pub(crate) fn put_vector(&mut self, room_bytes: usize, out: &mut Vec<u8>) -> bool {
        for origin in self.untold.iter() {
            if out.len() + AFTER_BYTES > room_bytes {
                return false;
            }
            Record::After { origin, sequence: self.sites[origin].delivered }.put(out);
            self.untold = self.untold - Mask::only(origin);
        }
        true
    }
}
