//! Real engines in a running cluster, whose frames are forged on their way.
//!
//! The input's first byte chooses a prepared `scene`, and the rest is `step`s. A frame that passes
//! the checksum is believed, so the guarantees are off. Each station must still stay up, end its
//! turns, and keep to its MTU and its memory.

mod edit;
mod forgery;
mod host;
mod lan;
mod scene;
mod sickness;
mod step;

use std::time::Duration;

use xamp::JoinOptions;

pub(crate) use self::edit::control_stream_start;
use self::forgery::Kind;
use self::lan::Lan;
use self::step::Step;

/// Short, so that checks and view changes take few heartbeats.
const SUSPECT_AFTER: Duration = Duration::from_millis(100);
/// No further step is taken after so many turns, since slow inputs starve the search.
const MAX_TURNS: usize = 1500;

thread_local! {
    static SCENES: Vec<Lan> = scene::all();
}

/// Plays one input.
pub fn run(input: &[u8]) {
    let Some((&scene, steps)) = input.split_first() else { return };
    let mut lan = SCENES.with(|scenes| scenes[usize::from(scene) % scenes.len()].clone());
    lan.is_traced = std::env::var_os("XAMP_FUZZ_TRACE").is_some();
    for &bytes in steps.as_chunks().0 {
        if lan.turns < MAX_TURNS {
            lan.take(Step::read(bytes));
        }
    }
    // What a forgery has planted may only go off at a retry, or at the next view change.
    lan.run_for(SUSPECT_AFTER / 10);
    lan.request(0, |host, now| host.engine.check(now));
    lan.request(1, |host, _| host.join("g", JoinOptions::new()));
    lan.run_for(SUSPECT_AFTER / 10);
    lan.hosts.iter().for_each(|host| _ = host.engine.status());
}

/// For each scene, a forgery of each kind of frame, and time for such a frame to come.
pub fn seeds() -> Vec<Vec<u8>> {
    let scenes = SCENES.with(Vec::len) as u8;
    let seed = |scene, kind| [&[scene][..], &Step::forgery_of(kind), &Step::LONG_RUN].concat();
    (0..scenes).flat_map(|scene| (0..Kind::CHOICES).map(move |kind| seed(scene, kind))).collect()
}

/// Real frames of every kind, as seeds for the frame parsers.
pub(crate) fn sample_frames() -> Vec<Vec<u8>> {
    let mut frames = Vec::new();
    for mut lan in scene::all() {
        frames.extend(lan.in_flight.iter().map(|passage| passage.frame.to_vec()));
        lan.run_for(SUSPECT_AFTER);
        frames.extend(lan.tape.iter().map(|passage| passage.frame.to_vec()));
    }
    frames
}
