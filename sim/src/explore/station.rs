//! One station with its programs, as a pure function from a state and an input to the next state.

use std::cell::OnceCell;
use std::hash::{Hash, Hasher};
use std::rc::Rc;
use std::time::Duration;

use xamp::engine::{ClockSource, Engine, Notice, Settings, describe_frame};
use xamp::{JoinOptions, MemberId, Qos};
use xamp_abstract_net::{Address, Incarnation, MIN_MTU};
use xamp_lse::Time;

use super::identity::{self, hash_of};
use super::{Problem, Request};
use crate::MemberLog;

/// The stations' default.
pub(super) const SUSPECT_AFTER: Duration = Duration::from_millis(250);
const GROUP: &str = "g";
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
    Start {
        expect: Option<usize>,
    },
    Crash,
    /// If it `is_batched`, the station transmits only at its next input.
    Frame {
        from: usize,
        frame: Rc<Frame>,
        is_batched: bool,
    },
    Turn,
    Check,
    Request(Request),
}

/// The logs of all members that a station has had, in any of its runs.
#[derive(Clone, Default)]
pub(super) struct Logs {
    pub(super) members: Vec<MemberLog>,
    identity: OnceCell<u64>,
}

impl Logs {
    pub(super) fn identity(&self) -> u64 {
        *self.identity.get_or_init(|| hash_of(format!("{:?}", self.members)))
    }
}

#[derive(Clone, Default)]
pub(super) struct Station {
    pub(super) index: usize,
    /// How often it has been started.
    pub(super) runs: u32,
    pub(super) engine: Option<Engine>,
    pub(super) deadline: Option<Time>,
    pub(super) logs: Rc<Logs>,
    /// Those that may still get events, each with the index of its log.
    members: Vec<(MemberId, usize)>,
    subscriptions: Vec<Address>,
    identity: OnceCell<u64>,
}

impl Station {
    pub(super) fn new(index: usize) -> Self {
        Self { index, ..Self::default() }
    }

    pub(super) fn identity(&self) -> u64 {
        *self.identity.get_or_init(|| {
            let engine = self.engine.as_ref().map(identity::of_engine);
            let subscriptions = Vec::from_iter(self.subscriptions.iter().map(|it| it.0));
            let own = (self.index, self.runs, self.deadline, &self.members, subscriptions);
            hash_of((own, engine, self.logs.identity()))
        })
    }

    /// Has this state known by the way that led to it, so that it is merged with no other.
    pub(super) fn identify_as(&mut self, way: u64) {
        self.identity = way.into();
    }

    /// The newest member that can still send or leave.
    pub(super) fn speaker(&self) -> Option<(MemberId, usize)> {
        self.members.iter().copied().rfind(|&(_, log)| !self.logs.members[log].leaving)
    }

    /// Takes an input as a driver would, and returns the frames that it sends.
    pub(super) fn apply(&mut self, now: Time, input: &Input) -> Result<Vec<Rc<Frame>>, Problem> {
        self.identity.take();
        match (input, &mut self.engine) {
            (&Input::Start { expect }, _) => self.start(now, expect),
            (Input::Crash, _) => self.shut_down(),
            (Input::Frame { from, frame, is_batched }, Some(engine)) => {
                if frame.target.is_multicast() && !self.subscriptions.contains(&frame.target) {
                    return Ok(Vec::new());
                }
                engine.handle_frame(now, address_of(*from), &frame.bytes);
                if *is_batched {
                    self.deadline = Some(Time::ZERO);
                    self.read_events();
                    return Ok(Vec::new());
                }
            }
            (Input::Check, Some(engine)) => engine.check(now),
            (&Input::Request(request), _) => self.ask(request)?,
            (Input::Turn, _) | (_, None) => {}
        }
        self.take_turn(now)
    }

    fn edit_logs(logs: &mut Rc<Logs>) -> &mut Vec<MemberLog> {
        let logs = Rc::make_mut(logs);
        logs.identity.take();
        &mut logs.members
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
        };
        self.engine = Some(Engine::new(settings, now));
    }

    fn seed(&self) -> u64 {
        (self.index as u64) << 32 | u64::from(self.runs)
    }

    fn shut_down(&mut self) {
        for (_, log) in self.members.drain(..) {
            let log = &mut Self::edit_logs(&mut self.logs)[log];
            (log.crashed, log.read_all_before_crash) = (true, true);
        }
        (self.engine, self.deadline, self.subscriptions) = (None, None, Vec::new());
    }

    fn ask(&mut self, request: Request) -> Result<(), Problem> {
        let speaker = self.speaker();
        let Some(engine) = &mut self.engine else { return Ok(()) };
        let logs = Self::edit_logs(&mut self.logs);
        let refused = |error: &dyn std::error::Error| format!("Conduct: {request} fails: {error}");
        match (request, speaker) {
            (Request::Join, _) => {
                let name = format!("m{}", logs.len());
                logs.push(MemberLog::new(GROUP, format!("{name}@s{}", self.index)));
                let member = engine.join(GROUP, JoinOptions::new().name(name));
                self.members.push((member.map_err(|it| refused(&it))?, logs.len() - 1));
            }
            (Request::Leave, Some((member, log))) => {
                logs[log].leaving = true;
                engine.leave(member);
            }
            (Request::Send(qos) | Request::SendLong(qos), Some((member, log))) => {
                let payload = payload(&logs[log], qos, request);
                engine.send(member, qos.into(), &payload).map_err(|it| refused(&it))?;
                logs[log].record_send(qos, &payload);
            }
            (Request::Stop, _) => {
                self.members.iter().for_each(|&(_, log)| logs[log].leaving = true);
                engine.stop();
            }
            (_, None) => {}
        }
        Ok(())
    }

    fn take_turn(&mut self, now: Time) -> Result<Vec<Rc<Frame>>, Problem> {
        let (mut frames, mut bytes) = (Vec::new(), Vec::new());
        // Transmitting can make events, and reading them can make frames.
        while let Some(engine) = &mut self.engine {
            engine.handle_timeout(now);
            while let Some(target) = engine.poll_transmit(now, &mut bytes) {
                let (bytes, (identity, is_idle)) = (std::mem::take(&mut bytes), Default::default());
                frames.push(Rc::new(Frame { target, bytes, identity, is_idle }));
                if frames.len() > MAX_FRAMES_PER_TURN {
                    return Err(format!("Spinning: s{} does not stop sending", self.index));
                }
            }
            self.take_notices();
            if !self.read_events() {
                break;
            }
        }
        self.deadline = self.engine.as_ref().and_then(Engine::deadline);
        if self.engine.as_ref().is_some_and(Engine::is_stopped) {
            if !self.members.is_empty() {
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

    /// Returns whether there were any.
    fn read_events(&mut self) -> bool {
        let Some(engine) = &mut self.engine else { return false };
        let mut has_read = false;
        while let Some(member) = engine.next_ready() {
            let Some(&(_, log)) = self.members.iter().find(|it| it.0 == member) else { continue };
            while let Some(event) = engine.next_event_of(member) {
                Self::edit_logs(&mut self.logs)[log].record(&event);
                has_read = true;
            }
        }
        self.members.retain(|&(_, log)| !self.logs.members[log].has_ended());
        has_read
    }
}

/// Bytes that this sender has not sent before.
fn payload(sender: &MemberLog, qos: Qos, request: Request) -> Vec<u8> {
    let mut payload = format!("{} {}", sender.name, sender.sends.len()).into_bytes();
    if request == Request::SendLong(qos) {
        payload.resize(MIN_MTU, 0);
    }
    payload
}
