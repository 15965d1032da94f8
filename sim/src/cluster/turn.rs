//! One turn of a station, as a real driver would give it.

use std::time::Duration;

use xamp::engine::{Engine, Notice, describe_frame};
use xamp_abstract_net::{Address, Envelope};
use xamp_lse::{Time, earliest};

use super::flight::Arrival;
use super::{Cluster, LogLine, trace};

/// The least time between two turns of one station.
const TURN_TIME: Duration = Duration::from_micros(1);
const MAX_FUTILE_TURNS: u32 = 100;

impl Cluster {
    pub(super) fn take_turn(&mut self, station: usize) {
        let Some(running) = &mut self.stations[station] else { return };
        let clock = running.clocks.local(self.now);
        let mut inbox = std::mem::take(&mut running.inbox);
        let is_prompt = !running.is_out_of_room;
        self.look_at(station);
        for Arrival { time, from, source, frame, .. } in inbox.drain(..) {
            if self.trace.frames {
                trace!(self, "    s{station} < s{from} {}", describe_frame(&frame));
            }
            if let Some(running) = &mut self.stations[station] {
                let arrived = running.clocks.stamp_arrival(time, self.now);
                running.engine.handle_timed_frame(clock, arrived, source, &frame);
            }
            self.look_at(station);
        }
        if let Some(running) = &mut self.stations[station] {
            running.inbox = inbox;
        }
        if is_prompt {
            self.transmit_one(station, clock, Engine::poll_prompt_transmit);
        }
        // Transmitting can make events, and reading or sending can make frames.
        loop {
            self.transmit(station, clock);
            if !self.serve_members(station) {
                break;
            }
        }
        self.plan_next_turn(station, clock);
    }

    /// Does what is due and fills the link.
    fn transmit(&mut self, station: usize, clock: Time) {
        let Some(running) = &mut self.stations[station] else { return };
        running.engine.handle_timeout(clock);
        self.look_at(station);
        self.take_notices(station);
        while self.transmit_one(station, clock, Engine::poll_transmit) {}
        self.look_at_clock(station);
        self.take_notices(station);
    }

    /// Returns whether the link had room, and the engine a frame.
    fn transmit_one(
        &mut self,
        station: usize,
        clock: Time,
        poll: fn(&mut Engine, Time, &mut Vec<u8>) -> Option<Address>,
    ) -> bool {
        let Some(running) = &mut self.stations[station] else { return false };
        let has_room = running.link_idle_at <= self.now + self.setup.link_queue;
        running.is_out_of_room = !has_room;
        let target = has_room.then(|| poll(&mut running.engine, clock, &mut self.frame));
        let Some(target) = target.flatten() else { return false };
        let frame = std::mem::take(&mut self.frame);
        let (bytes, mtu) = (frame.len(), self.hosts[station].mtu);
        let departure =
            running.link_idle_at.max(self.now) + self.setup.byte_time * bytes.max(1) as u32;
        running.link_idle_at = departure;
        running.futile_turns = 0;
        if Envelope::is_for_clock(&frame)
            && let Some(left) = running.clocks.stamp_departure(departure)
        {
            running.engine.note_departure(left);
        }
        if bytes > mtu {
            self.fail(format!("Conduct: s{station} sends {bytes} B on an MTU of {mtu}"));
        }
        self.spread(station, target, &frame, departure);
        self.frame = frame;
        true
    }

    fn take_notices(&mut self, station: usize) {
        while let Some(running) = &mut self.stations[station]
            && let Some(notice) = running.engine.poll_notice()
        {
            let subscriptions = &mut running.subscriptions;
            match notice {
                Notice::Subscribe(address) => subscriptions.push(address),
                Notice::Unsubscribe(address) => {
                    match subscriptions.iter().position(|&it| it == address) {
                        Some(index) => _ = subscriptions.swap_remove(index),
                        None => self.fail(format!("Conduct: s{station} never had {address}")),
                    }
                }
                Notice::Info(line) => self.write_log(station, false, line),
                Notice::Warning(line) => self.write_log(station, true, line),
                Notice::NameInUse(line) => {
                    self.write_log(station, true, line);
                    self.yield_name(station);
                }
            }
        }
    }

    fn write_log(&mut self, station: usize, is_warning: bool, text: String) {
        trace!(self, "s{station}{}: {text}", if is_warning { " warns" } else { "" });
        let time = self.elapsed();
        self.hosts[station].log.push(LogLine { time, is_warning, text });
    }

    fn plan_next_turn(&mut self, station: usize, clock: Time) {
        let Some(running) = &mut self.stations[station] else { return };
        if running.engine.is_stopped() {
            trace!(self, "s{station} has stopped");
            if let Some(member) = self.shut_down(station).first() {
                let name = &self.log(*member).name;
                self.fail(format!("Conduct: s{station} has stopped, but {name} never left"));
            }
            return;
        }
        let room_at = running.link_idle_at - self.setup.link_queue;
        let deadline = running.engine.deadline().map(|deadline| match deadline {
            Time::ZERO => room_at,
            _ => running.clocks.truth(deadline),
        });
        let futile = running.engine.deadline().is_some_and(|it| it <= clock) && room_at <= self.now;
        running.futile_turns = if futile { running.futile_turns + 1 } else { 0 };
        let readers =
            running.members.iter().filter_map(|it| self.programs[it.0].reader.next_move());
        running.wake_at = earliest(deadline, readers.min()).map(|it| it.max(self.now + TURN_TIME));
        if running.futile_turns > MAX_FUTILE_TURNS {
            self.fail(format!("Spinning: s{station}'s deadline does not advance"));
        }
    }
}
