use xamp::Qos::Atomic;
use xamp_sim::{Entry, Faults, MemberLog, Outcome, Rule};

use crate::{Story, full_name};

#[test]
fn one_id_means_one_view() {
    Story::new().edit("b", |view| view.members.reverse()).breaks(Rule::ViewIdentity);
    Story::expecting().edit("b", |view| view.primary = false).breaks(Rule::ViewIdentity);
}

#[test]
fn a_member_is_in_its_own_view() {
    Story::new().edit("abc", |view| view.members.truncate(2)).breaks(Rule::ViewIdentity);
}

#[test]
fn view_numbers_rise() {
    Story::new().view(1, "ab").breaks(Rule::ViewIdentity);
    Story::new().view(2, "ab").view(1, "abc").breaks(Rule::ViewIdentity);
}

#[test]
fn the_oldest_come_first() {
    Story::new().view(2, "bac").breaks(Rule::OldestFirst);
    Story::new().view(2, "abdc").breaks(Rule::OldestFirst);
}

#[test]
fn a_view_tells_what_changed() {
    let changed = || {
        let mut story = Story::new();
        story.view(2, "abd").is_right();
        story
    };
    changed().edit("a", |view| view.joined.clear()).breaks(Rule::ViewChanges);
    changed().edit("d", |view| view.joined = view.members.clone()).breaks(Rule::ViewChanges);
    changed().edit("a", |view| view.failed.clear()).breaks(Rule::ViewChanges);
    changed().edit("a", |view| view.came_along.truncate(1)).breaks(Rule::ViewChanges);
    changed().edit("a", |view| view.left = view.failed.split_off(0)).breaks(Rule::ViewChanges);
    changed().faults(Faults::Crashes).breaks(Rule::ViewChanges);
}

#[test]
fn a_namesake_is_another_member() {
    let mut story = Story::new();
    story.crash('c').0.members.push(MemberLog::new("g", "c@c"));
    story.view(2, "abc").breaks(Rule::ViewChanges);
    story.edit("ab", |view| (view.joined, view.failed) = (vec!["c@c".into()], vec!["c@c".into()]));
    story.is_right();
}

#[test]
fn events_lie_between_the_first_view_and_the_end() {
    Story::new().send('a', Atomic, "x").deliver("d", "x").breaks(Rule::Lifecycle);
    Story::new().then('a', Entry::Left).breaks(Rule::Lifecycle);
    let mut story = Story::new();
    story.mark('a', |log| log.leaving = true).then('a', Entry::Left).is_right();
    story.view(2, "ab").breaks(Rule::Lifecycle);
}

#[test]
fn only_a_stalled_member_is_removed() {
    let mut story = Story::new();
    story.send('c', Atomic, "x").deliver("ab", "x").confirm('c', 1, Outcome::Ok);
    story.then('c', Entry::Removed).view(2, "ab").breaks(Rule::Removal);
    story.mark('c', |log| log.stalled = true).faults(Faults::Mild).settle().is_right();
}

#[test]
fn a_minority_needs_expect_and_sends_nothing_atomic() {
    Story::new().minority(2, "c").breaks(Rule::Primary);
    let mut story = Story::expecting();
    story
        .minority(2, "c")
        .send('c', Atomic, "x")
        .is_right()
        .deliver("c", "x")
        .breaks(Rule::Primary);
}

#[test]
fn a_history_has_no_fork_that_delivers() {
    let mut story = Story::expecting();
    story.view(2, "ab").send('a', Atomic, "x").deliver("ab", "x");
    story.view(3, "c").send('c', Atomic, "y").deliver("c", "y").breaks(Rule::Lineage);
}

#[test]
fn a_dead_end_that_only_a_newcomer_saw_owes_nothing_that_came_after_it() {
    let mut story = Story::expecting();
    story.view(3, "ad").log('a').events.pop();
    story.view(2, "bc").send('b', Atomic, "x").deliver("bc", "x").minority(4, "a").is_right();
    story.send('d', Atomic, "z").deliver("d", "z").breaks(Rule::Lineage);
}

#[test]
fn two_primary_views_are_rivals_whatever_their_numbers() {
    for number in [2, 3] {
        Story::expecting().view(2, "ab").view(number, "c").breaks(Rule::Lineage);
    }
}

#[test]
fn without_expect_all_but_one_side_of_a_merge_are_behind() {
    let mut story = Story::new();
    story.view(2, "ab").view(2, "c").view(3, "abc").breaks(Rule::Lineage);
    story.edit("abc", |view| view.behind = vec![full_name('c')]).is_right();
}

#[test]
fn a_view_admits_that_its_history_is_lost() {
    let mut story = Story::expecting();
    story.minority(2, "c").view(2, "ab").send('a', Atomic, "x").deliver("ab", "x");
    story.crash('a').crash('b').view(3, "cd").breaks(Rule::Lineage);
    story.edit("cd", |view| view.starts_history = true).is_right();
}

#[test]
fn a_member_that_is_back_from_a_minority_is_called_behind_and_has_joined_again() {
    let mut story = Story::expecting();
    story.minority(2, "c").view(2, "ab").send('a', Atomic, "x").deliver("ab", "x");
    story.view(3, "abc").breaks(Rule::Lineage);
    story.edit("abc", |view| view.behind = vec![full_name('c')]);
    story.send('a', Atomic, "state").deliver("abc", "state");
    story.crash('a').crash('b').view(4, "c").is_right();
}

#[test]
fn a_member_that_was_behind_and_got_nothing_starts_a_history() {
    let mut story = Story::expecting();
    story.minority(2, "c").view(2, "ab").view(3, "abc");
    story.edit("abc", |view| view.behind = vec![full_name('c')]);
    story.crash('a').crash('b').view(4, "c").breaks(Rule::Lineage);
    story.edit("c", |view| view.starts_history = true).is_right();
}

#[test]
fn a_history_starts_with_the_group_and_not_without_cause() {
    Story::new().edit("abc", |view| view.starts_history = false).breaks(Rule::Lineage);
    let mut story = Story::new();
    story.faults(Faults::Mild).view(2, "abcd").edit("abcd", |view| view.starts_history = true);
    story.breaks(Rule::Lineage);
}

#[test]
fn whoever_missed_a_primary_view_is_told() {
    Story::expecting().view(2, "ab").view(3, "abc").breaks(Rule::Lineage);
}
