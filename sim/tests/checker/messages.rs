use xamp::Qos::{Atomic, Reliable};
use xamp_sim::{Digest, Entry, Faults, Outcome, Rule};

use crate::{Story, full_name};

#[test]
fn a_run_with_a_crash_and_a_join_is_right() {
    let mut story = Story::new();
    story.send('a', Atomic, "x").send('b', Reliable, "y").send('c', Reliable, "lost");
    story.deliver("c", "lost").deliver("abc", "x").crash('c').deliver("ab", "y");
    story.confirm('a', 1, Outcome::Ok).view(2, "abd").confirm('b', 1, Outcome::Ok);
    story.send('a', Atomic, "").deliver("abd", "").confirm('a', 2, Outcome::Ok);
    story.faults(Faults::Crashes).settle().is_right();
}

#[test]
fn equal_payloads_cannot_be_judged() {
    Story::new().send('a', Atomic, "x").send('a', Atomic, "x").breaks(Rule::DistinctPayloads);
}

#[test]
fn a_message_keeps_its_sender_quality_and_bytes() {
    for (sender, qos, text) in [("b@b", Atomic, "x"), ("a@a", Reliable, "x"), ("a@a", Atomic, "X")]
    {
        let payload = Digest::of(text.as_bytes());
        let forged =
            Entry::Delivery { sender: sender.into(), qos, payload, marks: Default::default() };
        Story::new().send('a', Atomic, "x").then('b', forged).breaks(Rule::Integrity);
    }
}

#[test]
fn the_sender_is_in_the_view() {
    Story::new().send('c', Atomic, "x").view(2, "ab").deliver("ab", "x").breaks(Rule::Integrity);
}

#[test]
fn nothing_is_delivered_twice() {
    Story::new().send('a', Reliable, "x").deliver("abb", "x").breaks(Rule::NoDuplicates);
}

#[test]
fn a_message_belongs_to_one_view() {
    let mut story = Story::new();
    story.send('a', Reliable, "x").deliver("c", "x").view(2, "ab").deliver("ab", "x");
    story.breaks(Rule::SameView);
}

#[test]
fn a_sender_is_not_overtaken_by_itself() {
    let mut story = Story::new();
    story.send('a', Reliable, "x").send('a', Reliable, "y").deliver("b", "y").deliver("b", "x");
    story.breaks(Rule::Fifo);
}

#[test]
fn only_a_failed_send_leaves_a_gap() {
    let gap = |qos| {
        let mut story = Story::new();
        story.send('a', qos, "x").send('a', qos, "y").deliver("abc", "y").faults(Faults::Mild);
        story
    };
    gap(Reliable).breaks(Rule::Fifo);
    gap(Atomic).breaks(Rule::Fifo);
    let rejects = |log: &mut xamp_sim::MemberLog| log.rejects_when_full = true;
    gap(Atomic).mark('b', rejects).confirm('a', 1, Outcome::Rejected).is_right();
}

#[test]
fn qualities_are_not_ordered_against_each_other() {
    let mut story = Story::new();
    story.send('a', Atomic, "x").send('a', Reliable, "y").deliver("a", "y").deliver("abc", "x");
    story.deliver("bc", "y").is_right();
}

#[test]
fn even_separate_components_keep_one_order() {
    let mut story = Story::new();
    story.send('a', Atomic, "x").send('b', Atomic, "y");
    story.deliver("a", "x").deliver("ab", "y").deliver("b", "x").view(2, "a").view(2, "b");
    story.breaks(Rule::TotalOrder);
}

#[test]
fn tails_may_differ_only_between_components_without_expect() {
    let split = |mut story: Story| {
        story.send('a', Atomic, "x").send('c', Atomic, "y").deliver("ab", "x").deliver("c", "y");
        story.view(2, "ab").view(2, "c");
        story
    };
    split(Story::new()).is_right();
    split(Story::expecting()).breaks(Rule::TotalOrder);
}

#[test]
fn an_answer_follows_its_question() {
    let mut story = Story::new();
    story.send('a', Atomic, "question").deliver("b", "question").send('b', Atomic, "answer");
    story.deliver("c", "answer").breaks(Rule::HappenedBefore);
}

#[test]
fn what_a_crashed_member_delivered_the_survivors_deliver() {
    for mut story in [Story::new(), Story::expecting()] {
        story.send('c', Atomic, "x").deliver("c", "x").crash('c').view(2, "ab");
        story.breaks(Rule::Uniformity);
    }
}

#[test]
fn a_minority_may_lack_what_the_majority_delivered() {
    let mut story = Story::expecting();
    story.send('c', Atomic, "x").send('c', Atomic, "y").deliver("ab", "x").view(2, "ab");
    story.minority(2, "c").confirm('c', 1, Outcome::Unknown).confirm('c', 2, Outcome::NotPrimary);
    story.view(3, "abc").edit("abc", |view| view.behind = vec![full_name('c')]).settle().is_right();
}

#[test]
fn members_that_move_together_delivered_the_same() {
    let mut story = Story::new();
    story.send('c', Reliable, "x").deliver("a", "x").is_right();
    story.view(2, "ab").breaks(Rule::VirtualSynchrony);
}

#[test]
fn at_rest_all_have_delivered_the_same() {
    let mut story = Story::new();
    story.send('a', Reliable, "x").deliver("ab", "x").confirm('a', 1, Outcome::Ok);
    story.settle().breaks(Rule::VirtualSynchrony);
}

#[test]
fn a_send_has_exactly_one_confirmation() {
    let delivered = || {
        let mut story = Story::new();
        story.send('a', Atomic, "x").deliver("abc", "x");
        story
    };
    delivered().settle().breaks(Rule::Confirmation);
    delivered().confirm('a', 2, Outcome::Ok).breaks(Rule::Confirmation);
    delivered()
        .confirm('a', 1, Outcome::Ok)
        .confirm('a', 1, Outcome::Ok)
        .breaks(Rule::Confirmation);
}

#[test]
fn success_follows_the_senders_own_delivery() {
    let mut story = Story::new();
    story.send('a', Atomic, "x").confirm('a', 1, Outcome::Ok).deliver("abc", "x");
    story.breaks(Rule::Outcome);
}

#[test]
fn a_rejected_message_is_delivered_by_nobody() {
    let mut story = Story::new();
    story.mark('b', |log| log.rejects_when_full = true).send('a', Atomic, "x");
    story.confirm('a', 1, Outcome::Rejected).is_right().deliver("c", "x").breaks(Rule::Outcome);
}

#[test]
fn a_failure_needs_its_cause() {
    for outcome in [Outcome::Rejected, Outcome::NotPrimary, Outcome::Unknown] {
        for mut story in [Story::new(), Story::expecting()] {
            story.send('a', Atomic, "x").confirm('a', 1, outcome).view(2, "abcd");
            story.breaks(Rule::Outcome);
        }
    }
}

#[test]
fn an_abandoned_members_sends_are_finished() {
    let mut story = Story::new();
    story.send('c', Atomic, "x").mark('c', |log| (log.abandoned, log.leaving) = (true, true));
    story.view(2, "ab").faults(Faults::Crashes).settle().breaks(Rule::Outcome);
}

#[test]
fn a_violation_says_who_did_what() {
    let violations = Story::new().send('a', Reliable, "x").deliver("bb", "x").0.check();
    let text = violations[0].to_string();
    assert!(
        text.starts_with("NoDuplicates in group g: b@b delivers a@a's request 1 (reliable 1 B")
    );
}
