//! Clients that do not read.

use xamp_dialog::Incoming;
use xamp_dialog::directory::{Event, Roster};

use super::*;

#[test]
fn answers_that_find_no_room_are_fetched_again_and_each_comes_once() {
    let node = in_europe("put-off");
    let mut members = node.say("");
    // Equal answers share their memory, so it takes many groups to fill the backlog.
    (0..24).for_each(|it| succeed(&mut members, &crowd(&format!("big{it}"), "", 0..300)));
    let requests =
        String::from_iter((0..48).map(|it| format!("RESOLVE big{} scope=/eu\n", it % 24)));
    let raw = node.say(requests);
    until("a full backlog", || node.counter("socket_directory_answers_put_off") > 0);
    let mut numbers = Vec::new();
    for line in raw.finish() {
        assert_eq!(line.split(',').count(), 300);
        numbers.push(line.split(' ').nth(1).unwrap().parse::<usize>().unwrap());
    }
    numbers.sort_unstable();
    assert_eq!(numbers, Vec::from_iter(1..=48));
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
        lists += usize::from(matches!(
            incoming,
            Incoming::Directory { event: Event::Members { .. }, .. }
        ));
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
    let mut slow = node.say("REGISTER views scope=/eu as=slow agreed=yes\n");
    slow.skip_to("OK 1");
    slow.say(crowd("views", "agreed=yes", 0..60));
    until("the members", || node.status()["directory"]["members"] == 61);
    let mut busy = node.say("");
    let round = "REGISTER views scope=/eu as=busy agreed=yes\nUNREGISTER views\n";
    until("the removal", || {
        succeed(&mut busy, &round.repeat(10));
        node.counter("socket_directory_members_too_slow") == 61
    });
    let left = node.client().resolve("views", Some("/eu")).unwrap().members;
    assert!(left.is_empty(), "{left:?}");

    let mut numbers = Vec::new();
    let last = loop {
        let line = slow.skip_to(" as=slow ");
        let Some((_, rest)) = line.split_once(" number=") else { break line };
        numbers.push(rest.split(' ').next().unwrap().parse::<u64>().unwrap());
    };
    assert_eq!(last, "UNREGISTERED views scope=/eu as=slow reason=too-slow");
    assert!(
        numbers.len() > 100 && numbers.is_sorted_by(|one, next| one + 1 == *next),
        "{numbers:?}"
    );
}

#[test]
fn watchers_of_one_long_list_are_charged_for_it_once() {
    let node = linked_to(*EUROPE, "once", |it| it.max_buffered_bytes(128 << 20));
    let mut members = node.say("");
    succeed(&mut members, &crowd("once", "", 0..3000));
    // 1.5 MiB for each, asked for in turn, is past the limit unless they share it.
    let watchers = Vec::from_iter((0..110).map(|_| {
        let mut watcher = node.say("WATCH once scope=/eu\n");
        watcher.read_exact(&mut [0]);
        watcher
    }));
    let large = crate::harness::send("atomic", &"x".repeat(1 << 20));
    let lines = node.say(format!("JOIN g\n{large}")).finish();
    assert_eq!(crate::harness::outcomes(&lines, 1), ["OK", "OK"]);
    assert_eq!(node.counter("socket_memory_connections_closed"), 0);
    drop(watchers);
}
