//! The rules about causal messages.
//!
//! A *process* is one reader and sender: a member, or all the members of a circle. Its sends are
//! numbered, and a message's *past* says how many of each process's happened before it. Each group
//! is judged with its members as the processes, and then all groups together with circles.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use xamp::Qos;

use super::group::{Group, Member, MessageIndex};
use super::views::has;
use super::{Findings, broken};
use crate::{Faults, Outcome, ViewRecord};

/// A group's place in the list that is judged, and a message of it.
type Id = (usize, MessageIndex);

/// A send or a delivery.
#[derive(Clone, Copy)]
struct Step<'a> {
    /// Its place among its process's steps: a tick, or a position in a member's events.
    when: u64,
    message: Id,
    /// Who delivers it, unless this is its send.
    reader: Option<&'a Member<'a>>,
}

struct Stamp {
    process: usize,
    /// The count of its own process is its number, from 0.
    past: Vec<u32>,
}

pub(super) fn check_group(group: &Group<'_>, findings: &mut Findings<'_>) {
    let mut processes = Vec::from_iter(group.members.iter().map(|it| steps(0, group, it, false)));
    processes.retain(|steps| !steps.is_empty());
    let stamps = stamp(&mut processes);
    for steps in &processes {
        for (cause, effect) in inversions(steps, &stamps) {
            blame(std::slice::from_ref(group), cause, effect, findings);
        }
    }
    group.members.iter().for_each(|member| orphans(group, member, &stamps, findings));
}

pub(super) fn check_circles(groups: &[Group<'_>], findings: &mut Findings<'_>) {
    if groups.iter().flat_map(|it| &it.members).all(|member| member.log.circle.is_none()) {
        return;
    }
    let (mut processes, mut circles) = (Vec::new(), BTreeMap::<u64, Vec<_>>::new());
    for (place, group) in groups.iter().enumerate() {
        for member in &group.members {
            let steps = steps(place, group, member, member.log.circle.is_some());
            match member.log.circle {
                Some(circle) => circles.entry(circle).or_default().extend(steps),
                None => processes.push(steps),
            }
        }
    }
    processes.extend(circles.into_values());
    processes.retain(|steps| !steps.is_empty());
    let stamps = stamp(&mut processes);
    for (cause, effect) in processes.iter().flat_map(|steps| inversions(steps, &stamps)) {
        if !may_be_separated(&groups[cause.message.0], cause) {
            blame(groups, cause, effect, findings);
        }
    }
}

/// A member's causal sends and deliveries.
fn steps<'a>(
    place: usize,
    group: &Group<'_>,
    member: &'a Member<'a>,
    by_ticks: bool,
) -> Vec<Step<'a>> {
    let sends = member.log.sends.iter().zip(member.first_message..);
    let sends = sends.filter(|(send, _)| send.qos == Qos::Causal).map(|(send, index)| {
        let when = if by_ticks { send.tick } else { 2 * send.after_events as u64 };
        Step { when, message: (place, index), reader: None }
    });
    let reliable = member.stays.iter().flat_map(|stay| &stay.reliable);
    let causal = reliable.filter(|&&index| group.messages[index].send.qos == Qos::Causal);
    let deliveries = causal.map(|&index| {
        let position = member.delivered_at[&index];
        let tick = member.log.ticks.get(position).copied().filter(|_| by_ticks);
        let when = tick.unwrap_or(2 * position as u64 + 1);
        Step { when, message: (place, index), reader: Some(member) }
    });
    sends.chain(deliveries).collect()
}

/// Puts each process's steps in order, and finds every message's past. One that would be in its
/// own past gets no stamp.
fn stamp(processes: &mut [Vec<Step<'_>>]) -> FxHashMap<Id, Stamp> {
    processes.iter_mut().for_each(|steps| steps.sort_by_key(|step| step.when));
    let mut stamps: FxHashMap<Id, Stamp> = FxHashMap::default();
    let mut states = vec![(0, vec![0; processes.len()]); processes.len()];
    let mut advances = true;
    while std::mem::take(&mut advances) {
        for (process, (done, past)) in states.iter_mut().enumerate() {
            while let Some(step) = processes[process].get(*done) {
                if step.reader.is_none() {
                    stamps.insert(step.message, Stamp { process, past: past.clone() });
                    past[process] += 1;
                } else if let Some(stamp) = stamps.get(&step.message) {
                    past.iter_mut().zip(&stamp.past).for_each(|(it, seen)| *it = *seen.max(it));
                    past[stamp.process] = past[stamp.process].max(stamp.past[stamp.process] + 1);
                } else {
                    break;
                }
                (*done, advances) = (*done + 1, true);
            }
        }
    }
    stamps
}

/// The deliveries of causes that come after those of their effects, each with one such effect.
fn inversions<'a>(steps: &[Step<'a>], stamps: &FxHashMap<Id, Stamp>) -> Vec<(Step<'a>, Step<'a>)> {
    // By process: how many of its sends precede some delivery so far, and that delivery.
    let (mut known, mut found) = (Vec::new(), Vec::new());
    for &step in steps.iter().filter(|step| step.reader.is_some()) {
        let Some(Stamp { process, past }) = stamps.get(&step.message) else {
            found.push((step, step));
            continue;
        };
        known.resize(past.len(), (0, step));
        let (count, effect) = known[*process];
        // Two members of one group each read all of its messages.
        let is_twin = effect.message.0 == step.message.0
            && effect.reader.map(std::ptr::from_ref) != step.reader.map(std::ptr::from_ref);
        if count > past[*process] && !is_twin {
            found.push((step, effect));
        }
        for (known, &count) in known.iter_mut().zip(past).filter(|(known, it)| known.0 < **it) {
            *known = (count, step);
        }
    }
    found
}

fn blame(groups: &[Group<'_>], cause: Step<'_>, effect: Step<'_>, findings: &mut Findings<'_>) {
    let [cause, effect] =
        [cause, effect].map(|Step { message: (place, index), reader, .. }| {
            let reader = reader.map(|it| format!("{}/{}", it.log.group, it.log.name));
            format!("{} delivers {}", reader.unwrap_or_default(), groups[place].messages[index])
        });
    broken!(findings, Causality, "{effect}, and only then {cause}, which led to it");
}

/// Whether others may have ended the view of a delivery without its reader.
fn may_be_separated(group: &Group<'_>, step: Step<'_>) -> bool {
    let Some(reader) = step.reader else { return false };
    let view = reader.stay_at(reader.delivered_at[&step.message.1]).view;
    let goes_on_alone = |name: &String| {
        let Some(stay) = group.stay_of(name, view) else { return true };
        let hides_its_end = !group.members[stay.member].survived;
        stay.next.map_or(hides_its_end, |next| !has(&next.came_along, &reader.log.name))
    };
    group.history.faults == Faults::Splits && view.members.iter().any(goes_on_alone)
}

/// A member delivers no message without those of the same view that led to it.
fn orphans(
    group: &Group<'_>,
    member: &Member<'_>,
    stamps: &FxHashMap<Id, Stamp>,
    findings: &mut Findings<'_>,
) {
    let name = &member.log.name;
    let missed = stamps.iter().filter(|((_, index), _)| {
        !member.delivered_at.contains_key(index) && group.messages[*index].send.is_for(name)
    });
    let mut missed = Vec::from_iter(missed);
    missed.sort_by_key(|(id, _)| **id);
    for (&(_, index), Stamp { process, past }) in missed {
        let cause = &group.messages[index];
        let goes_out = |view: &&ViewRecord| {
            matches!(cause.outcome(), None | Some(Outcome::Ok | Outcome::Unknown))
                && cause.send.names().all(|name| has(&view.members, name))
        };
        let sent_in = group.members[cause.sender].view_at(cause.send).filter(goes_out);
        let view = cause.view.or(sent_in).filter(|_| !group.is_from_outside(cause));
        let Some(stay) = view.and_then(|view| member.stay_in(view)) else { continue };
        let follows = |it: &&MessageIndex| {
            stamps.get(&(0, **it)).is_some_and(|stamp| stamp.past[*process] > past[*process])
        };
        if let Some(&effect) = stay.reliable.iter().find(follows) {
            let effect = &group.messages[effect];
            broken!(findings, Causality, "{name} delivers {effect} without {cause}, its cause");
        }
    }
}
