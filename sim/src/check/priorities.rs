//! The rules about overtaking, and about the prefetch limits that make room for it.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::group::{Group, Member, MessageIndex, Stay};
use super::{Findings, broken};
use crate::{Entry, Faults, Outcome};

pub(super) fn check(group: &Group<'_>, findings: &mut Findings<'_>) {
    for member in &group.members {
        overtaking(group, member, findings);
        prefetch(member, findings);
    }
}

/// A message stands before one that its sender sent earlier, or that was accepted before it was
/// sent, only if its priority is higher.
fn overtaking(group: &Group<'_>, member: &Member<'_>, findings: &mut Findings<'_>) {
    // By priority: of the messages so far, the one that was sent last, and each sender's last.
    let mut passed: BTreeMap<u8, (MessageIndex, FxHashMap<usize, MessageIndex>)> = BTreeMap::new();
    let sent_at = |index: MessageIndex| group.messages[index].send.tick;
    let stays = member.stays.iter();
    for (stay, &index) in stays.flat_map(|stay| stay.atomic.iter().map(move |it| (stay, it))) {
        let message = &group.messages[index];
        let accepted_at = match message.confirmation {
            Some((Outcome::Ok, position)) if !is_decided_apart(group, stay, message.sender) => {
                group.members[message.sender].log.ticks.get(position)
            }
            _ => None,
        };
        for (_, (latest, by_sender)) in passed.range(..=message.priority()) {
            let stranger = accepted_at.filter(|&&tick| tick < sent_at(*latest)).map(|_| latest);
            let sibling = by_sender.get(&message.sender).filter(|&&last| last > index);
            if let Some(&first) = sibling.or(stranger) {
                let (name, first) = (&member.log.name, &group.messages[first]);
                broken!(findings, Priority, "at {name}, {first} overtakes {message}");
            }
        }
        let (latest, by_sender) =
            passed.entry(message.priority()).or_insert((index, FxHashMap::default()));
        by_sender.insert(message.sender, index);
        if sent_at(index) > sent_at(*latest) {
            *latest = index;
        }
    }
}

/// Whether `sender` may have accepted a message on a side of its own, which binds no other side.
fn is_decided_apart(group: &Group<'_>, stay: &Stay<'_>, sender: usize) -> bool {
    let has_split =
        stay.next.map_or(!group.members[stay.member].survived, |next| !next.failed.is_empty());
    let theirs = group.members[sender].stay_in(stay.view);
    has_split
        && group.history.faults == Faults::Splits
        && !group.is_uniform(stay.view)
        && !theirs.is_some_and(|theirs| group.end_together(stay, theirs))
}

/// Only a member that is out of its group is given its backlog all at once.
fn prefetch(member: &Member<'_>, findings: &mut Findings<'_>) {
    let log = member.log;
    let Some(mut room) = log.prefetch else { return };
    let mut consumed = log.consumed.iter().peekable();
    let is_out = log.expulsion().is_some() || (log.leaving && !member.survived);
    for (position, entry) in log.events.iter().enumerate() {
        while let Some((_, count)) = consumed.next_if(|(events, _)| *events <= position) {
            room += count;
        }
        match (entry, room.checked_sub(1)) {
            (Entry::Delivery { .. }, Some(rest)) => room = rest,
            (Entry::Delivery { .. }, None) if !is_out => {
                return broken!(findings, Prefetch, "{} has no room, yet {entry}", log.name);
            }
            _ => {}
        }
    }
}
