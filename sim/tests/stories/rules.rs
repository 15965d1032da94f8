use xamp::{JoinError, Qos, WhenFull};
use xamp_abstract_net::Protocol;
use xamp_sim::{Cluster, Entry, Expulsion, Frames, Member, Outcome, Path, Setup};

use crate::{MILLISECOND, SECOND, delivered, join, outcomes, settle, started, traced, view};

fn ask(cluster: &mut Cluster, station: usize, name: &str, rules: &str) -> Member {
    let rules = Some(rules.parse().unwrap());
    cluster.join_asking(station, "g", Some(name), WhenFull::Block, rules).unwrap()
}

/// A group with the member `m` on each station. Only the first asks for the rules.
fn ruled<const N: usize>(expect: bool, rules: &str) -> (Cluster, [Member; N]) {
    let mut cluster = started(Setup { expect, ..Setup::new(N) });
    let founder = ask(&mut cluster, 0, "m", rules);
    settle(&mut cluster);
    let members = std::array::from_fn(|station| match station {
        0 => founder,
        _ => join(&mut cluster, station, "g"),
    });
    (cluster, members)
}

fn split(cluster: &mut Cluster, side: &[usize]) {
    cluster.partition(side);
    cluster.run_for(2 * SECOND);
}

fn heal(cluster: &mut Cluster) {
    cluster.heal();
    settle(cluster);
}

fn expulsion(cluster: &Cluster, member: Member) -> Option<Expulsion> {
    cluster.log(member).expulsion()
}

#[test]
fn a_minority_that_continues_has_a_history_of_its_own_and_comes_back_behind() {
    let (mut cluster, [a, _, _, d, e]) = ruled(true, "partition=continue");
    split(&mut cluster, &[3, 4]);
    assert!(!view(&cluster, d).primary && view(&cluster, d).starts_history);
    cluster.send(a, Qos::Atomic, 10);
    cluster.send(d, Qos::Atomic, 20);
    cluster.run_for(MILLISECOND);
    heal(&mut cluster);
    assert_eq!([delivered(&cluster, a), delivered(&cluster, e)], [[10], [20]]);
    assert_eq!(outcomes(&cluster, d), [Outcome::Ok]);
    assert!(view(&cluster, d).primary && !view(&cluster, d).starts_history);
    assert_eq!(view(&cluster, a).behind, ["m@s3", "m@s4"]);
}

#[test]
fn a_minority_that_continues_does_not_end_the_shared_view_by_itself() {
    let (mut cluster, [_, _, _, d, e]) = ruled(true, "partition=continue");
    cluster.partition(&[3, 4]);
    cluster.send(d, Qos::Atomic, 10);
    cluster.run_for(2 * SECOND);
    heal(&mut cluster);
    assert_eq!(outcomes(&cluster, d), [Outcome::Unknown]);
    assert_eq!(delivered(&cluster, e), [0; 0]);
}

#[test]
fn components_that_all_continued_merge_one_by_one_and_start_a_history() {
    let (mut cluster, members) = ruled::<6>(true, "partition=continue");
    let chatter = |cluster: &mut Cluster| {
        members.iter().for_each(|&member| cluster.send(member, Qos::Atomic, 10));
    };
    cluster.partition(&[0, 1]);
    cluster.partition(&[2]);
    split(&mut cluster, &[3]);
    chatter(&mut cluster);
    cluster.heal();
    cluster.partition(&[0, 1, 2]);
    chatter(&mut cluster);
    cluster.run_for(2 * SECOND);
    assert_eq!(view(&cluster, members[0]).behind, ["m@s2"]);
    assert_eq!(view(&cluster, members[5]).behind, ["m@s3"]);
    chatter(&mut cluster);
    heal(&mut cluster);
    for member in members {
        assert!(view(&cluster, member).primary && view(&cluster, member).starts_history);
        assert_eq!(outcomes(&cluster, member), [Outcome::Ok; 3]);
    }
}

#[test]
fn a_member_that_leaves_on_a_partition_is_told_why_even_after_a_pause() {
    let (mut cluster, [a, _, _, cut_off, paused]) = ruled(true, "partition=leave");
    split(&mut cluster, &[3]);
    assert_eq!(expulsion(&cluster, cut_off), Some(Expulsion::NotPrimary));
    heal(&mut cluster);
    cluster.pause(4, 2 * SECOND);
    cluster.run_for(3 * SECOND);
    settle(&mut cluster);
    assert_eq!(expulsion(&cluster, paused), Some(Expulsion::NotPrimary));
    assert_eq!(view(&cluster, a).members.len(), 3);
}

#[test]
fn a_member_that_would_leave_waits_for_its_station_to_become_primary() {
    let mut cluster = traced(Setup { expect: true, ..Setup::new(3) });
    cluster.start(0);
    let early = ask(&mut cluster, 0, "m", "partition=leave");
    settle(&mut cluster);
    assert!(!view(&cluster, early).primary);
    cluster.start(1);
    settle(&mut cluster);
    assert!(view(&cluster, early).primary && cluster.log(early).is_present());
}

#[test]
fn only_the_subgroup_that_meets_the_survive_rule_survives() {
    for expect in [false, true] {
        for (rules, survivors) in [("survive-size=3", 0..3), ("survive-with=m@s4", 3..5)] {
            let (mut cluster, members) = ruled::<5>(expect, rules);
            split(&mut cluster, &[3, 4]);
            heal(&mut cluster);
            for (station, member) in members.into_iter().enumerate() {
                let due = (!survivors.contains(&station)).then_some(Expulsion::SurviveRule);
                assert_eq!(expulsion(&cluster, member), due, "{rules}, station {station}");
            }
        }
    }
}

#[test]
fn a_group_survives_growing_and_clean_leaves_but_not_a_crash() {
    let (mut cluster, [a, b, c]) = ruled(false, "survive-size=3");
    cluster.leave(c);
    settle(&mut cluster);
    assert_eq!(view(&cluster, a).members.len(), 2);
    join(&mut cluster, 2, "g");
    cluster.crash(2);
    settle(&mut cluster);
    assert_eq!([a, b].map(|it| expulsion(&cluster, it)), [Some(Expulsion::SurviveRule); 2]);
}

#[test]
fn a_subgroup_stays_apart_until_it_meets_the_merge_rule() {
    for expect in [false, true] {
        for rule in ["merge-size=2", "merge-with=judge"] {
            let rules = format!("partition=continue {rule}");
            let (mut cluster, [a, _, stray]) = ruled(expect, &rules);
            split(&mut cluster, &[2]);
            heal(&mut cluster);
            assert!(view(&cluster, stray).apart && !view(&cluster, stray).primary);
            assert_eq!(view(&cluster, a).members, ["m@s0", "m@s1"]);
            cluster.send(a, Qos::Atomic, 10);
            cluster.send(stray, Qos::Atomic, 20);
            settle(&mut cluster);
            assert_eq!([delivered(&cluster, a), delivered(&cluster, stray)], [[10], [20]]);

            ask(&mut cluster, 2, "judge", &rules);
            settle(&mut cluster);
            assert!(view(&cluster, stray).primary && !view(&cluster, stray).apart);
            assert_eq!(view(&cluster, a).behind, ["m@s2", "judge@s2"]);
        }
    }
}

#[test]
fn a_group_and_its_subgroups_that_are_apart_do_not_disturb_each_other() {
    let (mut cluster, [a, _, _, stray, other]) = ruled(true, "merge-size=3");
    cluster.partition(&[3]);
    split(&mut cluster, &[4]);
    heal(&mut cluster);
    let ids =
        |cluster: &Cluster, members: [Member; 2]| members.map(|it| view(cluster, it).id.clone());

    let before = ids(&cluster, [stray, other]);
    ask(&mut cluster, 1, "n", "merge-size=3");
    cluster.crash(2);
    settle(&mut cluster);
    assert_eq!(ids(&cluster, [stray, other]), before);

    let before = ids(&cluster, [a, other]);
    ask(&mut cluster, 3, "n", "merge-size=3");
    settle(&mut cluster);
    assert_eq!(view(&cluster, stray).members, ["m@s3", "n@s3"]);
    assert_eq!(ids(&cluster, [a, other]), before);
}

#[test]
fn founders_that_were_never_cut_off_from_each_other_merge_whatever_the_rule() {
    let mut cluster = traced(Setup::new(3));
    (0..3).for_each(|station| cluster.start(station));
    (0..2).for_each(|station| cluster.partition(&[station]));
    let founders = [0, 1, 2].map(|station| ask(&mut cluster, station, "m", "merge-size=3"));
    cluster.run_for(2 * SECOND);
    assert_eq!(view(&cluster, founders[0]).members.len(), 1);
    heal(&mut cluster);
    assert_eq!(view(&cluster, founders[0]).members.len(), 3);
}

#[test]
fn a_join_with_other_rules_is_refused_and_disturbs_nobody() {
    let mut cluster = started(Setup::new(3));
    let founder = ask(&mut cluster, 1, "m", "partition=continue");
    settle(&mut cluster);

    let asked = Some("survive-size=2".parse().unwrap());
    let error = cluster.join_asking(1, "g", None, WhenFull::Block, asked).unwrap_err();
    assert!(matches!(error, JoinError::Conflict(_)));
    assert!(
        error.to_string().contains("`partition=continue`, not `partition=wait survive-size=2`")
    );

    let remote = ask(&mut cluster, 2, "m", "partition=leave");
    cluster.send(remote, Qos::Atomic, 10);
    settle(&mut cluster);
    let not_sent = Entry::Confirmation { request: 1, outcome: Outcome::NotSent };
    assert_eq!(cluster.log(remote).events, [not_sent, Entry::Expelled(Expulsion::Conflict)]);

    cluster.crash(0);
    settle(&mut cluster);
    cluster.start(0);
    let newborn = ask(&mut cluster, 0, "m", "partition=leave");
    settle(&mut cluster);
    assert_eq!(expulsion(&cluster, newborn), Some(Expulsion::Conflict));
    assert_eq!(cluster.log(founder).views().count(), 1);
}

#[test]
fn a_refusal_that_crosses_a_new_station_view_costs_no_other_member_its_place() {
    let mut cluster = started(Setup::new(2));
    let founder = ask(&mut cluster, 0, "m", "survive-size=2");
    settle(&mut cluster);
    cluster.block(Path::From(0), Frames::Described(Protocol::Control, "Install {"));
    let welcome = cluster.join(1, "g", Some("a"), WhenFull::Block).unwrap();
    let unwelcome = ask(&mut cluster, 1, "b", "partition=leave");
    cluster.run_for(MILLISECOND);
    assert_eq!(view(&cluster, founder).members, ["m@s0", "a@s1"]);
    cluster.check(0);
    cluster.run_for(100 * MILLISECOND);
    heal(&mut cluster);
    assert_eq!(expulsion(&cluster, unwelcome), Some(Expulsion::Conflict));
    assert_eq!(expulsion(&cluster, founder), None);
    assert_eq!(view(&cluster, welcome).members, ["m@s0", "a@s1"]);
}

#[test]
fn of_two_founders_with_different_rules_exactly_one_is_refused() {
    for (other, microseconds) in (1..3).flat_map(|other| (0..20).map(move |it| (other, 10 * it))) {
        let mut cluster = started(Setup::new(3));
        let first = ask(&mut cluster, 1, "a", "partition=continue");
        cluster.run_for(MILLISECOND * microseconds / 1000);
        let asked = Some("partition=leave".parse().unwrap());
        let second = cluster.join_asking(other, "g", Some("b"), WhenFull::Block, asked);
        settle(&mut cluster);
        let views =
            [Ok(first), second].map(|it| it.map_or(0, |it| cluster.log(it).views().count()));
        assert!(matches!(views, [1, 0] | [0, 1]), "{views:?} after {microseconds} µs");
    }
}

#[test]
fn a_group_whose_last_member_is_going_can_be_founded_again_with_other_rules() {
    let (mut cluster, [founder]) = ruled(false, "partition=leave");
    cluster.abandon(founder);
    let next = ask(&mut cluster, 0, "m", "partition=continue");
    settle(&mut cluster);
    assert_eq!(view(&cluster, next).rules.to_string(), "partition=continue");
}

#[test]
fn when_groups_with_different_rules_merge_the_primary_ones_hold() {
    let mut cluster = started(Setup { expect: true, ..Setup::new(3) });
    split(&mut cluster, &[0]);
    let insistent = ask(&mut cluster, 0, "a", "partition=continue");
    let easygoing = cluster.join(0, "g", Some("b"), WhenFull::Block).unwrap();
    ask(&mut cluster, 1, "m", "survive-size=2");
    cluster.run_for(SECOND);
    heal(&mut cluster);
    assert_eq!(expulsion(&cluster, insistent), Some(Expulsion::Conflict));
    assert_eq!(view(&cluster, easygoing).members, ["m@s1", "b@s0"]);
    assert_eq!(view(&cluster, easygoing).rules.to_string(), "partition=wait survive-size=2");
}
