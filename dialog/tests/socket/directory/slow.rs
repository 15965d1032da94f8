//! Clients that do not read.

use xamp_dialog::Incoming;
use xamp_dialog::directory::{Event, Roster};

use super::*;

#[test]
fn answers_that_find_no_room_are_fetched_again_and_each_comes_once() {
    let node = in_europe("put-off");
    let mut members = node.say("");
    succeed(&mut members, &String::from_iter((0..2).map(|it| crowd(&format!("big{it}"), "", 0..300))));
    // Two groups in turn, since equal answers in a row share their memory.
    let requests = "RESOLVE big0 scope=/eu\nRESOLVE big1 scope=/eu\n".repeat(100);
    let mut raw = node.say(requests + "JOIN g\n");
    until("the join", || node.status()["members"] == 601);
    until("a full backlog", || {
        raw.say("");
        node.counter("socket_write_stalls") > 0
    });
    let mut numbers = Vec::new();
    for line in raw.finish().iter().filter(|line| line.contains(" reach=/eu")) {
        assert_eq!(line.split(',').count(), 300);
        numbers.push(line.split(' ').nth(1).unwrap().parse::<usize>().unwrap());
    }
    numbers.sort_unstable();
    assert_eq!(numbers, Vec::from_iter(1..=200));
}

#[test]
fn a_watcher_that_falls_behind_goes_on_from_a_fresh_list() {
    let node = in_europe("skip");
    let mut watcher = node.client();
    let request = watcher.watch("skip", "/eu").unwrap();
    watcher.wait(request).unwrap();
    let (mut raw, mut count) = (node.say(""), 0);
    until("a skip", || {
        succeed(&mut raw, &crowd("skip", "", count..count + 500));
        count += 500;
        node.counter("socket_directory_watches_skipped") > 0
    });
    succeed(&mut raw, "UNREGISTER skip as=m0\n");

    let (mut roster, mut lists) = (Roster::new("skip", "/eu"), 0);
    let expected = node.client().resolve("skip", Some("/eu")).unwrap().members;
    assert_eq!(expected.len(), count - 1);
    while !roster.iter().eq(&expected) {
        let incoming = watcher.receive().unwrap().unwrap();
        assert!(roster.apply(&incoming));
        lists += usize::from(matches!(incoming, Incoming::Directory { event: Event::Members { .. }, .. }));
    }
    assert!(lists >= 2, "the changes were not skipped");
    succeed(&mut raw, "REGISTER skip scope=/eu\n");
    while roster.len() < count {
        let incoming = watcher.receive().unwrap().unwrap();
        assert!(matches!(incoming, Incoming::Directory { event: Event::Change { .. }, .. }));
        roster.apply(&incoming);
    }
}

#[test]
fn a_member_that_reads_no_views_is_put_out_and_has_missed_none_before() {
    let node = in_europe("views");
    let groups = Vec::from_iter((0..8).map(|it| format!("views{it}")));
    let each = |request: &dyn Fn(&str) -> String| String::from_iter(groups.iter().map(|it| request(it)));
    let mut slow = node.say(each(&|group| format!("REGISTER {group} scope=/eu as=slow agreed=yes\n")));
    let mut busy = node.say("");
    succeed(&mut busy, &each(&|group| crowd(group, "agreed=yes", 0..1)));
    let (mut ballast, mut rounds) = (node.say(""), 0);
    succeed(&mut ballast, &each(&|group| crowd(group, "agreed=yes", 1..2)));
    until("the removal", || {
        succeed(&mut busy, &each(&|group| crowd(group, "agreed=yes", 2..3)));
        succeed(&mut busy, &each(&|group| format!("UNREGISTER {group} as=m2\n")));
        rounds += 1;
        node.counter("socket_directory_members_too_slow") > 0
    });
    slow.skip_to("reason=too-slow");
}
