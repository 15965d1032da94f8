//! The second network, IPv6, IP multicast, sites, and the count of what passes.

#![forbid(unsafe_code)]

use std::io::{ErrorKind, Read, Write};
use std::net::{
    IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6, TcpListener, TcpStream, UdpSocket,
};
use std::time::{Duration, Instant};

use xamp_lab::{Cable, Fault, Frames, Host, Lab, SecondNetwork, lab_or_skip};

const PORT: u16 = 7000;
const GROUP: Ipv4Addr = Ipv4Addr::new(239, 1, 2, 3);
const IPV6_GROUP: Ipv6Addr = Ipv6Addr::new(0xff12, 0, 0, 0, 0, 0, 0, 0x77);

/// One sender, and the socket that it sends to.
struct Path {
    sender: UdpSocket,
    receiver: UdpSocket,
    destination: SocketAddr,
}

impl Path {
    /// From this address of host 0 to that address of host 1.
    fn new(lab: &Lab, from: impl Into<IpAddr>, to: impl Into<IpAddr>) -> Self {
        Self::to_socket(lab, from.into(), SocketAddr::new(to.into(), 0))
    }

    fn to_socket(lab: &Lab, from: IpAddr, to: SocketAddr) -> Self {
        let (sender, receiver) = (bind(lab.host(0), (from, 0).into()), bind(lab.host(1), to));
        sender.set_broadcast(true).unwrap();
        let mut destination = to;
        destination.set_port(receiver.local_addr().unwrap().port());
        Self { sender, receiver, destination }
    }

    /// Broadcasts need no ARP, which would hold a datagram back during a cut.
    fn broadcast(lab: &Lab, cable_of: fn(&Host) -> &Cable) -> Self {
        let from = cable_of(lab.host(0)).ip_address();
        Self::new(lab, from, from | Ipv4Addr::new(0, 0, 0, 255))
    }

    fn carries(&self, bytes: usize, patience: Duration) -> bool {
        self.receiver.set_read_timeout(Some(patience)).unwrap();
        self.sender.send_to(&vec![0; bytes], self.destination).is_ok()
            && self.receiver.recv(&mut [0; 4000]).is_ok()
    }

    fn is_open(&self) -> bool {
        self.carries(100, Duration::from_secs(20))
    }

    fn is_cut(&self) -> bool {
        !self.carries(100, Duration::from_millis(30))
    }
}

fn bind(host: &Host, address: SocketAddr) -> UdpSocket {
    host.run(|| UdpSocket::bind(address)).unwrap().unwrap()
}

fn has_address(host: &Host, address: impl Into<IpAddr>) -> bool {
    let address = (address.into(), 0);
    host.run(|| UdpSocket::bind(address)).unwrap().is_ok()
}

fn received_frames(cable: &Cable) -> u64 {
    cable.statistics().unwrap().received_frames
}

#[test]
fn each_way_to_break_the_second_cable_spares_the_first() {
    let Some(lab) = lab_or_skip(Lab::builder().second_network(SecondNetwork::OwnSwitch)) else {
        return;
    };
    let cable = lab.host(1).second();
    assert_eq!((cable.interface(), cable.ip_address()), ("lan1", Ipv4Addr::new(10, 78, 0, 2)));
    let (first, second) = (Path::broadcast(&lab, Host::first), Path::broadcast(&lab, Host::second));
    let cut = [Fault::around(1)];
    let switches: [&dyn Fn(bool) -> std::io::Result<()>; 6] = [
        &|works| cable.set_up(works),
        &|works| cable.set_plugged(works),
        &|works| cable.set_carrier(works),
        &|works| cable.set_mtu(if works { 1500 } else { 68 }),
        &|works| if works { cable.create_interface(1500) } else { cable.delete_interface() },
        &|works| lab.set_second_faults(if works { &[] } else { &cut }),
    ];
    for (number, set_working) in switches.iter().enumerate() {
        set_working(false).unwrap();
        assert!(first.is_open() && second.is_cut(), "way {number}");
        set_working(true).unwrap();
        assert!(second.is_open(), "way {number}");
    }
    lab.set_faults(&cut).unwrap();
    assert!(first.is_cut() && second.is_open());
}

#[test]
fn a_broadcast_crosses_to_the_other_network_only_on_the_same_switch() {
    for (network, crossings) in [(SecondNetwork::OwnSwitch, 0), (SecondNetwork::SameSwitch, 1)] {
        let Some(lab) = lab_or_skip(Lab::builder().second_network(network)) else { return };
        let path = Path::broadcast(&lab, Host::first);
        assert!(path.is_open());
        assert!(lab.hosts().iter().all(|host| received_frames(host.second()) == crossings));
    }
}

#[test]
fn on_one_switch_an_address_is_reached_only_by_its_own_cable() {
    let Some(lab) = lab_or_skip(Lab::builder().second_network(SecondNetwork::SameSwitch)) else {
        return;
    };
    let [from, to] = [0, 1].map(|host| lab.host(host).second());
    let path = Path::new(&lab, from.ip_address(), to.ip_address());
    to.set_plugged(false).unwrap();
    assert!(path.is_cut());
    assert!(Path::new(&lab, lab.host(0).ip_address(), lab.host(1).ip_address()).is_open());
}

#[test]
fn ipv6_works_at_once_and_after_each_outage() {
    let builder = Lab::builder().ipv6().second_network(SecondNetwork::OwnSwitch);
    let Some(lab) = lab_or_skip(builder) else { return };
    for (cable_of, address) in
        [(Host::first as fn(&Host) -> &Cable, "fd77::1"), (Host::second, "fd78::1")]
    {
        let [from, to] = [0, 1].map(|host| cable_of(lab.host(host)));
        assert_eq!(from.ipv6_address().to_string(), address);
        let is_open = || Path::new(&lab, from.ipv6_address(), to.ipv6_address()).is_open();
        assert!(is_open());
        from.set_up(false).and_then(|()| from.set_up(true)).unwrap();
        assert!(is_open());
        from.set_mtu(1000).and_then(|()| from.set_mtu(1500)).unwrap();
        assert!(is_open());
        from.delete_interface().and_then(|()| from.create_interface(1500)).unwrap();
        assert!(is_open());
    }
    let refusal = Lab::builder().ipv6().mtu(1279).build().unwrap_err();
    assert_eq!(refusal.to_string(), "a lab's MTU must be from 1280 to 65535, not 1279");
}

#[test]
fn addresses_change_while_the_lab_runs_and_outlast_the_interface() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let (host, cable) = (lab.host(1), lab.host(1).first());
    assert!(!has_address(host, host.ipv6_address()));
    for host in lab.hosts() {
        host.first().add_address(host.ipv6_address()).unwrap();
    }
    assert!(Path::new(&lab, lab.host(0).ipv6_address(), host.ipv6_address()).is_open());

    let moved = Ipv4Addr::new(10, 77, 0, 200);
    cable.add_address(moved).unwrap();
    assert_eq!(cable.add_address(moved).unwrap_err().kind(), ErrorKind::AlreadyExists);
    cable.remove_address(host.ip_address()).unwrap();
    cable.remove_address(host.ipv6_address()).unwrap();
    assert!(Path::new(&lab, lab.host(0).ip_address(), moved).is_open());
    for _ in 0..2 {
        assert!(has_address(host, moved));
        assert!(!has_address(host, host.ip_address()) && !has_address(host, host.ipv6_address()));
        cable.delete_interface().and_then(|()| cable.create_interface(1500)).unwrap();
    }
}

#[test]
fn ip_multicast_passes_until_a_fault_drops_it_and_nothing_else() {
    let Some(lab) = lab_or_skip(Lab::builder().ipv6()) else { return };
    let [from, to] = [0, 1].map(|host| lab.host(host).first());
    let ipv4 = Path::new(&lab, from.ip_address(), GROUP);
    ipv4.receiver.join_multicast_v4(&GROUP, &to.ip_address()).unwrap();
    let group_on =
        |cable: &Cable| SocketAddrV6::new(IPV6_GROUP, PORT, 0, cable.interface_index().unwrap());
    let mut ipv6 = Path::to_socket(&lab, from.ipv6_address().into(), group_on(to).into());
    ipv6.receiver.join_multicast_v6(&IPV6_GROUP, to.interface_index().unwrap()).unwrap();
    ipv6.destination = group_on(from).into();
    let fragmented_bytes = 3000;
    for path in [&ipv4, &ipv6] {
        assert!(path.is_open() && path.carries(fragmented_bytes, Duration::from_secs(20)));
    }

    lab.set_faults(&[Fault::around(1).only(Frames::IpMulticast)]).unwrap();
    for path in [&ipv4, &ipv6] {
        assert!(path.is_cut() && !path.carries(fragmented_bytes, Duration::from_millis(30)));
    }
    // The hosts have yet to learn each other's MAC addresses.
    assert!(Path::new(&lab, from.ip_address(), to.ip_address()).is_open());
    assert!(Path::new(&lab, from.ipv6_address(), to.ipv6_address()).is_open());
    assert!(Path::new(&lab, from.ip_address(), Ipv4Addr::BROADCAST).is_open());
}

#[test]
fn every_host_has_a_working_loopback() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    for host in lab.hosts() {
        for address in [IpAddr::from(Ipv4Addr::LOCALHOST), Ipv6Addr::LOCALHOST.into()] {
            let [sender, receiver] = [0, PORT].map(|port| bind(host, (address, port).into()));
            assert!(Path { sender, receiver, destination: (address, PORT).into() }.is_open());
        }
    }
}

#[test]
fn statistics_count_frames_and_bytes_each_way() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let path = Path::broadcast(&lab, Host::first);
    assert!((0..3).all(|_| path.is_open()));
    let counts = |host| {
        let it = lab.host(host).first().statistics().unwrap();
        [it.sent_frames, it.sent_bytes, it.received_frames, it.received_bytes]
    };
    let bytes = 3 * (14 + 20 + 8 + 100);
    assert_eq!([counts(0), counts(1)], [[3, bytes, 0, 0], [0, 0, 3, bytes]]);
}

const DELAY: Duration = Duration::from_millis(30);

#[test]
fn tcp_crosses_between_sites_whole_and_late() {
    let Some(lab) = lab_or_skip(Lab::builder().sites(2, DELAY)) else { return };
    let listener = lab.host(1).run(|| TcpListener::bind(("0.0.0.0", PORT))).unwrap().unwrap();
    let (address, start) = ((lab.host(1).ip_address(), PORT), Instant::now());
    let mut sender = lab.host(0).run(|| TcpStream::connect(address)).unwrap().unwrap();
    assert!(start.elapsed() >= 2 * DELAY);

    let sent = Vec::from_iter((0..300_000).map(|index| (index % 251) as u8));
    let mut received = vec![0; sent.len()];
    let mut receiver = listener.accept().unwrap().0;
    receiver.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| sender.write_all(&sent).unwrap());
        receiver.read_exact(&mut received).unwrap();
    });
    assert!(received == sent);
}

#[test]
fn a_cut_is_silent_and_spares_each_side() {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(4).sites(3, DELAY)) else { return };
    let address = |host: usize| SocketAddr::from((lab.host(host).ip_address(), PORT));
    let sockets = [0, 1, 2, 3].map(|host| bind(lab.host(host), address(host)));
    let send = |to, length| sockets[0].send_to(&vec![0; length], address(to)).unwrap();
    let receive = |host: usize| {
        sockets[host].set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        sockets[host].recv(&mut [0; 100]).unwrap()
    };

    lab.wan().cut(&[0, 2]);
    // Nobody listens, so whatever arrived would be answered with a reset.
    let attempt = lab.host(0).run(|| TcpStream::connect_timeout(&address(1), 4 * DELAY)).unwrap();
    assert_eq!(attempt.unwrap_err().kind(), ErrorKind::TimedOut);
    lab.wan().take_frames(0, 1);
    for host in 1..4 {
        send(host, 10);
    }
    assert_eq!([receive(2), receive(3)], [10, 10]);

    lab.wan().heal();
    send(1, 20);
    assert_eq!(receive(1), 20);
    // The headers take 42 bytes.
    assert_eq!(lab.wan().take_frames(0, 1), [(52, 1), (62, 1)].into());
    assert_eq!(lab.wan().take_frames(0, 2), [(52, 1)].into());
}
