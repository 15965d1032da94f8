use xamp::Qos::Atomic;
use xamp_sim::{Entry, Expulsion, Faults, Outcome, Rule};

use crate::{Story, full_name};

#[test]
fn a_member_sees_only_the_rules_that_it_asked_for_or_is_refused() {
    let asks = |story: &mut Story, rules: &str| {
        story.mark('d', |log| log.asked = rules.parse().ok());
    };
    let mut story = Story::ruled("merge-size=2");
    asks(&mut story, "merge-size=3");
    story.view(2, "abcd").breaks(Rule::GroupRules);

    let mut story = Story::new();
    asks(&mut story, "merge-size=3");
    story.send('d', Atomic, "x").confirm('d', 1, Outcome::NotSent);
    story.then('d', Entry::Expelled(Expulsion::Conflict)).is_right();
    asks(&mut story, "partition=wait");
    story.breaks(Rule::Removal);
}

#[test]
fn rules_change_only_in_a_merge() {
    let mut story = Story::ruled("merge-size=2");
    story.view(2, "ab").edit("b", |view| view.rules = Default::default());
    story.breaks(Rule::GroupRules);
}

#[test]
fn a_member_that_is_to_leave_never_sees_a_minority() {
    Story::ruled("partition=leave").minority(2, "c").breaks(Rule::Removal);
    Story::ruled("partition=leave").then('c', Entry::Expelled(Expulsion::NotPrimary)).is_right();
    Story::expecting().then('c', Entry::Expelled(Expulsion::NotPrimary)).breaks(Rule::Removal);
}

#[test]
fn a_subgroup_is_removed_if_and_only_if_it_fails_the_survive_rule() {
    Story::ruled("survive-size=2").view(2, "ab").is_right().view(3, "a").breaks(Rule::Removal);
    Story::ruled("survive-with=c").view(2, "ab").breaks(Rule::Removal);
    let removed = Entry::Expelled(Expulsion::SurviveRule);
    let mut story = Story::ruled("survive-size=2");
    story.faults(Faults::Crashes).crash('c').then('a', removed.clone()).then('b', removed);
    story.breaks(Rule::Removal);
    story.log('b').events.pop();
    story.crash('b').is_right();
}

#[test]
fn a_subgroup_comes_back_if_and_only_if_it_meets_the_merge_rule() {
    let split = |rules| {
        let mut story = Story::ruled(rules);
        story.view(2, "ab").minority(2, "c");
        story
    };
    split("merge-size=2").view(3, "abc").breaks(Rule::Merge);
    split("merge-with=c").view(3, "abc").is_right();
    split("merge-size=2").minority(3, "c").edit("c", |view| view.apart = true).is_right();
    split("merge-with=c").minority(3, "c").edit("c", |view| view.apart = true).breaks(Rule::Merge);
    split("merge-size=2").view(3, "c").edit("c", |view| view.apart = true).breaks(Rule::Merge);
}

#[test]
fn a_minority_that_continues_says_so_when_it_goes_and_when_it_is_back() {
    let mut story = Story::ruled("partition=continue");
    story.view(2, "ab").minority(2, "c").breaks(Rule::Lineage);
    story.edit("c", |view| view.starts_history = true);
    story.send('c', Atomic, "x").deliver("c", "x").is_right();
    story.view(3, "abc").breaks(Rule::Lineage);
    story.edit("abc", |view| view.behind = vec![full_name('c')]).is_right();
}

#[test]
fn a_minority_that_continues_adds_nothing_to_the_shared_view() {
    let mut story = Story::ruled("partition=continue");
    story.send('c', Atomic, "x").deliver("c", "x").view(2, "ab").breaks(Rule::Uniformity);
}
