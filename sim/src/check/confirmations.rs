//! The rules about how sends end.

use xamp::Qos;

use super::group::{Group, Member, Message, MessageIndex};
use super::{Findings, broken};
use crate::{Entry, Faults, Outcome, ViewRecord};

pub(super) fn check(group: &Group<'_>, findings: &mut Findings<'_>) {
    for (index, message) in group.messages.iter().enumerate() {
        let sender = &group.members[message.sender];
        match message.confirmation {
            Some((outcome, position)) => {
                if let Some(lie) = lie(group, index, outcome, position) {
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

/// What speaks against a confirmation that is at `position` in its sender's events.
fn lie(
    group: &Group<'_>,
    index: MessageIndex,
    outcome: Outcome,
    position: usize,
) -> Option<&'static str> {
    let message = &group.messages[index];
    let sender = &group.members[message.sender];
    let around =
        |test: &dyn Fn(&ViewRecord) -> bool| may_have_seen(sender, message, position, test);
    let lost_primary = || group.history.expect && around(&|view| !view.primary);
    match outcome {
        Outcome::Ok => {
            let delivered = sender.delivered_at.get(&index).is_some_and(|&own| own < position);
            (!delivered && !sender.lost_events).then_some("its sender has not delivered it")
        }
        Outcome::Rejected | Outcome::NotPrimary | Outcome::NotSent if message.view.is_some() => {
            Some("it is delivered")
        }
        Outcome::Rejected | Outcome::NotPrimary if message.send.qos != Qos::Atomic => {
            Some("it is not atomic")
        }
        Outcome::Rejected => (!group.has_rejecter()).then_some("no member rejects when full"),
        Outcome::NotPrimary => {
            let possible = group.history.expect || group.has_rules();
            (!(possible && around(&|view| !view.takes_atomics()))).then_some("its sender can send")
        }
        Outcome::NotSent => {
            let has_left = sender.log.events.last() == Some(&Entry::Left);
            (sender.survived || has_left).then_some("its sender is not put out")
        }
        Outcome::Unknown if group.history.expect => {
            (!lost_primary()).then_some("its sender stays primary")
        }
        Outcome::Unknown => {
            let separated = |view: &ViewRecord| {
                !view.failed.is_empty()
                    || view.came_along.len() + view.joined.len() < view.members.len()
            };
            // A refusal that a crashed station never heard of might have been overruled, had it lived.
            let refused = message.send.qos == Qos::Atomic && group.has_rejecter();
            let possible =
                group.may_cut_off() || (refused && group.history.faults == Faults::Crashes);
            (!(possible && around(&separated))).then_some("its sender is not cut off")
        }
    }
}

/// Whether `test` may hold for a view from the one in which `message` was sent to the first after
/// its confirmation.
fn may_have_seen(
    sender: &Member<'_>,
    message: &Message<'_>,
    confirmed_at: usize,
    test: &dyn Fn(&ViewRecord) -> bool,
) -> bool {
    let first = sender.views_before(message.send.after_events).saturating_sub(1);
    let last = sender.views_before(confirmed_at);
    let unseen =
        last == sender.stays.len() && (!sender.complete || sender.log.expulsion().is_some());
    unseen || sender.stays.iter().take(last + 1).skip(first).any(|stay| test(stay.view))
}

/// While stations stay in touch, a send that does not fail reaches every member that was there
/// before it and is there at the end. That holds even if nobody reads the sender's events.
fn deprived_witness<'a>(group: &Group<'a>, index: MessageIndex) -> Option<&'a str> {
    let message = &group.messages[index];
    let sender = &group.members[message.sender];
    let succeeded = match message.outcome() {
        Some(outcome) => outcome == Outcome::Ok,
        None if sender.log.crashed || !sender.log.abandoned || group.has_rules() => false,
        None => message.send.qos != Qos::Atomic || !group.has_rejecter(),
    };
    if !succeeded || group.history.faults == Faults::Splits {
        return None;
    }
    let view = sender.view_at(message.send)?;
    let deprived = |member: &&Member<'_>| {
        let mut since = member.stays.iter().skip_while(|stay| stay.view.id != view.id).peekable();
        member.survived
            && !member.delivered_at.contains_key(&index)
            && since.peek().is_some()
            && since.all(|stay| stay.view.primary)
    };
    group.members.iter().find(deprived).map(|member| member.log.name.as_str())
}
