//! What is explored: the stations, what their programs ask for, and the faults that may strike.

use std::fmt;
use std::time::Duration;

use xamp::Qos;

use super::step::Step;
use super::{Message, Request, Role};

/// A departure from a prompt and faultless run. It may strike at any point, and hit any frame or station.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// One receiver loses one frame.
    Lose,
    /// One frame is overtaken, and arrives at any later point.
    Delay,
    /// One frame arrives, and again at any later point.
    Duplicate,
    /// A station takes a frame, and perhaps more, before it transmits.
    Batch,
    /// The next timer fires before the frames in flight arrive.
    Timeout,
    /// A station starts a check for no reason, as when its retries run out too early.
    Check,
    /// A station dies, with the frames on their way to and from it.
    Crash,
    /// A new incarnation replaces a station, dead or alive, and joins the group.
    Restart,
    /// One station is cut off from the rest. Any earlier partition ends.
    Split,
    /// A station is not run, and its frames wait. Any earlier pause ends.
    Pause,
    /// The partition ends, and a paused station goes on.
    Heal,
    /// A member sends an atomic message.
    Send,
    /// A member with a prefetch limit consumes a message.
    Consume,
}

impl Fault {
    /// All that can befall frames.
    pub const OF_A_FRAME: &[Self] =
        &[Self::Lose, Self::Delay, Self::Duplicate, Self::Batch, Self::Timeout];
    /// All that can befall a station.
    pub const OF_A_STATION: &[Self] =
        &[Self::Crash, Self::Restart, Self::Split, Self::Pause, Self::Check];
}

/// A bounded set of schedules. `docs/model-checking.md` says exactly which.
#[derive(Clone, Debug)]
pub struct Scenario {
    name: String,
    pub(super) stations: usize,
    pub(super) has_expect: bool,
    pub(super) is_judged_with_expect: bool,
    pub(super) is_cold: bool,
    /// By station: its first members, and how far its clock is ahead.
    pub(super) roles: Vec<&'static [Role]>,
    pub(super) leads: Vec<Duration>,
    /// The steps that are taken before the search starts, and whether all then come to rest.
    pub(super) prelude: Vec<Step>,
    pub(super) rests_after_prelude: bool,
    pub(super) requests: Vec<(usize, Request)>,
    pub(super) faults: Vec<Vec<Fault>>,
    pub(super) explores_recovery: bool,
}

impl Scenario {
    /// So many stations, with `expect` and at rest, each with one member of the same group.
    pub fn new(name: impl Into<String>, stations: usize) -> Self {
        Self {
            name: name.into(),
            stations,
            has_expect: true,
            is_judged_with_expect: true,
            is_cold: false,
            roles: vec![&[Role::Member]; stations],
            leads: vec![Duration::ZERO; stations],
            prelude: Vec::new(),
            rests_after_prelude: false,
            requests: Vec::new(),
            faults: Vec::new(),
            explores_recovery: false,
        }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The stations run without `expect`.
    pub fn without_expect(self) -> Self {
        Self { has_expect: false, is_judged_with_expect: false, ..self }
    }

    /// The checker demands what only `expect` guarantees, whether or not the stations have it.
    pub fn judged_with_expect(self) -> Self {
        Self { is_judged_with_expect: true, ..self }
    }

    /// The search begins when all stations have just started, and their members wait for a view.
    pub fn cold(self) -> Self {
        Self { is_cold: true, ..self }
    }

    /// This station begins with these members instead, and has them again after a restart.
    pub fn members(mut self, station: usize, roles: &'static [Role]) -> Self {
        self.roles[station] = roles;
        self
    }

    /// This station's clock is ahead by so much.
    pub fn clock_ahead(mut self, station: usize, lead: Duration) -> Self {
        self.leads[station] = lead;
        self
    }

    /// Each member has a prefetch limit of one. Before the search begins it is handed the first of
    /// three atomic messages that came in one frame.
    pub fn with_backlog(self) -> Self {
        let atomic = Message::new(Qos::Atomic);
        let sends = [atomic.batched(), atomic.batched(), atomic];
        Self {
            roles: vec![&[Role::Prefetch]; self.stations],
            prelude: sends.map(|message| Step::Request(0, message.into())).into(),
            rests_after_prelude: true,
            ..self
        }
    }

    /// The search begins when this station has been cut off, and all have come to rest.
    pub fn after_split(self, station: usize) -> Self {
        Self { prelude: vec![Step::Split(station)], rests_after_prelude: true, ..self }
    }

    /// The search begins right after these steps.
    pub(super) fn after(self, steps: &[Step]) -> Self {
        Self { prelude: steps.to_vec(), rests_after_prelude: false, ..self }
    }

    /// Adds a request. Each station makes its own in the order given, and in the first instant in
    /// which it can.
    pub fn request(mut self, station: usize, request: impl Into<Request>) -> Self {
        self.requests.push((station, request.into()));
        self
    }

    /// Allows one more fault, of any of these kinds, after those that are allowed already.
    pub fn fault(mut self, kinds: &[Fault]) -> Self {
        self.faults.push(kinds.to_vec());
        self
    }

    /// Explores every order of the recovery from the last fault too, instead of one.
    pub fn every_recovery(self) -> Self {
        Self { explores_recovery: true, ..self }
    }

    /// The headings of the Markdown cells that `Display` writes.
    pub const HEADINGS: &str = "Scenario | Stations | Requests | Faults, in order | Recoveries";

    fn describe_members(&self) -> Vec<String> {
        let words = |roles: &[Role]| match roles {
            [] => "empty".into(),
            _ => Vec::from_iter(roles.iter().map(Role::to_string)).join("+"),
        };
        let unusual = self.roles.iter().enumerate().filter(|(_, it)| **it != [Role::Member]);
        match self.roles[..] {
            [first, ..] if first != [Role::Member] && self.roles.iter().all(|it| *it == first) => {
                vec![format!("each {}", words(first))]
            }
            _ => unusual.map(|(station, roles)| format!("s{station} {}", words(roles))).collect(),
        }
    }

    fn describe_prelude(&self) -> Option<String> {
        let steps = Vec::from_iter(self.prelude.iter().map(Step::to_string)).join(" ");
        let when = if self.rests_after_prelude { "at rest" } else { "right" };
        (!steps.is_empty()).then(|| format!("{when} after `{steps}`"))
    }
}

impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut start = vec![self.stations.to_string()];
        start.extend((!self.has_expect).then(|| "no `expect`".into()));
        start.extend(self.is_cold.then(|| "cold".into()));
        if self.roles.iter().all(|it| *it == [Role::Prefetch]) && self.rests_after_prelude {
            start.push("backlog".into());
        } else {
            start.extend(self.describe_members());
            start.extend(self.describe_prelude());
        }
        let leads = self.leads.iter().enumerate().filter(|(_, lead)| !lead.is_zero());
        start.extend(leads.map(|(station, lead)| format!("s{station} {lead:?} ahead")));
        let requests = self.requests.iter().map(|(station, it)| format!("s{station} {it}"));
        let faults = self.faults.iter().map(|kinds| match &kinds[..] {
            Fault::OF_A_FRAME => "*frame*".into(),
            Fault::OF_A_STATION => "*station*".into(),
            _ => Vec::from_iter(kinds.iter().map(|it| format!("{it:?}").to_lowercase())).join("/"),
        });
        write!(
            f,
            "`{}` | {} | {} | {} | {}",
            self.name,
            start.join(", "),
            Vec::from_iter(requests).join(", "),
            Vec::from_iter(faults).join(", "),
            if self.explores_recovery { "all" } else { "one" }
        )
    }
}
