//! MGS with no layer above it, on a perfect LAN, in cases that need two stations of one name or
//! settings that differ.

use std::collections::BTreeSet;
use std::time::Duration;

use xamp_abstract_net::{Address, Incarnation};
use xamp_lse::{Malformed, Put, Time};
use xamp_mgs::{Destination, Event, Mgs, Settings, describe};

#[derive(Default)]
struct Lan {
    stations: Vec<Mgs>,
    /// Stations hear those on their own side. One with no side is paused.
    sides: Vec<Option<u8>>,
    /// A station that, of any view, hears no more than the proposal.
    misses_commits: Option<usize>,
    warnings: Vec<String>,
    now: Time,
}

fn address(station: usize) -> Address {
    Address([2, 0, 0, 0, 0, station as u8])
}

impl Lan {
    fn of(names: &[&str], expect: usize) -> Self {
        let mut lan = Self::default();
        names.iter().for_each(|name| lan.start(name, expect));
        lan
    }

    fn start(&mut self, name: &str, expect: usize) {
        self.plug(name, expect);
        self.run_for_two_seconds();
    }

    fn plug(&mut self, name: &str, expect: usize) {
        let settings = Settings {
            name: name.into(),
            incarnation: Incarnation(self.stations.len() as u64),
            mtu: Some(1500),
            expect: Some(expect),
            suspect_after: Duration::from_millis(200),
        };
        self.stations.push(Mgs::new(settings, self.now));
        self.sides.push(Some(0));
    }

    fn run_for_two_seconds(&mut self) {
        (0..2000).for_each(|_| self.tick());
    }

    fn tick(&mut self) {
        self.now += Duration::from_millis(1);
        for from in 0..self.stations.len() {
            if self.sides[from].is_some() {
                self.give_turn(from);
            }
        }
    }

    fn give_turn(&mut self, from: usize) {
        self.stations[from].handle_timeout(self.now);
        while let Some(event) = self.stations[from].poll_event() {
            if let Event::Warning(line) = event {
                self.warnings.push(line);
            }
        }
        while let Some((destination, body)) = self.stations[from].poll_transmit() {
            for (to, station) in self.stations.iter_mut().enumerate() {
                let is_addressed =
                    [Destination::Everybody, Destination::One(address(to))].contains(&destination);
                let is_missed = self.misses_commits == Some(to)
                    && describe(&body).unwrap().starts_with("commit");
                if to != from && is_addressed && !is_missed && self.sides[to] == self.sides[from] {
                    let source = Incarnation(from as u64);
                    station.note_frame(self.now, source, address(from));
                    station.handle_frame(self.now, source, address(from), &body).unwrap();
                }
            }
        }
    }

    fn primary_views(&self) -> usize {
        let views = self.stations.iter().filter_map(Mgs::view).filter(|view| view.is_primary());
        views.map(|view| view.id()).collect::<BTreeSet<_>>().len()
    }

    #[track_caller]
    fn has_warned(&self, text: &str) {
        assert!(self.warnings.iter().any(|line| line.contains(text)), "{:?}", self.warnings);
    }
}

#[test]
fn a_station_that_wakes_after_it_was_replaced_makes_no_second_majority() {
    for misses_commits in [None, Some(2)] {
        let mut lan = Lan::of(&["a", "b", "c"], 3);
        lan.sides[0] = None;
        lan.run_for_two_seconds();
        lan.misses_commits = misses_commits;
        lan.plug("a", 3);
        assert!((0..1000).any(|_| {
            lan.tick();
            lan.stations[3].view().is_some_and(|view| view.is_primary())
        }));
        (lan.sides, lan.misses_commits) = (vec![Some(1), Some(2), Some(1), Some(2)], None);
        lan.run_for_two_seconds();
        assert_eq!(lan.stations[0].view().unwrap().seats().len(), 2);
        assert_eq!(lan.primary_views(), 1);
    }
}

#[test]
fn a_clone_is_left_out_and_named() {
    let lan = Lan::of(&["a", "b", "c", "b"], 3);
    let seats = lan.stations[0].view().unwrap().seats();
    assert_eq!(seats.iter().map(|seat| seat.incarnation.0).collect::<Vec<_>>(), [0, 1, 2]);
    lan.has_warned("station b at 02:00:00:00:00:03 is left out: another station has that name");
}

#[test]
fn settings_that_would_allow_two_majorities_are_warned_of() {
    let mut lan = Lan::of(&["a", "b", "c"], 3);
    assert_eq!(lan.warnings, [""; 0]);
    lan.start("d", 3);
    lan.has_warned("4 stations are known but 3 expected");
    lan.start("e", 5);
    lan.has_warned("other stations expect 5");
}

#[test]
fn an_epoch_that_would_leave_no_room_for_the_next_is_refused() {
    let mut lan = Lan::of(&["a"], 1);
    let mut proposal = vec![4];
    proposal.put_number((1 << 56) - 1);
    proposal.put(&[0, 1]);
    let outcome = lan.stations[0].handle_frame(lan.now, Incarnation(9), address(9), &proposal);
    assert_eq!(outcome, Err(Malformed("an epoch is impossibly far ahead")));
}
