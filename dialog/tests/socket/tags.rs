//! The numbers of calls and replies, among messages that take the fast paths.

use std::collections::BTreeSet;
use std::time::Duration;

use xamp::{MAX_CALL_NUMBER, Qos, SendOptions};
use xamp_dialog::Incoming;

use crate::harness::{Node, outcomes};

/// The call and the reply of the message with this index. Runs of equal tags and of none alternate.
fn tags(index: u8) -> (Option<u64>, Option<u64>) {
    match index % 12 {
        3 | 4 => (Some(7), None),
        5 => (None, Some(7)),
        8 => (Some(MAX_CALL_NUMBER - u64::from(index)), None),
        9 => (None, Some(MAX_CALL_NUMBER)),
        _ => (None, None),
    }
}

#[test]
fn a_tag_stays_with_its_own_message_in_every_quality_and_size() {
    const MESSAGES: u8 = 48;
    let [here, there] = Node::pair();
    let (mut sender, mut receiver) = (here.client(), there.client());
    for client in [&mut sender, &mut receiver] {
        let join = client.join("g").unwrap();
        client.wait(join).unwrap();
    }
    for (qos, is_outside) in Qos::ALL.iter().flat_map(|&qos| [(qos, false), (qos, true)]) {
        for index in 0..MESSAGES {
            let mut options = SendOptions::new(qos);
            if qos == Qos::Delta {
                options = options.delta(Duration::from_millis(1));
            }
            options = match tags(index) {
                (Some(number), _) => options.call(number),
                (_, Some(number)) => options.reply(number),
                _ => options,
            };
            let payload = vec![index; if index < 36 { 8 } else { 2500 }];
            match is_outside {
                true => sender.send_from_outside("g", options, &payload).unwrap(),
                false => sender.send("g", options, &payload).unwrap(),
            };
        }
        for client in [&mut sender, &mut receiver] {
            let mut seen = BTreeSet::new();
            while seen.len() < MESSAGES.into() {
                if let Incoming::Message(it) = client.receive().unwrap().unwrap() {
                    assert_eq!((it.call, it.reply), tags(it.payload[0]), "{qos} {}", it.payload[0]);
                    assert!(it.from_outside == is_outside && seen.insert(it.payload[0]));
                }
            }
        }
    }
}

#[test]
fn a_tag_is_one_number_in_range() {
    let node = Node::alone();
    let mut raw = node.member("as=ann");
    for options in ["call=0", "reply=9007199254740993", "call=1 reply=2", "call=x", "reply=5"] {
        raw.say(format!("SEND g reliable {options} 1\nx\n"));
    }
    let lines = raw.finish();
    assert_eq!(outcomes(&lines, 2), ["bad-option", "bad-option", "bad-option", "syntax", "OK"]);
    assert!(lines.contains(&"MSG g ann@s1 reliable reply=5 1".to_owned()));
}
