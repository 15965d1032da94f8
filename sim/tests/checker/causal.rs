use xamp::Qos::{Causal, Reliable};
use xamp::SendOptions;
use xamp_sim::{Faults, MemberLog, Rule};

use crate::{Story, full_name, names};

#[test]
fn concurrent_messages_come_in_any_order() {
    let mut story = Story::new();
    story.send('a', Causal, "x").send('b', Causal, "y");
    story.deliver("a", "x").deliver("abc", "y").deliver("bc", "x").is_right();
}

#[test]
fn an_effect_waits_for_its_cause_if_that_is_causal_too() {
    let overtaken = |qos| {
        let mut story = Story::new();
        story.send('a', qos, "x").deliver("ab", "x").send('b', Causal, "y");
        story.deliver("c", "y").deliver("c", "x");
        story
    };
    overtaken(Causal).breaks(Rule::Causality);
    overtaken(Reliable).is_right();
}

#[test]
fn a_chain_holds_through_a_message_that_the_reader_does_not_get() {
    let mut story = Story::new();
    story.send('a', SendOptions::new(Causal).to(names("c")), "x");
    story.send('a', SendOptions::new(Causal).to(names("b")), "y");
    story.deliver("b", "y").send('b', Causal, "z").deliver("c", "z").breaks(Rule::Causality);
}

#[test]
fn an_orphan_is_dropped() {
    let mut story = Story::new();
    story.send('a', Causal, "x").deliver("ab", "x").send('b', Causal, "y").crash('a').crash('b');
    story.deliver("c", "y").view(2, "c").breaks(Rule::Causality);
}

/// x goes to a and b in one group, and then y from p to q in another; b and q read y first.
fn across_groups(senders: Option<u64>, readers: Option<u64>) -> Story {
    let mut story = Story::new();
    story.0.members.extend("pq".chars().map(|it| MemberLog::new("h", full_name(it))));
    story.view(1, "pq").faults(Faults::Crashes);
    for (who, circle) in "apbq".chars().zip([senders, senders, readers, readers]) {
        story.log(who).circle = circle;
    }
    story.send('a', Causal, "x").deliver("ac", "x").send('p', Causal, "y");
    story.deliver("pq", "y").deliver("b", "x");
    story
}

#[test]
fn circles_carry_the_order_across_groups() {
    across_groups(Some(1), Some(2)).breaks(Rule::Causality);
    across_groups(None, Some(2)).is_right();
    across_groups(Some(1), None).is_right();
}

#[test]
fn that_binds_only_a_reader_who_stays_with_the_sender() {
    let split = || {
        let mut story = across_groups(Some(1), Some(2));
        story.faults(Faults::Splits);
        story
    };
    split().view(2, "ac").view(2, "b").is_right();
    split().view(2, "abcd").breaks(Rule::Causality);
}
