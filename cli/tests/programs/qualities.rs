//! The flags that say how to send.

use serde_json::{Value, json};

use crate::support::Site;

#[test]
fn every_quality_and_option_reaches_a_listener() {
    let site = Site::new();
    let _station = site.serve("--name s1");
    let ann = site.join("g --as ann --listen --json");
    let bob = site.join("g --as bob --listen");
    let cases = [
        ("--qos best-effort --acks 0", json!({"qos": "best-effort"})),
        ("--qos at-least --acks 1 --need ann@s1", json!({"qos": "at-least"})),
        ("--qos reliable --outside", json!({"qos": "reliable", "outside": true})),
        ("--qos Causal --as pen", json!({"qos": "causal", "sender": "pen@s1", "outside": null})),
        ("", json!({"qos": "atomic", "priority": null, "late": null})),
        ("--qos tight --priority 9 --outside", json!({"priority": 9, "outside": true})),
        ("--qos delta --delta 20ms", json!({"qos": "delta", "delta_ns": 20_000_000})),
    ];
    for (number, (flags, fields)) in cases.iter().enumerate() {
        site.run(&format!("send g text{number} --to ann@s1 {flags}")).succeeds();
        ann.await_stdout(&format!("text{number}\"}}\n"));
        let output = ann.stdout();
        let line = output.lines().find(|line| line.contains(&format!("text{number}"))).unwrap();
        let message: Value = serde_json::from_str(line).unwrap();
        assert!(fields.as_object().unwrap().iter().all(|(key, it)| message[key] == *it), "{line}");
        assert_eq!(message["sent_ns"].is_u64(), message["qos"] == "delta");
    }
    site.run("join g --to ann@s1,bob@s1 --qos tight").write("both\n").succeeds();
    bob.await_stdout("both\n");
    assert_eq!(bob.stdout(), "both\n");
}

#[test]
fn senseless_flags_are_bad_usage_and_need_no_station() {
    let site = Site::new();
    for (words, complaint) in [
        ("send g x --priority 1", ["--priority is an option of tight", "--qos"]),
        ("join g --acks 1", ["--acks is an option", "--qos"]),
        ("send g x --qos delta", ["needs a time", "--delta 20ms"]),
        ("send g x --qos delta --delta 61s", ["--delta", "at most 60 s"]),
        ("send g x --qos delta --delta 20", ["--delta", "with its unit"]),
        ("send g x --qos tight --priority 256", ["--priority", "255"]),
        ("send g x --to ann", ["--to", "member@station"]),
        ("send g x --qos at-least --to a@s --need b@s", ["b@s", "add it to --to"]),
        ("send g x --outside --as ann", ["--outside", "--as"]),
    ] {
        site.run(words).fails(2, complaint);
    }
}

#[test]
fn what_only_the_group_can_refuse_is_a_failure() {
    let site = Site::new();
    let _station = site.serve("--name s1");
    site.run("send g x --outside").fails(1, ["not sent", "no-group"]);
    site.run("send g x --to eve@s1").fails(1, ["not sent", "eve@s1"]);
    site.run("send g x --qos at-least --acks 2").fails(1, ["not confirmed", "no-quorum"]);
}
