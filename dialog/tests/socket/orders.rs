//! What operators ask.

use serde_json::{Value, json};

use crate::harness::{Node, outcomes, station, until};

fn status_in(line: &str) -> Value {
    serde_json::from_str(&line[line.find('{').unwrap()..]).unwrap()
}

#[test]
fn a_station_can_be_deleted_once_it_is_gone() {
    let [s1, s2] = Node::pair();
    let lines = s1.say("CHECK\nDELETE s2\nDELETE s3\n").finish();
    assert_eq!(outcomes(&lines, 1), ["OK", "running", "no-station"]);
    drop(s2);
    until("s2 to be absent", || s1.status()["absent"] == json!(["s2"]));
    let lines = s1.say("DELETE s2\nSTATUS\nDELETE s2\n").finish();
    assert_eq!(outcomes(&lines, 1), ["OK", "OK", "no-station"]);
    assert_eq!(status_in(&lines[1])["absent"], json!([]));
}

#[test]
fn each_order_has_taken_effect_before_the_request_behind_it() {
    let [s1, s2] = Node::pair();
    let lines = s2.say("EXPECT 4 tie-breaker=s1\nSTATUS\nexpect 3\nSTATUS\n").finish();
    assert_eq!(outcomes(&lines, 1), ["OK"; 4]);
    let terms = |status: Value| json!([status["expect"], status["tie_breaker"], status["primary"]]);
    assert_eq!(terms(status_in(&lines[1])), json!([4, "s1", true]));
    assert_eq!(terms(status_in(&lines[3])), json!([3, null, true]));
    until("s1 to know", || terms(s1.status()) == json!([3, null, true]));
}

#[test]
fn orders_of_several_clients_take_turns_even_if_one_has_gone() {
    let [s1, _s2] = Node::pair();
    drop(s1.say("EXPECT 3\nEXPECT 2\n"));
    let clients = ["EXPECT 2\n", "EXPECT 3\n"].map(|order| s1.say(order.repeat(5)));
    for client in clients {
        assert_eq!(outcomes(&client.finish(), 1), ["OK"; 5]);
    }
    until("the connections to close", || s1.status()["connections"] == 1);
}

#[test]
fn an_order_that_is_unsafe_or_malformed_changes_nothing() {
    let [s1, _s2] = Node::pair();
    for (order, code) in [
        ("EXPECT 1", "running"),
        ("EXPECT 4", "no-majority"),
        ("EXPECT 2 tie-breaker=s9", "no-station"),
        ("EXPECT 129", "syntax"),
        ("EXPECT -1", "syntax"),
        ("EXPECT", "syntax"),
        ("EXPECT 2 s1", "syntax"),
        ("PRIMARY force=yes", "already-primary"),
    ] {
        assert_eq!(outcomes(&s1.say(format!("{order}\n")).finish(), 1), [code], "{order}");
    }
    assert_eq!(s1.status()["expect"], json!(null));
}

#[test]
fn a_minority_is_forced_only_in_so_many_words() {
    let node = Node::start(station("s1").expect(3));
    let mut member = node.member("");
    let lines =
        node.say("EXPECT 1\nPRIMARY\nPRIMARY force=no\nSTATUS\nPRIMARY force=yes\n").finish();
    assert_eq!(outcomes(&lines, 1), ["not-primary", "syntax", "syntax", "OK", "OK"]);
    assert!(lines[1].contains("two primaries"), "{}", lines[1]);
    assert_eq!(status_in(&lines[3])["primary"], false);
    assert!(member.line().ends_with(" history=new primary=yes"));
}
