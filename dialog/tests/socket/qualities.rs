//! The seven qualities of service, and their options.

use std::time::Duration;

use xamp::{Qos, SendOptions};
use xamp_dialog::Incoming;

use crate::harness::{Node, outcomes, payloads, send};

const EACH: [&str; 7] = [
    "best-effort",
    "at-least",
    "reliable",
    "causal",
    "atomic",
    "tight priority=1",
    "delta delta=5ms",
];

#[test]
fn each_quality_delivers_once_to_those_it_names_despite_loss() {
    let nodes = Node::trio([0.05; 3]);
    let [mut sender, left_out, named] = nodes.each_ref().map(|node| node.member("as=m"));
    let mut owed = [Vec::new(), Vec::new()];
    for (qos, round) in EACH.iter().flat_map(|qos| (0..20).map(move |round| (qos, round))) {
        let (public, private) = (format!("{qos} all {round}"), format!("{qos} one {round}"));
        sender.say(send(qos, &public) + &send(&format!("{qos} to=m@s3"), &private));
        owed[0].push(public.clone());
        owed[1].extend([public, private]);
    }
    let own = sender.finish();
    assert_eq!(outcomes(&own, 2), ["OK"; 280]);

    // A member that leaves loses the delta messages of others that are not yet due.
    let all_of = |mut member: crate::harness::Raw, count| {
        let mut got = Vec::from_iter((0..count).map(|_| member.payload()));
        got.extend(payloads(&member.finish()).into_iter().map(String::from));
        got
    };
    let own = Vec::from_iter(payloads(&own).into_iter().map(String::from));
    owed.iter_mut().for_each(|owed| owed.sort());
    for (mut got, owed) in
        [(own, &owed[0]), (all_of(left_out, 140), &owed[0]), (all_of(named, 280), &owed[1])]
    {
        got.sort();
        assert_eq!(&got, owed);
    }
}

#[test]
fn a_send_that_cannot_be_made_names_the_cause_and_sends_nothing() {
    let [s1, s2] = Node::pair();
    let (other, mut sender) = (s2.member("as=bob"), s1.member("as=ann"));
    let cases = [
        ("atomic priority=1", "bad-option", "priority"),
        ("reliable acks=1", "bad-option", "acks"),
        ("causal need=bob@s2", "bad-option", "need"),
        ("tight delta=1ms", "bad-option", "delta"),
        ("at-least acks=0", "bad-option", "acks=0"),
        ("at-least to=ann@s1 need=bob@s2", "bad-option", "bob@s2"),
        ("delta", "bad-delta", "delta"),
        ("delta delta=59s1001ms", "bad-delta", "60 s"),
        ("delta delta=18446744073709551615s1000ms", "bad-delta", "60 s"),
        ("delta delta=60001ms", "bad-delta", "60 s"),
        ("delta delta=99999999999999999999s", "bad-delta", "60 s"),
        ("atomic to=bob@s2,eve@s2", "no-such-member", "eve@s2"),
        ("best-effort need=bob@s9", "no-such-member", "bob@s9"),
        ("reliable outside=yes to=eve@s2", "no-such-member", "eve@s2"),
        ("at-least acks=3", "no-quorum", "quorum"),
        ("best-effort to=bob@s2 acks=2", "no-quorum", "quorum"),
    ];
    for ((options, code, named), number) in cases.into_iter().zip(2..) {
        sender.say(send(options, "never"));
        let line = sender.line();
        assert!(
            line.starts_with(&format!("ERR {number} {code} ")) && line.contains(named),
            "{line}"
        );
    }
    sender.say(send("atomic", "at last"));
    assert_eq!(payloads(&sender.finish()), ["at last"]);
    assert_eq!(payloads(&other.finish()), ["at last"]);
}

#[test]
fn a_message_says_what_is_special_about_it() {
    let node = Node::alone();
    let mut raw = node.member("as=ann");
    for (options, fields) in [
        ("causal to=ann@s1", "causal 2"),
        ("best-effort acks=0", "best-effort 2"),
        ("tight", "tight priority=0 2"),
        ("tight priority=255", "tight priority=255 2"),
    ] {
        raw.say(send(options, "hi"));
        assert_eq!(raw.skip_to("MSG"), format!("MSG g ann@s1 {fields}"));
    }
    raw.say(send("delta delta=0.02s", "hi"));
    let line = raw.skip_to("MSG");
    assert!(line.starts_with("MSG g ann@s1 delta sent=") && line.contains(" delta=20000000 late="));
}

#[test]
fn the_client_reads_priority_appointment_and_origin() {
    let (node, delta) = (Node::alone(), Duration::from_micros(1500));
    let mut client = node.client();
    client.join("g").unwrap();
    let urgent =
        client.send_from_outside("g", SendOptions::new(Qos::Tight).priority(7), b"").unwrap();
    client.wait(urgent).unwrap();
    client.send("g", SendOptions::new(Qos::Delta).delta(delta), b"").unwrap();
    client.finish().unwrap();
    let mut seen = Vec::new();
    while let Some(incoming) = client.receive().unwrap() {
        if let Incoming::Message(it) = incoming {
            seen.push((it.priority, it.from_outside, it.appointment.map(|it| it.delta)));
        }
    }
    assert_eq!(seen, [(7, true, None), (0, false, Some(delta))]);
}

#[test]
fn one_connection_reads_causal_messages_in_order_across_its_groups() {
    let nodes = Node::trio([0.0, 0.0, 0.2]);
    let [mut sender, _, mut reader] = nodes.each_ref().map(|node| {
        let mut raw = node.member("");
        raw.say("JOIN h\n");
        raw.through_answer(2);
        raw
    });
    let groups = ["g", "h", "h", "g", "h", "g", "g", "g"].into_iter().cycle();
    for (number, group) in (1000..1200).zip(groups) {
        sender.say(format!("SEND {group} causal 4\n{number}\n"));
    }
    for member in [&mut sender, &mut reader] {
        let numbers = Vec::from_iter((0..200).map(|_| member.payload().parse::<u32>().unwrap()));
        assert_eq!(numbers, Vec::from_iter(1000..1200));
    }
}

#[test]
fn a_device_sends_each_line_with_its_options() {
    let node = Node::alone();
    let (mut ann, bob) = (node.member("as=ann"), node.member("as=bob"));
    assert_eq!(node.say("OPEN g tight as=pen priority=3 to=ann@s1\none\n").finish(), [""; 0]);
    assert_eq!(ann.skip_to("MSG"), "MSG g pen@s1 tight priority=3 3");
    assert_eq!(payloads(&bob.finish()), [""; 0]);
}
