//! The rules about what a view says of its history: who is behind, and whether it starts one.
//! They need only the view and those just before it; `lineage` follows whole chains.

use super::group::{Group, Stay};
use super::views::has;
use super::{Findings, broken};
use crate::{Faults, ViewRecord};

pub(super) fn check(group: &Group<'_>, findings: &mut Findings<'_>) {
    for stays in group.views() {
        let view = stays[0].view;
        if !view.primary && !view.apart && !group.history.expect {
            broken!(findings, Primary, "there is no expect, yet a {view}");
        }
        if !view.takes_atomics() {
            waiting(group, &stays, findings);
        } else if view.starts_history {
            fresh_start(group, &stays, findings);
        } else {
            stays.iter().for_each(|stay| continuation(group, stay, &stays, findings));
            state_was_offered(group, &stays, findings);
        }
    }
}

fn waiting(group: &Group<'_>, stays: &[&Stay<'_>], findings: &mut Findings<'_>) {
    let view = stays[0].view;
    if view.starts_history || !view.behind.is_empty() {
        broken!(findings, Lineage, "a view that waits has no history, unlike {view}");
    }
    if let Some(&index) = stays.iter().find_map(|stay| stay.atomic.first()) {
        broken!(findings, Primary, "{} is delivered in {view}", group.messages[index]);
    }
}

/// An undisturbed view's successor starts no history.
fn fresh_start(group: &Group<'_>, stays: &[&Stay<'_>], findings: &mut Findings<'_>) {
    let view = stays[0].view;
    if !view.behind.is_empty() {
        broken!(findings, Lineage, "nobody can be behind in {view}");
    }
    let harmless = if group.history.expect { Faults::Mild } else { Faults::Crashes };
    let mut previous = stays.iter().filter_map(|stay| stay.previous);
    let has_state = |stay: &&Stay<'_>, view: &ViewRecord| {
        let member = &group.members[stay.member];
        let was_new = member.stays[0].view.id == view.id;
        view.behind.is_empty()
            || !(was_new || member.log.leaving || has(&view.behind, group.name(stay)))
    };
    if group.history.faults <= harmless
        && stays.len() == view.members.len()
        && let Some(first) = previous.next()
        && (first.primary, first.takes_atomics()) == (view.primary, true)
        && previous.all(|other| other.id == first.id)
        && stays.iter().any(|stay| stay.previous.is_some() && has_state(stay, first))
    {
        broken!(findings, Lineage, "nothing was lost since view {}, yet {view}", first.id);
    }
}

/// A view that goes on with a history lists as behind those who come from another.
fn continuation(
    group: &Group<'_>,
    stay: &Stay<'_>,
    all: &[&Stay<'_>],
    findings: &mut Findings<'_>,
) {
    let (name, view) = (group.name(stay), stay.view);
    let Some(previous) = stay.previous else {
        if view.members.iter().all(|it| has(&view.joined, it) || has(&view.behind, it)) {
            broken!(findings, Lineage, "all are new or behind in {view}, which starts no history");
        }
        return;
    };
    if has(&view.behind, name) {
        if view.behind.len() == view.members.len() {
            broken!(findings, Lineage, "all are behind in {view}, which starts no history");
        }
        return;
    }
    let is_of_another = match view.primary {
        true => previous.apart || (!previous.primary && previous.takes_atomics()),
        false => previous.primary || !previous.takes_atomics(),
    };
    let is_rival = |other: &&Stay<'_>| {
        other.previous.is_some_and(|it| it.id != previous.id)
            && !has(&view.behind, group.name(other))
    };
    if is_of_another || (!group.is_uniform(view) && all.iter().any(is_rival)) {
        broken!(findings, Lineage, "{name} comes from {previous}, but is not behind in {view}");
    }
}

/// Members that were behind do not carry a history on alone, if those who had it sent them nothing.
fn state_was_offered<'a>(group: &Group<'a>, stays: &[&Stay<'a>], findings: &mut Findings<'_>) {
    let view = stays[0].view;
    let is_up_to_date =
        |it: &&&Stay<'_>| it.previous.is_some() && !has(&view.behind, group.name(it));
    let Some(stay) = stays.iter().find(is_up_to_date) else { return };
    let Some(previous) = stay.previous.filter(|it| !it.behind.is_empty()) else { return };
    let is_new = |name| group.stay_of(name, previous).is_some_and(|it| it.previous.is_none());
    let mut holders =
        previous.members.iter().filter(|it| !has(&previous.behind, it) && !is_new(it));
    let station = |name: &'a str| name.split_once('@').map(|(_, station)| station);
    let may_have_helped = |holder: &'a String| {
        let may_have_sent = group.messages.iter().any(|message| {
            station(&group.members[message.sender].log.name) == station(holder)
                && message.view.is_none_or(|it| it.id == previous.id || it.number > previous.number)
        });
        has(&stay.view.came_along, holder) || may_have_sent || group.has_rejecter()
    };
    let is_alone = stay.view.joined.is_empty();
    if is_alone && !holders.any(may_have_helped) {
        broken!(findings, Lineage, "nobody gave the state in {previous}, yet {view} goes on");
    }
}
