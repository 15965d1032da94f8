use std::collections::VecDeque;

/// Connections that wait for their turn, by slot. Each is in it at most once.
#[derive(Default)]
pub(super) struct Queue {
    order: VecDeque<usize>,
    queued: Vec<bool>,
}

impl Queue {
    pub(super) fn push(&mut self, slot: usize) {
        if self.queued.len() <= slot {
            self.queued.resize(slot + 1, false);
        }
        if !std::mem::replace(&mut self.queued[slot], true) {
            self.order.push_back(slot);
        }
    }

    pub(super) fn pop(&mut self) -> Option<usize> {
        self.order.pop_front().inspect(|&slot| self.queued[slot] = false)
    }

    pub(super) fn len(&self) -> usize {
        self.order.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.order.is_empty()
    }
}
