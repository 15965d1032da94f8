//! A sender that is faster than its card.
//!
//! A token bucket plays the card. AF_XDP would bypass one on its own interface, so the link runs on
//! a macvlan above it.

use std::time::Duration;

use xamp_abstract_net::LinkChoice;
use xamp_lab::{Lab, lab_or_skip};

use crate::netlink::{UPPER, add_macvlan_or_skip, shape_or_skip};
use crate::support::*;

#[test]
fn a_stalled_card_holds_the_sender_back_and_loses_nothing() {
    for choice in BOTH {
        let Some(lab) = lab_or_skip(Lab::builder()) else { return };
        let host = lab.host(0);
        let Some(()) = add_macvlan_or_skip(host) else { return };
        let Some(()) = shape_or_skip(host, 1) else { return };
        let Some(mut sender) = opened_or_skip(try_open_on(host, UPPER, choice)) else { return };
        let mut receiver = try_open(lab.host(1), LinkChoice::Packet).unwrap();
        let mut bystander = try_open(host, LinkChoice::Packet).unwrap();
        // This empties the bucket, so that none of the sender's frames gets out.
        send_all(&mut *bystander, group(1), &frames(1, 1500));

        let mut sent = Vec::new();
        while sender.has_room() {
            assert!(sent.len() < 2000, "the link never says no");
            sent.push(frame(sent.len(), 1500));
            sender.send(receiver.address(), sent.last().unwrap());
        }
        sender.send(receiver.address(), b"one too many");
        assert_eq!(counter(&mut *sender, "link_send_dropped_full"), 1);

        let start = now();
        let pauses = [0, 1, 2].map(|seconds| {
            let time = start + Duration::from_secs(seconds);
            sender.maintain(time).expect("a waiting sender is woken").since(time)
        });
        assert!(Duration::ZERO < pauses[0] && pauses[0] < pauses[1], "no back-off: {pauses:?}");
        assert_eq!(pauses[1], pauses[2], "the back-off has no limit");
        assert!(!is_readable(&*sender));

        shape_or_skip(host, u32::MAX).unwrap();
        send_all(&mut *bystander, group(1), &frames(1, 64));
        eventually("the sender is woken for room", || {
            let time = now() + Duration::from_secs(2);
            sender.maintain(time) == Some(time)
        });
        assert!(sender.has_room());
        eventually("the backlog is sent", || sender.maintain(now()).is_none());
        expect(&mut *receiver, sender.address(), &sent);
        assert_eq!(counter(&mut *sender, "link_send_dropped_refused"), 0);
        deliver(&mut *sender, &mut *receiver, &sent);
    }
}
