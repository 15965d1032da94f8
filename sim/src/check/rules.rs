//! The rules that a group sets for itself: who is refused, who is removed, and who stays apart.

use xamp::{Condition, Partition, Rules};

use super::group::{Group, Member, Stay};
use super::views::has;
use super::{Findings, broken};
use crate::{Expulsion, ViewRecord};

pub(super) fn check(group: &Group<'_>, findings: &mut Findings<'_>) {
    for member in &group.members {
        expulsion(group, member, findings);
        let mut is_split = false;
        for stay in &member.stays {
            origin(group, member, stay, findings);
            apartness(group, stay, findings);
            let Some(previous) = stay.previous else { continue };
            let (name, view) = (&member.log.name, stay.view);
            if previous.rules.partition() == Partition::Leave && previous.primary && !view.primary {
                broken!(findings, Removal, "{name} should have been removed, but sees {view}");
            }
            // A merge with other rules removes members too, after their subgroup has been judged.
            let asked = |name| group.bearers(name, previous).any(|it| it.log.asked.is_some());
            let is_last = member.complete || !view.failed.iter().map(String::as_str).any(asked);
            let keeps_rules = previous.rules == view.rules
                && stay.next.map_or(is_last, |next| next.rules == view.rules);
            is_split = previous.rules == view.rules && (is_split || !view.failed.is_empty());
            if keeps_rules {
                survival(name, view, previous, findings);
                merger(name, view, previous, is_split, findings);
            }
        }
    }
}

fn meets(members: &[String], condition: &Condition) -> bool {
    let bears = |full: &String, name| full == name || full.split('@').next() == Some(name);
    members.len() >= condition.size()
        && condition.required().all(|name| members.iter().any(|full| bears(full, name)))
}

/// A view has the rules that its members asked for, and only a merge changes them.
fn origin(group: &Group<'_>, member: &Member<'_>, stay: &Stay<'_>, findings: &mut Findings<'_>) {
    let (name, view) = (&member.log.name, stay.view);
    if let Some(asked) = member.log.asked.as_ref().filter(|&asked| *asked != view.rules) {
        broken!(findings, GroupRules, "{name} asked for {asked}, but sees {view}");
    }
    let is_asked = || group.members.iter().any(|it| it.log.asked.as_ref() == Some(&view.rules));
    if view.rules != Rules::new() && !is_asked() {
        broken!(findings, GroupRules, "nobody asked for the rules of {view}");
    }
    if stay.previous.is_some_and(|previous| previous.rules != view.rules) && is_host(view) {
        broken!(findings, GroupRules, "{name}'s rules change, though it joins nobody in {view}");
    }
}

/// Whether the viewer is of the subgroup that any others come back to.
fn is_host(view: &ViewRecord) -> bool {
    view.members.first().is_some_and(|oldest| has(&view.came_along, oldest))
}

fn survival(name: &str, view: &ViewRecord, previous: &ViewRecord, findings: &mut Findings<'_>) {
    let rule = previous.rules.survive();
    if !view.failed.is_empty() && meets(&previous.members, rule) && !meets(&view.came_along, rule) {
        broken!(findings, Removal, "{name} should not have survived into {view}");
    }
}

fn merger(
    name: &str,
    view: &ViewRecord,
    previous: &ViewRecord,
    is_split: bool,
    findings: &mut Findings<'_>,
) {
    let rule = previous.rules.merge();
    let is_fit = meets(&view.came_along, rule);
    let why = match (previous.apart, view.apart) {
        (true, false) if !meets(&previous.members, rule) => "stops being apart without cause",
        (false, true) if is_fit => "meets the merge rule, but is kept apart",
        (_, false) if is_split && !is_fit && !is_host(view) => "merges against the merge rule",
        _ => return,
    };
    broken!(findings, Merge, "{name} {why}: {view} after {previous}");
}

fn apartness(group: &Group<'_>, stay: &Stay<'_>, findings: &mut Findings<'_>) {
    let (name, view) = (group.name(stay), stay.view);
    if !view.apart {
        return;
    }
    let has_merged = stay.previous.is_some()
        && view
            .joined
            .iter()
            .any(|it| group.stay_of(it, view).is_some_and(|it| it.previous.is_some()));
    let is_last = stay.next.is_none() && group.members[stay.member].survived;
    let flaws = [
        (view.primary, "is primary"),
        (*view.rules.merge() == Condition::new(), "has no merge rule"),
        (has_merged, "merges subgroups"),
        (is_last && meets(&view.members, view.rules.merge()), "meets the merge rule for good"),
    ];
    if let Some((_, flaw)) = flaws.into_iter().find(|(is_so, _)| *is_so) {
        broken!(findings, Merge, "{name} is apart in a view that {flaw}: {view}");
    }
}

/// Whoever the rules removed, they had cause to.
fn expulsion<'a>(group: &Group<'a>, member: &Member<'a>, findings: &mut Findings<'_>) {
    let Some(expulsion) = member.log.expulsion() else { return };
    let last = member.stays.last().map(|stay| stay.view);
    let has_cause = match expulsion {
        Expulsion::Conflict => member.log.asked.as_ref().is_some_and(|asked| {
            group.members.iter().any(|it| it.log.asked.clone().unwrap_or_default() != *asked)
        }),
        Expulsion::NotPrimary => last.is_some_and(|view| {
            let may_be_outside = group.history.expect || *view.rules.merge() != Condition::new();
            view.primary && view.rules.partition() == Partition::Leave && may_be_outside
        }),
        Expulsion::SurviveRule => last.is_some_and(|view| {
            let may = |name: &'a str, test: &dyn Fn(&Member<'_>) -> bool| {
                name != member.log.name && group.bearers(name, view).any(test)
            };
            // The others of its own subgroup share its fate, and are no cause for it.
            let fails = |it: &Member<'_>| {
                group.may_fail(it, it.log.expulsion() != Some(Expulsion::SurviveRule))
            };
            let goes = |it: &Member<'_>| fails(it) || it.log.leaving;
            let sure = view.members.iter().filter(|name| !may(name, &goes));
            meets(&view.members, view.rules.survive())
                && view.members.iter().any(|name| may(name, &fails))
                && !meets(&Vec::from_iter(sure.cloned()), view.rules.survive())
        }),
    };
    if !has_cause {
        broken!(findings, Removal, "{} is removed without cause: {expulsion:?}", member.log.name);
    }
}
