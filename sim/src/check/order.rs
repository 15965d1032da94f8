//! The rules about the order of one member's deliveries: FIFO and happened-before.

use rustc_hash::FxHashMap;
use xamp::Qos;

use super::group::{Group, Member, Message, MessageIndex, Stay};
use super::views::has;
use super::{Findings, broken};
use crate::Outcome;

pub(super) fn check(group: &Group<'_>, findings: &mut Findings<'_>) {
    let atomic = |member: &Member<'_>| {
        Vec::from_iter(member.stays.iter().flat_map(|stay| &stay.atomic).copied())
    };
    let delivered = Vec::from_iter(group.members.iter().map(atomic));
    for member in &group.members {
        fifo(group, member, findings);
        happened_before(group, member, &delivered, findings);
    }
}

/// A sender's messages keep their order within this.
fn lane(message: &Message<'_>) -> (usize, Qos, u8) {
    let qos = if message.send.is_atomic() { Qos::Atomic } else { message.send.qos };
    (message.sender, qos, message.priority())
}

fn fifo(group: &Group<'_>, member: &Member<'_>, findings: &mut Findings<'_>) {
    let name = &member.log.name;
    // For each lane: the last message delivered, and the number of its view.
    let mut latest: FxHashMap<_, (MessageIndex, u64)> = FxHashMap::default();
    // For each sender: the number of the view since which it has always come along.
    let mut together_since = vec![0; group.members.len()];
    for stay in &member.stays {
        for (since, sender) in together_since.iter_mut().zip(&group.members) {
            if !has(&stay.view.came_along, &sender.log.name) {
                *since = stay.view.number;
            }
        }
        for &index in stay.atomic.iter().chain(&stay.reliable) {
            let message = &group.messages[index];
            let since = together_since[message.sender];
            let last = latest.insert(lane(message), (index, stay.view.number));
            if let Some((last, _)) = last.filter(|&(last, _)| last > index) {
                let later = &group.messages[last];
                broken!(findings, Fifo, "{name} delivers {message} after {later}");
                continue;
            }
            let first = last.map_or(group.members[message.sender].first_message, |it| it.0 + 1);
            let mut owed = last.is_some_and(|(_, number)| number >= since);
            let is_due = |it: &&Message<'_>| lane(it) == lane(message) && it.send.is_for(name);
            for skipped in group.messages[first..index].iter().filter(is_due) {
                let sent_in = skipped.view.or(group.members[skipped.sender].view_at(skipped.send));
                owed |= sent_in.is_some_and(|view| view.number >= since);
                if owed
                    && !may_skip(group, skipped, stay)
                    && !may_drop(group, member, skipped, stay)
                {
                    broken!(findings, Fifo, "{name} delivers {message} without {skipped}");
                    break;
                }
            }
        }
    }
}

/// Whether a member has been cut off since an atomic message was sent. It then drops what has been
/// accepted but could still be overtaken.
fn may_drop(
    group: &Group<'_>,
    member: &Member<'_>,
    message: &Message<'_>,
    stay: &Stay<'_>,
) -> bool {
    let sent_in = message.view.or(group.members[message.sender].view_at(message.send));
    let since = sent_in.map_or(0, |view| view.number + 1)..=stay.view.number;
    let is_cut_off = |it: &Stay<'_>| !it.view.primary && since.contains(&it.view.number);
    message.send.is_atomic() && group.has_urgent && member.stays.iter().any(is_cut_off)
}

/// Whether a message failed, or may have failed with nobody left to be told.
fn may_skip(group: &Group<'_>, message: &Message<'_>, stay: &Stay<'_>) -> bool {
    let atomic = message.send.is_atomic();
    if !atomic && message.view.is_some_and(|view| view.id == stay.view.id) {
        return false;
    }
    // An outsider's message goes to whichever part of the group is in its reach.
    if group.is_from_outside(message) && message.view.is_none_or(|it| it.id != stay.view.id) {
        return true;
    }
    // Two sides of a split may decide the view's last refusals each for itself.
    let sender = &group.members[message.sender].log.name;
    let parts_from_sender = stay.next.is_none_or(|next| !has(&next.came_along, sender));
    let has_rivals = !group.is_uniform(stay.view) && group.may_cut_off() && parts_from_sender;
    match message.outcome() {
        Some(Outcome::Ok) => atomic && has_rivals && group.has_rejecter(),
        Some(_) => true,
        None if atomic && group.has_rejecter() => true,
        None if message.view.is_none() && message.send.names().next().is_some() => true,
        None => {
            group.history.expect
                || (message.view.is_none() && (group.may_cut_off() || group.has_rules()))
        }
    }
}

/// `delivered` has each member's atomic messages, in order.
fn happened_before(
    group: &Group<'_>,
    member: &Member<'_>,
    delivered: &[Vec<MessageIndex>],
    findings: &mut Findings<'_>,
) {
    for stay in &member.stays {
        for &effect in &stay.atomic {
            let Message { sender, send, .. } = group.messages[effect];
            let (positions, delivered) = (&group.members[sender].delivered_at, &delivered[sender]);
            let known = delivered.partition_point(|index| positions[index] < send.after_events);
            let is_due = |it: &&MessageIndex| group.messages[**it].send.is_for(&member.log.name);
            let Some(&cause) = delivered[..known].iter().rfind(is_due) else { continue };
            let in_order = match member.delivered_at.get(&cause) {
                Some(&position) => position < member.delivered_at[&effect],
                None => {
                    group.members[sender].stay_at(positions[&cause]).view.number < stay.view.number
                }
            };
            if !in_order {
                let (effect, cause) = (&group.messages[effect], &group.messages[cause]);
                broken!(
                    findings,
                    HappenedBefore,
                    "{} delivers {effect} without first delivering {cause}, which led to it",
                    member.log.name
                );
            }
        }
    }
}
