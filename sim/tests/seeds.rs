//! A fixed batch of seeds passes, exercises what it should, and replays exactly.

use std::cell::RefCell;
use std::rc::Rc;

use xamp_sim::{Tally, Trace, run_seed};

#[test]
fn a_batch_of_seeds_passes_and_is_not_vacuous() {
    let mut tally = Tally::default();
    for seed in 0..600 {
        let report = run_seed(seed, Trace::off());
        assert_eq!(report.problems, [""; 0], "replay it with: xamp-sim --seed {seed}");
        tally.merge(&report.tally);
    }
    for exercised in [
        "at-least messages finished for a dead sender",
        "blackouts",
        "causal messages that some survivors go without",
        "deltas carried over a view change",
        "deltas delivered late",
        "deltas delivered on time",
        "members in a circle",
        "outside_inquiries",
        "outsiders' messages that outlived a failure",
        "overtakes of an accepted message",
        "sends refused for their options",
        "sends that name a stranger",
        "sends to no group",
        "sends to some",
        "sends with no quorum",
        "changes of expect",
        "components forced to be primary",
        "drills: hidden refusal",
        "drills: moved tie-breaker",
        "namesakes that exited",
        "partitions into three or more",
        "seeds with another cluster",
        "sick runs",
        "sickness: one kind of frame lost",
        "strikes at a commit",
        "strikes at a recorded cut",
        "members left",
        "members removed",
        "sends not primary",
        "sends of 0 B",
        "sends over 256 KiB",
        "sends rejected",
        "sends unknown",
        "stations deleted",
        "views that restart a history",
        "views with a failure",
        "views that are primary again",
        "views with a namesake",
    ] {
        assert!(tally.get(exercised) > 0, "no {exercised} in:\n{tally}");
    }
}

#[test]
fn a_seed_replays_exactly_and_tracing_changes_nothing() {
    let traced = |seed| {
        let lines = Rc::new(RefCell::new(Vec::new()));
        let sink = lines.clone();
        let trace = Trace::to(move |line| sink.borrow_mut().push(line.to_string()));
        (run_seed(seed, trace.frames(true)), lines.take())
    };
    for seed in 0..8 {
        let (report, lines) = traced(seed);
        assert!(lines.iter().any(|line| line.contains("START s0")));
        assert_eq!(run_seed(seed, Trace::off()), report);
        assert!(traced(seed) == (report, lines), "seed {seed} ran differently the second time");
    }
}
