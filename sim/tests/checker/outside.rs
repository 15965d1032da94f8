use xamp::Qos;
use xamp::Qos::{Atomic, Reliable};
use xamp_sim::{Faults, Outcome, Rule};

use crate::Story;

/// d sends x from outside.
fn sent(qos: Qos) -> Story {
    let mut story = Story::expecting();
    story.mark('d', |log| log.outside = true).send('d', qos, "x").faults(Faults::Crashes);
    story
}

#[test]
fn an_outsider_gets_a_confirmation_and_nothing_else() {
    sent(Atomic).deliver("abc", "x").confirm('d', 1, Outcome::Ok).settle().is_right();
    sent(Atomic).deliver("abcd", "x").breaks(Rule::Lifecycle);
    sent(Atomic).view(2, "abcd").breaks(Rule::Lifecycle);
}

#[test]
fn members_are_told_that_it_is_from_outside() {
    sent(Atomic).deliver_as("a", "x", |marks| marks.from_outside = false).breaks(Rule::Integrity);
}

#[test]
fn success_means_delivery_and_failure_means_none() {
    sent(Reliable).confirm('d', 1, Outcome::Ok).settle().breaks(Rule::Outcome);
    sent(Reliable)
        .confirm('d', 1, Outcome::NoGroup)
        .is_right()
        .deliver("a", "x")
        .breaks(Rule::Outcome);
    sent(Reliable).confirm('d', 1, Outcome::Unknown).deliver("a", "x").is_right();
    sent(Reliable)
        .confirm('d', 1, Outcome::Unknown)
        .faults(Faults::Mild)
        .settle()
        .breaks(Rule::Outcome);
}

#[test]
fn a_second_relay_reaches_only_those_that_the_first_did_not() {
    let again = |qos, first, second| {
        let mut story = sent(qos);
        story.deliver(first, "x").crash('a').view(2, "bc").deliver(second, "x");
        story
    };
    again(Reliable, "a", "bc").confirm('d', 1, Outcome::Ok).settle().is_right();
    again(Reliable, "abc", "bc").breaks(Rule::NoDuplicates);
    again(Reliable, "ab", "c").breaks(Rule::SameView);
    again(Atomic, "a", "bc").breaks(Rule::SameView);
}

#[test]
fn an_outsiders_messages_keep_their_order() {
    let mut story = sent(Reliable);
    story.send('d', Reliable, "y").deliver("a", "y").deliver("a", "x").breaks(Rule::Fifo);
}
