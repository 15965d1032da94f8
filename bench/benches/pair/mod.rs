//! Two engines wired back to back, with no link and a clock of their own.

use std::time::{Duration, Instant};

use xamp::engine::{ClockSource, Engine, Settings};
use xamp::{Event, JoinOptions, MemberId, Qos};
use xamp_abstract_net::{Address, Incarnation};
use xamp_lse::Time;

const ADDRESSES: [Address; 2] = [Address([2, 0, 0, 0, 0, 1]), Address([2, 0, 0, 0, 0, 2])];
/// Far more than forming a group, or any batch, takes.
const MOST_STEPS: usize = 100_000;

/// The time that went into the first engine's frames.
#[derive(Default)]
pub(crate) struct FrameTimes {
    /// Building them, at the sender.
    pub(crate) packing: Duration,
    /// Taking them in, at the receiver.
    pub(crate) parsing: Duration,
}

pub(crate) struct Pair {
    engines: [Engine; 2],
    sender: MemberId,
    now: Time,
    /// Reused, so that the benchmark itself allocates nothing.
    frames: Vec<Vec<u8>>,
    full_views: usize,
    /// Deliveries and confirmations that are still to come.
    awaited: usize,
}

impl Pair {
    /// Returns once both are in one group.
    pub(crate) fn new() -> Self {
        let mut engines = [1, 2].map(|number| {
            let settings = Settings {
                name: format!("s{number}"),
                cluster: "bench".to_owned(),
                incarnation: Incarnation(number),
                mtu: Some(1500),
                expect: Some(2),
                tie_breaker: None,
                suspect_after: Duration::from_millis(250),
                remove_after: Duration::from_secs(5),
                clock: ClockSource::Ideal,
            };
            Engine::new(settings, Time::ZERO)
        });
        let [sender, _] = engines.each_mut().map(|it| it.join("g", JoinOptions::new()).unwrap());
        let frames = vec![Vec::new(); 64];
        let mut pair = Self { engines, sender, now: Time::ZERO, frames, full_views: 0, awaited: 0 };
        pair.run_until(Duration::from_millis(1), None, |pair| pair.full_views >= 2);
        pair
    }

    /// The first engine sends `count` messages. Returns once both have delivered them all, and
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
        self.awaited += 3 * count;
        self.run_until(Duration::from_micros(5), times, |pair| pair.awaited == 0);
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
            self.carry(1, None);
            self.take_events();
            if done(self) {
                return;
            }
        }
        panic!("the engines made no progress");
    }

    /// Moves one batch of frames from engine `from` to the other.
    fn carry(&mut self, from: usize, times: Option<&mut FrameTimes>) {
        let clock = || times.is_some().then(Instant::now);
        let (engine, now) = (&mut self.engines[from], self.now);
        engine.handle_timeout(now);
        while engine.poll_notice().is_some() {}

        let start = clock();
        let count = self.frames.iter_mut().map_while(|it| engine.poll_transmit(now, it)).count();
        let packed = clock();
        for frame in &self.frames[..count] {
            self.engines[1 - from].handle_frame(now, ADDRESSES[from], frame);
        }
        if let (Some(times), Some(start), Some(packed)) = (times, start, packed) {
            times.parsing += packed.elapsed();
            times.packing += packed - start;
        }
    }

    fn take_events(&mut self) {
        for engine in &mut self.engines {
            while let Some((_, event)) = engine.next_event() {
                match std::hint::black_box(event) {
                    Event::View(view) => self.full_views += usize::from(view.members().len() == 2),
                    Event::Message(_) => self.awaited -= 1,
                    Event::Confirmation(it) if it.result.is_ok() => self.awaited -= 1,
                    other => panic!("unexpected {other:?}"),
                }
            }
        }
    }
}
