//! Passes what a flow delivers to the group's members here, and tells it how they are doing.

use xamp_lse::{Time, earliest};

use super::Group;
use crate::MemberId;
use crate::WhenFull;
use crate::engine::context::Context;
use crate::engine::flow::{Delivery, Room};
use crate::engine::inbox::{Batch, Fullness, Item};
use crate::engine::members::Members;
use crate::engine::record::Parcel;

impl Group {
    /// Hands the flow's deliveries to the members, and tells the flow what room that leaves.
    pub(crate) fn settle(&mut self, members: &mut Members, context: &mut Context) {
        while let Some(delivery) = self.flow.as_mut().and_then(|flow| flow.poll_delivery()) {
            self.pass_on(delivery, members, context);
        }
        let Some(flow) = &mut self.flow else { return };
        // Only now: what came before an urgent message must not be handed over ahead of it.
        let mut follow_limit = |limit: Option<u64>, members: &mut Members| {
            if std::mem::replace(&mut self.limit, limit) != limit {
                for &id in &self.locals {
                    members.update(id, |inbox| inbox.set_limit(limit.unwrap_or(u64::MAX)));
                }
            }
        };
        follow_limit(flow.limit(), members);
        flow.pin(|slack| {
            self.locals.iter().map(|&id| members[id].inbox.reach(slack)).max().unwrap_or(0)
        });
        follow_limit(flow.limit(), members);
        self.outbox.open.complete(flow, None, members, &mut context.counters);
        flow.set_room(room(&self.locals, members));
        self.collect_guests(members);
    }

    fn pass_on(&mut self, delivery: Delivery, members: &mut Members, context: &mut Context) {
        let (open, counters) = (&mut self.outbox.open, &mut context.counters);
        match delivery {
            Delivery::Now(parcel) => self.share(parcel, members, context, |members, id, batch| {
                batch.into_iter().for_each(|batch| members.tell(id, Item::Messages(batch)));
            }),
            Delivery::Ordered { parcel, index } => {
                let count = parcel.count as u64;
                self.share(parcel, members, context, |members, id, batch| {
                    members.update(id, |inbox| inbox.order(index, count, batch));
                });
            }
            Delivery::Timed { parcel, sent } => {
                self.has_appointments = true;
                self.share(parcel, members, context, |members, id, batch| {
                    members.update(id, |inbox| {
                        batch.into_iter().for_each(|it| inbox.appoint(it, sent))
                    });
                });
            }
            Delivery::Answered { number, result } => {
                open.answer(number, &result, members, counters)
            }
            Delivery::Decided { sequence, result } => {
                open.decide(sequence, &result, members, counters)
            }
        }
    }

    /// Calls `give` for each member that reads, with its share of a parcel.
    fn share(
        &mut self,
        parcel: Parcel,
        members: &mut Members,
        context: &mut Context,
        give: impl Fn(&mut Members, MemberId, Option<Batch>),
    ) {
        let Some(flow) = &self.flow else { return };
        parcel.guests().for_each(|guest| self.desk.note_delivery(&guest));
        for &id in &self.locals {
            if let Some(index) = members[id].index.filter(|_| members[id].is_reading()) {
                let batch = Batch::of(&parcel, flow.roster(), index);
                let count = batch.as_ref().map_or(0, Batch::count) as u64;
                context.counters.messages_delivered += count;
                self.counters.messages_delivered += count;
                self.counters.bytes_delivered += parcel.bytes_for(index) as u64;
                give(members, id, batch);
            }
        }
        parcel.recycle(&mut context.pool);
    }

    /// Releases the delta messages whose time has come. Returns whether there were any, and when to
    /// call again.
    pub(crate) fn keep_appointments(
        &mut self,
        now: Time,
        members: &mut Members,
        context: &mut Context,
    ) -> (bool, Option<Time>) {
        if !self.has_appointments {
            return (false, None);
        }
        let (mut has_released, mut wake) = (false, None);
        for &id in &self.locals {
            let (late, next) =
                members.update(id, |inbox| inbox.keep_appointments(now, &context.clock));
            context.counters.messages_late += late.unwrap_or(0) as u64;
            (has_released, wake) = (has_released || late.is_some(), earliest(wake, next));
        }
        self.has_appointments = wake.is_some();
        (has_released, wake)
    }
}

pub(super) fn room(locals: &[MemberId], members: &Members) -> Room {
    let mut room = Room::default();
    for member in locals.iter().map(|&id| &members[id]) {
        let fullness = member.inbox.fullness();
        let Some(index) =
            member.index.filter(|_| fullness > Fullness::HasRoom && member.is_reading())
        else {
            continue;
        };
        room.blocking = room.blocking.max(match member.when_full {
            WhenFull::Block => fullness,
            WhenFull::Reject => {
                room.refusing.push((index, fullness));
                member.inbox.fullness_of_the_rest()
            }
        });
    }
    room
}
