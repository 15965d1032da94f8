//! Interfaces that go down.

use xamp_abstract_net::LinkChoice;
use xamp_lab::{Lab, lab_or_skip};

use crate::support::*;

#[test]
fn a_link_opens_on_an_interface_that_is_down_and_works_once_it_is_up() {
    for choice in BOTH {
        let Some(lab) = lab_or_skip(Lab::builder()) else { return };
        lab.host(0).set_up(false).unwrap();
        let Some(mut link) = open_or_skip(lab.host(0), choice) else { return };
        let mut peer = try_open(lab.host(1), LinkChoice::Packet).unwrap();
        goes_quiet(&mut *link);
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
