//! What a third party on the LAN can read, and what sending it again does.

use std::slice;

use super::support::*;

const SECRET: &str = "the eagle lands at dawn";
const GROUP: &str = "conspirators";
const SENDER: &str = "whisperer";
const MESSAGES: usize = 10;

const ETHERNET_BYTES: usize = 14;
const IPV4_AND_UDP_BYTES: usize = 28;

fn holds(frames: &[Vec<u8>], text: &str) -> bool {
    frames.iter().any(|frame| frame.windows(text.len()).any(|it| it == text.as_bytes()))
}

/// The frame as a card would have sent it, if it is a station's.
fn replayable(mut frame: Vec<u8>) -> Option<Vec<u8>> {
    match (&frame[12..ETHERNET_BYTES], frame[ETHERNET_BYTES + 9]) {
        ([0x88, 0xb5], _) => {}
        // The kernel left UDP's checksum to the card, and 0 means that there is none.
        ([0x08, 0x00], 17) => {
            frame[..ETHERNET_BYTES + IPV4_AND_UDP_BYTES].last_chunk_mut::<2>()?.fill(0)
        }
        _ => return None,
    }
    (frame.len() <= ETHERNET_BYTES + 1500).then_some(frame)
}

/// Sends the frames again from where they came, and waits until a counter has grown by `least`.
#[track_caller]
fn replay(tap: &Wiretap, frames: &[Vec<u8>], receiver: &Node, counter: &str, least: u64) {
    let before = receiver.count(counter);
    frames.iter().for_each(|frame| tap.send(frame));
    receiver.await_count(counter, before + least);
}

#[test]
fn only_a_key_hides_messages_and_names() {
    let cases = [PACKET, MULTICAST].into_iter().flat_map(|it| [(it, false), (it, true)]);
    side_by_side(
        cases,
        |_| hosts(2),
        |lab, (link, has_key)| {
            let (key, tap) = (KeyFile::new(), Wiretap::on(lab.host(0)));
            let flags = key.added_if(has_key, link);
            let nodes =
                [(0, SENDER), (1, "s2")].map(|(it, name)| Node::start(lab.host(it), name, &flags));
            await_cluster(&nodes);
            let member = nodes[1].site.join(GROUP);
            nodes[0].site.run(&format!("send {GROUP}")).write(SECRET).succeeds();
            member.await_stdout(SECRET);
            let frames = tap.take_frames();
            for text in [SECRET, GROUP, SENDER] {
                assert_eq!(holds(&frames, text), !has_key, "{text}");
            }
        },
    );
}

#[test]
fn replayed_frames_have_no_effect_even_after_a_restart() {
    side_by_side(
        [PACKET, MULTICAST],
        |_| hosts(2),
        |lab, link| {
            let key = KeyFile::new();
            let flags = key.added_to(link);
            let start = |host, name| Node::start(lab.host(host), name, &flags);
            let receiver = start(1, "receiver");
            let member = receiver.site.join(GROUP);
            // The recording has the sender's whole life, and so its introduction too.
            let tap = Wiretap::on(lab.host(0));
            let mut nodes = [start(0, SENDER), receiver];
            await_cluster(&nodes);
            let mut speaker = nodes[0].site.join(GROUP);
            let said = |count| format!("{SECRET}\n").repeat(count);
            for count in 1..=MESSAGES {
                speaker.write(said(1));
                member.await_stdout(&said(count));
            }
            let sent = tap.take_frames().into_iter().filter(|it| it[6..12] == tap.mac_address);
            let frames = Vec::from_iter(sent.filter_map(replayable));
            assert!(frames.len() > MESSAGES);

            let view = nodes[1].status()["view"].clone();
            // A frame that overtook the introduction was not taken then, so it may be taken once.
            let taken = frames.len() as u64 - nodes[1].count("key_frames_unproven");
            replay(&tap, &frames, &nodes[1], "key_frames_replayed", taken);
            replay(&tap, &frames, &nodes[1], "key_frames_replayed", frames.len() as u64);
            speaker.write("end\n");
            member.await_stdout("end\n");
            assert_eq!(member.stdout(), said(MESSAGES) + "end\n");
            assert_eq!(nodes[1].status()["view"], view);

            // The new receiver has never heard of the sender, which cannot answer for itself.
            nodes.iter_mut().for_each(Node::kill);
            let receiver = start(1, "receiver");
            let member = receiver.site.join(GROUP);
            for _ in 0..2 {
                replay(&tap, &frames, &receiver, "key_frames_unproven", frames.len() as u64);
            }
            for counter in ["frames_received", "key_sessions_proven"] {
                assert_eq!(receiver.count(counter), 0, "{counter}");
            }
            await_cluster(slice::from_ref(&receiver));
            assert_eq!(member.stdout(), "");
        },
    );
}
