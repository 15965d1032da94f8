//! Draws the groups, and what the stations ask about them.

use std::num::NonZeroU16;
use std::time::Duration;

use fastrand::Rng;
use xamp_directory::{Domain, Group, Request, Terms, Ticket};

use super::Script;
use crate::{ProcessId, World};

const NAMES: [&str; 3] = ["a", "b", "c"];
const RULES: [&str; 6] =
    ["", "", "survive-size=2", "survive-with=a", "merge-size=2", "merge-with=a"];

/// A group, and who uses it.
#[derive(Clone)]
struct Plan {
    group: Group,
    /// With `expect`, there are as many as it says, or one more.
    stations: Vec<ProcessId>,
    terms: Option<Terms>,
}

pub(super) struct Workload {
    plans: Vec<Plan>,
    /// The longest wait between requests, in milliseconds.
    pace: u64,
    /// How many members and watches there tend to be.
    population: usize,
}

impl Workload {
    pub(super) fn draw(world: &mut World, domains: &[Domain], random: &mut Rng) -> Self {
        let agreed_share = random.u8(..=2);
        let mut plans = Vec::<Plan>::new();
        for _ in 0..random.u8(1..=4) {
            let scope = &domains[if random.bool() { 0 } else { random.usize(..domains.len()) }];
            let group = Group::new(["g", "h"][random.usize(..2)], scope.clone()).expect("a name");
            if plans.iter().any(|it| it.group == group) {
                continue;
            }
            let mut stations = world.select(|it| !it.is_server() && scope.contains(&it.domain));
            random.shuffle(&mut stations);
            stations.truncate(random.usize(2..=7));
            let terms = (random.u8(..2) < agreed_share).then(|| terms(stations.len(), random));
            if random.u8(..5) == 0 {
                world.declare_permanent(&group);
            }
            plans.push(Plan { group, stations, terms });
        }
        Self { plans, pace: [100, 400, 1_500][random.usize(..3)], population: random.usize(4..=24) }
    }
}

fn terms(stations: usize, random: &mut Rng) -> Terms {
    let partition = ["wait", "continue", "leave"][random.usize(..3)];
    let rules = format!("partition={partition} {}", RULES[random.usize(..RULES.len())]);
    let expect = if stations > 2 && random.u8(..3) == 0 { stations - 1 } else { stations };
    Terms {
        rules: (random.u8(..3) > 0).then(|| rules.parse().expect("rules")),
        expect: NonZeroU16::new(expect as u16).filter(|_| random.bool()),
        must_be_new: false,
    }
}

impl Script<'_> {
    /// Lets time pass under load, and springs any ambush.
    pub(super) fn work_for(&mut self, time: Duration) {
        let end = self.world.now() + time;
        while self.world.now() < end {
            let wait = if self.random.u8(..4) == 0 {
                self.time(0, 2)
            } else {
                self.time(0, self.workload.pace)
            };
            if let Some(sent) = self.world.run_until_caught(wait.min(end.since(self.world.now()))) {
                self.spring(sent);
            }
            for _ in 0..self.pick(&[1, 1, 1, 2, 4]) {
                self.ask();
            }
        }
    }

    /// One request, or the end of one.
    pub(super) fn ask(&mut self) {
        let plan = &self.workload.plans[self.random.usize(..self.workload.plans.len())].clone();
        let station = match self.random.u8(..8) {
            0 => self.pick(&self.world.select(|it| !it.is_server())),
            _ => self.pick(&plan.stations),
        };
        if !self.is_awake(station) {
            return;
        }
        match self.random.u8(..20) {
            0..6 => self.register(station, plan),
            6..8 => drop(self.world.watch(station, &plan.group)),
            8..11 => drop(self.world.resolve(station, &plan.group)),
            11 => drop(self.resolve_everywhere(station, &plan.group)),
            12 if self.random.u8(..4) == 0 => drop(self.world.request(station, Request::Tree)),
            _ => self.revisit(),
        }
    }

    fn register(&mut self, station: ProcessId, plan: &Plan) {
        let mut terms = plan
            .terms
            .clone()
            .filter(|_| plan.stations.contains(&station) && self.random.u8(..6) > 0);
        if let Some(terms) = &mut terms {
            match self.random.u8(..30) {
                0 => *terms = Terms::default(),
                1 => *terms = self::terms(plan.stations.len(), &mut self.random),
                2 => terms.must_be_new = true,
                _ => {}
            }
        }
        let name = Some(self.pick(&NAMES)).filter(|_| self.random.u8(..8) > 0);
        let mut registration = self.world.registration(&plan.group, name, terms);
        registration.is_permanent ^= self.random.u8(..30) == 0;
        self.world.request(station, Request::Register(registration));
    }

    fn resolve_everywhere(&mut self, station: ProcessId, group: &Group) -> Ticket {
        self.world.request(station, Request::Resolve { name: group.name().into(), scope: None })
    }

    /// Cancels, repeats or relists something that is open.
    fn revisit(&mut self) {
        let open = &self.world.checker.open;
        let Some(&ticket) =
            open.iter().nth(self.random.usize(..self.workload.population.max(open.len())))
        else {
            return;
        };
        let (station, request) =
            (self.world.station_of(ticket), self.world.checker.record(ticket).request.clone());
        if !self.is_awake(station) {
            return;
        }
        match (self.random.u8(..4), &request) {
            (0 | 1, Request::Watch(_)) => self.world.relist(ticket),
            (2, _) => {
                self.world.cancel(ticket);
                self.world.request(station, request);
            }
            _ => self.world.cancel(ticket),
        }
    }

    /// Asks every station that uses a group for its members, and gives agreed groups a fresh view.
    pub(super) fn probe(&mut self) {
        let mut tickets = Vec::new();
        for plan in self.workload.plans.clone() {
            let stations =
                Vec::from_iter(plan.stations.iter().copied().filter(|&it| self.is_awake(it)));
            tickets.extend(stations.iter().map(|&it| self.world.resolve(it, &plan.group)));
            let Some(station) = self.random.choice(stations) else { continue };
            tickets.push(self.resolve_everywhere(station, &plan.group));
            tickets.push(self.world.request(station, Request::Tree));
            if let Some(terms) = plan.terms {
                let registration = self.world.registration(&plan.group, None, Some(terms));
                tickets.push(self.world.request(station, Request::Register(registration)));
            }
        }
        self.world.await_answers(&tickets);
    }

    pub(super) fn is_awake(&self, process: ProcessId) -> bool {
        let process = &self.world.processes[process];
        process.is_up() && process.paused_until.is_none()
    }
}
