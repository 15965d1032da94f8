//! A group's traffic never leaves its scope, as counted on the wide-area network.

use std::collections::BTreeMap;
use std::thread;
use std::time::{Duration, Instant};

use xamp_directory::timing::{KEEP_ALIVE, SETTLING};

use super::world::{World, parse, site_of};
use crate::support::until;

const WINDOW: Duration = Duration::from_secs(3);
const BATCH: usize = 20;
const PAUSE: Duration = Duration::from_millis(100);

pub(super) fn traffic_stays_in_its_scope() {
    let world = World::start();
    thread::sleep(SETTLING + KEEP_ALIVE);
    let borders = ["/eu/paris", "/eu"];
    let count_during = |work: &dyn Fn()| {
        borders.iter().for_each(|border| drop(take_frames(&world, border)));
        let start = Instant::now();
        work();
        (borders.map(|border| take_frames(&world, border)), start.elapsed())
    };
    let (idle, _) = count_during(&|| thread::sleep(WINDOW));
    // An idle link carries keep-alives, and acknowledgements, which are shorter.
    let keep_alive_bytes = *idle[0].keys().last().unwrap();
    println!("idle for {WINDOW:?}, frames by length at the borders of {borders:?}: {idle:?}");

    for scope in ["/eu/paris", "/eu", "/"] {
        let (counts, time) = count_during(&|| storm(&world, scope));
        // Each way a keep-alive, perhaps sent again on a busy machine, and its acknowledgement.
        let most_frames = 2 * 3 * (time.div_duration_f32(KEEP_ALIVE) as u64 + 1);
        for (border, count) in borders.into_iter().zip(counts) {
            let all: u64 = count.values().sum();
            let longer: u64 = count.range(keep_alive_bytes + 1..).map(|it| it.1).sum();
            println!(
                "  in {time:.2?}, {all} frames at {border}, {longer} longer than a keep-alive"
            );
            if parse(border).contains(&parse(scope)) {
                assert!(longer == 0 && all <= most_frames, "{scope} leaks: {count:?}");
            } else {
                assert!(longer > 0, "the count does not see {scope}: {count:?}");
            }
        }
    }
}

/// The frames between a domain and its parent, both ways, by length.
fn take_frames(world: &World, domain: &str) -> BTreeMap<usize, u64> {
    let (child, parent) = (site_of(domain), site_of(parse(domain).parent().unwrap().as_str()));
    let mut frames = world.lab.wan().take_frames(child, parent);
    for (length, count) in world.lab.wan().take_frames(parent, child) {
        *frames.entry(length).or_default() += count;
    }
    frames
}

/// One station's groups come and go, while another watches and resolves them.
fn storm(world: &World, scope: &str) {
    let (members, asker) = (world.connect("paris1"), world.connect("paris2"));
    let (end, mut groups) = (Instant::now() + WINDOW, 0);
    while Instant::now() < end {
        let batch = |verb: &str, options: [&str; 2]| {
            let request = |it| format!("{verb} storm{it} scope={scope} {}", options[it % 2]);
            Vec::from_iter((groups..groups + BATCH).map(request))
        };
        asker.ask_all(&batch("WATCH", [""; 2]));
        members.ask_all(&batch("REGISTER", ["", "agreed=yes"]));
        let answers = asker.ask_all(&batch("RESOLVE", [""; 2]));
        assert!(answers.iter().all(|it| it.entries("members").len() == 1), "{answers:#?}");
        members.ask_all(&batch("UNREGISTER", [""; 2]));
        until("the watcher to see them go", || {
            let lines = asker.indications();
            lines.iter().filter(|it| !it.field("left").is_empty()).count() == groups + BATCH
        });
        asker.ask_all(&batch("UNWATCH", [""; 2]));
        groups += BATCH;
        thread::sleep(PAUSE);
    }
    println!("{} requests about {groups} groups in {scope}:", 5 * groups);
}
