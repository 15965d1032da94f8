//! An emergency stop that overtakes a backlog. Two robot arms take one move at a time, so a thousand
//! moves wait at their stations. A stop with a high priority goes before them all, and reaches both
//! arms after the same move.
//!
//!     cargo run -p xamp --example emergency_stop

mod lan;

use std::num::NonZeroUsize;

use lan::Outcome;
use xamp::{Event, JoinOptions, Member, Qos, SendOptions};

const MOVES: usize = 1000;

fn main() -> Outcome {
    let stations = lan::start(&["left", "right", "desk"], 0.0)?;
    // What any member has been handed cannot be overtaken, so every member needs a limit.
    let one_at_a_time = || JoinOptions::new().prefetch(NonZeroUsize::MIN);
    let left = stations[0].join_with("arms", one_at_a_time())?;
    let right = stations[1].join_with("arms", one_at_a_time())?;
    lan::meet([&left, &right])?;

    let desk = stations[2].join_with("arms", JoinOptions::new().outside())?;
    for number in 1..=MOVES {
        desk.send(Qos::Tight, format!("move {number}").as_bytes())?;
    }
    await_confirmations(&desk, MOVES)?;

    // The left arm is ahead: it has made two moves, and is in its third.
    let mut left_did = work(&left, |done| done.len() == 2)?;
    left_did.push(next_order(&left)?);
    desk.send(SendOptions::new(Qos::Tight).priority(255), b"stop")?;
    await_confirmations(&desk, 1)?;
    left.consumed(1)?;

    let is_stopped = |done: &[String]| done.last().is_some_and(|order| order == "stop");
    left_did.extend(work(&left, is_stopped)?);
    let right_did = work(&right, is_stopped)?;
    assert_eq!(left_did, ["move 1", "move 2", "move 3", "stop"]);
    assert_eq!(right_did, left_did);
    println!("Of {MOVES} moves and a stop, both arms did: {}", left_did.join(", "));
    Ok(())
}

fn work(arm: &Member, is_enough: impl Fn(&[String]) -> bool) -> Outcome<Vec<String>> {
    let mut done = Vec::new();
    while !is_enough(&done) {
        done.push(next_order(arm)?);
        arm.consumed(1)?;
    }
    Ok(done)
}

fn next_order(arm: &Member) -> Outcome<String> {
    loop {
        if let Event::Message(order) = arm.recv()? {
            return Ok(str::from_utf8(order.payload())?.to_owned());
        }
    }
}

fn await_confirmations(sender: &Member, count: usize) -> Outcome {
    for event in sender.events().take(count) {
        if let Event::Confirmation(confirmation) = event {
            confirmation.result?;
        }
    }
    Ok(())
}

#[test]
fn both_arms_stop_after_the_same_move() -> Outcome {
    main()
}
