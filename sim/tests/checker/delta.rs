use std::time::Duration;

use xamp::{Qos, SendOptions};
use xamp_sim::{Faults, Outcome, Reading, Rule};

use crate::Story;

const MILLISECOND: u64 = 1_000_000;

fn at(milliseconds: u64) -> Option<Reading> {
    Some(Reading { base: 1, nanoseconds: milliseconds * MILLISECOND })
}

impl Story {
    /// Sends with a delta of 10 ms, when the clock reads 1 ms.
    fn appoint(&mut self, who: char, text: &str) -> &mut Self {
        self.send(who, SendOptions::new(Qos::Delta).delta(Duration::from_millis(10)), text);
        self.mark(who, |log| log.sends.last_mut().unwrap().clock = at(1))
    }

    /// Delivers at once what was `sent` and is `read` at these milliseconds.
    fn keep(&mut self, members: &str, text: &str, [sent, read]: [u64; 2], late: bool) -> &mut Self {
        self.deliver_as(members, text, |marks| {
            let timing = marks.timing.as_mut().unwrap();
            (timing.sent_nanoseconds, timing.read) = (sent * MILLISECOND, at(read));
            (timing.is_late, timing.is_prompt) = (late, true);
        })
    }
}

#[test]
fn a_message_is_never_early_and_says_whether_it_is_late() {
    for (times, late) in [([5, 15], false), ([5, 16], true), ([5, 30], true)] {
        Story::new().appoint('a', "x").keep("b", "x", times, late).is_right();
    }
    for (times, late) in [([5, 14], false), ([5, 14], true), ([5, 17], false), ([5, 15], true)] {
        Story::new().appoint('a', "x").keep("b", "x", times, late).breaks(Rule::Appointment);
    }
}

#[test]
fn the_send_time_is_true_and_the_same_for_all() {
    Story::new().appoint('a', "x").keep("b", "x", [0, 10], false).breaks(Rule::Appointment);
    let mut story = Story::new();
    story.appoint('a', "x").keep("b", "x", [5, 15], false).keep("c", "x", [6, 16], false);
    story.breaks(Rule::Appointment);
}

#[test]
fn a_late_message_keeps_its_place() {
    let mut story = Story::new();
    story.appoint('a', "x").appoint('b', "y").keep("c", "y", [6, 16], false);
    story.keep("c", "x", [5, 17], true).breaks(Rule::Appointment);
}

#[test]
fn equal_send_times_come_in_one_order() {
    let mut story = Story::new();
    story.appoint('a', "x").appoint('b', "y").keep("a", "x", [5, 15], false);
    story.keep("ab", "y", [5, 15], false).keep("b", "x", [5, 15], false).breaks(Rule::TotalOrder);
}

#[test]
fn a_pending_message_comes_after_the_view_to_all_of_the_old_one_and_no_others() {
    let carried = |members| {
        let mut story = Story::new();
        story.appoint('c', "x").confirm('c', 1, Outcome::Ok).crash('c').view(2, "abd");
        story.keep(members, "x", [5, 15], false).settle();
        story
    };
    carried("ab").is_right();
    carried("a").breaks(Rule::VirtualSynchrony);
    carried("").faults(Faults::Crashes).breaks(Rule::Outcome);
    carried("abd").breaks(Rule::SameView);
}
