//! Asking for a group's rules.

use xamp::Rules;
use xamp_dialog::{Incoming, Join};

use crate::harness::{Node, outcomes, payloads, send};

const RULES: &str = "partition=continue survive-with=ann merge-size=2";

#[test]
fn the_first_member_sets_the_rules_and_every_view_says_them() {
    let [s1, s2] = Node::pair();
    let mut first = s1.say("JOIN g merge-size=2 as=ann survive-with=ann partition=continue\n");
    assert!(first.line().contains(&format!(" {RULES} ")));
    assert_eq!(s1.status()["groups"][0]["rules"], RULES);

    let rules: Rules = RULES.parse().unwrap();
    for join in [Join::new("g"), Join::new("g").rules(&rules)] {
        let mut client = s2.client();
        client.join(join).unwrap();
        let Some(Incoming::View(view)) = client.receive().unwrap() else { panic!("no view") };
        assert_eq!((view.rules(), view.apart), (rules.clone(), false));
    }
    assert!(!s1.say("JOIN plain\n").line().contains("partition"));
}

#[test]
fn a_conflict_is_answered_alike_whether_or_not_the_station_knew_the_group() {
    let nodes = Node::pair();
    let mut first = nodes[0].member(&format!("as=ann {RULES}"));
    for node in &nodes {
        let (lost, kept) =
            (send("atomic", "lost") + &send("reliable", "lost"), send("atomic", "kept"));
        let join = "JOIN g partition=leave\n";
        let lines = node.say(format!("{join}{lost}LEAVE g\n{join}JOIN g\n{kept}")).finish();
        let refused = ["conflict", "not-member", "not-member", "not-member", "conflict"];
        assert_eq!(outcomes(&lines, 1), [&refused[..], &["OK", "OK"]].concat());
        assert_eq!(payloads(&lines), ["kept"]);
        assert!(!lines.iter().any(|line| line.starts_with("REMOVED")), "{lines:?}");
        let complaint = lines.iter().find(|line| line.starts_with("ERR 1 ")).unwrap();
        assert!(complaint.contains(RULES) && complaint.contains("partition=leave"), "{complaint}");

        let lines = node.say("OPEN g atomic partition=leave\nlost\n").rest();
        assert!(lines.iter().all(|line| line.starts_with("ERR ")), "{lines:?}");
        assert_eq!(outcomes(&lines, 1)[0], "conflict");

        first.skip_to("MSG");
        assert_eq!(first.line(), "kept");
    }
}

#[test]
fn a_bad_rule_is_named() {
    let node = Node::alone();
    for (options, complaint) in [
        ("partition=maybe", r#""partition=maybe": partition is wait, continue or leave"#),
        ("survive-size=0", r#""survive-size=0": a least size is a number from 1"#),
        ("merge-with=a,,b", r#""merge-with=a,,b": bad name of a required member"#),
        ("merge-size=2 merge-size=3", r#""merge-size=3" repeats an option"#),
        ("partition", r#"unknown option "partition"; use key=value"#),
    ] {
        let line = node.say(format!("JOIN g {options}\n")).line();
        assert!(line.starts_with("ERR 1 syntax ") && line.contains(complaint), "{line}");
    }
}
