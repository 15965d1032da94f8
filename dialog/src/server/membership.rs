//! A connection's member in one group, and the requests that wait for that member's events.

use std::collections::VecDeque;

use xamp::{MemberId, RequestId};

pub(super) struct Membership {
    pub(super) member: MemberId,
    /// The `JOIN` or `OPEN` that the first view makes good.
    pub(super) join: Option<u64>,
    /// The `LEAVE` that the last event confirms.
    pub(super) leave: Option<u64>,
    pub(super) sends: OpenSends,
    /// Whether the group is in its session's list of those that may have events.
    pub(super) ready: bool,
}

impl Membership {
    pub(super) fn new(member: MemberId, join: u64) -> Self {
        Self { member, join: Some(join), leave: None, sends: OpenSends::default(), ready: false }
    }
}

#[derive(Clone, Copy)]
pub(super) struct OpenSend {
    /// The request's number on its connection.
    pub(super) number: u64,
    pub(super) confirm_success: bool,
}

/// A member's sends from the oldest unconfirmed one on. The station numbers them consecutively, and
/// confirms those of different qualities out of order.
#[derive(Default)]
pub(super) struct OpenSends {
    window: VecDeque<Option<OpenSend>>,
    /// How many sends came before the window.
    passed: u64,
}

impl OpenSends {
    /// Bounds what a member costs that sends and never reads its confirmations.
    const MOST: usize = 1 << 17;
    const KEPT: usize = 1 << 12;

    pub(super) fn is_full(&self) -> bool {
        self.window.len() >= Self::MOST
    }

    pub(super) fn push(&mut self, send: OpenSend) {
        self.window.push_back(Some(send));
    }

    pub(super) fn close(&mut self, request: RequestId) -> Option<OpenSend> {
        let index = request.number().checked_sub(self.passed + 1)?;
        let send = self.window.get_mut(usize::try_from(index).ok()?)?.take();
        while let Some(None) = self.window.front() {
            self.window.pop_front();
            self.passed += 1;
        }
        send
    }

    pub(super) fn shrink(&mut self) {
        self.window.shrink_to(Self::KEPT);
    }

    pub(super) fn into_open(self) -> impl Iterator<Item = OpenSend> {
        self.window.into_iter().flatten()
    }
}
