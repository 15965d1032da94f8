//! Interfaces that change under a running link.

use std::os::fd::AsRawFd;
use std::time::Duration;
use std::{fs, thread};

use nix::net::if_::if_nametoindex;
use xamp_abstract_net::{Address, Link, LinkChoice};
use xamp_lab::{Host, Lab, LabBuilder, lab_or_skip};

use crate::host::set_queues;
use crate::log::logged_by;
use crate::netlink::*;
use crate::support::*;

/// Tells the story of each kind of link on host 0, which listens to group 1, and a peer on host 1.
fn with_both(lab: &LabBuilder, story: impl Fn(&Host, &mut dyn Link, &mut dyn Link)) {
    for choice in BOTH {
        let Some(lab) = lab_or_skip(lab.clone()) else { return };
        let Some(mut link) = open_or_skip(lab.host(0), choice) else { return };
        let mut peer = try_open(lab.host(1), LinkChoice::Packet).unwrap();
        link.subscribe(group(1)).unwrap();
        let (kind, descriptor) = (link.kind(), link.descriptor().as_raw_fd());
        story(lab.host(0), &mut *link, &mut *peer);
        assert_eq!((link.kind(), link.descriptor().as_raw_fd()), (kind, descriptor));
        goes_quiet(&mut *link);
    }
}

/// Maintains the link only when its descriptor says to, and returns what it logged.
#[track_caller]
fn until(link: &mut dyn Link, mut holds: impl FnMut(&mut dyn Link) -> bool) -> Vec<String> {
    logged_by(|| {
        eventually("the link has followed its interface", || {
            if is_readable(link) {
                link.maintain(now());
            }
            holds(link)
        });
    })
}

#[track_caller]
fn falls_ill(link: &mut dyn Link, symptom: &str) -> Vec<String> {
    until(link, |link| link.trouble().is_some_and(|trouble| trouble.symptom() == symptom))
}

#[track_caller]
fn reopens(link: &mut dyn Link, change: impl FnOnce()) -> Vec<String> {
    let before = counter(link, "link_reopenings");
    change();
    until(link, |link| counter(link, "link_reopenings") > before && link.trouble().is_none())
}

/// A veth passes all multicast, so only the kernel's table shows what a card would let through.
fn is_in_filter(host: &Host, group: Address) -> bool {
    let table = host.run(|| fs::read_to_string("/proc/thread-self/net/dev_mcast")).unwrap();
    table.unwrap().contains(&group.to_string().replace(':', ""))
}

#[test]
fn going_down_and_losing_the_carrier_are_named_and_need_no_new_sockets() {
    with_both(&Lab::builder(), |host, link, peer| {
        host.set_up(false).unwrap();
        assert_eq!(
            falls_ill(link, "link-down"),
            ["link-down: lan0 is down: run `ip link set lan0 up`"]
        );
        host.set_up(true).unwrap();
        assert_eq!(until(link, |link| link.trouble().is_none()).last().unwrap(), "lan0 is up");
        works_both_ways(link, peer);

        host.set_carrier(false).unwrap();
        assert_eq!(falls_ill(link, "no-carrier").len(), 1);
        host.set_carrier(true).unwrap();
        until(link, |link| link.trouble().is_none());
        works_both_ways(link, peer);
        assert_eq!((counter(link, "link_outages"), counter(link, "link_reopenings")), (2, 0));
    });
}

#[test]
fn a_recreated_interface_is_adopted_with_its_address_its_mtu_and_the_memberships() {
    with_both(&Lab::builder().mtu(9000), |host, link, peer| {
        link.subscribe(group(2)).unwrap();
        let old_address = link.address();
        host.delete_interface().unwrap();
        falls_ill(link, "link-gone");
        goes_quiet(link);
        send_all(link, peer.address(), &frames(500, 64));
        assert_eq!(counter(link, "link_send_dropped_down"), 500);
        link.unsubscribe(group(2));
        link.subscribe(group(3)).unwrap();

        reopens(link, || host.create_interface(1400).unwrap());
        assert_ne!(link.address(), old_address);
        assert_eq!(link.mtu(), 1400);
        assert_eq!([1, 2, 3].map(|number| is_in_filter(host, group(number))), [true, false, true]);
        works_both_ways(link, peer);
        deliver(peer, link, &frames(3, 1400));
    });
}

#[test]
fn a_link_that_slept_through_a_recreation_counts_what_it_left_unread() {
    with_both(&Lab::builder(), |host, link, peer| {
        goes_quiet(link);
        send_all(peer, group(1), &frames(1, 64));
        eventually("the frame arrives", || is_readable(link));
        reopens(link, || {
            host.delete_interface().unwrap();
            host.create_interface(1500).unwrap();
        });
        assert_eq!(counter(link, "link_receive_dropped_closed"), 1);
        works_both_ways(link, peer);
    });
}

#[test]
fn a_new_mac_address_is_adopted() {
    with_both(&Lab::builder(), |host, link, peer| {
        let log = reopens(link, || set_address(host, [2, 1, 2, 3, 4, 5]));
        let [line] = &log[..] else { panic!("{log:?}") };
        assert!(line.starts_with("lan0: reopened with the address 02:01:02:03:04:05"), "{line}");
        works_both_ways(link, peer);
        deliver(peer, link, &frames(3, 64));
    });
}

#[test]
fn the_mtu_is_followed_down_below_the_minimum_and_up() {
    with_both(&Lab::builder().mtu(9000), |host, link, peer| {
        reopens(link, || host.set_mtu(1300).unwrap());
        assert_eq!(link.mtu(), 1300);
        deliver(link, peer, &frames(3, 1300));

        host.set_mtu(1000).unwrap();
        let log = falls_ill(link, "mtu-too-small");
        assert!(log[0].contains("is 1000, and xAMp needs 1200"), "{log:?}");
        assert_eq!(link.mtu(), 1300);

        reopens(link, || host.set_mtu(9000).unwrap());
        deliver(link, peer, &frames(3, 9000));
        deliver(peer, link, &frames(3, 9000));
    });
}

#[test]
fn the_packet_link_takes_no_notice_of_queues() {
    let Some(lab) = lab_or_skip(Lab::builder().queues(4)) else { return };
    let [mut link, mut peer] = [0, 1].map(|it| try_open(lab.host(it), LinkChoice::Packet).unwrap());
    link.subscribe(group(1)).unwrap();
    for queues in [1, 4] {
        set_queues(lab.host(0), queues).unwrap();
        lab.host(0).set_up(true).unwrap();
        works_both_ways(&mut *link, &mut *peer);
    }
    assert_eq!(counter(&mut *link, "link_reopenings"), 0);
}

#[test]
fn xdp_binds_queues_that_are_added_and_the_kernel_lets_none_be_taken_away() {
    let Some(lab) = lab_or_skip(Lab::builder().queues(4)) else { return };
    set_queues(lab.host(0), 1).unwrap();
    let Some(mut link) = open_or_skip(lab.host(0), LinkChoice::Xdp) else { return };
    let mut peer = try_open(lab.host(1), LinkChoice::Packet).unwrap();
    link.subscribe(group(1)).unwrap();
    let log = reopens(&mut *link, || set_queues(lab.host(0), 4).unwrap());
    assert!(log.iter().any(|line| line.contains("4 queues")), "{log:?}");
    assert_eq!(set_queues(lab.host(0), 2).unwrap_err().raw_os_error(), Some(libc::EINVAL));
    lab.host(0).set_up(true).unwrap();
    works_both_ways(&mut *link, &mut *peer);
}

#[test]
fn a_failure_to_reopen_is_logged_once_and_retried_without_spinning() {
    with_both(&Lab::builder(), |host, link, peer| {
        add_bridge(host);
        let log = falls_ill(link, "link-failed");
        assert!(log.last().unwrap().contains(r#""lan0" is a port of "upper0""#), "{log:?}");

        // Each attempt wakes the link, and they come after 0.1, 0.3, 0.7, 1.5 s and so on.
        let (start, mut attempts) = (now(), 0);
        let log = logged_by(|| {
            while attempts < 3 {
                thread::sleep(Duration::from_millis(1));
                attempts += usize::from(is_readable(link));
                assert_eq!(link.maintain(now()), None);
                assert!(now().since(start) < PATIENCE, "the link gave up");
            }
        });
        assert_eq!(log, [""; 0]);
        assert!(now().since(start) >= Duration::from_millis(350));

        reopens(link, || leave_bridge(host));
        works_both_ways(link, peer);
    });
}

#[test]
fn an_interface_that_returns_from_another_namespace_with_its_old_index_is_adopted() {
    for choice in BOTH {
        let Some(lab) = lab_or_skip(Lab::builder().hosts(3)) else { return };
        let (home, away) = (lab.host(0), lab.host(2));
        let Some(()) = add_macvlan_or_skip(home) else { return };
        let Some(mut link) = opened_or_skip(try_open_on(home, UPPER, choice)) else { return };
        let mut peer = try_open(lab.host(1), LinkChoice::Packet).unwrap();
        link.subscribe(group(1)).unwrap();
        let index = || home.run(|| if_nametoindex(UPPER)).unwrap().unwrap();
        let old_index = index();
        reopens(&mut *link, || {
            move_upper(home, away);
            move_upper(away, home);
        });
        assert_eq!(index(), old_index);
        works_both_ways(&mut *link, &mut *peer);
    }
}
