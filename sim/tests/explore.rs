//! The model checker: that small scenarios pass, that it can fail, and that its shortcuts are sound.

use std::time::Duration;

use xamp::Qos;
use xamp_sim::explore::{Exploration, Failure, Fault, Limits, Message, Request, Role, Scenario};

const ATOMIC: Request = Request::Send(Message::new(Qos::Atomic));
const MILLISECOND: Duration = Duration::from_millis(1);
const DELTA: Message = Message::new(Qos::Delta).delta(MILLISECOND);
const TWO_GROUPS: &[Role] = &[Role::Circle("g"), Role::Circle("h")];

fn pair(name: &str) -> Scenario {
    Scenario::new(name, 2)
}

fn two_senders() -> Scenario {
    pair("two-senders").request(0, ATOMIC).request(1, ATOMIC)
}

fn urgent_behind_a_backlog() -> Scenario {
    let scenario = pair("urgent").with_backlog();
    scenario.request(0, Message::new(Qos::Tight).priority(1)).request(1, Request::Consume)
}

fn passes(scenario: &Scenario, limits: Limits) -> Exploration {
    let exploration = scenario.explore(limits);
    if let Some(Failure::Violation { schedule, .. }) = &exploration.failure {
        _ = scenario.replay(schedule, false, |line| println!("{line}"));
    }
    assert_eq!(exploration.failure, None, "in {scenario}");
    exploration
}

#[test]
fn two_senders_survive_any_mishap_of_one_frame() {
    passes(&two_senders().fault(Fault::OF_A_FRAME), Limits::default());
}

#[test]
fn two_senders_survive_any_mishap_of_one_station() {
    passes(&two_senders().fault(Fault::OF_A_STATION), Limits::default());
    passes(&two_senders().without_expect().fault(Fault::OF_A_STATION), Limits::default());
}

#[test]
fn a_message_among_three_survives_a_crash_or_a_split_at_any_point() {
    let scenario = Scenario::new("trio", 3).request(0, ATOMIC).fault(&[Fault::Crash, Fault::Split]);
    let exploration = passes(&scenario, Limits::default());
    assert!(exploration.endings > 10, "the fault strikes before and after each delivery");
}

#[test]
fn a_split_without_expect_is_caught_forking_the_history_and_its_schedule_replays() {
    let scenario = two_senders().without_expect().judged_with_expect().fault(&[Fault::Split]);
    let Some(Failure::Violation { problem, schedule }) =
        scenario.explore(Limits::default()).failure
    else {
        panic!("both sides go on as primary, and the checker must object");
    };
    assert_eq!(schedule, "atomic:s0 atomic:s1 split:s1", "nothing need arrive before the split");

    let mut trace = Vec::new();
    let replayed = scenario.replay(&schedule, false, |line| trace.push(line.to_string()));
    assert_eq!(replayed, Err(problem));
    assert!(trace.iter().any(|line| line.contains("m0@s1 delivers atomic")), "{trace:#?}");
}

#[test]
fn an_urgent_message_overtakes_only_what_nobody_has_been_handed_when_it_comes() {
    let order_after = |schedule| {
        let mut order = Vec::new();
        let replayed = urgent_behind_a_backlog().replay(schedule, false, |line| {
            let line = line.to_string();
            let delivery = line.split_once("m0@s1 delivers ").map(|(_, rest)| rest);
            order.extend(delivery.and_then(|it| it.split(' ').next()).map(str::to_owned));
        });
        assert_eq!(replayed, Ok(()));
        order[..2].join(" ")
    };
    assert_eq!(order_after("tight(priority=1):s0 s0-s1 consume:s1"), "tight atomic");
    assert_eq!(order_after("tight(priority=1):s0 consume:s1 s0-s1"), "atomic tight");
}

#[test]
fn a_replay_names_a_step_that_cannot_be_taken() {
    let problem = two_senders().replay("atomic:s0 s1-s2", false, |_| {}).unwrap_err();
    assert!(
        problem.contains("\"s1-s2\" is not possible") && problem.contains("s0-s1"),
        "{problem}"
    );
}

#[test]
fn a_search_that_reaches_a_limit_does_not_pass() {
    let (mut few_states, mut little_memory) = (Limits::default(), Limits::default());
    (few_states.states, little_memory.memory_bytes) = (5, 1 << 20);
    for limits in [few_states, little_memory] {
        assert!(matches!(two_senders().explore(limits).failure, Some(Failure::Incomplete(_))));
    }
}

/// This fails if the engine gains state that its `Debug` text hides, or that is wrongly dropped.
#[test]
fn the_shortcuts_lose_no_ending() {
    let mut no_shortcuts = Limits::default();
    no_shortcuts.takes_shortcuts = false;
    for scenario in [
        two_senders().fault(&[Fault::Lose, Fault::Crash]),
        Scenario::new("leave", 2).request(0, ATOMIC).request(1, Request::Leave),
        Scenario::new("trio", 3).request(0, ATOMIC).fault(&[Fault::Crash]),
        Scenario::new("cast", 3).request(0, Qos::AtLeast).fault(&[Fault::Crash]),
        pair("circles")
            .members(0, TWO_GROUPS)
            .members(1, TWO_GROUPS)
            .request(0, Message::new(Qos::Causal).in_group("g"))
            .request(1, Message::new(Qos::Causal).in_group("h")),
        urgent_behind_a_backlog(),
        pair("delta").clock_ahead(0, MILLISECOND).request(0, DELTA).request(1, DELTA),
        pair("outside").members(0, &[Role::Outside]).request(0, ATOMIC).request(1, ATOMIC),
    ] {
        let (short, long) = (passes(&scenario, Limits::default()), passes(&scenario, no_shortcuts));
        assert!(short.states < long.states && short.endings > 1, "{short:?} {long:?}");
        assert_eq!(short.endings, long.endings, "in {scenario}");
    }
}
