//! `SET stations=on`.

use xamp::MemoryLan;
use xamp_dialog::{Incoming, Settings};

use crate::harness::{Node, outcomes, station};

#[test]
fn a_connection_that_asks_is_told_who_comes_and_goes() {
    let lan = MemoryLan::new(1500);
    let start = |name| Node::start(station(name).expect(2).memory_lan(&lan));
    let s1 = start("s1");
    let mut watcher = s1.say("SET stations=on confirm=errors\n");
    let mut bored = s1.say("SET stations=on\nSET stations=off\n");
    bored.through_answer(2);
    let (_, unasked) = (watcher.skip_to(" stations=s1 primary=no"), s1.say(""));

    let s2 = start("s2");
    let both = watcher.skip_to("primary=yes");
    assert!(both.starts_with("STATIONS ") && both.contains("s1") && both.contains("s2"), "{both}");
    drop(s2);
    watcher.skip_to(" stations=s1 ");
    assert_eq!([bored.finish(), unasked.finish()], [[""; 0]; 2]);
}

#[test]
fn the_station_view_comes_at_once_and_a_bad_setting_changes_nothing() {
    let [s1, _s2] = Node::pair();
    let mut client = s1.client();
    client.set(Settings::new().stations(true)).unwrap();
    let Some(Incoming::Stations(view)) = client.receive().unwrap() else { panic!("no view") };
    assert_eq!((view.stations.len(), view.primary), (2, true));

    let lines = s1.say("SET stations=on confirm=some\n").finish();
    assert_eq!((outcomes(&lines, 1), lines.len()), (vec!["syntax"], 1));
}
