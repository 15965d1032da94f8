//! No frame makes a synchroniser panic, or takes its dial back within a base. A dial is agreed only
//! on the time of its present view.

use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use proptest::{option, sample};
use xamp_abstract_net::Incarnation;
use xamp_lse::Time;
use xamp_mgs::Ballot;

use crate::dial::Base;
use crate::line::{END_OF_TIME, Line, Rate};
use crate::message::{Agreed, Body, LONGEST_SPAN, Message, Receipt, Report, Tick};
use crate::{DialWriter, Synchroniser};

const VIEW: Ballot = Ballot { epoch: 1, proposer: Incarnation(0) };

/// From 0 to `most`, at either end or of any order of magnitude.
fn up_to(most: i64) -> impl Strategy<Value = i64> {
    prop_oneof![Just(0), Just(most), (0..most, 0..62u32).prop_map(|(it, shift)| it >> shift)]
}

fn time() -> impl Strategy<Value = i64> {
    up_to(END_OF_TIME - 1)
}

fn rate() -> impl Strategy<Value = Rate> {
    prop_oneof![sample::select(&[i32::MIN, 0, i32::MAX]), any::<i32>()].prop_map(Rate)
}

fn base() -> impl Strategy<Value = Base> {
    (0..3u64, time()).prop_map(|(id, born)| Base { id, born })
}

fn tick(round: u64) -> impl Strategy<Value = Body> {
    let agreed =
        (base(), time(), time(), rate(), rate()).prop_map(|(base, from, to, rate, next_rate)| {
            Agreed { base, line: Line { from, to, rate }, next_rate }
        });
    (time(), up_to(LONGEST_SPAN), option::of(agreed), vec(up_to(LONGEST_SPAN), 1..4)).prop_map(
        move |(written, previous_delay, agreed, ages)| {
            let receipt = |age| Some(Receipt { round: round - 1, arrived: written - age });
            let receipts = ages.into_iter().map(receipt).collect();
            Body::Tick(Tick { written, previous_delay, agreed, receipts })
        },
    )
}

fn report() -> impl Strategy<Value = Body> {
    (any::<bool>(), option::of(base()), time(), up_to(LONGEST_SPAN), [rate(), rate()]).prop_map(
        |(has_agreed, base, reading, held, rates)| {
            Body::Report(Report { has_agreed, base, reading, held, rates })
        },
    )
}

/// In each round, the time that passes and a frame from each of three stations.
fn rounds() -> impl Strategy<Value = Vec<(i64, (Body, Body, Body))>> {
    Vec::from_iter((1..12).map(|round| (up_to(1 << 40), (tick(round), report(), report()))))
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1), cases: 2000, failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn wild_frames_do_no_harm(me in 0..2u64, rounds in rounds()) {
        let (mut now, mut bytes, mut highest) = (Time::ZERO, Vec::new(), [0; 4]);
        let mut station = Synchroniser::new(Incarnation(me), now, Duration::ZERO);
        station.enter_view(now, VIEW, [0, 1, 2].map(Incarnation).into());
        for (round, (pause, bodies)) in (1..).zip(rounds) {
            station.handle_timeout(now);
            station.poll_transmit(now, &mut bytes);
            now += Duration::from_nanos(pause as u64);
            for (source, body) in (0..).zip(<[Body; 3]>::from(bodies)) {
                Message { view: VIEW, round, body }.write(&mut bytes);
                _ = station.handle_frame(now, now, Incarnation(source), &bytes);
                if let Some(dial) = station.dial() {
                    let (reading, base) = (dial.read(now).nanoseconds, dial.base().min(3) as usize);
                    prop_assert!(std::mem::replace(&mut highest[base], reading) <= reading);
                    dial.reaches(reading + pause as u64);
                }
            }
        }
    }
}

#[test]
fn a_private_time_is_not_agreed_once_its_station_has_met_another() {
    let (mut now, mut bytes, mut writer) = (Time::ZERO, Vec::new(), DialWriter::default());
    let mut stations = [0, 1].map(|it| {
        let mut station =
            Synchroniser::new(Incarnation(it), now, Duration::from_secs(1 + 3600 * it));
        station.enter_view(
            now,
            Ballot { epoch: 1, proposer: Incarnation(it) },
            vec![Incarnation(it)],
        );
        station
    });
    let mut published = |station: &mut Synchroniser| {
        station.take_change().and(station.dial()).into_iter().for_each(|it| writer.publish(it));
        writer.reader().read(|| Time::ZERO).unwrap().0
    };
    assert!(published(&mut stations[1]).is_agreed());

    for station in &mut stations {
        station.enter_view(now, Ballot { epoch: 2, ..VIEW }, [0, 1].map(Incarnation).into());
    }
    assert!(!published(&mut stations[1]).is_agreed());
    for from in [0, 1].repeat(100) {
        now += Duration::from_millis(1);
        stations[from].handle_timeout(now);
        if stations[from].poll_transmit(now, &mut bytes).is_some() {
            stations[1 - from].handle_frame(now, now, Incarnation(from as u64), &bytes).unwrap();
        }
    }
    let dial = published(&mut stations[1]);
    assert!(dial.is_agreed() && dial.base() == stations[0].dial().unwrap().base());
}
