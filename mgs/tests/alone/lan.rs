//! A LAN with no delay, whose faults a test chooses frame by frame.

use std::collections::BTreeSet;
use std::time::Duration;

use xamp_abstract_net::{Address, Incarnation};
use xamp_lse::Time;
use xamp_mgs::{Ballot, Destination, Event, Mgs, Quorum, Settings};

pub(crate) const SECOND: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_millis(1);

#[derive(Clone, Copy)]
pub(crate) struct Frame<'a> {
    pub(crate) from: usize,
    pub(crate) to: usize,
    pub(crate) is_multicast: bool,
    pub(crate) body: &'a [u8],
}

impl Frame<'_> {
    pub(crate) fn touches(&self, station: usize) -> bool {
        self.from == station || self.to == station
    }

    pub(crate) fn is(&self, kind: &str) -> bool {
        xamp_mgs::describe(self.body).unwrap().starts_with(kind)
    }
}

pub(crate) struct Station {
    pub(crate) mgs: Mgs,
    pub(crate) is_running: bool,
    pub(crate) has_exited: bool,
    pub(crate) log: Vec<String>,
    pub(crate) views: usize,
}

type Filter = Box<dyn FnMut(Frame<'_>) -> bool>;

#[derive(Default)]
pub(crate) struct Lan {
    pub(crate) stations: Vec<Station>,
    drops: Option<Filter>,
    pub(crate) now: Time,
}

pub(crate) fn address(station: usize) -> Address {
    Address([2, 0, 0, 0, 0, station as u8])
}

pub(crate) fn expect(stations: usize) -> Option<Quorum> {
    Some(Quorum::new(stations, None))
}

impl Lan {
    /// Stations `a`, `b` and so on, oldest first.
    pub(crate) fn of(count: usize, quorum: Option<Quorum>) -> Self {
        let mut lan = Self::default();
        for name in &["a", "b", "c", "d", "e", "f", "g"][..count] {
            lan.start(name, quorum);
        }
        lan
    }

    pub(crate) fn start(&mut self, name: &str, quorum: Option<Quorum>) -> usize {
        let station = self.plug(name, quorum);
        self.run_for(SECOND);
        station
    }

    pub(crate) fn plug(&mut self, name: &str, quorum: Option<Quorum>) -> usize {
        let settings = Settings {
            name: name.into(),
            incarnation: Incarnation(self.stations.len() as u64),
            mtu: Some(1500),
            quorum,
            suspect_after: Duration::from_millis(250),
            wire_versions: Default::default(),
        };
        let mgs = Mgs::new(settings, self.now);
        self.stations.push(Station {
            mgs,
            is_running: true,
            has_exited: false,
            log: Vec::new(),
            views: 0,
        });
        self.stations.len() - 1
    }

    pub(crate) fn drop_frames(&mut self, test: impl FnMut(Frame<'_>) -> bool + 'static) {
        self.drops = Some(Box::new(test));
    }

    pub(crate) fn partition(&mut self, side: &[usize]) {
        let side = side.to_vec();
        self.drop_frames(move |it| side.contains(&it.from) != side.contains(&it.to));
        self.run_for(2 * SECOND);
    }

    /// Stations in no list are each alone.
    pub(crate) fn split(&mut self, sides: &'static [&'static [usize]]) {
        self.drop_frames(|it| {
            !sides.iter().any(|side| side.contains(&it.from) && side.contains(&it.to))
        });
        self.run_for(3 * SECOND);
    }

    pub(crate) fn history(&self, station: usize) -> Option<Ballot> {
        self.stations[station].mgs.view()?.history()
    }

    pub(crate) fn heal(&mut self) {
        self.drops = None;
    }

    pub(crate) fn run_for(&mut self, duration: Duration) {
        self.run_until(duration, |_| false);
    }

    /// Returns how long it took, if `done` came to hold within `limit`.
    pub(crate) fn run_until(
        &mut self,
        limit: Duration,
        done: impl Fn(&Self) -> bool,
    ) -> Option<Duration> {
        let start = self.now;
        while self.now < start + limit {
            self.now += TICK;
            (0..self.stations.len()).for_each(|station| self.give_turn(station));
            if done(self) {
                return Some(self.now.since(start));
            }
        }
        None
    }

    fn give_turn(&mut self, from: usize) {
        let station = &mut self.stations[from];
        if !station.is_running {
            return;
        }
        station.mgs.handle_timeout(self.now);
        while let Some(event) = station.mgs.poll_event() {
            match event {
                Event::Warning(line) => station.log.push(line),
                Event::NameInUse => station.has_exited = true,
                _ => station.views += 1,
            }
        }
        while let Some((destination, body)) = self.stations[from].mgs.poll_transmit() {
            for (to, station) in self.stations.iter_mut().enumerate() {
                let is_multicast = destination == Destination::Everybody;
                let frame = Frame { from, to, is_multicast, body: &body };
                if to != from
                    && station.is_running
                    && (is_multicast || destination == Destination::One(address(to)))
                    && !self.drops.as_mut().is_some_and(|drops| drops(frame))
                {
                    let source = Incarnation(from as u64);
                    station.mgs.note_frame(self.now, source, address(from));
                    station.mgs.handle_frame(self.now, source, address(from), &body).unwrap();
                }
            }
        }
    }

    /// The stations of one's view, in the order of their numbers.
    pub(crate) fn company(&self, station: usize) -> Vec<usize> {
        let seats = self.stations[station].mgs.view().into_iter().flat_map(|view| view.seats());
        let numbers: BTreeSet<_> = seats.map(|seat| seat.incarnation.0 as usize).collect();
        numbers.into_iter().collect()
    }

    /// The running stations that take themselves to be primary.
    pub(crate) fn primaries(&self) -> Vec<usize> {
        let is_primary =
            |it: &Station| it.is_running && it.mgs.view().is_some_and(|it| it.is_primary());
        (0..self.stations.len()).filter(|&it| is_primary(&self.stations[it])).collect()
    }

    pub(crate) fn expected_at(&self, station: usize) -> Option<usize> {
        self.stations[station].mgs.view()?.expect()
    }

    /// Each trouble that a station shows, as `name symptom`.
    pub(crate) fn troubles(&self, station: usize) -> Vec<String> {
        let troubles = self.stations[station].mgs.troubles();
        troubles.map(|it| format!("{} {}", it.station, it.symptom)).collect()
    }
}
