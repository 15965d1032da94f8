//! Prefetch limits, backlogs, and what overtakes them.

use crate::harness::{Node, Raw, outcomes, payloads, send, until};

#[test]
fn no_more_is_handed_over_than_the_limit() {
    let node = Node::alone();
    let mut raw = node.member("prefetch=2");
    raw.say(["a", "b", "c", "d"].map(|text| send("atomic", text)).concat());
    assert_eq!(payloads(&raw.through_answer(5)), ["a", "b"]);
    raw.say("CONSUMED g 3\nCONSUMED g 0\nCONSUMED h 1\nCONSUMED g 1\n");
    assert_eq!(outcomes(&raw.through_answer(9), 6), ["too-many", "OK", "not-member", "OK"]);
    assert_eq!(raw.payload(), "c");
    raw.say("SET confirm=errors\nCONSUMED g 2\n");
    assert_eq!(raw.line(), "OK 10");
    assert!(raw.line().starts_with("MSG "));
    assert_eq!(raw.finish(), ["d"]);

    assert_eq!(outcomes(&node.say("JOIN g\nCONSUMED g 0\n").finish(), 1), ["OK", "no-prefetch"]);
}

#[test]
fn an_urgent_message_overtakes_ten_thousand_in_its_own_connection() {
    for backlog in ["tight", "atomic", "tight priority=1"] {
        let [s1, s2] = Node::pair();
        let other = s2.member("prefetch=1");
        let sends = send(backlog, "routine").repeat(10_000) + &send("tight priority=9", "stop");
        let mut sender = s1.say(format!("JOIN g prefetch=1\n{sends}"));
        let mut own = sender.through_answer(10_002);
        own.extend(sender.finish());
        assert_eq!(outcomes(&own, 1), ["OK"; 10_002]);

        let theirs = other.finish();
        assert!(payloads(&own) == payloads(&theirs), "the orders differ");
        assert!(payloads(&own)[..2].contains(&"stop"), "{backlog} was not overtaken");
    }
}

/// Fills the backlog of `g` with requests 2 to 40,001, and returns what has come by the last.
fn flood(sender: &mut Raw, options: &str) -> Vec<String> {
    let sends = send(options, &"x".repeat(1000)).repeat(40_000);
    // Small messages may still find room, so end with one that is sure to be refused.
    sender.say_while(&(sends + "LEAVE none\n"), |sender| sender.through_answer(40_002))
}

#[test]
fn past_the_backlog_ordinary_sends_are_busy_and_urgent_ones_are_taken() {
    let node = Node::alone();
    let (mut worker, mut sender) = (node.member("prefetch=1"), node.member("prefetch=1"));
    let mut lines = flood(&mut sender, "tight");
    sender.say(send("tight priority=1", "stop"));
    lines.extend(sender.through_answer(40_003));
    worker.payload();
    worker.say("CONSUMED g 1\n");
    assert_eq!(worker.payload(), "stop");

    // Neither can say CONSUMED any more, and the sends that were taken still end.
    worker.half_close();
    let worker = std::thread::spawn(move || worker.rest());
    lines.extend(sender.finish());
    let outcomes = outcomes(&lines, 2);
    let count = |wanted| outcomes[..40_000].iter().filter(|&&outcome| outcome == wanted).count();
    assert!(count("OK") >= 4000 && count("busy") > 0 && count("OK") + count("busy") == 40_000);
    assert_eq!((outcomes[40_001], payloads(&lines).len()), ("OK", count("OK") + 1));
    assert_eq!(node.counter("socket_requests_busy"), count("busy") as u64);
    worker.join().unwrap();
}

#[test]
fn a_consumed_is_never_stuck_behind_urgent_sends_that_wait_for_it() {
    let node = Node::alone();
    let mut raw = node.member("prefetch=1");
    let sends = send("tight priority=1", &"x".repeat(1 << 20)).repeat(64);
    let lines = raw.say_while(&(sends + "CONSUMED g 1\n"), |raw| raw.through_answer(66));
    assert_eq!(lines.last().unwrap(), "OK 66");
    assert!(lines.iter().any(|line| line.contains(" busy ")));
}

#[test]
fn a_consumed_is_never_stuck_behind_sends_to_another_group() {
    let node = Node::alone();
    let _stuck = node.member("");
    let mut raw = node.member("as=me");
    raw.say("JOIN jobs prefetch=1\n");
    let sends = send("atomic", &"x".repeat(1 << 20)).repeat(16);
    let lines = raw.say_while(&(sends + "CONSUMED jobs 0\n"), |raw| raw.through_answer(19));
    assert!(lines.iter().any(|line| line.contains(" busy ")));
}

#[test]
fn a_device_waits_for_a_backlog_instead_of_failing() {
    let node = Node::alone();
    let mut worker = node.member("as=worker prefetch=10");
    let lines = ("x".repeat(1 << 20) + "\n").repeat(48);
    let mut device = node.say("OPEN g atomic to=worker@s1\n");
    device.say_while(&lines, |_| {
        until("the device to wait", || node.counter("socket_send_stalls") > 0);
        for _ in 0..48 {
            worker.payload();
            worker.say("CONSUMED g 1\n");
        }
    });
    assert_eq!(device.finish(), [""; 0]);
}
