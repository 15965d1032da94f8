//! A member's unconfirmed sends.
//!
//! The station numbers them consecutively, and confirms them in any order, but mostly the oldest
//! first. So they stand in a window, and one that stays open while a whole window passes is set
//! aside, where it holds up nothing.

use std::collections::{BTreeMap, VecDeque};

const WINDOW: usize = 1 << 17;
const KEPT: usize = 1 << 12;

#[derive(Clone, Copy)]
pub(super) struct OpenSend {
    /// The request's number on its connection.
    pub(super) number: u64,
    pub(super) confirm_success: bool,
}

#[derive(Default)]
pub(super) struct OpenSends {
    /// It starts with an open one.
    window: VecDeque<Option<OpenSend>>,
    /// How many sends came before the window.
    passed: u64,
    /// Those of them that are open, by the station's number.
    aside: BTreeMap<u64, OpenSend>,
    count: usize,
}

impl OpenSends {
    pub(super) fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Whether there are so many that the confirmations that have come must be taken first.
    pub(super) fn are_many(&self) -> bool {
        self.count >= WINDOW
    }

    pub(super) fn push(&mut self, send: OpenSend) {
        if self.window.len() == WINDOW {
            self.aside.extend(self.window[0].take().map(|oldest| (self.passed + 1, oldest)));
            self.advance();
        }
        self.window.push_back(Some(send));
        self.count += 1;
    }

    /// Takes the send that has this number at the station.
    pub(super) fn close(&mut self, number: u64) -> Option<OpenSend> {
        let send = match number.checked_sub(self.passed + 1) {
            Some(index) => self.window.get_mut(usize::try_from(index).ok()?)?.take()?,
            None => self.aside.remove(&number)?,
        };
        self.count -= 1;
        self.advance();
        Some(send)
    }

    fn advance(&mut self) {
        while let Some(None) = self.window.front() {
            self.window.pop_front();
            self.passed += 1;
        }
    }

    pub(super) fn shrink(&mut self) {
        self.window.shrink_to(KEPT);
    }

    pub(super) fn into_open(self) -> impl Iterator<Item = OpenSend> {
        self.aside.into_values().chain(self.window.into_iter().flatten())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sends_that_stay_open_hold_up_no_later_ones() {
        let (mut sends, last) = (OpenSends::default(), 3 * WINDOW as u64);
        for number in 1..=last {
            sends.push(OpenSend { number: 10 * number, confirm_success: true });
            if ![1, 2, 7, last].contains(&number) {
                assert_eq!(sends.close(number).unwrap().number, 10 * number);
            }
            assert!(sends.window.len() <= WINDOW && !sends.are_many());
        }
        assert_eq!(sends.close(2).unwrap().number, 20);
        assert!(sends.close(2).is_none() && sends.close(last + 1).is_none());
        assert!(sends.into_open().map(|send| send.number).eq([10, 70, 10 * last]));
    }
}
