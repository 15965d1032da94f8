//! The partition rules of LAN groups, in agreed groups.

use std::num::NonZeroU16;

use xamp_directory::{Error, Removal, Terms, Ticket};
use xamp_sim_directory::{Crash, ProcessId, Told, domain};

use crate::Story;

fn terms(rules: &str) -> Terms {
    Terms { rules: Some(rules.parse().unwrap()), expect: NonZeroU16::new(3), must_be_new: false }
}

/// A member in each site, and then `/us` is cut off with the last of them.
fn split(rules: &str) -> (Story, [ProcessId; 3], [Ticket; 3]) {
    let (mut world, stations) = Story::with_sites(1, 1);
    let members = stations.map(|it| world.agree(it, "a", &terms(rules)));
    world.settle();
    world.cut_site(&domain("/us"));
    world.settle();
    (world, stations, members)
}

#[test]
fn a_minority_waits_or_continues_and_comes_back_behind() {
    for (rules, starts_history) in [("partition=wait", false), ("partition=continue", true)] {
        let (mut world, _, members @ [paris, _, ohio]) = split(rules);
        assert!(world.view(paris).is_primary && !world.view(ohio).is_primary);
        assert_eq!(world.view(ohio).starts_history, starts_history);
        world.heal();
        world.settle();
        let view = world.view(ohio);
        assert_eq!(
            (&view.members[..], &view.behind[..], view.is_primary),
            (&members[..], &[ohio][..], true)
        );
    }
}

#[test]
fn a_minority_leaves_or_does_not_survive() {
    for (rules, removal) in
        [("partition=leave", Removal::NotPrimary), ("survive-size=2", Removal::SurviveRule)]
    {
        let (world, _, [paris, rome, ohio]) = split(rules);
        assert_eq!(world.told(ohio).last(), Some(&Told::Removed(removal)));
        assert_eq!(world.view(paris).members, [paris, rome]);
    }
}

#[test]
fn a_majority_that_has_lost_the_latest_view_starts_a_history() {
    let (mut world, stations, [_, rome, ohio]) = split("partition=wait");
    world.crash(stations[0], Crash::Reset);
    world.cancel(rome);
    world.settle();
    world.heal();
    world.settle();
    world.agree(stations[1], "a", &Terms::default());
    world.settle();
    assert!(world.view(ohio).is_primary && world.view(ohio).starts_history);
}

#[test]
fn a_subgroup_stays_apart_until_it_meets_the_merge_rule() {
    let (mut world, stations, [paris, rome, ohio]) = split("merge-size=2");
    world.heal();
    world.settle();
    assert!(world.view(ohio).is_apart);
    assert_eq!(world.view(paris).members, [paris, rome]);
    let second = world.agree(stations[2], "b", &Terms::default());
    world.settle();
    assert_eq!(world.view(paris).members, [paris, rome, ohio, second]);
}

#[test]
fn a_member_that_asks_for_other_rules_is_refused_unseen() {
    let (mut world, [paris, _, ohio]) = Story::with_sites(1, 1);
    let founder = world.agree(paris, "a", &terms("partition=leave"));
    let other = world.agree(ohio, "a", &terms("partition=wait"));
    world.settle();
    assert_eq!(world.told(other), [Told::Failed(Error::Refused(Removal::RulesConflict))]);
    assert_eq!(world.views(founder).len(), 1);
}

#[test]
fn a_member_that_founded_with_no_terms_takes_those_of_the_group() {
    let (mut world, [paris, rome, ohio]) = Story::with_sites(1, 1);
    let members = [paris, rome].map(|it| world.agree(it, "a", &terms("")));
    world.isolate(&[paris]);
    world.cut_site(&domain("/us"));
    world.settle();
    let bare = world.agree(ohio, "a", &Terms::default());
    world.heal();
    world.settle();
    assert!(members.iter().all(|&it| !world.is_over(it)));
    assert_eq!((world.view(bare).members.len(), world.view(bare).expect), (3, terms("").expect));
}

#[test]
fn a_clean_leave_removes_nobody_else() {
    let (mut world, [paris, rome, _]) = Story::with_sites(1, 1);
    let [stayer, leaver] = [paris, rome].map(|it| world.agree(it, "a", &terms("partition=leave")));
    world.cancel(leaver);
    world.settle();
    assert!(!world.is_over(stayer) && !world.view(stayer).is_primary);
    world.agree(rome, "a", &Terms::default());
    world.settle();
    assert!(world.view(stayer).is_primary);
}

#[test]
fn a_station_that_was_replaced_no_longer_counts() {
    let (mut world, [paris, rome, ohio], [a, b, replaced]) = split("");
    let set = world.servers_of(&domain("/eu/paris"));
    let fourth = world.add_station(&set);
    let replacement = world.agree(fourth, "a", &Terms::default());
    world.settle();
    assert_eq!(world.view(a).members, [a, b, replacement]);
    world.isolate(&[rome]);
    world.settle();
    // The two now meet under the root, away from the others.
    world.heal();
    world.isolate(&[&[paris, fourth][..], &set].concat());
    world.settle();
    assert!(world.neighbours(ohio).len() == 1 && world.view(b).members.contains(&replaced));
    assert!(world.view(a).is_primary && !world.view(b).is_primary);
}

#[test]
fn no_history_that_continued_outside_becomes_the_primary_one() {
    let (mut world, stations) = Story::with_sites(1, 1);
    let members = stations.map(|it| world.agree(it, "a", &terms("partition=continue")));
    stations.iter().for_each(|&it| world.isolate(&[it]));
    world.settle();
    let seen = world.views(members[0]).len();
    world.heal();
    world.settle();
    let primary = world.views(members[0]).into_iter().chain(world.views(members[1]));
    let later = world.views(members[0])[seen - 1].id.number;
    assert!(primary.filter(|it| it.is_primary && it.id.number > later).any(|it| it.starts_history));
}

#[test]
fn the_rules_of_a_part_that_must_give_way_spare_those_that_did_not_ask_for_them() {
    let (mut world, [paris, rome, ohio]) = Story::with_sites(1, 1);
    world.cut_site(&domain("/us"));
    world.settle();
    for station in [paris, rome] {
        world.agree(station, "a", &terms(""));
    }
    let insister = world.agree(ohio, "a", &terms("survive-size=2"));
    let bare = world.agree(ohio, "b", &Terms::default());
    world.heal();
    world.settle();
    assert_eq!(world.told(insister).last(), Some(&Told::Removed(Removal::RulesConflict)));
    assert!(!world.is_over(bare) && world.view(bare).members.len() == 3);
}
