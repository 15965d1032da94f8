//! The UDP link's batches, on real sockets.

use std::net::UdpSocket;

use xamp_abstract_net::{ClusterId, Keyring, Link, LinkChoice, LinkReport, Network};
use xamp_lab::{INTERFACE, Lab, lab_or_skip};

use crate::support::*;

/// One link on each host, all listening to group 1, once multicast is known to pass.
fn links_on(lab: &Lab, keyring: Option<Keyring>) -> Vec<Box<dyn Link>> {
    let mut network = Network::default();
    (network.interfaces, network.choice) = (vec![INTERFACE.into()], LinkChoice::Udp);
    network.keyring = keyring;
    let open = || network.open(ClusterId::of("xamp")).unwrap();
    let mut links = Vec::from_iter(lab.hosts().iter().map(|host| host.run(open).unwrap()));
    links.iter_mut().for_each(|link| link.subscribe(group(1)).unwrap());
    let others = links.len() as u64 - 1;
    eventually("all have met", || {
        turn(&mut links);
        links
            .iter_mut()
            .all(|it| counter(&mut **it, "udp_peers_found") == others && it.has_true_multicast())
    });
    links
}

/// Returns what each has received.
fn turn(links: &mut [Box<dyn Link>]) -> Vec<Vec<Vec<u8>>> {
    let turn = |link: &mut Box<dyn Link>| {
        let mut frames = Vec::new();
        // An odd limit ends in the middle of what the kernel has coalesced.
        link.receive(7, &mut |_, frame| frames.push(frame.to_vec()));
        link.maintain(now());
        frames
    };
    links.iter_mut().map(turn).collect()
}

/// The first link multicasts a burst of full, nearly full and short frames. Returns how many.
fn a_burst_arrives_whole(links: &mut [Box<dyn Link>]) -> u64 {
    let mtu = links[0].mtu();
    let size = |number| if number % 50 > 46 { number % 7 } else { mtu - number % 20 * 9 };
    let sent = Vec::from_iter((0..100).map(|number| frame(number, size(number))));
    sent.iter().for_each(|frame| links[0].send(group(1), frame));
    let mut arrived = vec![Vec::new(); links.len()];
    eventually("the burst arrives", || {
        arrived.iter_mut().zip(turn(links)).for_each(|(all, more)| all.extend(more));
        arrived[1..].iter().all(|frames| frames.len() >= sent.len())
    });
    assert!(arrived[0].is_empty(), "a link hears its own frames");
    for frames in &arrived[1..] {
        let is_padded = |it: &Vec<u8>, sent: &Vec<u8>| {
            it.strip_prefix(&sent[..]).is_some_and(|rest| rest.iter().all(|&byte| byte == 0))
        };
        assert_eq!(frames.len(), sent.len());
        assert!(sent.iter().all(|sent| frames.iter().any(|it| is_padded(it, sent))));
    }
    sent.len() as u64
}

#[test]
fn a_burst_leaves_in_few_pieces_and_arrives_whole_with_and_without_a_key() {
    for keyring in [None, Keyring::parse("7".repeat(64)).ok()] {
        let Some(lab) = lab_or_skip(Lab::builder().hosts(3)) else { return };
        let mut links = links_on(&lab, keyring);
        let pieces = || lab.host(0).first().statistics().unwrap().sent_frames;
        let before = pieces();
        let frames = a_burst_arrives_whole(&mut links);
        assert!(pieces() - before < frames / 2, "{} pieces", pieces() - before);
    }
}

#[test]
fn a_route_that_cannot_split_a_burst_gets_it_frame_by_frame() {
    let Some(lab) = lab_or_skip(Lab::builder().mtu(1000)) else { return };
    let mut links = links_on(&lab, None);
    a_burst_arrives_whole(&mut links);
    assert_eq!(counter(&mut *links[0], "link_send_dropped_refused"), 0);
}

#[test]
fn garbage_of_any_size_is_counted_and_does_no_harm() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let mut links = links_on(&lab, None);
    let mut report = LinkReport::default();
    links[1].report(&mut report);
    let place = (lab.host(1).ip_address(), report.paths[0].port.unwrap());
    let socket = lab.host(0).run(|| UdpSocket::bind("0.0.0.0:0")).unwrap().unwrap();
    let sizes = [0, 1, 22, 1500, 65_507];
    sizes.iter().for_each(|&size| _ = socket.send_to(&vec![b'x'; size], place).unwrap());
    eventually("it is counted", || {
        assert!(turn(&mut links).iter().all(Vec::is_empty));
        counter(&mut *links[1], "udp_malformed") == sizes.len() as u64
    });
    a_burst_arrives_whole(&mut links);
}
