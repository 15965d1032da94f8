//! What passes between the hosts of a lab, and what does not.

#![forbid(unsafe_code)]

use std::fs;
use std::io::ErrorKind;
use std::net::{Ipv4Addr, UdpSocket};
use std::time::Duration;

use xamp_lab::{Host, INTERFACE, Lab, lab_or_skip};

const PORT: u16 = 7000;
/// Broadcasts need no ARP, which would hold a datagram back during a cut and send it afterwards.
const EVERYONE: Ipv4Addr = Ipv4Addr::new(10, 77, 0, 255);

struct Endpoint(UdpSocket);

impl Endpoint {
    fn on(host: &Host) -> Self {
        let socket = host.run(|| UdpSocket::bind((Ipv4Addr::UNSPECIFIED, PORT))).unwrap().unwrap();
        socket.set_broadcast(true).unwrap();
        Self(socket)
    }

    fn send(&self, to: Ipv4Addr, text: &str) {
        self.0.send_to(text.as_bytes(), (to, PORT)).unwrap();
    }

    /// The next datagram from `sender` within `patience`. Others, such as the echo of the
    /// endpoint's own broadcasts, are passed over.
    fn next_from(&self, sender: &Host, patience: Duration) -> Option<String> {
        self.0.set_read_timeout(Some(patience)).unwrap();
        let mut bytes = vec![0; 65_536];
        loop {
            match self.0.recv_from(&mut bytes) {
                Ok((length, from)) if from.ip() == sender.ip_address() => {
                    return Some(String::from_utf8_lossy(&bytes[..length]).into_owned());
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => return None,
                Err(error) => assert_eq!(error.kind(), ErrorKind::Interrupted),
                Ok(_) => {}
            }
        }
    }

    #[track_caller]
    fn expect(&self, sender: &Host, text: &str) {
        assert_eq!(self.next_from(sender, Duration::from_secs(30)).as_deref(), Some(text));
    }

    #[track_caller]
    fn expect_silence(&self, sender: &Host) {
        assert_eq!(self.next_from(sender, Duration::from_millis(100)), None);
    }
}

/// Each interface of the calling thread's namespace, with the frames that it has received.
fn received_frames() -> Vec<(String, u64)> {
    let table = fs::read_to_string("/proc/thread-self/net/dev").unwrap();
    let row = |line: &str| {
        let (name, counters) = line.trim().split_once(':')?;
        Some((name.to_owned(), counters.split_whitespace().nth(1)?.parse().ok()?))
    };
    table.lines().filter_map(row).collect()
}

fn frames_received_by(host: &Host) -> u64 {
    host.run(received_frames).unwrap().iter().find(|(name, _)| name == INTERFACE).unwrap().1
}

#[test]
fn the_very_first_datagram_passes_between_any_two_hosts() {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(3)) else { return };
    let endpoints: Vec<_> = lab.hosts().iter().map(Endpoint::on).collect();
    for (sender, from) in lab.hosts().iter().zip(&endpoints) {
        for (receiver, to) in lab.hosts().iter().zip(&endpoints) {
            from.send(receiver.ip_address(), "hello");
            to.expect(sender, "hello");
        }
    }
}

#[test]
fn a_broadcast_reaches_all_of_128_hosts() {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(128)) else { return };
    let endpoints: Vec<_> = lab.hosts().iter().map(Endpoint::on).collect();
    endpoints[127].send(EVERYONE, "hello all");
    for endpoint in &endpoints {
        endpoint.expect(lab.host(127), "hello all");
    }
}

#[test]
fn a_full_datagram_is_one_jumbo_frame_but_several_ordinary_ones() {
    for (mtu, frames) in [(9000, 1), (1500, 7)] {
        let Some(lab) = lab_or_skip(Lab::builder().mtu(mtu)) else { return };
        let (first, second) = (Endpoint::on(lab.host(0)), Endpoint::on(lab.host(1)));
        let text = "x".repeat(9000 - 20 - 8);
        first.send(EVERYONE, &text);
        second.expect(lab.host(0), &text);
        assert_eq!(frames_received_by(lab.host(1)), frames);
    }
}

#[test]
fn an_unplugged_host_is_deaf_and_dumb_without_an_error_until_it_is_plugged_in() {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(3)) else { return };
    let [cut, second, third] = [0, 1, 2].map(|index| Endpoint::on(lab.host(index)));

    lab.host(0).set_plugged(false).unwrap();
    cut.send(EVERYONE, "lost");
    second.send(EVERYONE, "for the others");
    third.expect(lab.host(1), "for the others");
    second.expect_silence(lab.host(0));
    cut.expect_silence(lab.host(1));

    lab.host(0).set_plugged(true).unwrap();
    cut.send(EVERYONE, "back");
    second.expect(lab.host(0), "back");
    second.send(EVERYONE, "welcome");
    cut.expect(lab.host(1), "welcome");
}

#[test]
fn a_host_whose_interface_is_down_is_told_so_and_sends_as_soon_as_it_is_up() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let (first, second) = (Endpoint::on(lab.host(0)), Endpoint::on(lab.host(1)));
    for _ in 0..3 {
        lab.host(0).set_up(false).unwrap();
        let refusal = first.0.send_to(b"refused", (EVERYONE, PORT)).unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::NetworkUnreachable);

        lab.host(0).set_up(true).unwrap();
        first.send(EVERYONE, "up again");
        second.expect(lab.host(0), "up again");
    }
}

#[test]
fn a_cut_outlasts_a_restart_of_the_interface() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let (first, second) = (Endpoint::on(lab.host(0)), Endpoint::on(lab.host(1)));
    lab.host(0).set_plugged(false).unwrap();
    lab.host(0).set_up(false).unwrap();
    lab.host(0).set_up(true).unwrap();
    first.send(EVERYONE, "lost");
    second.expect_silence(lab.host(0));
}

#[test]
fn two_labs_with_the_same_addresses_do_not_hear_each_other() {
    let Some(loud) = lab_or_skip(Lab::builder()) else { return };
    let quiet = Lab::new(2).unwrap();
    let [sender, neighbour, stranger] =
        [loud.host(0), loud.host(1), quiet.host(1)].map(Endpoint::on);
    sender.send(EVERYONE, "ours");
    neighbour.expect(loud.host(0), "ours");
    stranger.expect_silence(loud.host(0));
    // Nor does a lab chatter by itself.
    assert_eq!(frames_received_by(quiet.host(1)), 0);
}

#[test]
fn the_callers_own_network_stays_as_it_was() {
    let network = || {
        let names: Vec<_> = received_frames().into_iter().map(|(name, _)| name).collect();
        let settings = ["ipv6/conf/default/disable_ipv6", "bridge/bridge-nf-call-iptables"]
            .map(|setting| fs::read_to_string(format!("/proc/sys/net/{setting}")).ok());
        let namespace = fs::read_link("/proc/thread-self/ns/net").unwrap();
        (namespace, names.iter().any(|name| name == INTERFACE || name == "switch"), settings)
    };
    let before = network();
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    assert_ne!(lab.host(0).run(network).unwrap(), before);
    assert_eq!(network(), before);
}

#[test]
fn a_setting_out_of_range_is_refused_with_its_range() {
    let refusal = |builder: xamp_lab::LabBuilder| builder.build().unwrap_err().to_string();
    let lab = Lab::builder;
    assert_eq!(refusal(lab().hosts(129)), "a lab's number of hosts must be from 1 to 128, not 129");
    assert_eq!(refusal(lab().mtu(67)), "a lab's MTU must be from 68 to 65535, not 67");
    assert_eq!(refusal(lab().queues(0)), "a lab's number of queues must be from 1 to 64, not 0");
}
