//! The directory across sites: three levels of replicated servers, with a key and with delay.
//!
//! Add `--nocapture` to see the times and the counts.

mod changes;
mod connection;
mod cuts;
mod deaths;
mod locality;
mod witness;
mod world;

use std::thread;
use std::time::Instant;

use xamp_lab::{Lab, lab_or_skip};

use self::deaths::Death::{FrozenHost, KilledHost, KilledStandby};

/// They mostly wait, so they run side by side however few tests the harness runs at once. Each has
/// a world of its own, and a failure names its thread.
#[test]
fn the_directory_keeps_its_promises_across_sites() {
    let Some(_allowed) = lab_or_skip(Lab::builder().hosts(1)) else { return };
    let scenarios: [(&str, fn()); _] = [
        ("killed hosts", || deaths::go_unnoticed(&["/", "/eu", "/eu/paris"].map(KilledHost))),
        ("frozen hosts", || deaths::go_unnoticed(&["/eu", "/eu/paris"].map(FrozenHost))),
        ("killed standby, frozen root", || {
            deaths::go_unnoticed(&[KilledStandby("/eu/paris", "paris2"), FrozenHost("/")]);
        }),
        ("cut site", || cuts::a_cut_is_one_notice_and_heals("/eu/paris")),
        ("cut region", || cuts::a_cut_is_one_notice_and_heals("/eu")),
        ("locality", locality::traffic_stays_in_its_scope),
        ("changes", changes::the_decider_moves_and_domains_come_and_go),
        ("demo", crate::demo::the_sites_demo_runs_on_loopback),
    ];
    thread::scope(|scope| {
        for (name, scenario) in scenarios {
            let timed = move || {
                let start = Instant::now();
                scenario();
                println!("{name}: passed in {:.1?}", start.elapsed());
            };
            thread::Builder::new().name(name.to_owned()).spawn_scoped(scope, timed).unwrap();
        }
    });
}
