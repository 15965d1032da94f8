use xamp::Qos::{Atomic, Reliable};
use xamp::{Qos, SendOptions};
use xamp_sim::{Faults, Outcome, Rule};

use crate::{Story, names};

fn to(qos: Qos, members: &str) -> SendOptions {
    SendOptions::new(qos).to(names(members))
}

#[test]
fn those_left_out_see_nothing_and_miss_nothing() {
    for qos in [Qos::AtLeast, Reliable, Qos::Causal, Atomic] {
        let mut story = Story::expecting();
        story
            .send('a', to(qos, "b"), "x")
            .send('a', qos, "y")
            .deliver("b", "x")
            .deliver("abc", "y");
        story.confirm('a', 1, Outcome::Ok).confirm('a', 2, Outcome::Ok).view(2, "abcd");
        story.faults(Faults::Mild).settle().is_right();
        Story::new().send('a', to(qos, "b"), "x").deliver("c", "x").breaks(Rule::Addressing);
    }
}

#[test]
fn recipients_agree_though_the_oldest_member_is_left_out() {
    let mut story = Story::new();
    story.send('a', to(Reliable, "bc"), "x").deliver("b", "x").view(2, "abcd");
    story.breaks(Rule::VirtualSynchrony);
}

#[test]
fn a_success_binds_the_recipients_though_the_sender_is_not_one() {
    let sent = |qos| {
        let mut story = Story::expecting();
        story.send('a', to(qos, "b"), "x").confirm('a', 1, Outcome::Ok);
        story
    };
    sent(Reliable).view(2, "ab").breaks(Rule::VirtualSynchrony);
    sent(Atomic).crash('a').view(2, "bc").breaks(Rule::Uniformity);
}

#[test]
fn three_who_agree_in_pairs_still_need_one_order() {
    let mut story = Story::new();
    story.send('a', to(Atomic, "ab"), "x").send('b', to(Atomic, "bc"), "y");
    story.send('c', to(Atomic, "ca"), "z").deliver("a", "z").deliver("ab", "x").deliver("bc", "y");
    story.is_right().deliver("c", "z").breaks(Rule::TotalOrder);
}

#[test]
fn a_send_fails_if_and_only_if_it_names_a_stranger() {
    let ends = |members, outcome| {
        let mut story = Story::new();
        story.send('a', to(Reliable, members), "x").confirm('a', 1, outcome).view(2, "abc");
        story
    };
    ends("d", Outcome::UnknownMember).is_right().deliver("b", "x").breaks(Rule::Outcome);
    ends("b", Outcome::UnknownMember).breaks(Rule::Outcome);
    ends("d", Outcome::Ok).breaks(Rule::Outcome);
}
