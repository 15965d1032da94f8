//! The global clock, as programs read it.

use std::thread;
use std::time::{Duration, Instant};

use xamp::{Builder, Clock, ClockError, Faults, Handle, LinkChoice, MemoryLan, Station};
use xamp_lab::{INTERFACE, Lab, lab_or_skip};

use crate::support::*;

const HOUR: Duration = Duration::from_secs(3600);

#[track_caller]
fn until(mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE);
        thread::sleep(Duration::from_millis(5));
    }
}

/// Stations whose wall clocks are an hour apart, and whose oscillators 1,000 ppm.
fn askew(index: usize, faults: Faults) -> Builder {
    let faults = faults.clock_ahead(HOUR * index as u32).clock_drift_ppm(1000.0 * index as f64);
    calm(index).faults(faults)
}

/// Waits for one base, the median rate and narrow bounds, and holds the readings against those.
fn come_to_agree(stations: &[Handle; 3]) {
    let status = |index: usize| stations[index].status().unwrap();
    until(|| {
        (0..3).all(|index| {
            let (stations, clock) = (status(index).stations, status(index).clock);
            let is_steered = |ppm: f64| (ppm - 1000.0 * (index as f64 - 1.0)).abs() < 100.0;
            stations.len() == 3
                && clock.is_some_and(|it| {
                    is_steered(it.drift_ppm) && it.error < Duration::from_millis(1)
                })
        })
    });
    let clocks = stations.each_ref().map(Handle::clock);
    let mut earlier = clocks[0].now().unwrap();
    for clock in clocks.iter().cycle().take(3000) {
        let later = clock.now().unwrap();
        let slack = (earlier.error() + later.error()).as_nanos() as u64;
        assert_eq!(later.base(), earlier.base());
        assert!(later.nanoseconds() + slack >= earlier.nanoseconds(), "{earlier:?} {later:?}");
        earlier = later;
    }
    let offset = |index| status(index).clock.unwrap().offset_nanoseconds;
    assert_eq!(((offset(2) - offset(0)) as f64 / 60e9).round(), 120.0);
}

#[test]
fn wrong_clocks_agree_in_bad_weather() {
    let lan = MemoryLan::new(1500);
    let start = |index| askew(index, bad_weather()).memory_lan(&lan).spawn().unwrap();
    come_to_agree(&[0, 1, 2].map(start));
}

#[test]
fn wrong_clocks_agree_across_both_ethernet_links() {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(3)) else { return };
    let start = |index| {
        let link = [LinkChoice::Auto, LinkChoice::Packet][index % 2];
        let builder = askew(index, Faults::default()).interface(INTERFACE).link(link);
        lab.host(index).run(|| builder.spawn()).unwrap().unwrap()
    };
    come_to_agree(&[0, 1, 2].map(start));
}

#[test]
fn a_clock_says_why_it_cannot_be_read() {
    let link = Box::new(MemoryLan::new(1500).plug());
    let mut station = Station::builder().with_link(link).open().unwrap();
    let clock: Clock = station.clock();
    assert_eq!((clock.now(), station.status().clock), (Err(ClockError::Starting), None));
    while clock.now().is_err() {
        station.wait(None);
    }
    assert_eq!(clock.now().unwrap().error(), Duration::ZERO);
    drop(station);
    assert_eq!(thread::spawn(move || clock.now()).join().unwrap(), Err(ClockError::Stopped));
}
