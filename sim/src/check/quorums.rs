//! The rules about best-effort and at-least messages, which only a quorum is sure to get.
//!
//! A member whose log stops early may hold a message without showing it, and so counts.

use xamp::{MemberName, Qos};

use super::group::{Group, Member, MessageIndex};
use super::views::has;
use super::{Findings, broken};
use crate::{Outcome, SendRecord, ViewRecord};

pub(super) fn check(group: &Group<'_>, findings: &mut Findings<'_>) {
    for (index, message) in group.messages.iter().enumerate() {
        if message.send.has_quorum()
            && message.outcome() == Some(Outcome::Ok)
            && !may_be_met(group, index, message.view)
        {
            broken!(findings, Quorum, "{message} ends Ok, but its quorum does not have it");
        }
    }
}

/// Whether all who end `view` together must have a message that one of them has. They must if it
/// is at-least, unless a quorum had it anyway.
pub(super) fn is_owed_to_all(group: &Group<'_>, index: MessageIndex, view: &ViewRecord) -> bool {
    let send = group.messages[index].send;
    send.qos == Qos::AtLeast && !(send.has_quorum() && may_be_met(group, index, Some(view)))
}

/// Whether `members` are too few for a send's quorum, or lack one that it needs.
pub(super) fn fall_short(send: &SendRecord, members: &[String]) -> bool {
    let recipients = members.iter().filter(|name| send.is_for(name)).count();
    recipients < send.options.given_acks().unwrap_or(1)
        || send.options.given_need().iter().any(|name| !has(members, name.as_str()))
}

/// Whether a quorum may hold a message that was sent in `view`, or in an unknown one.
fn may_be_met(group: &Group<'_>, index: MessageIndex, view: Option<&ViewRecord>) -> bool {
    let send = group.messages[index].send;
    let may_hold = |member: &&Member<'_>| {
        let stops_before_end_of = |view: &ViewRecord| {
            let last = member.stays.last().map(|stay| stay.view);
            has(&view.members, &member.log.name)
                && last.is_none_or(|last| last.number < view.number || last.id == view.id)
        };
        member.delivered_at.contains_key(&index)
            || (!member.complete
                && !member.log.outside
                && send.is_for(&member.log.name)
                && view.is_none_or(stops_before_end_of))
    };
    let holders = group.members.iter().filter(may_hold);
    let is_held_by = |name: &MemberName| holders.clone().any(|it| it.log.name == name.as_str());
    holders.clone().count() >= send.options.given_acks().unwrap_or(0)
        && send.options.given_need().iter().all(is_held_by)
}
