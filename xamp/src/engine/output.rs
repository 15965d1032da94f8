//! Chooses the next frame, and addresses it. Membership goes first, then the clock, and groups take
//! turns.
//!
//! A frame that makes up for a loss is multicast even if it is for one station, since multicast is
//! what the check that made the view has shown to pass.

use xamp_abstract_net::{Address, Incarnation, Mask, Protocol};
use xamp_lse::Time;
use xamp_mgs::Destination;
use xamp_sync::Recipient;

use super::Engine;
use super::flow::Audience;

/// A group that never runs out of frames has its timers set after every so many.
const WATCH_FRAMES: u8 = 16;

/// How a frame travels.
#[derive(Clone, Copy)]
pub(super) struct Route {
    address: Address,
    /// The short addresses that are to open it, if not all that get it.
    selected: Option<Mask>,
    /// That of its view. Membership's frames have none, since they are the same in all.
    wire_version: Option<u8>,
}

impl Engine {
    /// Replaces `frame` with the next one to send, and returns where to. Call it only while the
    /// link has room: whatever is queued by then is packed.
    pub fn poll_transmit(&mut self, now: Time, frame: &mut Vec<u8>) -> Option<Address> {
        loop {
            let (protocol, route) = self.write_body(now)?;
            if let Some(address) = self.seal(protocol, route, frame) {
                return Some(address);
            }
        }
    }

    /// Wraps the body that has been written, and returns where to, unless it does not fit the link.
    pub(super) fn seal(
        &mut self,
        protocol: Protocol,
        Route { address, selected, wire_version }: Route,
        frame: &mut Vec<u8>,
    ) -> Option<Address> {
        match wire_version {
            Some(version) => self.envelope.seal_as(version, protocol, selected, &self.body, frame),
            None => self.envelope.seal(protocol, selected, &self.body, frame),
        }
        let (fits, counters) = (frame.len() <= self.mtu(), &mut self.context.counters);
        *if fits { &mut counters.frames_sent } else { &mut counters.frames_oversized } += 1;
        fits.then_some(address)
    }

    fn write_body(&mut self, now: Time) -> Option<(Protocol, Route)> {
        loop {
            if let Some((destination, body)) = self.mgs.poll_transmit() {
                self.body.clone_from(&body);
                let address = match destination {
                    Destination::Everybody => self.cluster.stations_address(),
                    Destination::One(address) => address,
                };
                let route = Route { address, selected: None, wire_version: None };
                return Some((Protocol::Stations, route));
            }
            if self.mgs.has_left() {
                return None;
            }
            if let Some(recipient) = self.write_clock_body(now) {
                let address = match recipient {
                    Recipient::Everybody => None,
                    Recipient::One(station) => self.mgs.address_of(station),
                };
                return Some((Protocol::Clock, self.route_in_station_view(address)));
            }
            self.follow_orders(now);
            if let Some(control) = &mut self.control
                && let Some((station, is_repeat)) =
                    control.transmit(now, &mut self.body, &mut self.context)
            {
                let address = self.mgs.address_of(station).filter(|_| !is_repeat);
                return Some((Protocol::Control, self.route_in_station_view(address)));
            }
            match self.groups.pop_active() {
                Some(key) => {
                    if let Some(route) = self.give_turn(now, key) {
                        return Some((Protocol::Group, route));
                    }
                }
                None if self.may_say_goodbye() => {
                    self.mgs.leave();
                    self.control = None;
                }
                None => return None,
            }
        }
    }

    fn route_in_station_view(&self, address: Option<Address>) -> Route {
        let address = address.unwrap_or(self.cluster.stations_address());
        Route { address, selected: None, wire_version: self.wire_version() }
    }

    /// Lets a group write a frame. It keeps getting turns until it has nothing more to do.
    fn give_turn(&mut self, now: Time, key: usize) -> Option<Route> {
        let has_released = self.keep_appointments(now, key);
        let (route, is_unsettled) = self.write_group_body(now, key);
        let (group, has_written) = (&mut self.groups[key], route.is_some());
        // A frame is followed by another turn, so it need not wait for the timers to be set.
        group.unwatched_frames =
            if has_written { (group.unwatched_frames + 1) % WATCH_FRAMES } else { 0 };
        if group.unwatched_frames == 0
            && let Some(deadline) = group.flow.as_mut().and_then(|it| it.watch(now, &self.context))
        {
            self.groups.wake_by(key, deadline);
        }
        if is_unsettled || has_released {
            self.tend(key);
        } else if has_written {
            self.groups.activate(key);
        }
        route.flatten()
    }

    /// Returns whether it wrote a frame, with its route if anybody is to get it, and whether the
    /// group is to be tended.
    pub(super) fn write_group_body(
        &mut self,
        now: Time,
        key: usize,
    ) -> (Option<Option<Route>>, bool) {
        let horizon = self.groups.horizon(key).min(self.relay.oldest_ticket());
        let (group, context) = (&mut self.groups[key], &mut self.context);
        let (audience, is_unsettled) =
            group.transmit(now, horizon, &mut self.body, &mut self.members, context);
        (audience.map(|audience| self.route_to(key, audience)), is_unsettled)
    }

    /// Releases a group's delta messages whose time has come, and returns whether there were any.
    pub(super) fn keep_appointments(&mut self, now: Time, key: usize) -> bool {
        let (has_released, wake) =
            self.groups[key].keep_appointments(now, &mut self.members, &mut self.context);
        wake.into_iter().for_each(|wake| self.groups.wake_by(key, wake));
        has_released
    }

    /// The cheapest of an individual, a group and a selective send that reaches these sites.
    fn route_to(&self, key: usize, Audience { sites, is_repeat }: Audience) -> Option<Route> {
        let group = &self.groups[key];
        let flow = group.flow.as_ref()?;
        let station = |site: usize| -> Incarnation { flow.roster().sites[site].incarnation };
        let first = station(sites.iter().next()?);
        let (address, selected) = match sites.iter().nth(1) {
            None if !is_repeat => (self.mgs.address_of(first).unwrap_or(group.address), None),
            _ if sites == flow.others() => (group.address, None),
            _ => {
                let selected =
                    sites.iter().filter_map(|site| self.mgs.short_address_of(station(site)));
                let selected: Mask = selected.collect();
                (!selected.is_empty()).then_some((group.address, Some(selected)))?
            }
        };
        Some(Route { address, selected, wire_version: Some(flow.roster().wire_version) })
    }
}
