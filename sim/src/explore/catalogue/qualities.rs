//! The scenarios for the other qualities of service, for selective addressing and for outsiders.

use std::time::Duration;

use xamp::Qos;

use super::{ATOMIC, FAILURE, FRAME, NONE, STATION, scenario};
use crate::explore::Fault::{Crash, Heal, Lose, Pause, Restart, Split};
use crate::explore::Request::{Consume, Join, Leave, Send};
use crate::explore::step::{Fate, Link, Step};
use crate::explore::{Fault, Message, Request, Role, Scenario};

const BEST_EFFORT: Message = Message::new(Qos::BestEffort);
const AT_LEAST: Message = Message::new(Qos::AtLeast);
const RELIABLE: Message = Message::new(Qos::Reliable);
const CAUSAL: Message = Message::new(Qos::Causal);
const ORDERED: Message = Message::new(Qos::Atomic);
const URGENT: Message = Message::new(Qos::Tight).priority(1);
/// One is due before any loss is made good, and the other after a dead station is given up.
const SOON: Message = Message::new(Qos::Delta).delta(Duration::from_millis(1));
const LATER: Message = Message::new(Qos::Delta).delta(Duration::from_millis(400));
const SKEW: Duration = Duration::from_millis(3);

const ANSWER: &[(usize, Message)] = &[(0, CAUSAL), (1, CAUSAL.after(1))];
const ANSWER_ACROSS: &[(usize, Message)] =
    &[(0, CAUSAL.in_group("g")), (1, CAUSAL.in_group("h").after(1))];
const ONE_URGENT: &[(usize, Request)] = &[(0, Send(URGENT)), (1, Consume)];
const TWO_DELTA: &[(usize, Message)] = &[(0, SOON), (1, SOON)];

const ANY: &[Fault] = &[Lose, Crash, Split];

const S0_TO_S1: Step = Step::Frame(Link { from: 0, to: 1 }, Fate::Arrive);
/// Only one survivor has a dead station's cast.
const HALF_SENT: &[Step] =
    &[Step::Request(0, Send(AT_LEAST.long())), S0_TO_S1, S0_TO_S1, Step::Crash(0)];
/// Only the station that has answered a dead one's message has it.
const LONE_WITNESS: &[Step] =
    &[Step::Request(0, Send(CAUSAL)), S0_TO_S1, Step::Request(1, Send(CAUSAL)), Step::Crash(0)];

fn in_two_groups(scenario: Scenario) -> Scenario {
    const BOTH: &[Role] = &[Role::Circle("g"), Role::Circle("h")];
    (0..scenario.stations).fold(scenario, |scenario, station| scenario.members(station, BOTH))
}

fn from_outside(scenario: Scenario) -> Scenario {
    scenario.members(0, &[Role::Outside])
}

pub(super) fn small() -> Vec<Scenario> {
    let two_casts = [(0, AT_LEAST.long()), (0, BEST_EFFORT)];
    let cast_and_leave = [(0, Send(AT_LEAST.need(&[2]))), (2, Leave)];
    let selective = [(0, ORDERED.to(&[1])), (0, RELIABLE.to(&[2]))];
    let packed = [(1, CAUSAL.long().batched()), (1, CAUSAL), (0, CAUSAL.after(2))];
    let two_urgent = [(0, Send(URGENT)), (1, Send(URGENT.priority(2))), (0, Consume)];
    let overtaking = [(0, ATOMIC), (1, Send(URGENT)), (0, Consume)];
    let urgent_for_some = [(0, Send(URGENT.to(&[0, 1]))), (2, Consume)];
    let delta_and_join = [(0, Send(SOON)), (2, Join(Role::Member))];
    let delta_and_leave = [(0, Send(SOON)), (1, Send(SOON)), (1, Leave)];
    let mixed = [(0, CAUSAL), (0, AT_LEAST), (1, URGENT), (1, SOON)];
    vec![
        scenario("cast-frames", 2, &two_casts, &[FRAME]).every_recovery(),
        scenario("cast-count", 3, &[(0, BEST_EFFORT.acks(2))], &[&[Lose], FAILURE]),
        scenario("cast-name", 3, &[(0, AT_LEAST.need(&[2]))], &[&[Lose], FAILURE]),
        scenario("cast-long", 3, &[(0, AT_LEAST.long())], &[ANY]),
        scenario("cast-fetch", 3, NONE, &[ANY]).after(HALF_SENT),
        scenario("cast-leave", 3, &cast_and_leave, &[ANY]),
        scenario("selective", 3, &selective, &[ANY]),
        scenario("causal-chain", 3, ANSWER, &[ANY]),
        scenario("causal-packed", 3, &packed, &[]),
        scenario("causal-orphan", 3, NONE, &[ANY]).after(LONE_WITNESS),
        in_two_groups(scenario("causal-circle", 3, ANSWER_ACROSS, &[ANY])),
        scenario("tight-pair", 2, &two_urgent, &[ANY]).with_backlog(),
        scenario("tight-failure", 3, ONE_URGENT, &[ANY]).with_backlog(),
        scenario("tight-frames", 2, &overtaking, &[FRAME]).with_backlog().every_recovery(),
        scenario("tight-selective", 3, &urgent_for_some, &[ANY]).with_backlog(),
        scenario("tight-free", 3, ONE_URGENT, &[FAILURE]).without_expect().with_backlog(),
        scenario("tight-five", 5, ONE_URGENT, &[ANY]).with_backlog(),
        scenario("tight-traffic", 3, &[(0, URGENT), (1, RELIABLE)], &[FAILURE]).with_backlog(),
        scenario("delta-skew", 2, TWO_DELTA, &[FRAME]).clock_ahead(0, SKEW),
        scenario("delta-order", 3, TWO_DELTA, &[]).clock_ahead(0, SKEW),
        scenario("delta-pending", 3, &[(0, LATER)], &[FAILURE]),
        scenario("delta-leave", 2, &delta_and_leave, &[ANY]).clock_ahead(0, SKEW),
        scenario("delta-join", 3, &delta_and_join, &[ANY]).members(2, &[]),
        scenario("delta-bystander", 3, TWO_DELTA, &[STATION]).members(2, &[]).clock_ahead(0, SKEW),
        scenario("delta-five", 5, &[(0, SOON)], &[ANY]),
        from_outside(scenario("outside-atomic", 3, &[(0, ORDERED); 2], &[ANY])),
        from_outside(scenario("outside-lanes", 3, &[(0, RELIABLE), (0, URGENT)], &[ANY])),
        from_outside(scenario("outside-quorum", 3, &[(0, AT_LEAST.acks(2))], &[STATION])),
        from_outside(scenario("outside-leave", 3, &[(0, ATOMIC), (1, Leave)], &[ANY])),
        from_outside(scenario("outside-four", 4, &[(0, CAUSAL)], &[ANY])),
        scenario("mixed-pair", 2, &mixed, &[&[Lose, Crash]]),
    ]
}

pub(super) fn deep() -> Vec<Scenario> {
    let two_casts = [(0, AT_LEAST.acks(2)), (0, BEST_EFFORT.acks(0))];
    let selective = [(0, AT_LEAST.to(&[1, 2]).acks(1)), (0, CAUSAL.to(&[1])), (0, SOON.to(&[2]))];
    let to_and_fro = ["g", "h", "g"].map(|group| (0, CAUSAL.in_group(group)));
    let two_urgent = [(0, URGENT), (1, URGENT.priority(2))];
    let urgent_and_leave = [(0, Send(URGENT)), (1, Leave)];
    let twice = [FAILURE, &[Crash, Restart, Split]];
    let mixed = [(0, AT_LEAST), (0, CAUSAL), (1, SOON)];
    vec![
        scenario("cast-disorder", 3, &two_casts, &[FRAME]).every_recovery(),
        scenario("cast-twice", 3, &[(0, AT_LEAST.acks(2))], &[&[Crash], ANY]),
        scenario("selective-mixed", 3, &selective, &[ANY]),
        scenario("causal-orphans", 4, NONE, &[&[Crash]]).after(LONE_WITNESS).without_expect(),
        in_two_groups(scenario("causal-to-and-fro", 2, &to_and_fro, &[FRAME, FAILURE])),
        scenario("tight-two", 3, &two_urgent, &[]).with_backlog(),
        scenario("tight-lossy", 3, &[(0, URGENT)], &[&[Lose], FAILURE]).with_backlog(),
        scenario("tight-leave", 3, &urgent_and_leave, &[FAILURE]).with_backlog(),
        scenario("tight-heal", 2, ONE_URGENT, &[&[Split, Pause], &[Heal]]).with_backlog(),
        scenario("tight-late", 3, &[(0, URGENT)], &[&[Split], &[Fault::Consume]]).with_backlog(),
        scenario("delta-trio", 3, TWO_DELTA, &[ANY]).clock_ahead(0, SKEW),
        from_outside(scenario("outside-twice", 3, &[(0, ORDERED)], &twice)),
        from_outside(scenario("outside-heal", 2, &[(0, RELIABLE)], &[&[Split, Pause], &[Heal]])),
        scenario("mixed-trio", 3, &mixed, &[FAILURE]),
    ]
}
