//! The rules about delta messages.
//!
//! One may be delivered after the view in which it was sent, its *home*, so no log says which that
//! was. The rules ask that some view can have been.

use rustc_hash::FxHashMap;
use xamp::Qos;

use super::group::{Group, Member, Message, MessageIndex, Stay};
use super::views::has;
use super::{Findings, broken};
use crate::{Faults, Timing, ViewRecord};

/// A station that releases a message later than this must say so.
const GRACE_NANOSECONDS: u64 = 1_000_000;

pub(super) fn check(group: &Group<'_>, findings: &mut Findings<'_>) {
    let mut send_times = FxHashMap::default();
    for (place, member) in group.members.iter().enumerate() {
        for &(index, timing) in &member.timed {
            let (name, message) = (&member.log.name, &group.messages[index]);
            let agreed = *send_times.entry(index).or_insert(timing.sent_nanoseconds);
            // A lost relay and the next one each stamp an outsider's message.
            let may_differ = group.is_from_outside(message) && group.history.faults > Faults::Mild;
            let disagreement =
                (agreed != timing.sent_nanoseconds && !may_differ).then_some("others disagree");
            if let Some(flaw) = disagreement.or(flaw(group, message, timing)) {
                broken!(findings, Appointment, "{name} delivers {message}, {timing}, but {flaw}");
            }
        }
        by_send_time(group, member, findings);
        group.members[..place].iter().for_each(|other| one_order(group, member, other, findings));
    }
    for (index, message) in group.messages.iter().enumerate() {
        if message.send.qos == Qos::Delta {
            agreement(group, index, findings);
        }
    }
}

/// Whether a message is known to be read in the time in which it was stamped.
fn is_in_one_time(group: &Group<'_>, message: &Message<'_>, timing: &Timing) -> bool {
    // An outsider's relay may have had another time than the outsider, which makes the message late.
    let may_differ = group.is_from_outside(message) && group.history.faults == Faults::Splits;
    let called = message.send.clock.filter(|_| !(may_differ && timing.is_late));
    let bases = called.zip(timing.read).map(|(sent, read)| (sent.base, read.base));
    bases.is_some_and(|(sent, read)| sent == read) || (timing.is_prompt && !timing.is_late)
}

fn flaw(group: &Group<'_>, message: &Message<'_>, timing: &Timing) -> Option<&'static str> {
    let read = timing.read.filter(|_| is_in_one_time(group, message, timing))?;
    let due = timing.sent_nanoseconds.saturating_add(timing.delta.as_nanos() as u64);
    // An outsider's message is stamped by the clock of its relay.
    let called =
        message.send.clock.filter(|it| it.base == read.base && !group.is_from_outside(message));
    if read.nanoseconds < due {
        Some("it is early")
    } else if called.is_some_and(|clock| timing.sent_nanoseconds < clock.nanoseconds) {
        Some("it was sent after that")
    } else if timing.is_prompt && !timing.is_late && read.nanoseconds - due > GRACE_NANOSECONDS {
        Some("it is late")
    } else {
        (timing.is_late && read.nanoseconds == due && !timing.delta.is_zero())
            .then_some("it is on time")
    }
}

fn by_send_time(group: &Group<'_>, member: &Member<'_>, findings: &mut Findings<'_>) {
    let mut latest = FxHashMap::default();
    let mut before: Option<(MessageIndex, &Timing)> = None;
    for &(index, timing) in &member.timed {
        let (name, message) = (&member.log.name, &group.messages[index]);
        if let Some(last) = latest.insert(message.sender, index).filter(|&last| last > index) {
            broken!(findings, Fifo, "{name} delivers {message} after {}", group.messages[last]);
        }
        let is_comparable = match timing.read {
            Some(_) => is_in_one_time(group, message, timing),
            None => !timing.is_late && group.history.faults < Faults::Splits,
        };
        if is_comparable
            && let Some((other, theirs)) = before.replace((index, timing))
            && theirs.read.map(|it| it.base) == timing.read.map(|it| it.base)
            && theirs.sent_nanoseconds > timing.sent_nanoseconds
        {
            let other = &group.messages[other];
            broken!(
                findings,
                Appointment,
                "{name} delivers {message}, {timing}, after {other}, {theirs}"
            );
        }
    }
}

fn one_order(group: &Group<'_>, one: &Member<'_>, other: &Member<'_>, findings: &mut Findings<'_>) {
    // An outsider's message that was relayed again has a place for each of its send times.
    let is_restamped = |(index, timing): &&(MessageIndex, &Timing)| {
        let differs = |it: &Timing| it.sent_nanoseconds != timing.sent_nanoseconds;
        group.is_from_outside(&group.messages[*index])
            && other.timed.iter().any(|(same, theirs)| same == index && differs(theirs))
    };
    let comparable = one.timed.iter().filter(|it| !is_restamped(it));
    let shared = comparable.filter_map(|(it, _)| Some((other.delivered_at.get(it)?, *it)));
    if let Some((first, second)) = shared.clone().zip(shared.skip(1)).find(|(a, b)| a.0 > b.0) {
        let [first, second] = [first.1, second.1].map(|index| &group.messages[index]);
        let (one, other) = (&one.log.name, &other.log.name);
        broken!(findings, TotalOrder, "{one} delivers {first} before {second}, and {other} after");
    }
}

/// Only members of its home deliver a message, and all of those who end that view together do.
fn agreement(group: &Group<'_>, index: MessageIndex, findings: &mut Findings<'_>) {
    let message = &group.messages[index];
    let sender = &group.members[message.sender];
    let has_it = |member: &&Member<'_>| member.delivered_at.contains_key(&index);
    let deliverers = Vec::from_iter(group.members.iter().filter(has_it));
    let Some(first) = deliverers.first() else { return };
    let earliest = sender.view_at(message.send).map_or(0, |view| view.number);
    let is_in_step = sender.log.prefetch.is_none() && !sender.lost_events;
    let confirmed_in = message.confirmation.filter(|_| is_in_step).and_then(|(_, position)| {
        sender.stays[..sender.views_before(position)].last().map(|stay| stay.view.number)
    });
    let may_have_sent = |view: &ViewRecord| {
        sender.log.outside
            || (has(&view.members, &sender.log.name)
                && (earliest..=confirmed_in.unwrap_or(u64::MAX)).contains(&view.number))
    };
    let was_in = |member: &Member<'_>, view: &ViewRecord| {
        member.stay_in(view).is_some_and(|stay| stay.position < member.delivered_at[&index])
    };
    // An outsider's message may have been relayed twice, and so have two homes.
    let may_repeat = sender.log.outside && group.history.faults > Faults::Mild;
    let is_home = |stay: &&Stay<'_>| match may_repeat {
        true => stay.position < first.delivered_at[&index],
        false => may_have_sent(stay.view) && deliverers.iter().all(|it| was_in(it, stay.view)),
    };
    let mut deprived = None;
    for home in first.stays.iter().filter(is_home).map(|stay| stay.view) {
        deprived = deprived_in(group, index, home, &deliverers);
        if deprived.is_none() {
            return;
        }
    }
    match deprived {
        Some(name) => broken!(findings, VirtualSynchrony, "{name} never delivers {message}"),
        None => broken!(findings, SameView, "no view has the sender and readers of {message}"),
    }
}

/// A recipient that ends `home` with one of the `deliverers`, lasts, and never delivers the message.
fn deprived_in<'a>(
    group: &Group<'a>,
    index: MessageIndex,
    home: &ViewRecord,
    deliverers: &[&Member<'_>],
) -> Option<&'a str> {
    let lacks = |member: &&Member<'_>| {
        member.survived
            && !member.delivered_at.contains_key(&index)
            && group.messages[index].send.is_for(&member.log.name)
    };
    let is_bound = |member: &&Member<'_>| {
        let mut theirs = deliverers.iter().filter_map(|it| it.stay_in(home));
        member.stay_in(home).is_some_and(|mine| theirs.any(|it| group.end_together(mine, it)))
    };
    group.members.iter().filter(lacks).find(is_bound).map(|member| member.log.name.as_str())
}
