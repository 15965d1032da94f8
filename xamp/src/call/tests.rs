use std::time::{Duration, Instant};

use super::*;
use crate::{Qos, SendOptions};

const SECOND: Duration = Duration::from_secs(1);

fn names(letters: &str) -> Vec<MemberName> {
    letters.chars().map(|letter| MemberName::new(&letter.to_string(), "s")).collect()
}

/// A call that `a` makes in a view of `abc`.
struct Story(Collector, Instant);

impl Story {
    fn new(options: impl Into<SendOptions>, collect: Collect) -> Self {
        let now = Instant::now();
        Self(Collector::new(&options.into(), collect, now), now).view("abc", "")
    }

    fn view(mut self, members: &str, joined: &str) -> Self {
        self.0.note_view(&names(members), &names(joined));
        self
    }

    fn delivered(mut self) -> Self {
        self.0.note_own_request(&names("a")[0]);
        self
    }

    fn sent(mut self) -> Self {
        self.0.note_sent();
        self
    }

    fn replies(mut self, senders: &str) -> Self {
        names(senders).iter().for_each(|sender| self.0.note_reply(sender, b""));
        self
    }

    #[track_caller]
    fn still_waits(self) -> Self {
        assert!(!self.0.is_over(self.1));
        self
    }

    /// Who replied, who failed and who did not answer.
    #[track_caller]
    fn ends_with(self, lists: [&str; 3]) {
        assert!(self.0.is_over(self.1));
        let CallOutcome { replies, failed, unanswered, timed_out } = self.0.finish();
        let senders = replies.into_iter().map(|reply| reply.sender).collect();
        assert_eq!(([senders, failed, unanswered], timed_out), (lists.map(names), false));
    }
}

fn all() -> Story {
    Story::new(Qos::Atomic, Collect::all(SECOND))
}

#[test]
fn a_count_is_of_distinct_recipients_and_takes_no_more() {
    let two = Story::new(Qos::Atomic, Collect::count(2, SECOND));
    two.replies("ccx").still_waits().replies("ba").ends_with(["cb", "", "a"]);
}

#[test]
fn a_recipient_that_goes_or_is_replaced_is_not_waited_for() {
    all().delivered().replies("ab").still_waits().view("a", "").ends_with(["ab", "c", ""]);
    all().delivered().view("abc", "c").replies("cab").ends_with(["ab", "c", ""]);
    let first = Story::new(Qos::Atomic, Collect::first(SECOND).without_caller());
    first.delivered().view("a", "").ends_with(["", "bc", ""]);
}

#[test]
fn the_recipients_are_those_of_the_view_that_delivers_the_request() {
    let joined_before = all().sent().view("abd", "d").delivered();
    joined_before.replies("ab").still_waits().replies("d").ends_with(["abd", "", ""]);
    all().delivered().view("abcd", "d").replies("dabc").ends_with(["abc", "", ""]);
    let delta = Story::new(SendOptions::new(Qos::Delta).delta(SECOND), Collect::all(SECOND));
    delta.sent().view("abcd", "d").delivered().replies("abc").ends_with(["abc", "", ""]);
}

#[test]
fn only_named_recipients_count_and_views_before_the_send_fail_nobody() {
    let named = || Story::new(SendOptions::new(Qos::Atomic).to(names("bc")), Collect::all(SECOND));
    named().sent().replies("ab").view("abc", "c").ends_with(["b", "c", ""]);
    let stale = named().view("a", "").still_waits().view("abc", "bc").sent();
    stale.replies("bc").ends_with(["bc", "", ""]);
    named().view("ab", "").sent().replies("b").ends_with(["b", "c", ""]);
}

#[test]
fn a_timeout_keeps_what_has_come() {
    let Story(call, start) = all().replies("b").still_waits();
    assert!(call.is_over(start + SECOND));
    let outcome = call.finish();
    assert!(outcome.timed_out && outcome.replies.len() == 1 && outcome.unanswered == names("ac"));
    assert_eq!(Story::new(Qos::Atomic, Collect::all(Duration::MAX)).0.deadline(), None);
}

#[test]
fn a_reply_that_beats_the_own_copy_does_not_leave_the_caller_unanswered() {
    let first = || Story::new(Qos::Atomic, Collect::first(SECOND).without_caller());
    first().replies("b").still_waits().delivered().ends_with(["b", "", "c"]);
    let mut named = first();
    named.0.note_caller(&names("a")[0]);
    named.view("abcd", "d").replies("b").ends_with(["b", "", "cd"]);
}
