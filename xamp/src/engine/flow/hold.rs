//! Takes the next frame of a stream apart, and passes each record to the rule that it is for.

use xamp_abstract_net::Mask;
use xamp_lse::Buffer;

use super::stream::{Assembly, Claim, Held, Place};
use super::{Delivery, Flow, Refusal, UNCLAIMED_BYTES};
use crate::engine::context::Context;
use crate::engine::record::{Discipline, Parcel, Record, records};

impl Flow {
    /// Appends the next frame to a stream. `started` is the whole of a message that begins in it,
    /// if this station is the sender.
    pub(super) fn hold(
        &mut self,
        origin: usize,
        stamp: u64,
        body: Buffer,
        mut started: Option<Buffer>,
        context: &mut Context,
    ) {
        let sequence = self.streams[origin].held() + 1;
        let (mut assembled, mut sent, mut has_claim) = (None, None, false);
        let mut packed = [const { None }; 4];
        for record in records(&body) {
            match record {
                Record::Whole { .. } | Record::Series { .. } => {
                    Parcel::pack(&mut packed, &body, &record);
                }
                Record::First { label, extras, total_bytes, payload } => {
                    let whole = started.take().unwrap_or_else(|| context.pool.take(total_bytes));
                    let message = Parcel::assembled(label, extras, whole, &mut context.pool);
                    self.streams[origin].assembly =
                        Some(Assembly { message, missing_bytes: total_bytes });
                    self.assemble(origin, payload, context);
                }
                Record::Rest { payload } => assembled = self.assemble(origin, payload, context),
                Record::Claim { bytes } => {
                    has_claim = true;
                    self.streams[origin].claim = Some(Claim { sequence, bytes, turn: None });
                }
                Record::Refuse { origin: refused, sequence: of } => {
                    self.note_refusal(Refusal {
                        origin: refused,
                        sequence: of,
                        refuser: origin,
                        at: sequence,
                    });
                }
                Record::Place { through, index } => {
                    self.streams[origin].place(through, Place { index, at: sequence });
                }
                Record::After { origin: earlier, sequence } => {
                    self.causal.note_dependency(origin, earlier, sequence);
                }
                Record::Sent(moment) => sent = Some(moment),
                Record::Optional { .. } => {}
            }
        }

        let mut frame = Held { stamp, body, atomics: [None, None], has_claim, place: None };
        let mut route = |is_packed: bool, parcel: Parcel| match (parcel.label.discipline(), sent) {
            (Discipline::OnArrival, _) => self.deliver(origin, parcel),
            (Discipline::Causal, _) => self.causal.note_messages(origin, sequence, parcel),
            (Discipline::Ordered, _) => frame.atomics[usize::from(is_packed)] = Some(parcel),
            (Discipline::Timed, Some(sent)) => {
                self.timed.note_messages(sent, (origin, sequence), is_packed, parcel);
            }
            (Discipline::Timed, None) => context.counters.frames_malformed += 1,
        };
        assembled.into_iter().for_each(|parcel| route(false, parcel));
        packed.iter_mut().filter_map(Option::take).for_each(|parcel| route(true, parcel));
        while let Some((origin, parcel)) = self.causal.pop(self.me, context) {
            self.deliver(origin, parcel);
        }

        let (is_own, responds) = (origin == self.me, !self.is_frozen());
        if responds && frame.is_urgent() {
            let count = frame.atomics().map(|parcel| parcel.count as u64).sum();
            self.tight.pin(origin, sequence, count, is_own);
        }
        let refuse = responds && !is_own && frame.atomics().any(|it| self.room.refuses_parcel(it));
        self.streams[origin].push(frame);
        self.live |= Mask::only(origin);
        self.clock = self.clock.max(stamp);
        if refuse {
            self.refuse(origin, sequence, context);
        }
    }

    fn deliver(&mut self, origin: usize, parcel: Parcel) {
        self.note_delivery(origin, &parcel);
        self.deliveries.push_back(Delivery::Now(parcel));
    }

    pub(super) fn note_delivery(&mut self, origin: usize, parcel: &Parcel) {
        if !self.delivered_from.contains(origin) && self.is_for_this_site(parcel) {
            self.delivered_from |= Mask::only(origin);
        }
    }

    /// Whether it has a member's message for one here. An outsider's cannot hold the group's state.
    pub(super) fn is_for_this_site(&self, parcel: &Parcel) -> bool {
        let mut members = self.roster.members.iter().enumerate();
        members.any(|(index, member)| member.site == self.me && parcel.has_from_member_for(index))
    }

    /// Adds a fragment to the message that a stream is in the middle of, and returns it when whole.
    fn assemble(
        &mut self,
        origin: usize,
        fragment: &[u8],
        context: &mut Context,
    ) -> Option<Parcel> {
        let stream = &mut self.streams[origin];
        let Some(assembly) =
            stream.assembly.as_mut().filter(|it| fragment.len() <= it.missing_bytes)
        else {
            context.counters.frames_malformed += 1;
            return None;
        };
        assembly.missing_bytes -= fragment.len();
        if origin != self.me {
            assembly.message.buffer.edit().extend_from_slice(fragment);
        }
        let message = stream.assembly.take_if(|assembly| assembly.missing_bytes == 0)?.message;
        if message.buffer.len() > UNCLAIMED_BYTES {
            stream.claim = None;
        }
        Some(message)
    }

    fn note_refusal(&mut self, refusal: Refusal) {
        let Refusal { origin, sequence, .. } = refusal;
        if (self.streams[origin].ordered + 1..=self.last_kept(origin)).contains(&sequence) {
            self.refusals.insert(refusal);
        }
    }

    /// Numbers a not-ok at once, so that no response can overtake it. It waits for no credit,
    /// because two stations that refuse each other would then wait for ever.
    fn refuse(&mut self, origin: usize, sequence: u64, context: &mut Context) {
        context.counters.frames_refused += 1;
        let mut body = context.pool.take(0);
        Record::Refuse { origin, sequence }.put(body.edit());
        self.hold(self.me, self.clock + 1, body, None, context);
        let own = &mut self.streams[self.me];
        own.last_refusal = own.held();
        self.resends.insert((self.me, own.held()), self.others);
    }
}
