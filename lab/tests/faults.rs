//! Each fault does what it says, and no more.

#![forbid(unsafe_code)]

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::net::{Ipv4Addr, UdpSocket};
use std::time::{Duration, Instant};
use std::{fs, thread};

use xamp_lab::{BurstLimit, Fault, Frames, INTERFACE, Lab, lab_or_skip};

const PORT: u16 = 7000;
const EVERYONE: Ipv4Addr = Ipv4Addr::new(10, 77, 0, 255);
const HEADERS_BYTES: usize = 20 + 8;

struct Lan {
    lab: Lab,
    sockets: Vec<UdpSocket>,
}

impl Lan {
    fn new(hosts: usize) -> Option<Self> {
        let lab = lab_or_skip(Lab::builder().hosts(hosts))?;
        let open = || {
            let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, PORT)).unwrap();
            socket.set_broadcast(true).unwrap();
            socket.set_nonblocking(true).unwrap();
            socket
        };
        let sockets = lab.hosts().iter().map(|host| host.run(open).unwrap()).collect();
        Some(Self { lab, sockets })
    }

    /// Sends one frame that an MTU of `bytes` just holds.
    fn send(&self, from: usize, to: Ipv4Addr, bytes: usize) {
        self.sockets[from].send_to(&vec![0; bytes - HEADERS_BYTES], (to, PORT)).unwrap();
    }

    /// The sender, receiver and size of what has come: `least` frames, and any that follow soon.
    fn arrivals(&self, least: usize) -> Vec<(usize, usize, usize)> {
        let (mut arrivals, mut bytes) = (Vec::new(), [0; 9000]);
        let give_up = Instant::now() + Duration::from_secs(30);
        loop {
            let is_last_look = arrivals.len() >= least || Instant::now() > give_up;
            thread::sleep(Duration::from_millis(10));
            for (receiver, socket) in self.sockets.iter().enumerate() {
                while let Ok((length, from)) = socket.recv_from(&mut bytes) {
                    let hosts = self.lab.hosts();
                    let sender = hosts.iter().position(|it| from.ip() == it.ip_address()).unwrap();
                    if sender != receiver {
                        arrivals.push((sender, receiver, length + HEADERS_BYTES));
                    }
                }
            }
            if is_last_look {
                return arrivals;
            }
        }
    }

    /// Has every host broadcast, and expects that exactly the paths that are not cut carry it.
    #[track_caller]
    fn expect_cut(&self, is_cut: impl Fn(usize, usize) -> bool) {
        let hosts = 0..self.sockets.len();
        let open: BTreeSet<_> = (hosts.clone())
            .flat_map(|from| hosts.clone().map(move |to| (from, to, 100)))
            .filter(|&(from, to, _)| from != to && !is_cut(from, to))
            .collect();
        hosts.for_each(|from| self.send(from, EVERYONE, 100));
        assert_eq!(BTreeSet::from_iter(self.arrivals(open.len())), open);
    }

    /// Sends frames of these sizes from host 0, and expects some of them at host 1.
    #[track_caller]
    fn expect_sizes(&self, sent: &[(Ipv4Addr, usize)], expected: &[usize]) {
        sent.iter().for_each(|&(to, bytes)| self.send(0, to, bytes));
        let mut sizes: Vec<_> = self.arrivals(expected.len()).iter().map(|it| it.2).collect();
        sizes.sort();
        assert_eq!(sizes, expected);
    }
}

#[test]
fn each_cut_closes_its_own_paths_and_healing_opens_them() {
    let Some(lan) = Lan::new(5) else { return };
    let with = |faults: &[Fault]| lan.lab.set_faults(faults).map(|()| &lan).unwrap();
    let side = |host: usize| ["a", "b", "a", "rest", "rest"][host];

    with(&[Fault::partition([vec![0, 2], vec![1]])]).expect_cut(|from, to| side(from) != side(to));
    with(&[Fault::one_way(3, 1)]).expect_cut(|from, to| (from, to) == (3, 1));
    with(&[Fault::between(0, 4)]).expect_cut(|from, to| matches!((from, to), (0, 4) | (4, 0)));
    with(&[Fault::around(2)]).expect_cut(|from, to| from == 2 || to == 2);
    with(&[Fault::from_host(1), Fault::to_host(3)]).expect_cut(|from, to| from == 1 || to == 3);
    with(&[]).expect_cut(|_, _| false);
}

#[test]
fn thirty_faults_fit_a_port_of_the_largest_lab() {
    let Some(lan) = Lan::new(128) else { return };
    let mut faults = vec![Fault::to_host(5).only(Frames::Unicast).share(0.5); 29];
    faults.push(Fault::to_host(5).only(Frames::LargerThan(100)));
    lan.lab.set_faults(&faults).unwrap();
    for (from, bytes) in [(0, 100), (0, 101), (127, 100), (127, 101)] {
        lan.send(from, EVERYONE, bytes);
    }
    let arrivals = lan.arrivals(4 * 127 - 2);
    let at_5: BTreeSet<_> = arrivals.into_iter().filter(|it| it.1 == 5).collect();
    assert_eq!(at_5, [(0, 5, 100), (127, 5, 100)].into());

    let longest = Fault::to_host(5).only(Frames::IpMulticast).share(0.5);
    lan.lab.set_faults(&vec![longest; 28]).unwrap();
    let refusal = lan.lab.set_faults(&vec![Fault::to_host(5); 40]).unwrap_err();
    assert_eq!(refusal.to_string(), "40 faults are too many for one port");
}

#[test]
fn a_filter_drops_one_kind_of_frame() {
    let Some(lan) = Lan::new(2) else { return };
    let peer = lan.lab.host(1).ip_address();
    let sent = [(EVERYONE, 100), (peer, 1000), (peer, 1001), (EVERYONE, 1500)];
    // This also lets ARP learn the address while broadcasts pass.
    lan.expect_sizes(&sent, &[100, 1000, 1001, 1500]);
    for (frames, passing) in [
        (Frames::Multicast, [1000, 1001]),
        (Frames::Unicast, [100, 1500]),
        (Frames::LargerThan(1000), [100, 1000]),
    ] {
        lan.lab.set_faults(&[Fault::around(1).only(frames)]).unwrap();
        lan.expect_sizes(&sent, &passing);
    }
}

#[test]
fn loss_takes_its_share_in_its_direction() {
    let Some(lan) = Lan::new(2) else { return };
    lan.lab.set_faults(&[Fault::from_host(0).share(0.25)]).unwrap();
    let mut heard = [0; 2];
    for _ in 0..40 {
        (0..100).for_each(|frame| lan.send(frame % 2, EVERYONE, 100));
        lan.arrivals(50 + 10).iter().for_each(|&(from, ..)| heard[from] += 1);
    }
    // The margin is over seven standard deviations.
    assert!((1350..1650).contains(&heard[0]) && heard[1] == 2000, "{heard:?}");
}

#[test]
fn a_burst_limit_keeps_the_head_of_a_burst_and_drops_its_tail() {
    let Some(lan) = Lan::new(2) else { return };
    let burst: Vec<_> = (1461..=1500).collect();
    lan.lab.host(1).set_burst_limit(Some(BurstLimit::new(8, 1))).unwrap();
    burst.iter().for_each(|&bytes| lan.send(0, EVERYONE, bytes));
    let sizes: Vec<_> = lan.arrivals(8).iter().map(|it| it.2).collect();
    assert!(burst[..8].iter().all(|it| sizes.contains(it)) && sizes.len() < 20, "{sizes:?}");

    lan.lab.host(1).set_burst_limit(None).unwrap();
    lan.arrivals(0);
    lan.expect_sizes(&Vec::from_iter(burst.iter().map(|&bytes| (EVERYONE, bytes))), &burst);
}

#[test]
fn a_host_with_a_smaller_mtu_misses_large_frames_until_it_is_raised() {
    let Some(lan) = Lan::new(2) else { return };
    let sent = [(EVERYONE, 1300), (EVERYONE, 1500)];
    lan.lab.host(1).set_mtu(1300).unwrap();
    lan.expect_sizes(&sent, &[1300]);
    lan.lab.host(1).set_mtu(1500).unwrap();
    lan.expect_sizes(&sent, &[1300, 1500]);
}

#[test]
fn a_deleted_interface_is_gone_and_comes_back_under_the_same_faults() {
    let Some(lan) = Lan::new(3) else { return };
    let host = lan.lab.host(1);
    let interfaces = || host.run(|| fs::read_to_string("/proc/thread-self/net/dev").unwrap());
    lan.lab.set_faults(&[Fault::one_way(2, 1)]).unwrap();

    host.delete_interface().unwrap();
    assert!(!interfaces().unwrap().contains(INTERFACE));
    lan.lab.set_faults(&[Fault::between(2, 1)]).unwrap();

    host.create_interface(1300).unwrap();
    assert!(interfaces().unwrap().contains(INTERFACE));
    lan.expect_cut(|from, to| matches!((from, to), (1, 2) | (2, 1)));
    lan.lab.set_faults(&[Fault::to_host(2)]).unwrap();
    lan.expect_sizes(&[(EVERYONE, 1300), (EVERYONE, 1500)], &[1300]);
}

#[test]
fn a_host_without_a_carrier_is_cut_off_until_it_is_back() {
    let Some(lan) = Lan::new(2) else { return };
    lan.lab.host(1).set_carrier(false).unwrap();
    lan.expect_sizes(&[(EVERYONE, 100)], &[]);
    lan.lab.host(1).set_carrier(true).unwrap();
    lan.expect_cut(|_, _| false);
}

#[test]
fn a_fault_that_makes_no_sense_is_refused_and_changes_nothing() {
    let Some(lan) = Lan::new(2) else { return };
    for (fault, why) in [
        (Fault::one_way(0, 2), "a fault names host 2, but the last is 1"),
        (Fault::partition([[0], [0]]), "a fault names host 0 twice"),
        (Fault::around(0).share(f64::NAN), "a fault's share must be from 0 to 1, not NaN"),
    ] {
        let refusal = lan.lab.set_faults(&[Fault::around(1), fault]).unwrap_err();
        assert_eq!((refusal.kind(), refusal.to_string().as_str()), (ErrorKind::InvalidInput, why));
    }
    lan.expect_cut(|_, _| false);
}
