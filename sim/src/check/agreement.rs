//! The rules that compare what two members delivered in one view.
//!
//! Without `expect`, or outside the primary component, the components into which a view splits each decide its tail alone. Two such
//! members still agree on the order of what both delivered, but no more is asked of them unless
//! they are known to be *bound*: to share one decision, or to have taken none.

use super::group::{Group, MessageIndex, Stay};
use super::{Findings, broken};
use crate::Faults;

pub(super) fn check(group: &Group<'_>, findings: &mut Findings<'_>) {
    for stays in group.views() {
        for (index, stay) in stays.iter().enumerate() {
            for other in &stays[..index] {
                if stay.atomic != other.atomic {
                    total_order(group, stay, other, findings);
                    uniformity(group, stay, other, findings);
                    uniformity(group, other, stay, findings);
                }
            }
            if let Some(other) = stays[..index].iter().find(|it| end_together(group, stay, it)) {
                virtual_synchrony(group, stay, other, findings);
                virtual_synchrony(group, other, stay, findings);
            }
        }
    }
}

/// Whether both pass to the same next view, or are in this one at the end of a settled run.
fn end_together(group: &Group<'_>, one: &Stay<'_>, other: &Stay<'_>) -> bool {
    match (one.next, other.next) {
        (Some(mine), Some(theirs)) => mine.id == theirs.id,
        (None, None) => group.members[one.member].survived && group.members[other.member].survived,
        _ => false,
    }
}

/// Whether what `source` delivered binds `other`.
fn binds(group: &Group<'_>, source: &Stay<'_>, other: &Stay<'_>) -> bool {
    let station = |stay| group.name(stay).split_once('@').map(|(_, station)| station);
    let member = &group.members[source.member];
    // A member that left may have been given a tail, though no view followed.
    let had_no_tail = source.next.is_none() && member.complete && !member.log.has_ended();
    group.is_uniform(source.view)
        || group.history.faults < Faults::Splits
        || had_no_tail
        || station(source) == station(other)
        || end_together(group, source, other)
}

fn total_order(group: &Group<'_>, one: &Stay<'_>, other: &Stay<'_>, findings: &mut Findings<'_>) {
    let bound = binds(group, one, other) || binds(group, other, one);
    let compared = |stay: &Stay<'_>, with: &Stay<'_>| -> Vec<MessageIndex> {
        let theirs = &group.members[with.member].delivered_at;
        stay.atomic.iter().copied().filter(|index| bound || theirs.contains_key(index)).collect()
    };
    let mut pairs = compared(one, other).into_iter().zip(compared(other, one));
    if let Some((mine, theirs)) = pairs.find(|(mine, theirs)| mine != theirs) {
        broken!(
            findings,
            TotalOrder,
            "in view {}, {} delivers {} where {} delivers {}",
            one.view.id,
            group.name(one),
            group.messages[mine],
            group.name(other),
            group.messages[theirs]
        );
    }
}

fn uniformity(group: &Group<'_>, source: &Stay<'_>, heir: &Stay<'_>, findings: &mut Findings<'_>) {
    let goes_on = match heir.next {
        Some(next) => !group.is_uniform(heir.view) || (next.primary && !next.starts_history),
        None => group.members[heir.member].survived,
    };
    if goes_on
        && binds(group, source, heir)
        && let Some(missed) = first_missed(group, &source.atomic, heir)
    {
        broken!(
            findings,
            Uniformity,
            "{} delivers {} in view {}, and {} goes on without it",
            group.name(source),
            group.messages[missed],
            source.view.id,
            group.name(heir)
        );
    }
}

fn virtual_synchrony(
    group: &Group<'_>,
    one: &Stay<'_>,
    other: &Stay<'_>,
    findings: &mut Findings<'_>,
) {
    let missed =
        first_missed(group, &one.atomic, other).or(first_missed(group, &one.reliable, other));
    if let Some(missed) = missed {
        broken!(
            findings,
            VirtualSynchrony,
            "{} and {} end view {} together, but only the first delivers {}",
            group.name(one),
            group.name(other),
            one.view.id,
            group.messages[missed]
        );
    }
}

fn first_missed(group: &Group<'_>, all: &[MessageIndex], by: &Stay<'_>) -> Option<MessageIndex> {
    let delivered = &group.members[by.member].delivered_at;
    all.iter().copied().find(|index| !delivered.contains_key(index))
}
