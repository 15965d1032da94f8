//! One engine, with the programs that use it and a driver that checks its conduct.

use std::time::Duration;

use xamp::engine::{ClockSource, Engine, Notice, Settings};
use xamp::{Event, JoinOptions, MemberId, SendOptions};
use xamp_abstract_net::{Address, Envelope, Incarnation, MIN_MTU};
use xamp_lse::Time;

use super::SUSPECT_AFTER;
use super::sickness::Sickness;

pub(super) const CLUSTER: &str = "fuzz";
pub(super) const MTU: usize = MIN_MTU + 100;
const MAX_WORK_PER_TURN: usize = 10_000;
const MAX_FUTILE_TURNS: u32 = 100;

#[derive(Clone)]
pub(super) struct Host {
    pub(super) engine: Engine,
    pub(super) incarnation: Incarnation,
    pub(super) members: Vec<MemberId>,
    pub(super) is_up: bool,
    pub(super) is_reading: bool,
    pub(super) sickness: Sickness,
    pub(super) deadline: Option<Time>,
    subscriptions: Vec<Address>,
    futile_turns: u32,
}

impl Host {
    /// `index` makes its name.
    pub(super) fn start(index: usize, expect: Option<usize>, now: Time) -> Self {
        let serial = now.nanoseconds() + index as u64 + 1;
        let incarnation = Incarnation(serial.wrapping_mul(0x9e37_79b9_7f4a_7c15));
        let settings = Settings {
            name: format!("s{index}"),
            cluster: CLUSTER.into(),
            incarnation,
            mtu: Some(MTU),
            expect,
            tie_breaker: expect.map(|_| "s1".into()),
            suspect_after: SUSPECT_AFTER,
            remove_after: SUSPECT_AFTER * 2,
            clock: ClockSource::Wall(Duration::from_secs(1_800_000_000 + index as u64)),
            wire_versions: Default::default(),
        };
        Self {
            engine: Engine::new(settings, now),
            incarnation,
            members: Vec::new(),
            is_up: true,
            is_reading: true,
            sickness: Sickness::Healthy,
            deadline: Some(now),
            subscriptions: Vec::new(),
            futile_turns: 0,
        }
    }

    pub(super) fn listens_to(&self, address: Address) -> bool {
        self.subscriptions.contains(&address)
    }

    pub(super) fn join(&mut self, group: &str, options: JoinOptions) {
        self.members.extend(self.engine.join(group, options));
    }

    pub(super) fn member(&self, choice: u8) -> Option<MemberId> {
        Some(self.members[usize::from(choice).checked_rem(self.members.len())?])
    }

    pub(super) fn send(&mut self, member: u8, options: SendOptions, bytes: usize) {
        if let Some(member) = self.member(member) {
            // Zeros, which edits pass over like padding.
            _ = self.engine.send(member, options, &vec![0; bytes]);
        }
    }

    /// Returns the frames that it sends, each with its destination.
    pub(super) fn take_turn(&mut self, now: Time) -> Vec<(Address, Vec<u8>)> {
        let (mut sent, mut frame) = (Vec::new(), Vec::new());
        let mut prompt = self.engine.poll_prompt_transmit(now, &mut frame);
        // Transmitting can make events, and reading them can make frames.
        for round in 0.. {
            self.engine.handle_timeout(now);
            while let Some(to) =
                prompt.take().or_else(|| self.engine.poll_transmit(now, &mut frame))
            {
                assert!(frame.len() <= MTU, "a frame overruns the MTU");
                if Envelope::is_for_clock(&frame) {
                    self.engine.note_departure(now);
                }
                sent.push((to, std::mem::take(&mut frame)));
                assert!(sent.len() < MAX_WORK_PER_TURN, "a station does not stop sending");
            }
            assert!(round < MAX_WORK_PER_TURN, "a turn does not end");
            if !(self.is_reading && self.read_events()) {
                break;
            }
        }
        self.take_notices();
        _ = self.engine.poll_dial().map(|dial| dial.read(now));
        self.is_up &= !self.engine.is_stopped();
        self.deadline = self.engine.deadline();
        let is_futile = sent.is_empty() && self.deadline.is_some_and(|it| it <= now);
        self.futile_turns = if is_futile { self.futile_turns + 1 } else { 0 };
        assert!(self.futile_turns < MAX_FUTILE_TURNS, "a deadline does not advance");
        sent
    }

    fn read_events(&mut self) -> bool {
        let mut has_read = false;
        while let Some((member, event)) = self.engine.next_event() {
            has_read = true;
            if let Event::Message(_) = event.into_owned() {
                _ = self.engine.consumed(member, 1);
            }
        }
        has_read
    }

    fn take_notices(&mut self) {
        while let Some(notice) = self.engine.poll_notice() {
            match notice {
                Notice::Subscribe(address) => self.subscriptions.push(address),
                Notice::Unsubscribe(address) => {
                    let index = self.subscriptions.iter().position(|&it| it == address);
                    self.subscriptions.swap_remove(index.expect("it has subscribed"));
                }
                Notice::NameInUse(_) => self.is_up = false,
                Notice::Info(_) | Notice::Warning(_) => {}
            }
        }
    }
}
