use xamp::Qos::{Atomic, Reliable, Tight};
use xamp::SendOptions;
use xamp_sim::{Entry, Faults, Outcome, Rule};

use crate::Story;

fn tight(priority: u8) -> SendOptions {
    SendOptions::new(Tight).priority(priority)
}

/// `first` from a is accepted and waits, and `second` from `who` is then delivered before it.
fn overtaken(first: SendOptions, who: char, second: SendOptions) -> Story {
    let mut story = Story::expecting();
    story.0.members.iter_mut().for_each(|log| log.prefetch = Some(2));
    story.send('a', first, "x").confirm('a', 1, Outcome::Ok).send(who, second, "y");
    story.deliver("abc", "y").deliver("abc", "x");
    story
}

#[test]
fn only_a_higher_priority_overtakes() {
    for who in ['a', 'b'] {
        overtaken(Atomic.into(), who, tight(1)).is_right();
        overtaken(tight(1), who, tight(2)).is_right();
        overtaken(tight(2), who, tight(1)).breaks(Rule::Priority);
        overtaken(tight(2), who, tight(2)).breaks(Rule::Priority);
        overtaken(Atomic.into(), who, tight(0)).breaks(Rule::Priority);
    }
}

#[test]
fn what_one_side_accepts_by_itself_binds_no_other() {
    let story = || {
        let mut story = Story::new();
        story.faults(Faults::Splits).send('a', Atomic, "x").deliver("a", "x");
        story
            .confirm('a', 1, Outcome::Ok)
            .send('b', Atomic, "y")
            .deliver("bc", "y")
            .deliver("bc", "x");
        story
    };
    story().view(2, "a").view(3, "bc").is_right();
    story().view(2, "abc").breaks(Rule::Priority);
}

#[test]
fn a_priority_has_no_gaps() {
    let mut story = Story::new();
    story.send('a', tight(3), "x").send('a', tight(3), "y").confirm('a', 1, Outcome::Ok);
    story.deliver("b", "y").breaks(Rule::Fifo);
}

#[test]
fn it_overtakes_at_all_members_or_at_none() {
    let mut story = Story::expecting();
    story.send('a', Atomic, "x").deliver("a", "x").send('b', tight(9), "y");
    story.deliver("abc", "y").deliver("bc", "x").breaks(Rule::TotalOrder);
}

#[test]
fn a_member_that_is_cut_off_has_delivered_a_prefix() {
    let mut story = Story::expecting();
    story.send('a', Atomic, "x").send('b', tight(9), "y").deliver("ab", "y").deliver("abc", "x");
    story.view(2, "ab").minority(2, "c").breaks(Rule::TotalOrder);
}

#[test]
fn nothing_overtakes_a_view() {
    let mut story = Story::new();
    story.view(2, "abcd").log('b').events.pop();
    story.send('a', tight(9), "y").deliver("ab", "y").breaks(Rule::SameView);
}

#[test]
fn a_delivery_tells_its_priority() {
    let mut story = Story::new();
    story.send('a', tight(9), "y").deliver_as("b", "y", |marks| marks.priority = 0);
    story.breaks(Rule::Integrity);
}

#[test]
fn a_prefetch_limit_holds_until_the_member_leaves() {
    let mut story = Story::new();
    story.send('a', Atomic, "x").send('a', Reliable, "y").send('a', Atomic, "z");
    story.mark('b', |log| log.prefetch = Some(1)).deliver("b", "x");
    story.mark('b', |log| log.record_consumed(1)).deliver("b", "y").is_right();
    story.deliver("b", "z").breaks(Rule::Prefetch);
    story.mark('b', |log| log.leaving = true).then('b', Entry::Left).is_right();
}
