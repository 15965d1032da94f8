//! Numbered views.

use xamp_directory::{Error, Removal, Terms};
use xamp_sim_directory::{Crash, Told, domain, group, milliseconds, seconds};

use crate::Story;

#[test]
fn the_decider_moves_up_and_down_with_the_span() {
    let (mut world, stations) = Story::with_sites(1, 1);
    let mut members = Vec::new();
    for (station, path) in stations.into_iter().zip(["/eu/paris", "/eu", "/"]) {
        let member = world.agree(station, "a", &Terms::default());
        assert_eq!(world.view(member).decided_by, Some(domain(path)));
        members.push(member);
    }
    for path in ["/eu", "/eu/paris"] {
        world.cancel(members.pop().unwrap());
        world.settle();
        let fresh = world.agree(stations[0], &format!("m{}", members.len()), &Terms::default());
        assert_eq!(world.view(fresh).decided_by, Some(domain(path)));
    }
}

#[test]
fn a_view_survives_its_coordinator_in_every_phase() {
    for kind in ["propose", "install"] {
        for skipped in 0..4 {
            let (mut world, stations) = Story::with_sites(skipped as u64, 2);
            let old = stations.map(|it| world.agree(it, "a", &Terms::default()));
            world.settle();
            let new = world.join(stations[0], &group("g", "/"), "b", &Terms::default());
            world.run_until_sent(kind, skipped, seconds(5)).unwrap();
            let host = world.host("/");
            world.crash_replica(host, Crash::Silent);
            world.settle();
            assert!(old.iter().all(|&it| world.view(it) == world.view(old[0])));
            assert_eq!(world.view(old[2]).joined, [new]);
        }
    }
}

#[test]
fn failures_come_in_one_view_and_ahead_of_requests() {
    let (mut world, stations) = Story::with_sites(1, 1);
    let [paris, rome, ohio] = stations.map(|it| world.agree(it, "a", &Terms::default()));
    world.settle();
    let seen = world.views(ohio).len();
    world.cut_site(&domain("/eu"));
    let new = world.agree(stations[2], "b", &Terms::default());
    world.settle();
    let views = &world.views(ohio)[seen..];
    assert_eq!((&views[0].failed, &views[0].joined), (&vec![paris, rome], &vec![]));
    assert_eq!((views.len(), &views[1].joined), (2, &vec![new]));
}

#[test]
fn a_name_is_unique_within_its_scope() {
    let (mut world, [paris, rome, ohio]) = Story::with_sites(1, 1);
    let terms = Terms { must_be_new: true, ..Terms::default() };
    let founder = world.agree(paris, "a", &terms);
    let second = world.agree(ohio, "a", &terms);
    assert_eq!(world.told(second), [Told::Failed(Error::Refused(Removal::GroupExists))]);
    let elsewhere = world.join(rome, &group("g", "/eu"), "a", &terms);
    world.settle();
    assert!([founder, elsewhere].iter().all(|&it| world.view(it).members == [it]));
}

#[test]
fn a_leave_stays_one_when_its_coordinator_dies() {
    for skipped in 0..8 {
        let (mut world, stations) = Story::with_sites(1, 2);
        let [paris, _, ohio] = stations.map(|it| world.agree(it, "a", &Terms::default()));
        world.settle();
        let (root, eu) = (world.host("/"), world.host("/eu"));
        world.cancel(ohio);
        // The votes are in, and the next thing that the root sends is the order to install.
        let proposed = world.sent("propose");
        world.run_until(seconds(5), |it| it.sent("propose") > proposed);
        world.run_for(milliseconds(60));
        for server in world.servers_of(&domain("/")) {
            world.stall(server, eu, milliseconds(900));
        }
        world.run_for(milliseconds(60 * skipped));
        world.crash_replica(root, Crash::Reset);
        world.settle();
        assert_eq!(world.view(paris).left, [ohio]);
    }
}
