//! Counts the hard cases in a history, to show that the rules had something to judge.

use xamp::Qos;

use super::group::{Group, Member, Message, MessageIndex, Stay};
use super::views::has;
use crate::Outcome;

pub(super) fn count(group: &Group<'_>) -> [(&'static str, u64); 7] {
    let messages = |test: &dyn Fn(MessageIndex, &Message<'_>) -> bool| {
        group.messages.iter().enumerate().filter(|&(index, it)| test(index, it)).count() as u64
    };
    let timed =
        || group.members.iter().flat_map(|it| it.timed.iter().map(move |timed| (it, timed)));
    let stays = group.members.iter().flat_map(|member| &member.stays);
    let is_carried = |member: &Member<'_>, index: MessageIndex| {
        let (message, stay) = (&group.messages[index], member.stay_at(member.delivered_at[&index]));
        let confirmed_at = tick_of_success(group, message);
        confirmed_at.is_some() && confirmed_at < member.log.ticks.get(stay.position).copied()
    };
    [
        ("overtakes of an accepted message", stays.map(|stay| overtakes(group, stay)).sum()),
        ("deltas delivered late", timed().filter(|(_, it)| it.1.is_late).count() as u64),
        ("deltas delivered on time", timed().filter(|(_, it)| !it.1.is_late).count() as u64),
        (
            "deltas carried over a view change",
            timed().filter(|it| is_carried(it.0, it.1.0)).count() as u64,
        ),
        (
            "at-least messages finished for a dead sender",
            messages(&|index, it| is_finished(group, index, it)),
        ),
        (
            "causal messages that some survivors go without",
            messages(&|index, it| is_lost(group, index, it)),
        ),
        (
            "outsiders' messages that outlived a failure",
            messages(&|_, it| has_failed_over(group, it)),
        ),
    ]
}

fn tick_of_success(group: &Group<'_>, message: &Message<'_>) -> Option<u64> {
    let (_, position) = message.confirmation.filter(|it| it.0 == Outcome::Ok)?;
    group.members[message.sender].log.ticks.get(position).copied()
}

fn overtakes(group: &Group<'_>, stay: &Stay<'_>) -> u64 {
    let pairs = stay.atomic.windows(2).map(|it| (&group.messages[it[0]], &group.messages[it[1]]));
    let has_overtaken = |(first, second): &(&Message<'_>, &Message<'_>)| {
        tick_of_success(group, second).is_some_and(|tick| tick < first.send.tick)
    };
    pairs.filter(has_overtaken).count() as u64
}

/// The stays in views with a failure that were read in one go with a message: it came with the change.
fn with_failure<'a>(
    group: &'a Group<'a>,
    index: MessageIndex,
) -> impl Iterator<Item = &'a Stay<'a>> {
    group.members.iter().filter_map(move |member| {
        let position = *member.delivered_at.get(&index)?;
        let next = member.stays.get(member.views_before(position))?;
        let ticks = member.log.ticks.get(position..=next.position)?;
        let is_one_run = ticks[ticks.len() - 1] - ticks[0] == ticks.len() as u64 - 1;
        (is_one_run && !next.view.failed.is_empty()).then_some(next)
    })
}

fn is_finished(group: &Group<'_>, index: MessageIndex, message: &Message<'_>) -> bool {
    message.send.qos == Qos::AtLeast
        && with_failure(group, index).any(|next| has(&next.view.failed, message.sender_name))
}

fn is_lost(group: &Group<'_>, index: MessageIndex, message: &Message<'_>) -> bool {
    let lacks = |it: &Member<'_>| {
        let stay = message.view.and_then(|view| it.stay_in(view));
        stay.is_some_and(|stay| stay.next.is_some() && group.misses(stay, index))
    };
    message.send.qos == Qos::Causal && group.members.iter().any(lacks)
}

/// Whether it succeeded, though a member failed between its send and its confirmation.
fn has_failed_over(group: &Group<'_>, message: &Message<'_>) -> bool {
    let Some(end) = tick_of_success(group, message).filter(|_| group.is_from_outside(message))
    else {
        return false;
    };
    let sees_failure = |member: &Member<'_>| {
        let failures = member.stays.iter().filter(|stay| !stay.view.failed.is_empty());
        let mut ticks = failures.filter_map(|stay| member.log.ticks.get(stay.position));
        ticks.any(|tick| (message.send.tick..end).contains(tick))
    };
    group.members.iter().any(sees_failure)
}
