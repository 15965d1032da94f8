//! The scenarios that `xamp-explore` runs. Those here send atomic and reliable messages.

mod qualities;

use xamp::Qos;

use super::Fault::{Batch, Crash, Heal, Lose, Pause, Restart, Send, Split, Timeout};
use super::Request::{Join, Leave, Stop};
use super::step::{Fate, Link, Step};
use super::{Fault, Message, Request, Role, Scenario};

const ATOMIC: Request = Request::Send(Message::new(Qos::Atomic));
const RELIABLE: Request = Request::Send(Message::new(Qos::Reliable));
const LONG: Request = Request::Send(Message::new(Qos::Atomic).long());

const NONE: &[(usize, Request)] = &[];
const ONE_SENDS: &[(usize, Request)] = &[(2, ATOMIC)];
const TWO_SEND: &[(usize, Request)] = &[(0, ATOMIC), (1, ATOMIC)];
const THREE_SEND: &[(usize, Request)] = &[(0, ATOMIC), (1, ATOMIC), (2, ATOMIC)];
const ONE_JOINS: &[(usize, Request)] = &[(1, ATOMIC), (2, Join(Role::Member))];
const ONE_LEAVES: &[(usize, Request)] = &[(1, ATOMIC), (2, Leave)];

const FRAME: &[Fault] = Fault::OF_A_FRAME;
const STATION: &[Fault] = Fault::OF_A_STATION;
const FAILURE: &[Fault] = &[Crash, Split];

/// A dead station's last message is held only by one that sleeps while the rest decide without it.
const HIDDEN_MESSAGE: &[Step] = &[
    Step::Send(4),
    Step::Frame(Link { from: 4, to: 3 }, Fate::Arrive),
    Step::Crash(4),
    Step::Pause(3),
];

fn scenario(
    name: &str,
    stations: usize,
    requests: &[(usize, impl Into<Request> + Copy)],
    faults: &[&[Fault]],
) -> Scenario {
    let ask = |scenario: Scenario, &(station, request)| scenario.request(station, request);
    let scenario = requests.iter().fold(Scenario::new(name, stations), ask);
    faults.iter().copied().fold(scenario, Scenario::fault)
}

/// The scenarios that every change must pass.
pub fn small_scenarios() -> Vec<Scenario> {
    let mixed = [(0, LONG), (0, RELIABLE), (1, ATOMIC), (1, Leave)];
    let atomic = vec![
        scenario("pair-frames", 2, TWO_SEND, &[FRAME, FRAME]),
        scenario("pair-mixed", 2, &mixed, &[FRAME]).every_recovery(),
        scenario("pair-failure", 2, TWO_SEND, &[STATION]).every_recovery(),
        scenario("pair-free", 2, TWO_SEND, &[STATION]).without_expect().every_recovery(),
        scenario("pair-cold", 2, TWO_SEND, &[&[Lose, Crash, Restart, Split]]).cold(),
        scenario("pair-heal", 2, TWO_SEND, &[&[Split, Pause], &[Heal]]),
        scenario("five-accept", 5, ONE_SENDS, &[&[Lose, Crash, Split]]),
        scenario("trio-cold", 3, NONE, &[&[Lose, Crash, Split]]).cold(),
        scenario("trio-order", 3, THREE_SEND, &[]),
        scenario("trio-frames", 3, ONE_SENDS, &[FRAME]).every_recovery(),
        scenario("trio-recovery", 3, ONE_SENDS, &[STATION]).every_recovery(),
        scenario("trio-failure", 3, TWO_SEND, &[FAILURE]),
        scenario("trio-free", 3, &[(0, ATOMIC), (0, RELIABLE)], &[FAILURE]).without_expect(),
        scenario("trio-join", 3, ONE_JOINS, &[STATION]).members(2, &[]),
        scenario("trio-leave", 3, ONE_LEAVES, &[FAILURE]),
        scenario("trio-stop", 3, &[(1, ATOMIC), (0, Stop)], &[&[Lose, Crash, Split]]),
        scenario("trio-heal", 3, NONE, &[&[Split, Pause], &[Heal]]),
        scenario("trio-forgetful", 3, &[(0, ATOMIC)], &[&[Restart], &[Split]]).after_split(2),
        scenario("trio-losses", 3, ONE_SENDS, &[&[Lose], &[Lose], FAILURE]),
        scenario("trio-lossy-recovery", 3, ONE_SENDS, &[&[Crash], &[Lose]]),
        scenario("trio-crash-split", 3, ONE_SENDS, &[&[Crash], &[Split]]),
    ];
    [qualities::small(), atomic].concat()
}

/// Larger ones, which `--deep` adds.
pub fn deep_scenarios() -> Vec<Scenario> {
    let thrice = [FRAME, &[Lose, Batch, Timeout], &[Lose, Crash]];
    let atomic = vec![
        scenario("pair-twice", 2, TWO_SEND, &[STATION, &[Crash, Restart, Split]]),
        scenario("pair-frames-thrice", 2, TWO_SEND, &thrice),
        scenario("trio-two-send", 3, TWO_SEND, &[&[Lose, Batch, Timeout, Restart, Pause]]),
        scenario("trio-merge", 3, NONE, &[&[Heal], &[Send, Lose, Crash, Split]]).after_split(0),
        scenario("trio-free-twice", 3, ONE_SENDS, &[&[Crash], FAILURE]).without_expect(),
        scenario("trio-twice", 3, ONE_SENDS, &[FAILURE, FAILURE]),
        scenario("five-hidden", 5, NONE, &[&[Pause]]).after(HIDDEN_MESSAGE),
    ];
    [qualities::deep(), atomic].concat()
}
