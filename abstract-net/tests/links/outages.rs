//! Interfaces that go down, or change.

use std::time::Duration;

use xamp_abstract_net::{Link, LinkChoice};
use xamp_lab::{Lab, lab_or_skip};

use crate::host::set_mtu;
use crate::log::logged_by;
use crate::netlink::set_address;
use crate::support::*;

fn goes_quiet(link: &mut dyn Link) {
    eventually("the link is quiet", || link.maintain(now()).is_none() && !is_readable(link));
}

fn works_both_ways(link: &mut dyn Link, peer: &mut dyn Link) {
    let sent = frames(3, 64);
    send_all(peer, group(1), &sent);
    expect(link, peer.address(), &sent);
    deliver(link, peer, &sent);
}

#[test]
fn a_link_opens_on_an_interface_that_is_down_and_works_once_it_is_up() {
    for choice in BOTH {
        let Some(lab) = lab_or_skip(Lab::builder()) else { return };
        lab.host(0).set_up(false).unwrap();
        let Some(mut link) = open_or_skip(lab.host(0), choice) else { return };
        let mut peer = try_open(lab.host(1), LinkChoice::Packet).unwrap();
        assert!(!is_readable(&*link));
        link.subscribe(group(1)).unwrap();
        send_all(&mut *link, peer.address(), &frames(1000, 100));
        assert_eq!(counter(&mut *link, "link_send_dropped_down"), 1000);
        assert_eq!(counter(&mut *link, "link_outages"), 1);

        lab.host(0).set_up(true).unwrap();
        works_both_ways(&mut *link, &mut *peer);
    }
}

#[test]
fn a_running_link_sleeps_through_outages_and_comes_back() {
    for choice in BOTH {
        let Some(lab) = lab_or_skip(Lab::builder()) else { return };
        let Some(mut link) = open_or_skip(lab.host(0), choice) else { return };
        let mut peer = try_open(lab.host(1), LinkChoice::Packet).unwrap();
        link.subscribe(group(1)).unwrap();
        for outage in 1..=2 {
            lab.host(0).set_up(false).unwrap();
            goes_quiet(&mut *link);
            send_all(&mut *link, peer.address(), &frames(500, 100));
            assert_eq!(counter(&mut *link, "link_send_dropped_down"), 500 * outage);

            lab.host(0).set_up(true).unwrap();
            works_both_ways(&mut *link, &mut *peer);
        }
    }
}

#[test]
fn an_outage_that_the_link_never_saw_costs_no_frame() {
    for choice in BOTH {
        let Some(lab) = lab_or_skip(Lab::builder()) else { return };
        let Some(mut link) = open_or_skip(lab.host(0), choice) else { return };
        let mut peer = try_open(lab.host(1), LinkChoice::Packet).unwrap();
        lab.host(0).set_up(false).unwrap();
        lab.host(0).set_up(true).unwrap();
        deliver(&mut *link, &mut *peer, &frames(3, 64));
        goes_quiet(&mut *link);
    }
}

#[test]
fn a_sender_that_runs_into_an_outage_is_never_held_up() {
    for choice in BOTH {
        let Some(lab) = lab_or_skip(Lab::builder()) else { return };
        let Some(mut link) = open_or_skip(lab.host(0), choice) else { return };
        let mut peer = try_open(lab.host(1), LinkChoice::Packet).unwrap();
        lab.host(0).set_up(false).unwrap();
        for frame in frames(1000, 100) {
            assert!(link.has_room());
            link.send(peer.address(), &frame);
        }
        link.flush();
        goes_quiet(&mut *link);

        // AF_XDP sends late what was in its ring when it found out.
        lab.host(0).set_up(true).unwrap();
        send_all(&mut *link, peer.address(), &frames(1, 64));
        eventually("every frame is received or counted", || {
            drain(&mut *peer);
            counter(&mut *peer, "link_received_frames")
                + counter(&mut *link, "link_send_dropped_down")
                == 1001
        });
    }
}

#[test]
fn a_change_that_the_link_cannot_follow_is_logged_once() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let mut links = [0, 1].map(|host| try_open(lab.host(host), LinkChoice::Packet).unwrap());
    set_address(lab.host(0), [2, 1, 2, 3, 4, 5]);
    set_mtu(lab.host(1), 1300);
    let log = logged_by(|| {
        for seconds in 0..3 {
            for link in &mut links {
                link.maintain(now() + Duration::from_secs(seconds));
            }
        }
    });
    let [address, mtu] = &log[..] else { panic!("{log:?}") };
    assert!(address.contains("now has the address 02:01:02:03:04:05"), "{address}");
    assert!(mtu.contains("now has an MTU of 1300"), "{mtu}");
}
