//! Members that die, stop reading, or ask for too much. The others must not suffer for it.

use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

use serde_json::json;
use xamp::{MAX_GROUPS, Qos};
use xamp_abstract_net::MemoryLan;
use xamp_dialog::Incoming;

use crate::harness::{Node, Raw, outcomes, payloads, send, station, until};
use crate::resources::{in_own_process, memory_mib};

/// What a client writes, and where each of its messages to `g` is complete.
#[derive(Default)]
struct Script {
    text: String,
    messages: Vec<(usize, String)>,
}

impl Script {
    fn say(mut self, text: &str) -> Self {
        self.text += text;
        self
    }

    fn deliver(self, text: &str, payload: &str) -> Self {
        let mut script = self.say(text);
        script.messages.push((script.text.len(), payload.to_owned()));
        script
    }

    fn send(self, payload: &str) -> Self {
        self.deliver(&send("atomic", payload), payload)
    }
}

/// The payloads that a member gets before `marker`.
fn payloads_before(member: &mut Raw, marker: &str) -> Vec<String> {
    let mut next = || {
        let header = member.skip_to("MSG g ");
        let mut payload = vec![0; header.rsplit(' ').next().unwrap().parse().unwrap()];
        member.read_exact(&mut payload);
        String::from_utf8(payload).unwrap()
    };
    std::iter::repeat_with(&mut next).take_while(|payload| payload != marker).collect()
}

fn open_descriptors() -> usize {
    fs::read_dir("/proc/self/fd").unwrap().count()
}

#[test]
fn a_client_may_die_at_any_byte() {
    in_own_process(|| {
        let large = "~".repeat(300_000);
        let script = Script::default()
            .say("JOIN g as=ann\r\nJOIN h full=reject\n")
            .send("one")
            .send("")
            .say("SEND h reliable 5\nother\nSET confirm=errors\nSEND nowhere atomic 2\nno\n")
            .send("two\nSEND g atomic 4\nfake")
            .send(&large)
            .say("STATUS\nLEAVE g\nLEAVE h\nOPEN g atomic as=ann\n")
            .deliver("a line\r\n", "a line")
            .deliver("the last\n", "the last");
        // Inside the large payload, one byte is like the next except at the edges of the buffers.
        let start = script.text.find('~').unwrap();
        let is_plain = |cut: usize| {
            (start + 16..start + large.len() - 16).contains(&cut) && (cut + 1) % 16_384 > 2
        };

        let [s1, s2] = Node::pair();
        let (mut near, mut far) = (s1.member("as=near"), s2.member("as=far"));
        let is_clean = || {
            let status = s1.status();
            let groups = status["groups"].as_array().unwrap();
            status["connections"] == 2
                && matches!(&groups[..], [g] if g["changing"] == false
                    && g["members"] == json!(["near@s1", "far@s2"])
                    && g["queued_bytes"] == 0)
        };
        until("the group to form", is_clean);
        let before = (open_descriptors(), memory_mib("VmRSS:"));
        for cut in (0..=script.text.len()).filter(|&cut| !is_plain(cut)) {
            drop(s1.say(&script.text[..cut]));
            until("the client's traces to go", is_clean);
            near.say(send("atomic", "marker"));
            let whole = script.messages.iter().filter(|(end, _)| *end <= cut);
            let whole: Vec<_> = whole.map(|(_, payload)| payload.clone()).collect();
            assert!(payloads_before(&mut near, "marker") == whole, "cut at {cut}");
            assert!(payloads_before(&mut far, "marker") == whole, "cut at {cut}");
        }
        until("the descriptors to close", || open_descriptors() <= before.0);
        assert!(memory_mib("VmRSS:") < before.1 + 16);
    });
}

#[test]
fn a_slow_reader_slows_its_senders_and_is_then_removed_while_other_groups_go_on() {
    const MESSAGES: usize = 3000;
    in_own_process(|| {
        let lan = MemoryLan::new(1500);
        let [s1, s2] = Node::together(
            ["s1", "s2"]
                .map(|name| station(name).memory_lan(&lan).remove_after(Duration::from_secs(3))),
        );
        let mut stuck = s2.member("as=stuck");
        let [mut here, mut there] = [&s1, &s2].map(|node| node.say("JOIN other\n"));
        [&mut here, &mut there].into_iter().for_each(|member| _ = member.skip_to("OK 1"));
        let (mut writer, mut reader) = s1.client().split();
        let (before, sent) = (memory_mib("VmRSS:"), AtomicUsize::new(0));
        thread::scope(|scope| {
            scope.spawn(|| {
                writer.join("g").unwrap();
                for _ in 0..MESSAGES {
                    writer.send("g", Qos::Atomic, &[b'x'; 32 << 10]).unwrap();
                    sent.fetch_add(1, Ordering::Relaxed);
                }
                writer.finish().unwrap();
            });
            scope.spawn(|| {
                until("the member to be full", || {
                    let status = s2.status();
                    let group = &status["groups"][0];
                    group["unread_bytes"].as_u64() >= Some(4 << 20) || group["name"] != "g"
                });
                for _ in 0..20 {
                    here.say("SEND other atomic 4\nping\n");
                    there.skip_to("ping");
                }
            });
            let (mut delivered, mut delivered_at_removal) = (0, None);
            while let Some(incoming) = reader.receive().unwrap() {
                match incoming {
                    Incoming::Message(_) => delivered += 1,
                    Incoming::Confirmation { result, .. } => _ = result.unwrap(),
                    Incoming::View(view) if view.failed.iter().eq(["stuck@s2"]) => {
                        delivered_at_removal = Some(delivered);
                        assert!(sent.load(Ordering::Relaxed) < MESSAGES, "it was never slowed");
                    }
                    _ => {}
                }
            }
            assert_eq!(delivered, MESSAGES);
            assert!(delivered_at_removal.unwrap() < MESSAGES / 10, "{delivered_at_removal:?}");
        });
        assert_eq!(stuck.skip_to("REMOVED"), "REMOVED g too-slow");
        assert!(memory_mib("VmHWM:") < before + 48, "of 94 MiB sent");
    });
}

#[test]
fn one_connection_holds_4096_groups_and_the_next_is_refused() {
    let [s1, s2] = Node::pair();
    let mut far = s2.say("JOIN g4095\n");
    far.skip_to("OK 1");
    let mut many = s1.say("");
    let joins: String = (0..=MAX_GROUPS).map(|number| format!("JOIN g{number}\n")).collect();
    many.say(joins);
    let answers = std::iter::repeat_with(|| many.line()).filter(|line| !line.starts_with("VIEW"));
    let answers: Vec<_> = answers.take(MAX_GROUPS + 1).collect();
    assert_eq!(outcomes(&answers, 1), [vec!["OK"; MAX_GROUPS], vec!["busy"]].concat());
    assert!(answers.iter().any(|line| line.contains("already in 4096 groups")));

    let lines = s1.say("JOIN more\nJOIN g7\nSEND g7 atomic 2\nhi\n").finish();
    assert_eq!((outcomes(&lines, 1), payloads(&lines)), (vec!["busy", "OK", "OK"], vec!["hi"]));
    assert!(lines[0].contains("4096 groups"), "{lines:?}");
    many.say("SEND g4095 atomic 4\nlast\nLEAVE g0\n");
    far.skip_to("last");
    many.skip_to("OK 4099");
    assert_eq!(outcomes(&s1.say("JOIN more\n").finish(), 1), ["OK"]);

    drop(many);
    until("every group to be left", || s1.status()["groups"] == json!([]));
}
