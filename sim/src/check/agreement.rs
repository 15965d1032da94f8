//! The rules that compare what two members delivered in one view.
//!
//! Without `expect`, or outside the primary component, the components into which a view splits each decide its tail alone. Two such
//! members still agree on the order of what both delivered, urgent messages apart, which each
//! side may place for itself. No more is asked of them unless they are known to be *bound*: to
//! share one decision, or to have taken none.

use rustc_hash::{FxHashMap, FxHashSet};
use xamp::Qos;

use super::group::{Group, MessageIndex, Stay};
use super::{Findings, broken, quorums};
use crate::Faults;

pub(super) fn check(group: &Group<'_>, findings: &mut Findings<'_>) {
    for stays in group.views() {
        for (index, stay) in stays.iter().enumerate() {
            for other in stays[..index].iter().filter(|other| stay.atomic != other.atomic) {
                total_order(group, stay, other, findings);
                uniformity(group, stay, other, &stay.atomic, findings);
                uniformity(group, other, stay, &other.atomic, findings);
            }
            let mut accepted = stay.confirmed.clone();
            accepted.retain(|&index| group.messages[index].send.is_atomic());
            stays.iter().for_each(|heir| uniformity(group, stay, heir, &accepted, findings));
            if !stays[..index].iter().any(|other| group.end_together(stay, other)) {
                let mut companions = stays.clone();
                companions.retain(|other| group.end_together(stay, other));
                virtual_synchrony(group, &companions, findings);
            }
        }
        one_order_for_all(group, &stays, findings);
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
        || group.end_together(source, other)
}

fn total_order(group: &Group<'_>, one: &Stay<'_>, other: &Stay<'_>, findings: &mut Findings<'_>) {
    let bound = binds(group, one, other) || binds(group, other, one);
    let compared = |stay: &Stay<'_>, with: &Stay<'_>| -> Vec<MessageIndex> {
        let is_shared = |&index: &MessageIndex| {
            let send = group.messages[index].send;
            send.is_for(group.name(with))
                && (bound || !(send.options.is_urgent() || group.misses(with, index)))
        };
        stay.atomic.iter().copied().filter(is_shared).collect()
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

/// With selective addressing, any two members may agree while three do not. So the orders of all
/// members together must have no cycle.
fn one_order_for_all(group: &Group<'_>, stays: &[&Stay<'_>], findings: &mut Findings<'_>) {
    let view = stays[0].view;
    let send = |index: MessageIndex| group.messages[index].send;
    if stays.iter().flat_map(|it| &it.atomic).all(|&it| send(it).options.given_to().is_none()) {
        return;
    }
    let bound = group.is_uniform(view) || group.history.faults < Faults::Splits;
    // For each message: how many stand right before it, and those that stand right after it.
    let mut graph: FxHashMap<MessageIndex, (usize, Vec<MessageIndex>)> = FxHashMap::default();
    for stay in stays {
        let order = stay.atomic.iter().filter(|&&it| bound || !send(it).options.is_urgent());
        for (&first, &second) in order.clone().zip(order.skip(1)) {
            graph.entry(first).or_default().1.push(second);
            graph.entry(second).or_default().0 += 1;
        }
    }
    let mut free = Vec::from_iter(graph.iter().filter(|(_, it)| it.0 == 0).map(|(&it, _)| it));
    while let Some(index) = free.pop() {
        for next in graph.remove(&index).unwrap_or_default().1 {
            let (before, _) = graph.entry(next).or_default();
            *before -= 1;
            free.extend((*before == 0).then_some(next));
        }
    }
    if let Some(&index) = graph.keys().min() {
        let (id, message) = (&view.id, &group.messages[index]);
        broken!(findings, TotalOrder, "no one order fits all of view {id}, from {message} on");
    }
}

/// `accepted` is what `source` delivered, or had confirmed.
fn uniformity(
    group: &Group<'_>,
    source: &Stay<'_>,
    heir: &Stay<'_>,
    accepted: &[MessageIndex],
    findings: &mut Findings<'_>,
) {
    let goes_on = match heir.next {
        Some(next) => !group.is_uniform(heir.view) || (next.primary && !next.starts_history),
        None => group.members[heir.member].survived,
    };
    if goes_on
        && let Some(&missed) = accepted.iter().find(|&&index| group.misses(heir, index))
        && binds(group, source, heir)
    {
        broken!(
            findings,
            Uniformity,
            "{} accepts {} in view {}, and {} goes on without it",
            group.name(source),
            group.messages[missed],
            source.view.id,
            group.name(heir)
        );
    }
}

/// Each of the `companions`, who end a view together, has what any of them is sure of.
fn virtual_synchrony(group: &Group<'_>, companions: &[&Stay<'_>], findings: &mut Findings<'_>) {
    let mut judged = FxHashSet::default();
    for stay in companions {
        let casts = stay.casts.iter().filter(|&&it| quorums::is_owed_to_all(group, it, stay.view));
        // A component that is not primary drops what was accepted but could still be overtaken.
        let may_drop = group.has_urgent && stay.next.is_some_and(|next| !next.primary);
        let confirmed = stay.confirmed.iter().filter(|&&index| {
            let send = group.messages[index].send;
            !(send.has_quorum() || send.qos == Qos::Delta || (send.is_atomic() && may_drop))
        });
        let sure = stay.atomic.iter().chain(&stay.reliable).chain(casts).chain(confirmed);
        for &index in sure.filter(|&&index| judged.insert(index)) {
            if let Some(other) = companions.iter().find(|other| group.misses(other, index)) {
                broken!(
                    findings,
                    VirtualSynchrony,
                    "{} and {} end view {} together, but only the first has {}",
                    group.name(stay),
                    group.name(other),
                    stay.view.id,
                    group.messages[index]
                );
            }
        }
    }
}
