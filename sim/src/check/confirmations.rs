//! The rules about how sends end.

use xamp::Qos;

use super::group::{Group, Member, Message, MessageIndex};
use super::views::has;
use super::{Findings, broken, quorums};
use crate::{Entry, Faults, Outcome, ViewRecord};

pub(super) fn check(group: &Group<'_>, findings: &mut Findings<'_>) {
    for (index, message) in group.messages.iter().enumerate() {
        let sender = &group.members[message.sender];
        match message.confirmation {
            Some((outcome, position)) => {
                let lie = match outcome {
                    Outcome::Ok => false_success(group, index, position),
                    _ => false_failure(group, message, outcome, position),
                };
                if let Some(lie) = lie {
                    broken!(findings, Outcome, "{message} ends {outcome:?}, but {lie}");
                }
            }
            None if sender.survived || sender.log.has_ended() => {
                broken!(findings, Confirmation, "{message} is never confirmed");
            }
            None => {}
        }
        if let Some(witness) = deprived_witness(group, index) {
            broken!(findings, Outcome, "{message} did not fail, but {witness} never delivers it");
        }
    }
}

/// What speaks against a success that is at `position` in its sender's events.
fn false_success(group: &Group<'_>, index: MessageIndex, position: usize) -> Option<&'static str> {
    let message @ Message { send, .. } = &group.messages[index];
    let sender = &group.members[message.sender];
    let is_recipient = !sender.log.outside && send.is_for(&sender.log.name);
    let may_wait = send.qos == Qos::Delta
        || sender.log.prefetch.is_some()
        || (send.is_atomic() && group.has_urgent);
    let delivered = sender.delivered_at.get(&index).is_some_and(|&own| own < position);
    let knows_names = |view: &ViewRecord| send.names().all(|name| has(&view.members, name));
    if is_recipient && !(delivered || may_wait || sender.lost_events) {
        Some("its sender has not delivered it")
    } else if send.names().next().is_some() && !may_have_met(group, message, position, &knows_names)
    {
        Some("it names a stranger")
    } else {
        let is_unseen = sender.log.outside && message.view.is_none();
        (is_unseen && !may_go_unseen(group, message)).then_some("nobody delivers it")
    }
}

/// Whether every recipient of a message that succeeded may have gone without reading it.
fn may_go_unseen(group: &Group<'_>, message: &Message<'_>) -> bool {
    let send = message.send;
    let may_drop_backlog = send.is_atomic() && group.has_urgent;
    let may_miss = |member: &Member<'_>| {
        let was_cut_off = member.stays.iter().any(|stay| !stay.view.primary);
        !member.survived || (may_drop_backlog && was_cut_off)
    };
    let mut recipients =
        group.members.iter().filter(|it| !it.log.outside && send.is_for(&it.log.name));
    send.options.given_acks() == Some(0)
        || (send.options.given_to().is_some() && group.history.faults == Faults::Splits)
        || recipients.any(may_miss)
}

/// What speaks against a failure that is at `position` in its sender's events.
fn false_failure(
    group: &Group<'_>,
    message: &Message<'_>,
    outcome: Outcome,
    position: usize,
) -> Option<&'static str> {
    let (sender, send) = (&group.members[message.sender], message.send);
    let around = |test: &dyn Fn(&ViewRecord) -> bool| may_have_met(group, message, position, test);
    let unless = |is_true: bool, lie| (!is_true).then_some(lie);
    match outcome {
        Outcome::Ok => None,
        Outcome::Unknown => unless(may_be_cut_off(group, message, position), "nobody is cut off"),
        Outcome::NoQuorum if !send.is_cast() => Some("it has no quorum"),
        Outcome::NoQuorum => {
            // Once it has left, only a quorum that was asked for can fail.
            let may_have_left = send.has_quorum() && send.options.given_acks() != Some(0);
            let is_short = |view: &ViewRecord| {
                let has_lost_some = !(view.failed.is_empty() && view.left.is_empty());
                (message.view.is_none() && quorums::fall_short(send, &view.members))
                    || (may_have_left
                        && has_lost_some
                        && quorums::fall_short(send, &view.came_along))
            };
            let may_be_unseen = sender.log.outside && group.history.faults > Faults::Mild;
            unless(may_be_unseen || around(&is_short), "its quorum is there")
        }
        _ if message.view.is_some() => Some("it is delivered"),
        Outcome::Rejected | Outcome::NotPrimary if !send.is_atomic() => Some("it is not atomic"),
        Outcome::Rejected => unless(group.has_rejecter(), "no member rejects when full"),
        Outcome::NotPrimary => {
            let possible = group.history.expect || group.has_rules();
            unless(possible && around(&|view| !view.takes_atomics()), "its sender can send")
        }
        Outcome::NotSent => {
            let has_left = sender.log.events.last() == Some(&Entry::Left);
            unless(!(sender.survived || has_left), "its sender is not put out")
        }
        Outcome::UnknownMember => {
            let lacks_one = |view: &ViewRecord| send.names().any(|name| !has(&view.members, name));
            unless(
                send.names().next().is_some() && around(&lacks_one),
                "all whom it names are there",
            )
        }
        Outcome::NoGroup if !sender.log.outside => Some("its sender is a member"),
        Outcome::NoGroup => unless(!has_neighbour(group, message), "its own station has a member"),
        Outcome::Busy => {
            unless(group.has_prefetch() && !send.options.is_urgent(), "no backlog can hold it up")
        }
    }
}

fn may_be_cut_off(group: &Group<'_>, message: &Message<'_>, position: usize) -> bool {
    let around = |test: &dyn Fn(&ViewRecord) -> bool| may_have_met(group, message, position, test);
    if group.is_from_outside(message) {
        return group.history.faults > Faults::Mild || around(&|view| !view.primary);
    }
    if group.history.expect {
        return around(&|view| !view.primary);
    }
    let separated = |view: &ViewRecord| {
        !view.failed.is_empty() || view.came_along.len() + view.joined.len() < view.members.len()
    };
    // A refusal that a crashed station never heard of might have been overruled, had it lived.
    let refused = message.send.is_atomic() && group.has_rejecter();
    let possible = group.may_cut_off() || (refused && group.history.faults == Faults::Crashes);
    possible && around(&separated)
}

/// Whether a member on an outsider's own station had a view before the send, and is there at the end.
fn has_neighbour(group: &Group<'_>, message: &Message<'_>) -> bool {
    let sender = &group.members[message.sender];
    let is_neighbour = |member: &Member<'_>| {
        let joined_at = member.stays.first().and_then(|stay| member.log.ticks.get(stay.position));
        member.survived
            && member.log.name.split('@').nth(1) == sender.log.name.split('@').nth(1)
            && joined_at.is_some_and(|&tick| tick < message.send.tick)
    };
    // A station may have a namesake only where anything can happen.
    sender.survived
        && group.history.faults < Faults::Splits
        && group.members.iter().any(is_neighbour)
}

/// Whether `test` may hold for a view from the one in which `message` was sent to the first after
/// its confirmation. For a sender that had no view, any view of the group may be that.
fn may_have_met(
    group: &Group<'_>,
    message: &Message<'_>,
    confirmed_at: usize,
    test: &dyn Fn(&ViewRecord) -> bool,
) -> bool {
    let sender = &group.members[message.sender];
    if sender.log.outside {
        let is_hidden = group.members.iter().any(|it| !it.complete && !it.log.outside);
        return is_hidden || group.views().any(|stays| test(stays[0].view));
    }
    let first = sender.views_before(message.send.after_events).saturating_sub(1);
    // Under a prefetch limit, confirmations overtake views.
    let last =
        sender.log.prefetch.map_or(sender.views_before(confirmed_at), |_| sender.stays.len());
    let unseen =
        last == sender.stays.len() && (!sender.complete || sender.log.expulsion().is_some());
    unseen || sender.stays.iter().take(last + 1).skip(first).any(|stay| test(stay.view))
}

/// While stations stay in touch, a send that does not fail reaches every recipient that was there
/// before it and is there at the end. That holds even if nobody reads the sender's events.
fn deprived_witness<'a>(group: &Group<'a>, index: MessageIndex) -> Option<&'a str> {
    let message @ Message { send, .. } = &group.messages[index];
    let sender = &group.members[message.sender];
    let succeeded = match message.outcome() {
        Some(outcome) => outcome == Outcome::Ok,
        None if sender.log.crashed || !sender.log.abandoned || group.has_rules() => false,
        None if sender.log.outside || send.names().next().is_some() => false,
        None => !send.is_atomic() || !group.has_rejecter(),
    };
    if !succeeded || send.has_quorum() || group.history.faults == Faults::Splits {
        return None;
    }
    let view = match sender.log.outside {
        true => relayed_in(group, index).filter(|_| !group.has_rules())?,
        false => sender.view_at(send)?,
    };
    let deprived = |member: &&Member<'_>| {
        let mut since = member.stays.iter().skip_while(|stay| stay.view.id != view.id).peekable();
        member.survived
            && !member.delivered_at.contains_key(&index)
            && send.is_for(&member.log.name)
            && since.peek().is_some()
            && since.all(|stay| stay.view.primary)
    };
    group.members.iter().find(deprived).map(|member| member.log.name.as_str())
}

/// A view that was there by the time when an outsider's message was relayed: the one in which it
/// was delivered, or else one in which the outsider's last message before it was.
fn relayed_in<'a>(group: &Group<'a>, index: MessageIndex) -> Option<&'a ViewRecord> {
    let message = &group.messages[index];
    let so_far = &group.messages[group.members[message.sender].first_message..=index];
    let was_over = |it: &Message<'_>| {
        std::ptr::eq(it, message)
            || it.confirmation.is_some_and(|it| it.1 < message.send.after_events)
    };
    let mut placed = so_far.iter().rev().filter(|it| it.send.qos != Qos::Delta && was_over(it));
    placed.find_map(|it| it.view)
}
