//! Counts the messages, keeps them to their scopes, and lies in wait for them.

use std::collections::BTreeMap;
use std::time::Duration;

use xamp_directory::summarize;

use super::{ProcessId, World};

/// The kinds of message that an idle tree sends.
const IDLE_KINDS: [&str; 2] = ["keep-alive", "beacon"];

/// A message that has just been sent, and has not arrived.
#[derive(Clone, Copy, Debug)]
pub struct Sent {
    /// Its sender.
    pub from: ProcessId,
    /// Its receiver.
    pub to: ProcessId,
}

#[derive(Default)]
pub(super) struct Traffic {
    pub(super) kinds: BTreeMap<&'static str, u64>,
    /// What each process has been sent, but for the idle kinds.
    received: BTreeMap<ProcessId, u64>,
    /// The kind that is awaited, or any but the idle ones, and how many of it to let pass.
    ambush: Option<(Option<&'static str>, usize)>,
    caught: Option<Sent>,
}

impl World {
    /// How many messages of a kind have been sent.
    pub fn sent(&self, kind: &str) -> u64 {
        self.traffic.kinds.get(kind).copied().unwrap_or(0)
    }

    /// How many messages of each kind have been sent, but for keep-alives and beacons.
    pub fn work(&self) -> BTreeMap<&'static str, u64> {
        let mut kinds = self.traffic.kinds.clone();
        kinds.retain(|kind, _| !IDLE_KINDS.contains(kind));
        kinds
    }

    /// How many messages, but for keep-alives and beacons, have been sent to these processes.
    pub fn work_for(&self, processes: &[ProcessId]) -> u64 {
        processes.iter().filter_map(|it| self.traffic.received.get(it)).sum()
    }

    /// Lets at most `limit` pass, until a message of this kind is sent after `skipped` others.
    pub fn run_until_sent(
        &mut self,
        kind: &'static str,
        skipped: usize,
        limit: Duration,
    ) -> Option<Sent> {
        self.set_ambush(Some(kind), skipped);
        self.run_until_caught(limit)
    }

    pub(crate) fn set_ambush(&mut self, kind: Option<&'static str>, skipped: usize) {
        (self.traffic.ambush, self.traffic.caught) = (Some((kind, skipped)), None);
    }

    pub(crate) fn call_off_ambush(&mut self) {
        (self.traffic.ambush, self.traffic.caught) = (None, None);
    }

    pub(crate) fn run_until_caught(&mut self, limit: Duration) -> Option<Sent> {
        self.run_until(limit, |world| world.traffic.caught.is_some());
        self.traffic.caught.take()
    }

    pub(super) fn observe(&mut self, from: ProcessId, to: ProcessId, message: &[u8]) {
        let summary = summarize(message).expect("a node's own message is well-formed");
        *self.traffic.kinds.entry(summary.kind).or_default() += 1;
        if IDLE_KINDS.contains(&summary.kind) {
            return;
        }
        self.say_message(from, '>', to, message);
        *self.traffic.received.entry(to).or_default() += 1;
        if let Some(group) = &summary.group {
            self.checker.sent_about(
                group,
                summary.kind,
                self.processes[from].run,
                &self.processes[to].domain,
            );
        }
        if let Some((kind, skipped)) = &mut self.traffic.ambush
            && kind.is_none_or(|kind| kind == summary.kind)
        {
            if *skipped == 0 {
                (self.traffic.ambush, self.traffic.caught) = (None, Some(Sent { from, to }));
            } else {
                *skipped -= 1;
            }
        }
    }

    pub(super) fn say_message(&self, at: ProcessId, arrow: char, other: ProcessId, bytes: &[u8]) {
        if self.is_traced
            && let Some(summary) = summarize(bytes).filter(|it| !IDLE_KINDS.contains(&it.kind))
        {
            let (at, other) = (&self.processes[at].name, &self.processes[other].name);
            let relayed = if summary.is_relayed { "relayed " } else { "" };
            let group = summary.group.map_or(String::new(), |it| format!(" of {it}"));
            self.say(format_args!("{at} {arrow} {other} {relayed}{}{group}", summary.kind));
        }
    }
}
