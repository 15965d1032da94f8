//! The global clock. Throughout, the cluster also holds every reading against its bound.

use std::time::Duration;

use xamp_abstract_net::Protocol;
use xamp_sim::{ClockFaults, Cluster, Frames, GlobalReading, Path, Setup};

use super::{MILLISECOND, SECOND, settle, traced};

const MICROSECOND: Duration = Duration::from_micros(1);
const HOUR: i64 = 3_600_000_000_000;

/// Stations that start together, each with a wall clock so many hours off and a drift in ppm.
fn with_clocks(clocks: &[(i64, f64)]) -> Cluster {
    let mut cluster = traced(Setup::new(clocks.len()));
    for (station, &(hours, drift_ppm)) in clocks.iter().enumerate() {
        let faults = ClockFaults {
            offset_nanoseconds: hours * HOUR,
            drift_ppm,
            stamp_jitter: MICROSECOND / 2,
            ..ClockFaults::default()
        };
        cluster.set_clock_faults(station, faults);
        cluster.start(station);
    }
    settle(&mut cluster);
    cluster
}

fn read(cluster: &Cluster, station: usize) -> GlobalReading {
    cluster.global_time(station).unwrap()
}

/// How far a station's global time is from the true one.
fn off_truth(cluster: &Cluster, station: usize) -> Duration {
    Duration::from_nanos(read(cluster, station).nanoseconds.abs_diff(cluster.true_time()))
}

/// The widest that the clocks are apart in the next two seconds.
fn worst_spread(cluster: &mut Cluster) -> Duration {
    let spreads = (0..200).map(|_| {
        cluster.run_for(MILLISECOND * 10);
        cluster.clock_spread().unwrap()
    });
    let worst = spreads.max().unwrap();
    assert_eq!(cluster.problems(), [""; 0]);
    worst
}

fn steps_logged(cluster: &Cluster, station: usize) -> usize {
    cluster.log_lines(station).iter().filter(|it| it.text.contains("global clock steps")).count()
}

#[test]
fn a_station_alone_reads_its_wall_clock_and_sends_no_clock_frame() {
    let cluster = with_clocks(&[(0, 0.0)]);
    assert_eq!((off_truth(&cluster, 0), read(&cluster, 0).error), (Duration::ZERO, Duration::ZERO));
    assert_eq!(cluster.traffic().clock_frames, 0);
}

#[test]
fn drifting_clocks_that_start_hours_apart_agree_to_a_microsecond() {
    let clocks = [(1, 100.0), (-1, -100.0), (0, 0.0), (5, 60.0), (-7, -30.0)];
    for stations in [2, 3, 5] {
        let mut cluster = with_clocks(&clocks[..stations]);
        cluster.run_for(SECOND * 4);
        assert!(worst_spread(&mut cluster) < MICROSECOND);
        assert!(cluster.running().all(|it| read(&cluster, it).error < MICROSECOND * 50));
    }
}

#[test]
fn a_minority_of_wrong_clocks_sets_neither_the_time_nor_the_rate() {
    // Each station in turn, so that the coordinator is among them.
    for wrong in 0..5 {
        let mut clocks = [(0, 0.0); 5];
        (clocks[wrong], clocks[(wrong + 1) % 5]) = ((9, 50_000.0), (3, 20_000.0));
        let mut cluster = with_clocks(&clocks);
        cluster.run_for(SECOND * 60);
        assert!(worst_spread(&mut cluster) < MICROSECOND * 2);
        assert!(off_truth(&cluster, wrong) < MILLISECOND * 2, "{:?}", off_truth(&cluster, wrong));
    }
}

#[test]
fn common_frames_see_through_a_slow_sender() {
    // Frames take a microsecond a byte to leave, and only the first station knows when they did.
    // That makes round trips lopsided, and leaves the arrivals of one frame together.
    let mut cluster = traced(Setup { byte_time: MICROSECOND, ..Setup::new(3) });
    for station in 0..3 {
        cluster.set_clock_faults(
            station,
            ClockFaults { lacks_departures: station > 0, ..ClockFaults::default() },
        );
        cluster.start(station);
        settle(&mut cluster);
    }
    cluster.run_for(SECOND * 5);
    assert!(worst_spread(&mut cluster) < MICROSECOND);
}

#[test]
fn the_time_goes_on_as_one_station_after_another_is_lost() {
    let mut cluster = with_clocks(&[(0, 0.0), (1, 100.0), (-1, -100.0), (0, 0.0)]);
    cluster.run_for(SECOND * 10);
    let base = read(&cluster, 0).base;
    for lost in 0..3 {
        let before = off_truth(&cluster, 3);
        cluster.crash(lost);
        settle(&mut cluster);
        assert!(worst_spread(&mut cluster) < MICROSECOND * 3);
        assert_eq!(read(&cluster, 3).base, base);
        assert!(off_truth(&cluster, 3).abs_diff(before) < MILLISECOND);
    }
}

#[test]
fn a_stepped_wall_clock_moves_nothing_even_across_a_restart() {
    let mut cluster = with_clocks(&[(0, 0.0), (0, 0.0)]);
    let base = read(&cluster, 0).base;
    for station in 0..2 {
        cluster.step_wall_clock(station, -HOUR);
        cluster.start(station);
        assert_eq!(cluster.global_time(station), None);
        settle(&mut cluster);
        assert_eq!(read(&cluster, station).base, base);
        assert!(off_truth(&cluster, station) < MILLISECOND);
    }
}

#[test]
fn in_a_merge_the_smaller_side_steps_back_and_says_so() {
    let mut cluster = traced(Setup::new(3));
    cluster.set_clock_faults(0, ClockFaults { offset_nanoseconds: HOUR, ..ClockFaults::default() });
    cluster.partition(&[0]);
    (0..3).for_each(|station| cluster.start(station));
    cluster.run_for(SECOND * 3);
    let before = [0, 1].map(|it| read(&cluster, it));
    assert_ne!(before[0].base, before[1].base);

    cluster.heal();
    assert!(cluster.run_until(SECOND * 5, |it| it.clock_spread().is_some()));
    assert_eq!(read(&cluster, 0).base, before[1].base);
    assert!(read(&cluster, 0).nanoseconds < before[0].nanoseconds);
    assert_eq!([0, 1, 2].map(|it| steps_logged(&cluster, it)), [1, 0, 0]);
    assert!(worst_spread(&mut cluster) < MICROSECOND);
}

#[test]
fn sides_that_drifted_apart_meet_again_on_their_base_unless_the_gap_is_too_wide() {
    for (ppm, keeps_base) in [(100.0, true), (20_000.0, false)] {
        let mut cluster = with_clocks(&[(0, ppm), (0, ppm), (0, 0.0), (0, 0.0), (0, 0.0)]);
        let base = read(&cluster, 0).base;
        cluster.partition(&[0, 1]);
        cluster.run_for(SECOND * 30);
        let lead = read(&cluster, 0).nanoseconds - read(&cluster, 2).nanoseconds;
        assert!(lead > 1_000_000, "{lead}");

        cluster.heal();
        settle(&mut cluster);
        cluster.run_for(SECOND * 2);
        assert!(worst_spread(&mut cluster) < MICROSECOND * 2);
        assert_eq!(read(&cluster, 0).base == base, keeps_base);
        assert!(off_truth(&cluster, 0) < MILLISECOND * 2);
    }
}

#[test]
fn a_view_has_its_time_within_milliseconds_even_if_frames_are_lost() {
    let mut cluster = with_clocks(&[(0, 0.0), (0, 100.0), (0, -100.0)]);
    let views = cluster.station_views_seen();
    cluster.check(0);
    assert!(cluster.run_until(SECOND, |it| it.station_views_seen() > views));
    cluster.drop_frames(2, |passage| passage.protocol == Protocol::Clock);
    assert!(cluster.run_until(MILLISECOND * 20, |it| it.clock_spread().is_some()));
}

#[test]
fn the_bound_of_a_station_that_hears_no_tick_keeps_growing() {
    let mut cluster = with_clocks(&[(0, 0.0), (0, 100.0), (0, -100.0)]);
    cluster.run_for(SECOND * 10);
    let deaf = cluster.running().max_by_key(|&it| read(&cluster, it).error).unwrap();
    cluster.block(Path::To(deaf), Frames::Described(Protocol::Clock, ""));
    cluster.run_for(SECOND * 20);
    assert!(read(&cluster, deaf).error > MICROSECOND * 200);
    cluster.heal();
    cluster.run_for(SECOND * 5);
    assert!(read(&cluster, deaf).error < MICROSECOND * 100);
    assert!(worst_spread(&mut cluster) < MICROSECOND * 2);
}

#[test]
fn wrong_clocks_do_not_win_because_right_ones_are_slow_to_report() {
    let mut cluster = traced(Setup::new(5));
    for (station, hours) in [0, 0, 0, 7, 9].into_iter().enumerate() {
        let offset_nanoseconds = hours * HOUR;
        cluster.set_clock_faults(station, ClockFaults { offset_nanoseconds, ..Default::default() });
    }
    for slow in [0, 1, 2] {
        cluster.block(Path::From(slow), Frames::Described(Protocol::Clock, "report"));
    }
    (0..5).for_each(|station| cluster.start(station));
    cluster.run_for(SECOND * 2);
    cluster.heal();
    settle(&mut cluster);
    assert!(cluster.running().all(|station| off_truth(&cluster, station) < MILLISECOND));
}

#[test]
fn a_station_whose_reports_never_come_does_not_keep_the_others_from_a_time() {
    let mut cluster = traced(Setup::new(3));
    cluster.block(Path::From(2), Frames::Described(Protocol::Clock, "report"));
    (0..3).for_each(|station| cluster.start(station));
    assert!(cluster.run_until(SECOND * 5, |it| (0..2).all(|at| it.global_time(at).is_some())));
}
