//! One group at one hub.
//!
//! A group's traffic goes up as far as its *top*: the hub of its scope, or the highest one in reach.
//! The top turns it round. A resolve is asked upward, gathered from the children that have the
//! group, and streamed down again, so no hub holds members that are not its own (`rounds`). Changes
//! take the same way, but only while somebody watches. Messages only note what is wanted; `advance`
//! then sends whatever makes the parent and the children agree with that.

mod changes;
mod mandate;
mod members;
mod rounds;

use std::collections::{BTreeMap, BTreeSet};

use xamp_lse::{Time, earliest};

use self::mandate::Seat;
use self::members::Members;
use self::rounds::Rounds;
use super::stations::Stations;
use super::{ChildId, Out, news_for};
use crate::entry::{Entry, batches};
use crate::link::{Above, Links};
use crate::wire::{Holding, News};
use crate::{Domain, Group};

pub(super) struct Context<'a> {
    pub(super) group: &'a Group,
    pub(super) domain: &'a Domain,
    /// For this group: at its scope, nothing is above.
    pub(super) above: Above,
    pub(super) is_settled: bool,
    pub(super) stations: &'a Stations,
    pub(super) last_receipt: &'a mut u64,
    pub(super) outbox: &'a mut Vec<Out>,
    pub(super) links: &'a mut Links,
}

impl Context<'_> {
    fn up(&mut self, news: News) {
        if self.above == Above::Linked {
            self.outbox.push(Out::Up(news_for(self.group, news)));
        }
    }

    pub(super) fn down(&mut self, children: impl IntoIterator<Item = ChildId>, news: News) {
        let children = Vec::from_iter(children);
        if !children.is_empty() {
            self.outbox.push(Out::Down(children, news_for(self.group, news)));
        }
    }
}

/// A branch that has the group.
struct Holder {
    holding: Holding,
    receipt: u64,
    /// What it was last told of the mandate.
    mandate: Option<bool>,
}

/// What the parent has been told on this link, and has said.
#[derive(Default)]
struct Upward {
    holding: Holding,
    /// The number that went with that, which tells a late answer from its own.
    receipt: u64,
    is_unnoted: bool,
    is_watching: bool,
    is_followed: bool,
}

#[derive(Default)]
pub(super) struct GroupState {
    members: Members,
    holders: BTreeMap<ChildId, Holder>,
    /// Whether the holders send their changes.
    is_following: bool,
    /// Changes that have not been passed on.
    held: Vec<Entry>,
    watchers: BTreeSet<ChildId>,
    /// Whether those have to be told to ask again.
    is_stale: bool,
    owed_receipts: BTreeMap<ChildId, u64>,
    upward: Upward,
    rounds: Rounds,
    /// Whether all agreed members in reach are below this hub. `None` until the parent says.
    mandate: Option<bool>,
    /// While the group is coordinated here.
    seat: Option<Box<Seat>>,
}

impl GroupState {
    pub(super) fn is_idle(&self) -> bool {
        self.holding() == Holding::Nothing
            && self.watchers.is_empty()
            && self.owed_receipts.is_empty()
            && self.rounds.is_idle()
    }

    pub(super) fn knows(&self, child: ChildId) -> bool {
        self.holders.contains_key(&child)
            || self.watchers.contains(&child)
            || self.owed_receipts.contains_key(&child)
            || self.rounds.knows(child)
    }

    fn holding(&self) -> Holding {
        let below = self.holders.values().map(|holder| holder.holding);
        below.fold(self.members.holding(), Holding::max)
    }

    pub(super) fn owe_receipt(&mut self, child: ChildId, receipt: u64) {
        self.owed_receipts.insert(child, receipt);
    }

    pub(super) fn forget_wishes(&mut self, child: ChildId) {
        self.watchers.remove(&child);
        self.owed_receipts.remove(&child);
        self.rounds.forget_asker(child);
    }

    /// `news` is what the watchers are told.
    pub(super) fn lose_branch(&mut self, child: ChildId, news: News, context: &mut Context<'_>) {
        self.rounds.stop_awaiting(child);
        if self.holders.remove(&child).is_some() {
            self.report(news, context);
        }
    }

    pub(super) fn note_above(&mut self, above: Above) {
        self.upward = Upward::default();
        self.rounds.forget_parent();
        self.is_stale |= above != Above::Awaited;
    }

    /// `None` if the message has no place here.
    pub(super) fn take_from_child(
        &mut self,
        child: ChildId,
        news: News,
        context: &mut Context<'_>,
    ) -> Option<()> {
        match news {
            News::Have { holding: Holding::Nothing, .. } => drop(self.holders.remove(&child)),
            News::Have { holding, receipt } => {
                if self.holders.insert(child, Holder { holding, receipt, mandate: None }).is_none()
                {
                    if self.is_following {
                        context.down([child], News::Follow { is_on: true, replays: true });
                    }
                    self.rounds.include(child, context);
                }
                self.owe_receipt(child, receipt);
            }
            News::Watch { is_on: true } => drop(self.watchers.insert(child)),
            News::Watch { is_on: false } => drop(self.watchers.remove(&child)),
            News::Changes { .. } | News::Lost { .. } | News::Stale if self.is_following => {
                self.report(news, context);
            }
            // An order to follow can cross the child's last member, and outlive the wish.
            News::Changes { .. } | News::Lost { .. } | News::Stale => {
                context.down([child], News::Follow { is_on: false, replays: false });
            }
            News::Ask => self.rounds.note_ask(child, context),
            News::Part { entries } => self.take_part(child, entries, context)?,
            News::Gathered { is_whole } => self.rounds.note_gathered(child, is_whole)?,
            News::Vote { vote } => match &mut self.seat {
                Some(seat) => seat.note_vote(&vote),
                None => context.up(News::Vote { vote }),
            },
            _ => return None,
        }
        Some(())
    }

    /// `None` if the message has no place here.
    pub(super) fn take_from_parent(&mut self, news: News, context: &mut Context<'_>) -> Option<()> {
        match news {
            News::Noted { receipt } => self.upward.is_unnoted &= receipt != self.upward.receipt,
            News::Follow { is_on, replays } => {
                self.upward.is_followed = is_on && self.upward.holding != Holding::Nothing;
                if self.upward.is_followed && replays {
                    self.is_following = true;
                    context.down(self.holders.keys().copied(), news);
                    for entries in batches(self.members.entries().cloned()) {
                        context.up(News::Changes { entries });
                    }
                }
            }
            News::Changes { .. } | News::Lost { .. } | News::Stale => {
                context.down(self.watchers.iter().copied(), news);
            }
            News::Gather => self.rounds.note_gather(),
            News::Combine { asks } => self.rounds.combine(asks)?,
            News::Part { .. } | News::Answered { .. } => self.rounds.pass_answer(news, context)?,
            News::Mandate { is_granted: true, receipt } if receipt != self.upward.receipt => {}
            News::Mandate { is_granted: true, .. } => self.mandate = Some(true),
            // At once, since the new coordinator's messages come right behind it.
            News::Mandate { is_granted: false, .. } => {
                self.mandate = Some(false);
                self.settle_mandate(context);
            }
            News::Collect { .. } | News::Propose { .. } | News::Install { .. } => {
                self.send_to_voters(news, context);
            }
            _ => return None,
        }
        Some(())
    }

    /// Sends what is due, and returns when to be called again.
    pub(super) fn advance(&mut self, context: &mut Context<'_>) -> Option<Time> {
        // The parent hears of the first member, or agreed one, after the `Have`; of the last, before.
        let holding = self.holding();
        if holding < self.upward.holding {
            self.release_changes(context);
        }
        self.tell_parent(holding, context);
        if context.is_settled {
            self.release_changes(context);
        }
        // Only here, where the parent is told: in between, it would not know to say it again.
        if holding != Holding::Agreed {
            self.mandate = None;
        } else if context.above == Above::Absent {
            self.mandate = Some(true);
        }
        self.settle_mandate(context);
        // Before any gathering, so that no change falls between a list and what follows it.
        let is_watched_here = context.above == Above::Absent && !self.watchers.is_empty();
        let is_on = is_watched_here || self.upward.is_followed || self.seat.is_some();
        if std::mem::replace(&mut self.is_following, is_on) != is_on {
            context.down(self.holders.keys().copied(), News::Follow { is_on, replays: false });
        }
        if !is_on {
            // What follows them will be missed, so they must not reach a later follower.
            self.held = Vec::new();
        }
        if std::mem::take(&mut self.is_stale) {
            context.down(self.watchers.iter().copied(), News::Stale);
        }
        let is_known_above = context.above == Above::Linked && !self.upward.is_unnoted;
        if is_known_above || context.above == Above::Absent {
            for (child, receipt) in std::mem::take(&mut self.owed_receipts) {
                context.down([child], News::Noted { receipt });
            }
        }
        loop {
            self.advance_rounds(context);
            if !self.coordinate(context) {
                let seat = self.seat.as_ref().and_then(|seat| seat.deadline(context));
                return earliest(seat, self.rounds.deadline(context));
            }
        }
    }

    fn tell_parent(&mut self, holding: Holding, context: &mut Context<'_>) {
        if context.above != Above::Linked {
            return;
        }
        if std::mem::replace(&mut self.upward.holding, holding) != holding {
            *context.last_receipt += 1;
            let (receipt, has_any) = (*context.last_receipt, holding != Holding::Nothing);
            (self.upward.receipt, self.upward.is_unnoted) = (receipt, has_any);
            self.upward.is_followed &= has_any;
            context.up(News::Have { holding, receipt });
        }
        let is_on = !self.watchers.is_empty();
        if std::mem::replace(&mut self.upward.is_watching, is_on) != is_on {
            context.up(News::Watch { is_on });
        }
    }
}
