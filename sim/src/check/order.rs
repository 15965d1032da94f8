//! The rules about the order of one member's deliveries: FIFO and happened-before.

use rustc_hash::FxHashMap;
use xamp::Qos;

use super::group::{Group, Member, Message, MessageIndex, Stay};
use super::views::has;
use super::{Findings, broken};
use crate::Outcome;

pub(super) fn check(group: &Group<'_>, findings: &mut Findings<'_>) {
    let causes = causes(group);
    for member in &group.members {
        fifo(group, member, findings);
        happened_before(group, member, &causes, findings);
    }
}

fn fifo(group: &Group<'_>, member: &Member<'_>, findings: &mut Findings<'_>) {
    let name = &member.log.name;
    // For each sender and quality: the last message delivered, and the number of its view.
    let mut latest: FxHashMap<(usize, Qos), (MessageIndex, u64)> = FxHashMap::default();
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
            let (qos, since) = (message.send.qos, together_since[message.sender]);
            let last = latest.insert((message.sender, qos), (index, stay.view.number));
            if let Some((last, _)) = last.filter(|&(last, _)| last > index) {
                let later = &group.messages[last];
                broken!(findings, Fifo, "{name} delivers {message} after {later}");
                continue;
            }
            let first = last.map_or(group.members[message.sender].first_message, |it| it.0 + 1);
            let mut owed = last.is_some_and(|(_, number)| number >= since);
            for skipped in group.messages[first..index].iter().filter(|it| it.send.qos == qos) {
                let sent_in = skipped.view.or(group.members[skipped.sender].view_at(skipped.send));
                owed |= sent_in.is_some_and(|view| view.number >= since);
                if owed && !may_skip(group, skipped, stay) {
                    broken!(findings, Fifo, "{name} delivers {message} without {skipped}");
                    break;
                }
            }
        }
    }
}

/// Whether a message failed, or may have failed with nobody left to be told.
fn may_skip(group: &Group<'_>, message: &Message<'_>, stay: &Stay<'_>) -> bool {
    let atomic = message.send.qos == Qos::Atomic;
    if !atomic && message.view.is_some_and(|view| view.id == stay.view.id) {
        return false;
    }
    // Two sides of a split may decide the view's last refusals each for itself.
    let sender = &group.members[message.sender].log.name;
    let parts_from_sender = stay.next.is_none_or(|next| !has(&next.came_along, sender));
    let has_rivals = !group.is_uniform(stay.view) && group.may_cut_off() && parts_from_sender;
    match message.outcome() {
        Some(Outcome::Ok) => atomic && has_rivals && group.has_rejecter(),
        Some(_) => true,
        None if atomic && group.has_rejecter() => true,
        None => {
            group.history.expect
                || (message.view.is_none() && (group.may_cut_off() || group.has_rules()))
        }
    }
}

/// For each atomic message, the last atomic one that its sender had delivered when it sent it.
fn causes(group: &Group<'_>) -> Vec<Option<MessageIndex>> {
    let mut causes = Vec::with_capacity(group.messages.len());
    for member in &group.members {
        let mut delivered = member.stays.iter().flat_map(|stay| &stay.atomic).copied().peekable();
        let mut last = None;
        for send in &member.log.sends {
            let earlier = |index: &MessageIndex| member.delivered_at[index] < send.after_events;
            while let Some(index) = delivered.next_if(earlier) {
                last = Some(index);
            }
            causes.push(last);
        }
    }
    causes
}

fn happened_before(
    group: &Group<'_>,
    member: &Member<'_>,
    causes: &[Option<MessageIndex>],
    findings: &mut Findings<'_>,
) {
    for stay in &member.stays {
        for &effect in &stay.atomic {
            let Some(cause) = causes[effect] else { continue };
            let in_order = match member.delivered_at.get(&cause) {
                Some(&position) => position < member.delivered_at[&effect],
                None => group.messages[cause].view.is_some_and(|it| it.number < stay.view.number),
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
