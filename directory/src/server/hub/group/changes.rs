//! The changes on their way from below to whoever follows the group.
//!
//! Those of one poll go together, and none go while the hub settles. Otherwise, when many stations
//! link again at once, each one's entries would be a message to every watcher.

use super::{Context, GroupState};
use crate::entry::batches;
use crate::limits::MAX_DOMAIN_MEMBERS;
use crate::link::Above;
use crate::wire::News;

impl GroupState {
    pub(super) fn report(&mut self, news: News, context: &mut Context<'_>) {
        if let Some(seat) = &mut self.seat {
            seat.note(&news);
        }
        if let News::Changes { entries } = news {
            self.held.extend(entries);
            if self.held.len() >= MAX_DOMAIN_MEMBERS {
                self.release_changes(context);
            }
        } else {
            self.release_changes(context);
            self.pass_on(news, context);
        }
    }

    /// Whatever takes the same way must call this first, so as not to overtake them.
    pub(super) fn release_changes(&mut self, context: &mut Context<'_>) {
        for entries in batches(std::mem::take(&mut self.held).into_iter()) {
            self.pass_on(News::Changes { entries }, context);
        }
    }

    fn pass_on(&self, news: News, context: &mut Context<'_>) {
        match context.above {
            Above::Absent => context.down(self.watchers.iter().copied(), news),
            _ if self.upward.is_followed => context.up(news),
            _ => {}
        }
    }
}
