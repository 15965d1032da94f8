use std::thread;

use xamp_abstract_net::{Link, MemoryLan};

use crate::support::*;

#[test]
fn senders_on_several_threads_each_keep_their_order() {
    let lan = MemoryLan::new(1500);
    let mut receiver = lan.plug();
    let (destination, sent) = (receiver.address(), frames(500, 64));
    let mut senders = [lan.plug(), lan.clone().plug(), lan.plug()];
    let mut arrived = Vec::new();
    thread::scope(|scope| {
        for sender in &mut senders {
            scope.spawn(|| send_all(sender, destination, &sent));
        }
        eventually("all have arrived", || {
            if is_readable(&receiver) {
                receiver.receive(50, &mut |source, frame| arrived.push((source, frame.to_vec())));
            }
            arrived.len() == 1500
        });
    });
    for sender in senders {
        let own = arrived.iter().filter(|(source, _)| *source == sender.address());
        assert!(own.map(|(_, frame)| frame).eq(&sent));
    }
}

#[test]
fn an_unplugged_links_address_is_not_given_out_again() {
    let lan = MemoryLan::new(1500);
    let (mut sender, gone) = (lan.plug(), lan.plug().address());
    let mut successor = lan.plug();
    send_all(&mut sender, gone, &frames(1, 64));
    assert!(drain(&mut successor).is_empty());
}

#[test]
fn subscriptions_are_bounded() {
    let mut link = MemoryLan::new(1500).plug();
    (0..8192).for_each(|number| link.subscribe(group(number)).unwrap());
    assert!(link.subscribe(group(8192)).unwrap_err().to_string().contains("at most 8192"));
    link.subscribe(group(0)).unwrap();
    link.unsubscribe(group(1));
    link.subscribe(group(8192)).unwrap();
}
