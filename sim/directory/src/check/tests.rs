//! The checker is fed wrong histories, and must name each.

use std::num::NonZeroU16;

use xamp_directory::{Attributes, Registration, Removal, Request, Terms};

use super::*;
use crate::topology::Ring;
use crate::{domain, group};

/// Three stations under one server of `/`.
fn checker() -> Checker {
    let mut checker = Checker::default();
    for name in ["s0", "s1", "s2"] {
        checker.started(name, &domain("/"));
    }
    checker
}

fn rest(checker: &mut Checker) {
    let rings = vec![Ring { domain: domain("/"), servers: vec![3], parent: None }];
    checker.recovered(Topology { rings, stations: (0..3).map(|it| (it, 0)).collect() });
    checker.at_rest();
}

fn ask(checker: &mut Checker, run: RunId, agreed: Option<Terms>) -> Ticket {
    let (group, attributes) = (group("g", "/"), Attributes::default());
    let registration = Registration { group, name: None, attributes, is_permanent: false, agreed };
    checker.requested(run, Request::Register(registration))
}

fn register(checker: &mut Checker, run: RunId) -> Ticket {
    let member = ask(checker, run, None);
    checker.told(member, Told::Registered);
    member
}

fn unregister(checker: &mut Checker, member: Ticket) {
    checker.cancelled(member);
    checker.told(member, Told::Ended);
}

fn list(members: &[Ticket]) -> SeenList {
    let (group, reach) = (group("g", "/"), Some(domain("/")));
    SeenList { group, members: members.to_vec(), reach, is_permanent: false }
}

fn watch(checker: &mut Checker, members: &[Ticket]) -> Ticket {
    let watch = checker.requested(2, Request::Watch(group("g", "/")));
    checker.told(watch, Told::List(list(members)));
    watch
}

fn resolve(checker: &mut Checker, members: &[Ticket]) -> Ticket {
    let resolve =
        checker.requested(2, Request::Resolve { name: "g".into(), scope: Some(domain("/")) });
    checker.told(resolve, Told::Resolved(vec![list(members)]));
    resolve
}

fn change(joined: &[Ticket], left: &[Ticket], failed: &[Ticket]) -> Told {
    Told::Change { joined: joined.to_vec(), left: left.to_vec(), failed: failed.to_vec() }
}

fn view(number: u64, tag: u64, members: &[Ticket]) -> SeenView {
    SeenView {
        id: ViewId { number, tag },
        members: members.to_vec(),
        joined: Vec::new(),
        left: Vec::new(),
        failed: Vec::new(),
        behind: Vec::new(),
        rules: xamp::Rules::new(),
        expect: None,
        is_primary: true,
        is_apart: false,
        starts_history: number == 1,
        decided_by: Some(domain("/")),
    }
}

fn install(checker: &mut Checker, member: Ticket, view: SeenView) {
    checker.told(member, Told::View(Box::new(view)));
}

/// A member on each station, in view 1 as `shape` makes it.
fn agree(checker: &mut Checker, shape: impl Fn(SeenView) -> SeenView) -> [Ticket; 3] {
    let members = [0, 1, 2].map(|run| ask(checker, run, Some(Terms::default())));
    for member in members {
        install(checker, member, shape(view(1, 0, &members)));
        checker.told(member, Told::Registered);
    }
    members
}

/// All is well until `wrong` runs, which must be found to be of this kind.
#[track_caller]
fn expect(kind: Kind, checker: &mut Checker, wrong: impl FnOnce(&mut Checker)) {
    assert!(checker.problems.is_empty(), "{:?}", checker.problems);
    wrong(checker);
    assert_eq!(checker.problems.first().map(|it| it.kind), Some(kind), "{:?}", checker.problems);
    checker.problems.clear();
}

#[test]
fn increments_must_fit_the_list() {
    let checker = &mut checker();
    let (first, second) = (register(checker, 0), register(checker, 1));
    let watch = watch(checker, &[first]);
    expect(Kind::Increment, checker, |it| it.told(watch, change(&[first], &[], &[])));
    expect(Kind::Increment, checker, |it| it.told(watch, change(&[], &[], &[second])));
    expect(Kind::Invented, checker, |it| it.told(watch, change(&[], &[first], &[])));
    expect(Kind::Invented, checker, |it| it.told(watch, change(&[watch], &[], &[])));
}

#[test]
fn a_name_may_not_go_back_whatever_the_faults() {
    let checker = &mut checker();
    let old = register(checker, 0);
    let watch = watch(checker, &[old]);
    unregister(checker, old);
    checker.told(watch, change(&[], &[old], &[]));
    expect(Kind::SourceOrder, checker, |it| it.told(watch, change(&[old], &[], &[])));
    let new = register(checker, 0);
    checker.record_mut(new).first_namesake = old;
    resolve(checker, &[new]);
    expect(Kind::SourceOrder, checker, |it| _ = resolve(it, &[old]));
}

#[test]
fn a_station_may_not_skip_a_change_in_a_calm() {
    let checker = &mut checker();
    rest(checker);
    let watch = watch(checker, &[]);
    let [_, second] = [(); 2].map(|()| register(checker, 0));
    expect(Kind::SourceOrder, checker, |it| it.told(watch, change(&[second], &[], &[])));
}

#[test]
fn a_stable_tree_answers_exactly() {
    let checker = &mut checker();
    let member = register(checker, 0);
    let watch = watch(checker, &[]);
    expect(Kind::Inexact, checker, rest);
    checker.told(watch, change(&[member], &[], &[]));
    expect(Kind::Inexact, checker, |it| _ = resolve(it, &[]));
    checker.fault(Fault::Replica);
    expect(Kind::Noticed, checker, |it| it.told(watch, change(&[], &[], &[member])));
    unregister(checker, member);
    expect(Kind::Inexact, checker, |it| _ = resolve(it, &[member]));
    checker.fault(Fault::Partition);
    resolve(checker, &[member]);
    rest(checker);
    checker.fault(Fault::Site);
    checker.told(watch, Told::FilterOut(domain("/a")));
    expect(Kind::Noticed, checker, |it| it.told(watch, Told::FilterOut(domain("/b"))));
}

#[test]
fn a_request_ends_once_and_stays_in_its_scope() {
    let checker = &mut checker();
    let resolve = resolve(checker, &[]);
    expect(Kind::Lifecycle, checker, |it| it.told(resolve, Told::Resolved(vec![list(&[])])));
    let member = ask(checker, 0, None);
    expect(Kind::Unanswered, checker, rest);
    expect(Kind::Lifecycle, checker, |it| it.told(member, Told::Ended));
    expect(Kind::Scope, checker, |it| it.sent_about(&group("g", "/a"), "have", 0, &domain("/")));
}

#[test]
fn rings_must_agree() {
    let checker = &mut checker();
    checker.ring_installed(0, (1, 0), (0, 0), vec![10, 11]);
    expect(Kind::Ring, checker, |it| it.ring_installed(1, (1, 0), (0, 0), vec![11, 10]));
    checker.ring_installed(0, (2, 0), (1, 0), vec![10, 11, 12]);
    expect(Kind::Ring, checker, |it| it.ring_at_rest(&[(0, 10), (1, 11)]));
    checker.ring_installed(0, (3, 0), (2, 0), vec![10, 11]);
    checker.ring_installed(1, (3, 0), (1, 0), vec![10, 11]);
    expect(Kind::Ring, checker, |it| it.ring_at_rest(&[(0, 10), (1, 11)]));
    expect(Kind::Ring, checker, |it| it.ring_installed(0, (3, 1), (3, 0), vec![10]));
}

#[test]
fn views_must_agree() {
    let checker = &mut checker();
    let all @ [a, b, c] = agree(checker, |it| it);
    install(checker, a, view(2, 0, &all));
    expect(Kind::ViewIdentity, checker, |it| install(it, b, view(2, 0, &[b, a, c])));
    expect(Kind::NoAgreement, checker, rest);
    let other = SeenView { decided_by: None, ..view(3, 0, &all) };
    expect(Kind::Decider, checker, |it| install(it, a, other.clone()));
    checker.fault(Fault::Partition);
    expect(Kind::Sequence, checker, |it| install(it, c, other));
    expect(Kind::Sequence, checker, |it| install(it, a, view(3, 1, &all)));
    expect(Kind::ViewChanges, checker, |it| install(it, a, view(4, 0, &[a, b])));
    expect(Kind::ViewChanges, checker, |it| {
        install(it, a, SeenView { left: vec![b], ..view(5, 0, &[a]) })
    });
}

#[test]
fn no_member_fails_without_a_fault() {
    let checker = &mut checker();
    let [a, b, c] = agree(checker, |it| it);
    rest(checker);
    expect(Kind::Noticed, checker, |it| {
        install(it, a, SeenView { failed: vec![c], ..view(2, 0, &[a, b]) })
    });
    expect(Kind::Rule, checker, |it| it.told(b, Told::Removed(Removal::SurviveRule)));
}

#[test]
fn a_history_has_one_primary_view_of_each_number() {
    let checker = &mut checker();
    let shape = |it| SeenView { expect: NonZeroU16::new(3), ..it };
    let [a, b, c] = agree(checker, shape);
    install(checker, a, shape(SeenView { failed: vec![c], ..view(2, 0, &[a, b]) }));
    expect(Kind::Primary, checker, |it| {
        install(it, c, shape(SeenView { failed: vec![a], ..view(2, 1, &[b, c]) }))
    });
    expect(Kind::Primary, checker, |it| {
        install(it, a, shape(SeenView { failed: vec![b], ..view(3, 0, &[a]) }))
    });
}

#[test]
fn the_rules_must_be_kept() {
    for rules in ["partition=leave", "survive-size=3"] {
        let checker = &mut checker();
        let shape =
            |it| SeenView { rules: rules.parse().unwrap(), expect: NonZeroU16::new(3), ..it };
        let [a, b, c] = agree(checker, shape);
        let alone = SeenView { failed: vec![b, c], is_primary: false, ..view(2, 0, &[a]) };
        expect(Kind::Rule, checker, |it| {
            install(it, a, shape(alone));
            it.demand_excuses();
        });
    }
}
