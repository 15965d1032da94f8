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
