//! What the programs behind the members send.

use std::collections::VecDeque;

use fastrand::Rng;
use rustc_hash::FxHashSet;
use xamp::{Qos, SendError, SendOptions};

use super::members::Program;
use super::{Cluster, Member, trace};
use crate::MemberLog;

/// The messages that a member's station has not taken yet: ordinary ones, and urgent ones.
#[derive(Default)]
pub(super) struct Backlog([VecDeque<Waiting>; 2]);

struct Waiting {
    options: SendOptions,
    bytes: usize,
    /// It is made at the first try.
    payload: Option<Vec<u8>>,
}

impl Backlog {
    pub(super) fn is_empty(&self) -> bool {
        self.0.iter().all(VecDeque::is_empty)
    }

    pub(super) fn push(&mut self, options: SendOptions, bytes: usize) {
        let lane = &mut self.0[usize::from(options.is_urgent())];
        lane.push_back(Waiting { options, bytes, payload: None });
    }
}

/// Makes up payloads that the checker can tell apart.
#[derive(Default)]
pub(super) struct Payloads {
    serial: u64,
    /// Those too short for the whole serial number, each with its group, sender and quality.
    short: FxHashSet<(String, String, Qos, Vec<u8>)>,
}

impl Payloads {
    /// A payload of `bytes`, or of a few more if the sender has used up those of that size.
    fn make(&mut self, sender: &MemberLog, qos: Qos, bytes: usize) -> Vec<u8> {
        self.serial += 1;
        let serial = self.serial.to_le_bytes();
        for short in (bytes..serial.len()).map(|bytes| &serial[..bytes]) {
            if self.short.insert((sender.group.clone(), sender.name.clone(), qos, short.into())) {
                return short.into();
            }
        }
        let mut payload = vec![0; bytes.max(serial.len())];
        Rng::with_seed(self.serial).fill(&mut payload);
        payload[..serial.len()].copy_from_slice(&serial);
        payload
    }
}

impl Cluster {
    /// Sends a made-up message of `bytes`, as soon as the member's station takes it. An urgent one
    /// does not wait behind others for that.
    pub fn send(&mut self, member: Member, options: impl Into<SendOptions>, bytes: usize) {
        self.programs[member.0].backlog.push(options.into(), bytes);
        self.pass_backlog(member);
        self.wake(self.programs[member.0].station);
    }

    /// Sends these very bytes, now or not at all.
    pub fn send_payload(
        &mut self,
        member: Member,
        options: impl Into<SendOptions>,
        payload: &[u8],
    ) -> Result<(), SendError> {
        let (Program { station, id, .. }, options) = (&self.programs[member.0], options.into());
        let (station, id) = (*station, *id);
        let running = self.stations[station].as_mut().filter(|it| it.members.contains(&member));
        let engine = &mut running.ok_or(SendError::NotMember)?.engine;
        let number = engine.send(id, options.clone(), payload)?.number();
        self.longest_delta = self.longest_delta.max(options.given_delta());
        let clock = options.given_delta().and_then(|_| self.reading(station));
        let tick = self.next_tick();
        let log = &mut self.history.members[member.0];
        log.record_send(options, payload);
        let made = log.sends.len();
        let send = &mut log.sends[made - 1];
        (send.tick, send.clock) = (tick, clock);
        trace!(self, "{}/{} sends request {number}: {send}", log.group, log.name);
        if number != made as u64 {
            self.fail(format!("Conduct: send {made} is called request {number}"));
        }
        self.wake(station);
        Ok(())
    }

    /// Has a member answer some of the messages that it gets from others, `count` in all. In a
    /// circle, any of its members may give the answer.
    pub fn reply(&mut self, member: Member, count: usize) {
        self.programs[member.0].replies_left = count;
    }

    /// Whether a member of the group may be out of it before it has read so.
    fn has_rules(&self, group: &str) -> bool {
        self.history.members.iter().any(|log| log.group == group && log.asked.is_some())
    }

    /// Returns whether the station took anything.
    pub(super) fn pass_backlog(&mut self, member: Member) -> bool {
        self.pass_lane(member, 1) | self.pass_lane(member, 0)
    }

    fn pass_lane(&mut self, member: Member, lane: usize) -> bool {
        let mut passed = false;
        while let Some(mut waiting) = self.programs[member.0].backlog.0[lane].pop_front() {
            let (log, qos) = (&self.history.members[member.0], waiting.options.qos());
            let payload =
                waiting.payload.get_or_insert_with(|| self.payloads.make(log, qos, waiting.bytes));
            let result = self.send_payload(member, &waiting.options, payload);
            let log = self.log(member);
            match result {
                Ok(()) => passed = true,
                Err(SendError::Full | SendError::Busy) => {
                    self.programs[member.0].backlog.0[lane].push_front(waiting);
                    break;
                }
                Err(SendError::NotMember)
                    if log.leaving
                        || log.stalled
                        || !log.is_present()
                        || self.has_rules(&log.group) =>
                {
                    self.programs[member.0].backlog = Backlog::default();
                }
                Err(error) => self.fail(format!("Conduct: {} cannot send: {error}", log.name)),
            }
        }
        passed
    }
}
