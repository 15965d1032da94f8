//! Stations whose settings keep them apart.

use xamp_lab::lab_or_skip;

use super::Verdict;
use crate::networks::support::*;

#[test]
fn a_station_that_is_set_up_otherwise_is_named_before_it_starts_and_after() {
    let keys = [KeyFile::new(), KeyFile::new()];
    let [key, other_key] = keys.each_ref().map(|it| it.added_to(""));
    let cases = [
        (XDP, "", "--cluster west", "other-cluster", "the default cluster xamp"),
        (PACKET, &*key, &*other_key, "wrong-key", "uses a key that this station lacks"),
        (PACKET, &*key, "", "wrong-key", "uses a key, and this station has none"),
        (MULTICAST, "", &*key, "wrong-key", "sends frames with no key"),
        (
            PACKET,
            "",
            "--fault wire-versions=3..4",
            "other-version",
            "wire version 1 and new speaks 3",
        ),
    ];
    side_by_side(
        cases,
        |_| hosts(3),
        |lab, (link, theirs, mine, symptom, detail)| {
            let flags = |own| format!("{link} --expect 2 {own}");
            let old = Node::start(lab.host(0), "old", &flags(theirs));
            let has = |verdict: &Verdict, name: &str| {
                // With a key in the way, only the address is known.
                let names =
                    |who: &str| who == name || (symptom == "wrong-key" && who.contains([':', '.']));
                let found = verdict.faults().into_iter().filter(|it| !it.ends_with("not-primary"));
                let found = Vec::from_iter(found);
                let who = found.first().and_then(|it| it.strip_suffix(&format!(": {symptom}")));
                assert!(found.len() == 1 && who.is_some_and(names), "{:#}", verdict.0);
            };
            has(Verdict::visiting(lab.host(1), &flags(mine)).says(detail), "old");
            let _new = Node::start(lab.host(1), "new", &flags(mine));
            has(&Verdict::at(lab.host(0), &old), "new");
        },
    );
}

#[test]
fn another_cluster_on_the_lan_of_a_whole_one_is_only_a_note() {
    let Some(lab) = lab_or_skip(hosts(3)) else { return };
    let flags = format!("{PACKET} --expect 2");
    let nodes = start_cluster(&lab, [flags.as_str(); 2]);
    let _other = Node::start(lab.host(2), "far", &format!("{PACKET} --cluster west"));
    let verdict = Verdict::at(lab.host(0), &nodes[0]);
    assert_eq!(verdict.finds(&[]).findings("notes"), ["far: other-cluster", "s1: no-key"]);
}

#[test]
fn another_expect_a_name_in_use_and_another_link_are_named() {
    let cases = [
        (format!("{PACKET} --expect 2"), "new: expect"),
        (format!("{PACKET} --name s1"), "s1: name-in-use"),
        (MULTICAST.to_owned(), "10.77.0.1: other-link"),
    ];
    side_by_side(
        cases,
        |_| hosts(3),
        |lab, (flags, finding)| {
            let nodes = start_cluster(
                lab,
                [&format!("{PACKET} --expect 3"), &format!("{PACKET} --expect 2")],
            );
            let flags = if flags.contains("--name") { flags } else { flags + " --name new" };
            let verdict =
                lab.host(2).run(|| Verdict::of(&crate::support::Site::new(), &flags)).unwrap();
            assert!(verdict.faults().contains(&finding.to_owned()), "{:#}", verdict.0);
            if finding == "new: expect" {
                Verdict::at(lab.host(0), &nodes[0]).finds(&["s2: expect", "s1: missing"]);
            }
        },
    );
}

#[test]
fn on_udp_the_station_that_is_greeted_names_the_other_cluster() {
    let Some(lab) = lab_or_skip(hosts(2)) else { return };
    let greeted = Node::start(lab.host(0), "s1", UNICAST);
    let _stranger = Node::start(lab.host(1), "s2", &format!("{UNICAST} --cluster west"));
    Verdict::at(lab.host(0), &greeted).finds(&["10.77.0.2: other-cluster"]);
}
