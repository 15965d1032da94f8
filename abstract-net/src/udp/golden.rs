//! Pins the datagrams.

use xamp_lab::golden::Golden;

use super::datagram::{Body, Datagram, Greeting, Talk};
use super::endpoint::{DEFAULT_PORT, MULTICAST_PORT};
use super::mesh::channels::channel_of;
use super::sockets::{group_v4, group_v6};
use crate::golden::sample_frame;
use crate::{Address, ClusterId};

#[test]
fn the_places_where_links_meet_are_as_committed() {
    let (mut golden, cluster) = (Golden::open("udp-addresses"), ClusterId::of("xamp"));
    let mut pin = |name, bytes: &[u8]| golden.pin(name, bytes, |_| {});
    pin("port", &DEFAULT_PORT.to_be_bytes());
    pin("multicast-port", &MULTICAST_PORT.to_be_bytes());
    pin("ipv4-group-of-xamp", &group_v4(cluster).octets());
    pin("ipv6-group-of-xamp", &group_v6(cluster).octets());
    pin("channel-of-stations", &channel_of(cluster.stations_address()).to_le_bytes());
    pin("channel-of-orders", &channel_of(cluster.group_address("orders")).to_le_bytes());
}

#[test]
fn datagrams_are_as_committed() {
    let (mut golden, cluster) = (Golden::open("udp"), ClusterId::of("xamp"));
    let (source, other) = (Address([2, 0, 0, 0, 0, 1]), Address([2, 0, 0, 0, 0, 2]));
    let greeting = Greeting {
        token: 0x70,
        echo: 0xec,
        turns: 3,
        wants_answer: true,
        channels: 0x11,
        your_channels: 0x21,
        edition: 200,
        company: Some(0xc0),
    };
    let places = ["10.0.0.2:7450", "[fd00::2]:7451"].map(|it| (other, it.parse().unwrap()));
    for (name, talk) in [
        ("version", Talk::Unknown),
        ("beacon", Talk::Beacon { number: 300, channels: 0x11 }),
        ("heard", Talk::Heard { number: 300, of: other }),
        ("greeting", Talk::Greeting(greeting)),
        ("introductions", Talk::Introductions(places.into())),
        ("elsewhere", Talk::Elsewhere),
    ] {
        let (datagram, mut written) =
            (Datagram { source, body: Body::Talk(cluster, talk) }, vec![]);
        datagram.put(&mut written);
        golden
            .pin_extensible(name, &written, |it| assert_eq!(Datagram::read(it).unwrap(), datagram));
    }
    let (frame, mut written) = (&sample_frame(), Vec::new());
    let body = Body::Frame { sequence: 0x0102_0304_0506, destination: other, frame };
    let datagram = Datagram { source, body };
    datagram.put(&mut written);
    golden.pin("frame", &written, |bytes| assert_eq!(Datagram::read(bytes).unwrap(), datagram));
}
