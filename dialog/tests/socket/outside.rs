//! Sending without being a member.

use crate::harness::{Node, outcomes, payloads, send, until};

#[test]
fn an_outsider_needs_no_join_and_makes_no_view() {
    let [s1, s2] = Node::pair();
    let mut member = s2.member("");
    let texts = Vec::from_iter((0..300).map(|number| number.to_string()));
    let sends = String::from_iter(texts.iter().map(|text| send("atomic outside=yes", text)));
    let answers = s1.say(sends).finish();
    assert_eq!((outcomes(&answers, 1), answers.len()), (vec!["OK"; 300], 300));

    let first = member.line();
    assert!(first.ends_with("@s1 atomic outside=yes 1"), "{first}");
    let lines = [vec![first], member.finish()].concat();
    assert_eq!((payloads(&lines), lines.len()), (texts.iter().map(String::as_str).collect(), 600));
}

#[test]
fn the_sends_of_an_outsider_that_has_gone_are_finished() {
    let [s1, s2] = Node::pair();
    let mut member = s2.member("");
    drop(s1.say(send("reliable outside=yes", "x").repeat(100)));
    (0..100).for_each(|_| assert_eq!(member.payload(), "x"));
}

#[test]
fn a_connection_can_be_a_member_and_an_outsider_of_one_group() {
    let node = Node::alone();
    let mut raw = node.member("as=ann");
    raw.say(send("atomic outside=yes", "out") + &send("atomic outside=no", "in"));
    let lines = raw.finish();
    assert_eq!(outcomes(&lines, 2), ["OK"; 2]);
    assert!(lines.contains(&"MSG g ann@s1 atomic 2".to_owned()), "{lines:?}");
    assert!(lines.iter().any(|line| line.ends_with(" outside=yes 3")), "{lines:?}");
}

#[test]
fn an_outsider_is_no_member() {
    let node = Node::alone();
    let _member = node.member("");
    let requests = send("atomic outside=yes", "") + &send("atomic", "") + "LEAVE g\nCONSUMED g 1\n";
    let lines = node.say(requests).finish();
    assert_eq!(outcomes(&lines, 1), ["OK", "not-member", "not-member", "not-member"]);
}

#[test]
fn sends_to_ever_more_groups_that_are_not_there_use_nothing_up() {
    let node = Node::alone();
    let mut raw = node.say("");
    for batch in 0..10 {
        let numbers = 500 * batch..500 * (batch + 1);
        raw.say(String::from_iter(numbers.map(|n| format!("SEND g{n} atomic outside=yes 0\n\n"))));
        let lines = Vec::from_iter((0..500).map(|_| raw.line()));
        assert_eq!(outcomes(&lines, 500 * batch + 1), ["no-group"; 500]);
    }
    drop(raw);
    until("the connection to be closed", || node.status()["connections"] == 1);
}

#[test]
fn a_device_can_be_an_outsider() {
    let node = Node::alone();
    let mut member = node.member("");
    let before = send("atomic outside=yes", "zero");
    let device = node.say(before + "OPEN g atomic outside=yes as=pen\none\ntwo\n");
    assert_eq!(device.finish(), ["OK 1"]);
    assert_eq!(member.payload(), "zero");
    assert_eq!([member.line(), member.line()], ["MSG g pen@s1 atomic outside=yes 3", "one"]);

    let lost = node.say("OPEN nowhere atomic outside=yes\none\n").rest();
    assert!(lost[0].starts_with("ERR 2 no-group "), "{lost:?}");
    let senseless = node.say("OPEN g atomic outside=yes partition=leave\nSTATUS\n").rest();
    assert_eq!(outcomes(&senseless, 1), ["bad-option"]);
}
