//! Engines wired to each other, with no link and a clock of their own.

use std::time::{Duration, Instant};

use xamp::engine::{ClockSource, Engine, Settings};
use xamp::{Event, JoinOptions, MemberId, Qos};
use xamp_abstract_net::{Address, Incarnation};
use xamp_lse::Time;

/// Far more than forming a group, or any batch, takes.
const MOST_STEPS: usize = 100_000;

/// The time that went into the first engine's frames.
#[derive(Default)]
pub(crate) struct FrameTimes {
    /// Building them, at the sender.
    pub(crate) packing: Duration,
    /// Taking them in, at the receivers.
    pub(crate) parsing: Duration,
}

pub(crate) struct Mesh {
    engines: Vec<Engine>,
    sender: MemberId,
    now: Time,
    /// Reused, so that the benchmark itself allocates nothing.
    frames: Vec<(Address, Vec<u8>)>,
    full_views: usize,
    /// Deliveries and confirmations that are still to come.
    awaited: usize,
}

fn address_of(station: usize) -> Address {
    Address([2, 0, 0, 0, 0, station as u8])
}

impl Mesh {
    /// Returns once all are in one group.
    pub(crate) fn new(stations: usize) -> Self {
        let engines = (1..=stations as u64).map(|number| {
            let settings = Settings {
                name: format!("s{number}"),
                cluster: "bench".to_owned(),
                incarnation: Incarnation(number),
                mtu: Some(1500),
                expect: Some(stations),
                tie_breaker: None,
                suspect_after: Duration::from_millis(250),
                remove_after: Duration::from_secs(5),
                clock: ClockSource::Ideal,
                wire_versions: Default::default(),
            };
            Engine::new(settings, Time::ZERO)
        });
        let mut engines = Vec::from_iter(engines);
        let join = |engine: &mut Engine| engine.join("g", JoinOptions::new()).unwrap();
        let sender = Vec::from_iter(engines.iter_mut().map(join))[0];
        let frames = vec![(address_of(0), Vec::new()); 64];
        let mut mesh = Self { engines, sender, now: Time::ZERO, frames, full_views: 0, awaited: 0 };
        mesh.run_until(Duration::from_micros(200), None, |mesh| mesh.full_views >= stations);
        mesh
    }

    /// The first engine sends `count` messages. Returns once all have delivered them all, and
    /// all are confirmed.
    pub(crate) fn multicast(
        &mut self,
        qos: Qos,
        payload: &[u8],
        count: usize,
        times: Option<&mut FrameTimes>,
    ) {
        for _ in 0..count {
            self.engines[0].send(self.sender, qos.into(), payload).unwrap();
        }
        self.awaited += (self.engines.len() + 1) * count;
        self.run_until(Duration::from_micros(5), times, |mesh| mesh.awaited == 0);
    }

    fn run_until(
        &mut self,
        hop: Duration,
        mut times: Option<&mut FrameTimes>,
        done: impl Fn(&Self) -> bool,
    ) {
        for _ in 0..MOST_STEPS {
            self.now += hop;
            self.carry(0, times.as_deref_mut());
            (1..self.engines.len()).for_each(|from| self.carry(from, None));
            self.take_events();
            if done(self) {
                return;
            }
        }
        panic!("the engines made no progress");
    }

    /// Moves one batch of frames from engine `from` to the others.
    fn carry(&mut self, from: usize, times: Option<&mut FrameTimes>) {
        let clock = || times.is_some().then(Instant::now);
        let (engine, now) = (&mut self.engines[from], self.now);
        engine.handle_timeout(now);
        while engine.poll_notice().is_some() {}

        let start = clock();
        let count = (self.frames.iter_mut())
            .map_while(|(to, frame)| engine.poll_transmit(now, frame).map(|it| *to = it))
            .count();
        let packed = clock();
        for (to, frame) in &self.frames[..count] {
            let one = usize::from(to.0[5]);
            let hearers = if to.is_multicast() { 0..self.engines.len() } else { one..one + 1 };
            for hearer in hearers.filter(|&hearer| hearer != from) {
                self.engines[hearer].handle_frame(now, address_of(from), frame);
            }
        }
        if let (Some(times), Some(start), Some(packed)) = (times, start, packed) {
            times.parsing += packed.elapsed();
            times.packing += packed - start;
        }
    }

    fn take_events(&mut self) {
        let stations = self.engines.len();
        for engine in &mut self.engines {
            while let Some((_, event)) = engine.next_event() {
                match std::hint::black_box(event) {
                    Event::View(view) => {
                        self.full_views += usize::from(view.members().len() == stations)
                    }
                    Event::Message(_) => self.awaited -= 1,
                    Event::Confirmation(it) if it.result.is_ok() => self.awaited -= 1,
                    other => panic!("unexpected {other:?}"),
                }
            }
        }
    }
}
