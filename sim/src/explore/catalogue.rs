//! The scenarios that `xamp-explore` runs.

use xamp::Qos;

use super::Fault::{
    Batch, Check, Crash, Delay, Duplicate, Heal, Lose, Pause, Restart, Send, Split, Timeout,
};
use super::Request::{Join, Leave, Stop};
use super::{Fault, Request, Scenario};

const ATOMIC: Request = Request::Send(Qos::Atomic);
const RELIABLE: Request = Request::Send(Qos::Reliable);
const LONG: Request = Request::SendLong(Qos::Atomic);

const FRAME: &[Fault] = &[Lose, Delay, Duplicate, Batch, Timeout];
const FAILURE: &[Fault] = &[Crash, Split];
const STATION: &[Fault] = &[Crash, Restart, Split, Pause, Check];

fn with(name: &str, stations: usize, requests: &[(usize, Request)]) -> Scenario {
    let add = |scenario: Scenario, &(station, request)| scenario.request(station, request);
    requests.iter().fold(Scenario::new(name, stations), add)
}

/// The scenarios that every change must pass.
pub fn small_scenarios() -> Vec<Scenario> {
    let both = [(0, ATOMIC), (1, ATOMIC)];
    let mixed = [(0, LONG), (0, RELIABLE), (1, ATOMIC), (1, Leave)];
    vec![
        with("pair-frames", 2, &both).fault(FRAME).fault(FRAME),
        with("pair-mixed", 2, &mixed).fault(FRAME).every_recovery(),
        with("pair-failure", 2, &both).fault(STATION).every_recovery(),
        with("pair-free", 2, &both).without_expect().fault(STATION).every_recovery(),
        with("pair-cold", 2, &both).cold().fault(&[Lose, Crash, Restart, Split]),
        with("pair-heal", 2, &both).fault(&[Split, Pause]).fault(&[Heal]),
        with("trio-order", 3, &[(0, ATOMIC), (1, ATOMIC), (2, ATOMIC)]),
        with("trio-frames", 3, &[(0, ATOMIC)]).fault(FRAME),
        with("trio-failure", 3, &both).fault(FAILURE),
        with("trio-free", 3, &[(0, ATOMIC), (0, RELIABLE)]).without_expect().fault(STATION),
        with("trio-join", 3, &[(1, ATOMIC), (2, Join)]).outsider(2).fault(STATION),
        with("trio-leave", 3, &[(1, ATOMIC), (2, Leave)]).fault(FAILURE),
        with("trio-stop", 3, &[(1, ATOMIC), (0, Stop)]).fault(&[Lose, Crash, Split]),
        with("trio-recovery", 3, &[(0, ATOMIC)]).fault(FAILURE).every_recovery(),
        with("trio-forgetful", 3, &[(0, ATOMIC)]).after_split(2).fault(&[Restart]).fault(&[Split]),
        with("five-accept", 5, &[(0, ATOMIC)]).fault(&[Lose, Crash, Split]),
    ]
}

/// Larger ones, which `--deep` adds.
pub fn deep_scenarios() -> Vec<Scenario> {
    vec![
        with("trio-twice", 3, &[(2, ATOMIC)]).fault(FAILURE).fault(FAILURE),
        with("trio-merge", 3, &[]).after_split(2).fault(&[Heal]).fault(&[Send]),
        with("trio-cold", 3, &[]).cold().fault(&[Crash]),
    ]
}
