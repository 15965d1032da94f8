//! One station with its programs, as a pure function from a state and an input to the next state.

use std::cell::OnceCell;
use std::hash::{Hash, Hasher};
use std::rc::Rc;
use std::time::Duration;

use xamp::engine::{ClockSource, Engine, Notice, Settings, describe_frame};
use xamp_abstract_net::{Address, Incarnation, MIN_MTU};
use xamp_lse::Time;

use super::identity::{self, hash_of};
use super::programs::Programs;
use super::{Problem, Request};

/// The stations' default.
pub(super) const SUSPECT_AFTER: Duration = Duration::from_millis(250);
const MAX_FRAMES_PER_TURN: usize = 1000;

pub(super) fn address_of(station: usize) -> Address {
    Address([2, 0, 0, 0, 0, station as u8])
}

#[derive(Debug)]
pub(super) struct Frame {
    pub(super) target: Address,
    pub(super) bytes: Vec<u8>,
    identity: OnceCell<u64>,
    is_idle: OnceCell<bool>,
}

impl Frame {
    /// Whether it only watches or examines the links, which goes on after all work is done.
    pub(super) fn is_idle(&self) -> bool {
        *self.is_idle.get_or_init(|| {
            let text = describe_frame(&self.bytes);
            ["heartbeat ", "beacon ", "probe ", "call ", "echo "]
                .iter()
                .any(|it| text.starts_with(it))
        })
    }
}

impl Hash for Frame {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.identity.get_or_init(|| hash_of((self.target.0, &self.bytes))).hash(hasher);
    }
}

#[derive(Clone, Debug, Hash)]
pub(super) enum Input {
    Start { expect: Option<usize> },
    Crash,
    Frame { from: usize, frame: Rc<Frame>, is_batched: bool },
    Turn,
    Check,
    Request(Request),
}

impl Input {
    /// Whether the station transmits only at its next input.
    fn is_batched(&self) -> bool {
        match self {
            Self::Frame { is_batched, .. } => *is_batched,
            Self::Request(Request::Send(message)) => message.is_batched,
            _ => false,
        }
    }
}

#[derive(Clone, Default)]
pub(super) struct Station {
    pub(super) index: usize,
    /// How often it has been started.
    pub(super) runs: u32,
    pub(super) engine: Option<Engine>,
    /// How far its clock is ahead. Only its engine and its programs see that time.
    lead: Duration,
    pub(super) deadline: Option<Time>,
    pub(super) programs: Programs,
    subscriptions: Vec<Address>,
    identity: OnceCell<u64>,
}

impl Station {
    pub(super) fn new(index: usize, lead: Duration) -> Self {
        Self { index, lead, ..Self::default() }
    }

    pub(super) fn identity(&self) -> u64 {
        *self.identity.get_or_init(|| {
            let engine = self.engine.as_ref().map(identity::of_engine);
            let subscriptions = Vec::from_iter(self.subscriptions.iter().map(|it| it.0));
            let own = (self.index, self.runs, self.deadline, subscriptions);
            hash_of((own, engine, &self.programs.present, self.programs.logs.identity()))
        })
    }

    /// Has this state known by the way that led to it, so that it is merged with no other.
    pub(super) fn identify_as(&mut self, way: u64) {
        self.identity = way.into();
    }

    /// Takes an input as a driver would, and returns the frames that it sends.
    pub(super) fn apply(&mut self, now: Time, input: &Input) -> Result<Vec<Rc<Frame>>, Problem> {
        self.identity.take();
        let now = now + self.lead;
        match (input, &mut self.engine) {
            (&Input::Start { expect }, _) => self.start(now, expect),
            (Input::Crash, _) => self.shut_down(),
            (Input::Frame { from, frame, .. }, Some(engine)) => {
                if frame.target.is_multicast() && !self.subscriptions.contains(&frame.target) {
                    return Ok(Vec::new());
                }
                match input.is_batched() {
                    true => engine.handle_frame(now, address_of(*from), &frame.bytes),
                    false => {
                        _ = engine.handle_timed_frame(now, now, address_of(*from), &frame.bytes)
                    }
                }
            }
            (Input::Check, Some(engine)) => engine.check(now),
            (&Input::Request(request), Some(engine)) => {
                let asked = self.programs.ask(engine, self.index, now, request);
                asked.map_err(|error| format!("Conduct: {request} fails: {error}"))?;
            }
            (Input::Turn, _) | (_, None) => {}
        }
        if let Some(engine) = self.engine.as_mut().filter(|_| input.is_batched()) {
            self.deadline = Some(Time::ZERO);
            self.programs.read_events(engine, now);
            return Ok(Vec::new());
        }
        self.take_turn(now)
    }

    fn start(&mut self, now: Time, expect: Option<usize>) {
        self.runs += 1;
        let settings = Settings {
            name: format!("s{}", self.index),
            cluster: "explore".into(),
            incarnation: Incarnation(fastrand::Rng::with_seed(self.seed()).u64(..)),
            mtu: Some(MIN_MTU),
            expect,
            tie_breaker: None,
            suspect_after: SUSPECT_AFTER,
            remove_after: Duration::from_secs(5),
            clock: ClockSource::Ideal,
            wire_versions: Default::default(),
        };
        self.engine = Some(Engine::new(settings, now));
    }

    fn seed(&self) -> u64 {
        (self.index as u64) << 32 | u64::from(self.runs)
    }

    fn shut_down(&mut self) {
        self.programs.crash();
        (self.engine, self.deadline, self.subscriptions) = (None, None, Vec::new());
    }

    fn take_turn(&mut self, now: Time) -> Result<Vec<Rc<Frame>>, Problem> {
        let (mut frames, mut bytes) = (Vec::new(), Vec::new());
        let mut prompt =
            self.engine.as_mut().and_then(|it| it.poll_prompt_transmit(now, &mut bytes));
        // Transmitting can make events, and reading them can make frames.
        while let Some(engine) = &mut self.engine {
            engine.handle_timeout(now);
            while let Some(target) = prompt.take().or_else(|| engine.poll_transmit(now, &mut bytes))
            {
                let (bytes, (identity, is_idle)) = (std::mem::take(&mut bytes), Default::default());
                frames.push(Rc::new(Frame { target, bytes, identity, is_idle }));
                if frames.len() > MAX_FRAMES_PER_TURN {
                    return Err(format!("Spinning: s{} does not stop sending", self.index));
                }
            }
            let has_read = self.programs.read_events(engine, now);
            self.take_notices();
            if !has_read {
                break;
            }
        }
        self.deadline = self.engine.as_ref().and_then(Engine::deadline).map(|it| it - self.lead);
        if self.engine.as_ref().is_some_and(Engine::is_stopped) {
            if !self.programs.present.is_empty() {
                return Err(format!("Conduct: s{} stops before its members left", self.index));
            }
            self.shut_down();
        }
        Ok(frames)
    }

    fn take_notices(&mut self) {
        while let Some(notice) = self.engine.as_mut().and_then(Engine::poll_notice) {
            if let Notice::Subscribe(address) = notice {
                self.subscriptions.push(address);
            } else if let Notice::Unsubscribe(address) = notice
                && let Some(index) = self.subscriptions.iter().position(|&it| it == address)
            {
                self.subscriptions.remove(index);
            }
        }
    }
}
