//! The Wireshark dissector, run by `tshark`.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::Command;

use tempfile::NamedTempFile;
use xamp_abstract_net::{ClusterId, ETHER_TYPE, Envelope, Incarnation, Protocol};
use xamp_lab::golden::Golden;
use xamp_lab::{lab_or_skip, skip};

use super::capture::{capture, interrupt};
use super::support::*;

const BUGS: &str = "_ws.lua.error || _ws.malformed";

/// A sample's file and name, and then `field=values` for some fields, its last among them.
const KNOWN_VALUES: &str = "
stations beacon stations.beacon.sender.name=s3 stations.beacon.versions.highest=2 source=0x0000000000000001
stations hello-0 stations.hello.place.view.epoch=300 stations.hello.mtu=9000 stations.hello.versions.highest=2
stations hello-2 stations.hello.order.force.view.epoch=8 stations.hello.record.accepted=13
stations propose-0 stations.propose.view.table.name=s1,gone,s3 stations.propose.view.wire_version=1
stations name-in-use stations.name_in_use.size=4 stations.name_in_use.view.proposer=0x1122334455667788
stations probe stations.probe.serial=6 stations.probe.reception.arrived=0x0000000000000009
stations findings stations.findings.finding.symptom=7,0,15 stations.findings.finding.other=s3
clock tick clock.tick.agreed.rate=-300 clock.tick.receipt.span=100000,0
clock report clock.report.reading=1800000000000000006 clock.report.most_rate=8
control message control.sequence=1 message.locate.group=orders
control-messages enrol-0 message.enrol.enrolment.inside.sites=2 message.enrol.enrolment.inside.rules.merge.with.station=s2
control-messages report-0 message.report.past.position.held=300,20 message.report.applicant.claim.attempts=31
control-messages record-0 message.record.cut.decided=290,19 message.record.roster.member.name=ann,bob
control-messages record-1 message.record.roster.mtu=1500 message.record.roster.member.role.receives_anew.donor=0 message.record.roster.will.heir=0x0000000000000038
control-messages located message.located.location.token=0x70ce70ce00000001
letters offer-at-least letter.offer.options.to.name.member=ann,bob letter.offer.payload=68656c6c6f
letters inquiry letter.number=300 letter.inquiry.present=0x70ce70ce00000002
letters verdict-unknown-member letter.verdict.outcome.unknown_member.name.station=s1
transfer-letters want letter.want.until=216
transfer-letters slice letter.slice.number=200 letter.slice.payload=68656c6c6f
group sections group.promise.clock=301 group.accept.end.site=0,2 group.response.credit=256 group.request.count=3
group sections-and-repeated-data group.data.origin=1 group.data.sequence=300 record.whole.payload=68656c6c6f
casts whole cast.part.number=300 record.qos=1 record.whole.payload=68656c6c6f
casts receipts cast.receipt.number=300,7 cast.receipt.missing=0x0000000000000005
casts floor cast.floor=290
records tight record.priority=200 record.sender=3
records delta record.sent.time.nanoseconds=1152921504606846976 record.delta=20000000
records series record.series.count=3 record.series.payload=6869,796f75
records first record.first.total_length=70000
records all-extras record.call_tag=201 record.to.index=0,2 record.guest.offer=300 record.whole.payload=68656c6c6f
envelopes selective protocol=3 selected=04000000000000000000000000000080 group.site=1
envelopes first-link trailer.other=02:00:00:00:00:02 trailer.number=1108152157446
sealed frame sealed.session=0x000000000000aaaa sealed.counter=268435456 sealed.length=29 sealed.clock=300
udp greeting udp.link=02:00:00:00:00:01 talk.greeting.company=0x00000000000000c0
udp introductions talk.introductions.peer.address=::ffff:10.0.0.2,fd00::2 talk.introductions.peer.port=7450,7451
udp frame udp.number=1108152157446 stations.kind=7";

fn has_tshark() -> bool {
    let is_there = Command::new("tshark").arg("--version").output().is_ok();
    if !is_there {
        skip("tshark is not installed");
    }
    is_there
}

/// For each packet that passes the filter, the values of these fields.
fn tshark(file: &Path, filter: &str, fields: &[&str]) -> Vec<Vec<String>> {
    let mut command = Command::new("tshark");
    command.args(["-n", "-X", "lua_script:../packaging/wireshark/xamp.lua", "-T", "fields"]);
    command.args(["-Y", filter, "-r"]).arg(file).args(fields.iter().flat_map(|it| ["-e", it]));
    let output = command.output().unwrap();
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && !complaints.contains("Lua"), "{complaints}");
    let text = String::from_utf8_lossy(&output.stdout);
    text.lines().map(|line| line.split('\t').map(str::to_owned).collect()).collect()
}

fn pcap_of(packets: impl IntoIterator<Item = Vec<u8>>) -> NamedTempFile {
    let mut bytes = [0xa1b2_c3d4, 0x4_0002, 0, 0, 1 << 18, 1].map(u32::to_le_bytes).concat();
    for packet in packets {
        let length = packet.len() as u32;
        bytes.extend([0, 0, length, length].map(u32::to_le_bytes).concat());
        bytes.extend(packet);
    }
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    file
}

fn on_ethernet(frame: &[u8]) -> Vec<u8> {
    [&[2; 12][..], &ETHER_TYPE.to_be_bytes(), frame].concat()
}

/// Each sample as a whole frame, by its file and its name.
fn golden_frames() -> BTreeMap<String, Vec<u8>> {
    let enclose = |protocol, header: &[u8], body: &[u8]| {
        let (envelope, mut frame) = (Envelope::new(ClusterId::of("xamp"), Incarnation(1)), vec![]);
        envelope.seal(protocol, None, &[header, body].concat(), &mut frame);
        frame
    };
    let in_stream = |is_letter, message: &[u8]| {
        let length = (message.len() as u32).to_le_bytes();
        enclose(
            Protocol::Control,
            &[&[0; 10][..], &[is_letter, 0, 1, 1], &length].concat(),
            message,
        )
    };
    let mut frames = BTreeMap::new();
    for entry in fs::read_dir("../golden/wire").unwrap() {
        let path = entry.unwrap().path();
        let file = path.file_stem().unwrap().to_str().unwrap();
        for (name, bytes) in Golden::samples(file) {
            let frame = match file {
                "addresses" | "udp-addresses" | "replicas" => continue,
                "directory" | "directory-transport" => continue,
                "envelopes" | "sealed" | "udp" => bytes,
                "stations" => enclose(Protocol::Stations, &[], &bytes),
                "clock" => enclose(Protocol::Clock, &[], &bytes),
                "control" => enclose(Protocol::Control, &[], &bytes),
                "control-messages" => in_stream(0, &bytes),
                "letters" | "transfer-letters" => in_stream(1, &bytes),
                "group" | "casts" => enclose(Protocol::Group, &[], &bytes),
                "records" => enclose(Protocol::Group, b"anytoken\0\x10\0\x01\x01", &bytes),
                other => panic!("say how the samples of {other} make a frame"),
            };
            frames.insert(format!("{file} {name}"), frame);
        }
    }
    frames
}

#[test]
fn every_golden_frame_is_dissected_to_its_known_values() {
    if !has_tshark() {
        return;
    }
    let (frames, mut expected) = (golden_frames(), Vec::new());
    for line in KNOWN_VALUES.trim().lines() {
        let words = Vec::from_iter(line.split(' '));
        let index = frames.keys().position(|it| *it == words[..2].join(" ")).expect(line);
        let pairs = words[2..].iter().map(|it| it.split_once('=').unwrap());
        expected.extend(pairs.map(|(field, value)| (index, format!("xamp.{field}"), value)));
    }
    let mut fields = Vec::from_iter(expected.iter().map(|(_, field, _)| &field[..]));
    fields.sort_unstable();
    fields.dedup();
    let file = pcap_of(frames.values().map(|it| on_ethernet(it)));
    // A control message that the dissector cannot read is left as a part of the stream.
    let is_sound = format!("xamp && !({BUGS} || _ws.expert || xamp.control.stream)");
    let rows = tshark(file.path(), &is_sound, &fields);
    assert_eq!(rows.len(), frames.len());
    for (index, field, value) in &expected {
        assert_eq!(rows[*index][fields.binary_search(&&field[..]).unwrap()], *value, "{field}");
    }
}

#[test]
fn frames_that_are_cut_or_damaged_are_marked_and_raise_no_error() {
    if !has_tshark() {
        return;
    }
    let (mut packets, frames) = (Vec::new(), golden_frames());
    // The other variants have the same layout.
    let is_variant = |name: &str| name.ends_with(['1', '2', '3']) || name.contains("finding-");
    for (_, frame) in frames.iter().filter(|(name, _)| !is_variant(name)) {
        for at in 2..frame.len() {
            let mut damaged = frame.clone();
            damaged[at] ^= [0xff, 0x80, 0x01][at % 3];
            packets.extend([on_ethernet(&frame[..at]), on_ethernet(&damaged)]);
        }
    }
    let (count, file) = (packets.len(), pcap_of(packets));
    let rows = tshark(file.path(), &format!("xamp && !({BUGS})"), &["_ws.expert.message"]);
    assert_eq!(rows.len(), count);
    let marked = |text| rows.iter().filter(|row| row[0].contains(text)).count();
    assert!(marked("Cut short") > count * 2 / 5 && marked("Wrong checksum") > count / 3);
}

#[test]
fn the_frames_of_real_stations_are_dissected_from_a_capture_and_from_the_cable() {
    let Some(lab) = lab_or_skip(hosts(3)) else { return };
    if !has_tshark() {
        return;
    }
    let cable = Wiretap::on(lab.host(0));
    let key = KeyFile::new();
    let s1 = Node::start(lab.host(0), "s1", MULTICAST);
    let _keyed = Node::start(lab.host(2), "s3", &key.added_to(MULTICAST));
    let written = NamedTempFile::new().unwrap();
    let mut capture = capture(&s1, &format!("-w {}", written.path().display()));
    let nodes = [s1, Node::start(lab.host(1), "s2", MULTICAST)];
    await_cluster(&nodes);
    Chat::start(&nodes).finish_undisturbed(&nodes);
    interrupt(&mut capture);
    let tapped = pcap_of(cable.take_frames());

    let fields = [
        "_ws.expert.message",
        "xamp.stations.hello.name",
        "xamp.message.record.roster.member.station",
        "xamp.record.series.payload",
        "xamp.record.first.total_length",
        "xamp.clock.kind",
        "xamp.talk.kind",
        "xamp.sealed.key_id",
        "xamp.record.whole.payload",
    ];
    for (file, filter) in [(&written, "frame"), (&tapped, "udp")] {
        let rows = tshark(file.path(), &format!("{filter} && !icmp && !icmpv6"), &fields);
        let has = |column: usize, value| rows.iter().any(|row| row[column].contains(value));
        assert!(rows.iter().all(|row| row[0].is_empty() || row[0].contains("Time To Live")));
        assert!(has(1, "s1") && has(1, "s2") && has(2, "s1,s2") && has(5, "1") && has(5, "2"));
        // The second member's `1:1:`, and a large message.
        assert!((has(3, "313a313a") || has(8, "313a313a")) && has(4, "4004"));
        assert_eq!([has(6, "3"), has(7, "0x")], [filter == "udp"; 2]);
    }
}
