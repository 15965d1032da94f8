//! The rules about views, and about a member's first and last events.

use super::group::{Group, Member, Stay};
use super::{Findings, broken};
use crate::{Entry, Expulsion, Outcome, ViewRecord};

pub(super) fn check(group: &Group<'_>, findings: &mut Findings<'_>) {
    for member in &group.members {
        lifecycle(member, findings);
    }
    for stays in group.views() {
        for stay in &stays {
            identity(group, stay, stays[0], findings);
            senders(group, stay, findings);
            match stay.previous {
                None => first_view(group, stay, &stays, findings),
                Some(previous) => {
                    differences(group, stay, previous, findings);
                    companions(group, stay, previous, &stays, findings);
                    departures(group, stay, previous, findings);
                    ages(group, stay, previous, findings);
                }
            }
        }
    }
}

fn lifecycle(member: &Member<'_>, findings: &mut Findings<'_>) {
    let (log, name) = (member.log, &member.log.name);
    let is_for_outsider =
        |entry: &&Entry| matches!(entry, Entry::Confirmation { .. } | Entry::Left);
    match log.events.first() {
        _ if log.outside => {
            if let Some(entry) = log.events.iter().find(|entry| !is_for_outsider(entry)) {
                broken!(findings, Lifecycle, "{name} is an outsider, yet: {entry}");
            }
        }
        Some(Entry::View(_)) => {}
        // A member that is refused gets no view.
        Some(Entry::Expelled(Expulsion::Conflict)) => {}
        Some(Entry::Confirmation { outcome: Outcome::NotSent, .. }) if member.stays.is_empty() => {}
        Some(first) if !member.lost_events => {
            broken!(findings, Lifecycle, "{name}'s first event is not a view: {first}");
        }
        None if member.survived => broken!(findings, Lifecycle, "{name} never gets a view"),
        _ => {}
    }
    if member.survived && log.leaving {
        broken!(findings, Lifecycle, "{name} asked to leave and never does");
    }
    for (entry, count) in log.events.iter().zip(1..) {
        match entry {
            Entry::Left | Entry::Removed | Entry::Expelled(_) if count < log.events.len() => {
                broken!(findings, Lifecycle, "{name} {entry}, and then gets more events");
            }
            Entry::Left if !log.leaving => broken!(findings, Lifecycle, "{name} {entry} unasked"),
            Entry::Removed if !log.stalled => {
                broken!(findings, Removal, "{name} {entry}, but it never stalled");
            }
            _ => {}
        }
    }
}

fn identity<'a>(group: &Group<'a>, stay: &Stay<'a>, other: &Stay<'a>, findings: &mut Findings<'_>) {
    let (name, view, theirs) = (group.name(stay), stay.view, other.view);
    let mut blame = |why| broken!(findings, ViewIdentity, "{name} sees {view}, {why}");
    if (&view.members, &view.behind, view.primary, view.starts_history)
        != (&theirs.members, &theirs.behind, theirs.primary, theirs.starts_history)
        || (view.apart, &view.rules) != (theirs.apart, &theirs.rules)
    {
        blame(format!("but {} sees {theirs}", group.name(other)));
    }
    if !has(&view.members, name) {
        blame("which leaves it out".into());
    }
    if let Some(previous) = stay.previous.filter(|previous| previous.number >= view.number) {
        blame(format!("after view {}", previous.id));
    }
    if group.stay_of(name, view).is_some_and(|first| first.member != stay.member) {
        blame("as does another member of its name".into());
    }
    let lists = [&view.members, &view.joined, &view.left, &view.failed, &view.came_along];
    if lists.iter().any(|list| (0..list.len()).any(|index| has(&list[..index], &list[index]))) {
        blame("which lists a name twice".into());
    }
    if let Some(stranger) = view.members.iter().find(|it| group.bearers(it, view).next().is_none())
    {
        blame(format!("but {stranger} never joined"));
    }
}

/// A message's sender is in the view, and is not an earlier or later bearer of its name.
fn senders<'a>(group: &Group<'a>, stay: &Stay<'a>, findings: &mut Findings<'_>) {
    let mut judged = vec![false; group.members.len()];
    for message in stay.sent_in_view().map(|index| &group.messages[index]) {
        if std::mem::replace(&mut judged[message.sender], true) || group.is_from_outside(message) {
            continue;
        }
        let sender = &group.members[message.sender].log.name;
        let namesake = group.stay_of(sender, stay.view).is_some_and(|s| s.member != message.sender);
        if namesake || !has(&stay.view.members, sender) {
            let (name, id) = (group.name(stay), &stay.view.id);
            broken!(findings, Integrity, "{name} delivers {message}, from outside view {id}");
        }
    }
}

fn first_view(group: &Group<'_>, stay: &Stay<'_>, all: &[&Stay<'_>], findings: &mut Findings<'_>) {
    let (name, view) = (group.name(stay), stay.view);
    let mut blame = |why| broken!(findings, ViewChanges, "{name} first sees {view}, {why}");
    if !(view.left.is_empty() && view.failed.is_empty() && view.came_along.is_empty()) {
        blame("which speaks of a previous view".into());
    }
    if !view.joined.iter().all(|joiner| has(&view.members, joiner)) {
        blame("in which somebody joined who is no member".into());
    }
    for other in all {
        if has(&view.joined, group.name(other)) != other.previous.is_none() {
            blame(format!("which is wrong about whether {} is new", group.name(other)));
        }
    }
}

/// Joined, left and failed are exactly what separates the view from the previous one.
fn differences<'a>(
    group: &Group<'a>,
    stay: &Stay<'a>,
    previous: &'a ViewRecord,
    findings: &mut Findings<'_>,
) {
    let view = stay.view;
    let lists = [&previous.members, &view.members, &view.joined, &view.left, &view.failed];
    for subject in lists.into_iter().flatten() {
        let [was, is, joined, left, failed] = lists.map(|list| has(list, subject));
        let bearer = |view| group.stay_of(subject, view).map(|stay| stay.member);
        let stayed = was
            && is
            && match (bearer(previous), bearer(view)) {
                (Some(before), Some(now)) => before == now,
                _ => !joined,
            };
        if joined != (is && !stayed) || (left || failed) != (was && !stayed) || (left && failed) {
            let name = group.name(stay);
            return broken!(
                findings,
                ViewChanges,
                "{name} sees {view} after {previous}, which is wrong about {subject}"
            );
        }
    }
}

fn companions(
    group: &Group<'_>,
    stay: &Stay<'_>,
    previous: &ViewRecord,
    all: &[&Stay<'_>],
    findings: &mut Findings<'_>,
) {
    let view = stay.view;
    let impossible = view.came_along.iter().map(String::as_str).filter(|it| {
        !has(&previous.members, it) || !has(&view.members, it) || has(&view.joined, it)
    });
    let mistaken = all.iter().filter(|other| {
        let together = other.previous.is_some_and(|theirs| theirs.id == previous.id);
        together != has(&view.came_along, group.name(other))
    });
    if let Some(subject) = impossible.chain(mistaken.map(|other| group.name(other))).next() {
        let (name, id) = (group.name(stay), &previous.id);
        broken!(
            findings,
            ViewChanges,
            "{name} sees {view}, which is wrong about whether {subject} came along from {id}"
        );
    }
}

/// Whoever left chose to, and whoever failed had cause.
fn departures<'a>(
    group: &Group<'a>,
    stay: &Stay<'a>,
    previous: &'a ViewRecord,
    findings: &mut Findings<'_>,
) {
    let (name, view) = (group.name(stay), stay.view);
    for gone in &view.left {
        if !group.bearers(gone, previous).any(|member| member.log.leaving) {
            broken!(findings, ViewChanges, "{name} sees {view}, but {gone} never asked to leave");
        }
    }
    for gone in &view.failed {
        if !group.bearers(gone, previous).any(|member| group.may_fail(member, true)) {
            broken!(findings, ViewChanges, "{name} sees {view}, but nothing befell {gone}");
        }
    }
}

/// Those that came along keep their order, and stand before any that are new to the group.
fn ages<'a>(
    group: &Group<'a>,
    stay: &Stay<'a>,
    previous: &ViewRecord,
    findings: &mut Findings<'_>,
) {
    let view = stay.view;
    let came = |name: &&String| has(&view.came_along, name);
    let is_new = |name: &String| {
        has(&view.joined, name) && group.stay_of(name, view).is_some_and(|it| it.previous.is_none())
    };
    let before_any_new = view.members.iter().take_while(|name| !is_new(name));
    if !before_any_new.filter(came).eq(previous.members.iter().filter(came)) {
        broken!(findings, OldestFirst, "{} sees {view} after {previous}", group.name(stay));
    }
}

pub(super) fn has(names: &[String], name: &str) -> bool {
    names.iter().any(|listed| listed == name)
}
