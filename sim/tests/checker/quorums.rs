use xamp::Qos::{AtLeast, BestEffort};
use xamp::SendOptions;
use xamp_sim::{Outcome, Rule};

use crate::{Story, names};

#[test]
fn casts_have_no_order_and_no_duplicates() {
    let mut story = Story::new();
    story.send('a', AtLeast, "x").send('a', AtLeast, "y").deliver("b", "y").deliver("b", "x");
    story.is_right().deliver("b", "y").breaks(Rule::NoDuplicates);
}

#[test]
fn success_means_that_the_quorum_has_it() {
    let confirmed = |options: SendOptions, holders| {
        let mut story = Story::new();
        story.send('a', options, "x").deliver(holders, "x").confirm('a', 1, Outcome::Ok).settle();
        story
    };
    for all in [BestEffort, AtLeast].map(SendOptions::new) {
        confirmed(all.clone().acks(2), "ac").is_right();
        confirmed(all.clone().acks(2), "a").breaks(Rule::Quorum);
        confirmed(all.clone().need(names("c")), "ac").is_right();
        confirmed(all.clone().need(names("c")).acks(2), "ab").breaks(Rule::Quorum);
        confirmed(all, "ab").breaks(Rule::VirtualSynchrony);
    }
    confirmed(SendOptions::new(BestEffort).acks(0), "a").is_right();
}

#[test]
fn a_member_whose_log_stops_early_may_have_been_of_the_quorum() {
    let mut story = Story::new();
    story.send('a', SendOptions::new(AtLeast).acks(2), "x").deliver("a", "x");
    story.confirm('a', 1, Outcome::Ok).mark('c', |log| log.crashed = true).view(2, "ab");
    story.settle().is_right().crash('c').breaks(Rule::Quorum);
}

#[test]
fn only_at_least_is_finished_for_a_dead_sender() {
    let half_spread = |options: SendOptions| {
        let mut story = Story::new();
        story.send('c', options, "x").deliver("ca", "x").crash('c').view(2, "ab").settle();
        story
    };
    half_spread(BestEffort.into()).is_right();
    half_spread(SendOptions::new(AtLeast).acks(2)).is_right();
    half_spread(SendOptions::new(AtLeast).acks(3)).breaks(Rule::VirtualSynchrony);
    half_spread(SendOptions::new(AtLeast).need(names("b"))).breaks(Rule::VirtualSynchrony);
    half_spread(AtLeast.into()).breaks(Rule::VirtualSynchrony);
}

#[test]
fn no_quorum_needs_too_few_recipients_or_the_loss_of_one() {
    let fails = |options: SendOptions, next| {
        let mut story = Story::new();
        story.send('a', options, "x").confirm('a', 1, Outcome::NoQuorum).view(2, next);
        story
    };
    let all = SendOptions::new(AtLeast);
    fails(all.clone().acks(4), "abc").is_right();
    fails(all.clone().acks(3), "ab").is_right();
    fails(all.clone().need(names("c")), "ab").is_right();
    fails(all.clone().acks(2), "ab").breaks(Rule::Outcome);
    fails(all.clone().need(names("b")), "ab").breaks(Rule::Outcome);
    fails(all, "ab").breaks(Rule::Outcome);
}
