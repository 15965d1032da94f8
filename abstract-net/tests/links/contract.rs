//! What holds for every kind of link.

use xamp_abstract_net::{Address, Faults, FaultyLink, Link, LinkChoice, MemoryLan};
use xamp_lab::{Lab, lab_or_skip};

use crate::support::*;

#[test]
fn memory_links_keep_the_contract() {
    let lan = MemoryLan::new(1500);
    keeps_the_contract(&mut lan.plug(), &mut lan.plug(), &mut lan.plug());
}

#[test]
fn faulty_links_with_no_faults_keep_the_contract() {
    let lan = MemoryLan::new(1500);
    let plug = || FaultyLink::new(Box::new(lan.plug()), Faults::default());
    keeps_the_contract(&mut plug(), &mut plug(), &mut plug());
}

#[test]
fn packet_links_keep_the_contract() {
    on_ethernet(LinkChoice::Packet, LinkChoice::Packet);
}

#[test]
fn xdp_links_keep_the_contract() {
    on_ethernet(LinkChoice::Xdp, LinkChoice::Xdp);
}

#[test]
fn a_packet_link_is_heard_by_xdp_links() {
    on_ethernet(LinkChoice::Packet, LinkChoice::Xdp);
}

#[test]
fn an_xdp_link_is_heard_by_packet_links() {
    on_ethernet(LinkChoice::Xdp, LinkChoice::Packet);
}

fn on_ethernet(sending: LinkChoice, receiving: LinkChoice) {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(3)) else { return };
    let Some(mut sender) = open_or_skip(lab.host(0), sending) else { return };
    let Some(mut receiver) = open_or_skip(lab.host(1), receiving) else { return };
    let Some(mut bystander) = open_or_skip(lab.host(2), receiving) else { return };
    assert_eq!([sender.kind(), receiver.kind()], [sending, receiving].map(|link| link.to_string()));
    keeps_the_contract(&mut *sender, &mut *receiver, &mut *bystander);
}

fn keeps_the_contract(sender: &mut dyn Link, receiver: &mut dyn Link, bystander: &mut dyn Link) {
    frames_up_to_the_mtu_pass(sender, receiver);
    only_those_addressed_hear(sender, receiver, bystander);
    the_descriptor_is_readable_while_frames_wait(sender, receiver);
    a_burst_past_the_ring_is_counted_and_does_no_harm(sender, receiver);
}

fn frames_up_to_the_mtu_pass(sender: &mut dyn Link, receiver: &mut dyn Link) {
    assert_eq!(sender.mtu(), 1500);
    sender.send(receiver.address(), &frame(0, 1501));
    assert_eq!(counter(sender, "link_send_dropped_oversize"), 1);
    deliver(sender, receiver, &[frame(1, 46), frame(2, 1500)]);
    assert_eq!(counter(sender, "link_sent_bytes"), 1546);
    assert_eq!(counter(receiver, "link_received_frames"), 2);

    send_all(sender, receiver.address(), &[b"short".to_vec()]);
    eventually("it arrives", || is_readable(receiver));
    let [arrived] = &drain(receiver)[..] else { panic!("one frame was sent") };
    let padding = arrived.strip_prefix(b"short").unwrap();
    assert!(padding.iter().all(|&byte| byte == 0), "an earlier frame leaks into the padding");
}

fn only_those_addressed_hear(
    sender: &mut dyn Link,
    receiver: &mut dyn Link,
    bystander: &mut dyn Link,
) {
    let (everyone, some, nobody) = (group(1), group(2), Address([2, 9, 9, 9, 9, 9]));
    assert!(receiver.subscribe(nobody).is_err(), "that is no multicast address");
    sender.subscribe(everyone).unwrap();
    receiver.subscribe(everyone).unwrap();
    bystander.subscribe(everyone).unwrap();
    receiver.subscribe(some).unwrap();
    receiver.subscribe(some).unwrap();

    let sent = frames(3, 100);
    for heard in [&sent[1..], &sent[1..], &sent[2..]] {
        for (destination, frame) in [nobody, some, everyone].into_iter().zip(&sent) {
            sender.send(destination, frame);
        }
        sender.flush();
        expect(receiver, sender.address(), heard);
        expect(bystander, sender.address(), &sent[2..]);
        receiver.unsubscribe(some);
    }
    assert!(drain(sender).is_empty(), "a link hears its own frames");
}

fn the_descriptor_is_readable_while_frames_wait(sender: &mut dyn Link, receiver: &mut dyn Link) {
    assert!(!is_readable(receiver));
    send_all(sender, receiver.address(), &frames(3, 100));
    for _ in 0..3 {
        eventually("the descriptor is readable", || is_readable(receiver));
        assert_eq!(receiver.receive(0, &mut |_, _| panic!("past the limit")), 0);
        assert_eq!(receiver.receive(1, &mut |_, _| {}), 1);
    }
    assert!(!is_readable(receiver));
    assert_eq!(receiver.maintain(now()), None, "an idle link asks to be woken");
}

fn a_burst_past_the_ring_is_counted_and_does_no_harm(
    sender: &mut dyn Link,
    receiver: &mut dyn Link,
) {
    let burst = frames(5000, 1500);
    send_all(sender, receiver.address(), &burst);
    let mut kept = Vec::new();
    eventually("every frame is received or counted", || {
        kept.extend(drain(receiver));
        kept.len() as u64 + counter(receiver, "link_receive_dropped_full") == 5000
    });
    assert!((2000..2200).contains(&kept.len()), "{} frames were kept", kept.len());
    assert!(kept == burst[..kept.len()], "a frame was overwritten");

    for batch in burst.chunks(700) {
        deliver(sender, receiver, batch);
    }
}
