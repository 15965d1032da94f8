//! Stations that pause, restart, fail together, or have strangers for neighbours.

use xamp::{Qos, WhenFull};
use xamp_abstract_net::Protocol;
use xamp_sim::{Cluster, Frames, Outcome, Path, Setup};

use crate::{MILLISECOND, SECOND, delivered, group_of, join, outcomes, settle, traced, view};

#[test]
fn a_pause_shorter_than_the_timeout_only_delays_messages() {
    for paused in 0..3 {
        let (mut cluster, members) = group_of::<3>(true);
        let views = cluster.views_read();
        cluster.pause(paused, cluster.setup().suspect_after * 9 / 10);
        members.iter().for_each(|&member| cluster.send(member, Qos::Atomic, 10));
        settle(&mut cluster);
        assert_eq!(cluster.views_read(), views);
        assert!(members.iter().all(|&member| delivered(&cluster, member).len() == 3));
    }
}

#[test]
fn a_station_that_slept_past_the_timeout_accuses_nobody_and_comes_back_behind() {
    for paused in 0..3 {
        let (mut cluster, members) = group_of::<3>(true);
        let (awake, name) = (members[(paused + 1) % 3], format!("m@s{paused}"));
        cluster.pause(paused, 2 * SECOND);
        cluster.send(awake, Qos::Atomic, 10);
        cluster.run_for(cluster.setup().suspect_after * 2);
        assert_eq!(outcomes(&cluster, awake), [Outcome::Ok]);

        settle(&mut cluster);
        let failed: Vec<_> = cluster.log(awake).views().flat_map(|it| &it.failed).collect();
        assert_eq!(failed, [&name]);
        assert_eq!(view(&cluster, members[paused]).behind, [name]);
    }
}

#[test]
fn a_restart_that_nobody_noticed_is_a_failure_and_a_join() {
    for restarted in 0..3 {
        let (mut cluster, members) = group_of::<3>(true);
        let (other, name) = (members[(restarted + 1) % 3], format!("m@s{restarted}"));
        cluster.send(other, Qos::Atomic, 100_000);
        cluster.run_for(MILLISECOND / 4);
        cluster.start(restarted);
        let successor = join(&mut cluster, restarted, "g");
        cluster.send(successor, Qos::Atomic, 10);
        settle(&mut cluster);

        assert!(cluster.log(other).views().any(|view| view.failed == [&*name]));
        assert_eq!(view(&cluster, other).members.last(), Some(&name));
        assert_eq!(delivered(&cluster, other), [100_000, 10]);
        assert_eq!(view(&cluster, successor).came_along, [""; 0]);
    }
}

#[test]
fn forgetful_stations_cannot_undo_a_message_that_only_an_absent_one_remembers() {
    let (mut cluster, [a, _, _, d, _]) = group_of(true);
    cluster.partition(&[3, 4]);
    cluster.send(a, Qos::Atomic, 10);
    cluster.run_for(SECOND);
    assert_eq!(delivered(&cluster, a), [10]);

    cluster.heal();
    cluster.link_down(0);
    [1, 2].into_iter().for_each(|station| cluster.start(station));
    assert!(cluster.run_until(20 * SECOND, |it| it.seated_with(3) == 4));
    cluster.run_for(SECOND);
    cluster.send(d, Qos::Atomic, 20);
    cluster.run_for(SECOND);
    assert_eq!(outcomes(&cluster, d), [Outcome::NotPrimary]);

    cluster.link_up(0);
    settle(&mut cluster);
    assert!(view(&cluster, d).primary && view(&cluster, d).behind.contains(&"m@s3".into()));
}

#[test]
fn a_second_and_a_third_station_may_die_in_any_phase_of_a_view_change() {
    let phases = [
        ["hello", "propose", "accept", "commit"]
            .map(|it| Frames::Described(Protocol::Stations, it)),
        ["Stop", "Record {", "Recorded", "Install"]
            .map(|it| Frames::Described(Protocol::Control, it)),
    ]
    .concat();
    for (&second, &third) in phases.iter().flat_map(|it| phases.iter().map(move |next| (it, next)))
    {
        let mut cluster = traced(Setup { expect: true, ..Setup::new(7) });
        (0..7).for_each(|station| cluster.start(station));
        let members = [0, 1, 2, 3, 4, 5, 6].map(|it| cluster.join(it, "g", None, WhenFull::Block));
        let members = members.map(Result::unwrap);
        settle(&mut cluster);
        members.iter().for_each(|&member| cluster.send(member, Qos::Atomic, 5000));
        cluster.run_for(MILLISECOND / 20);
        cluster.crash(0);
        for phase in [second, third] {
            let speaker = cluster.run_until_sent(2 * SECOND, phase).unwrap();
            cluster.run_for(MILLISECOND / 50);
            cluster.crash(speaker);
        }
        settle(&mut cluster);
        for survivor in cluster.present() {
            assert_eq!(outcomes(&cluster, survivor), [Outcome::Ok], "{second:?}, then {third:?}");
            assert_eq!(view(&cluster, survivor).members.len(), 4);
        }
    }
}

#[test]
fn a_rack_that_powers_up_at_once_forms_one_view_despite_loss() {
    for seed in 0..5 {
        let mut cluster = traced(Setup { seed, expect: true, ..Setup::new(24) });
        cluster.lose(Path::Everywhere, Frames::All, 0.02);
        (0..24).for_each(|station| cluster.start(station));
        assert!(cluster.run_until(SECOND, |it| it.running().all(|one| it.seated_with(one) == 24)));
        settle(&mut cluster);
        assert_eq!(cluster.station_views_seen(), 1);
        assert!(cluster.status(0).unwrap().primary);
    }
}

#[test]
fn two_clusters_share_a_lan_without_touching_each_other_or_flooding_a_log() {
    let (mut cluster, [a, b, _]) = group_of(true);
    let logged = |it: &Cluster| (0..3).map(|station| it.log_lines(station).len()).sum::<usize>();
    let (views, lines) = ((cluster.station_views_seen(), cluster.views_read()), logged(&cluster));
    let foreigners = ["s0", "s1"].map(|name| cluster.start_foreigner("other", name));
    for _ in 0..60 {
        cluster.send(a, Qos::Atomic, 3000);
        cluster.check(foreigners[0]);
        cluster.run_for(SECOND);
    }
    settle(&mut cluster);

    assert_eq!((cluster.station_views_seen(), cluster.views_read()), views);
    assert_eq!(delivered(&cluster, b).len(), 60);
    assert!(logged(&cluster) <= lines + 3, "each may mention the other cluster once");
    for station in [0, foreigners[0]] {
        assert!(cluster.counter(station, "frames_of_other_clusters") > 100);
    }
    assert!(foreigners.iter().all(|&it| cluster.seated_with(it) == 2));
    assert!(foreigners.iter().all(|&it| cluster.log_lines(it).len() <= 2));
}

#[test]
fn a_clone_exits_with_a_message_that_names_it_and_the_cluster_does_not_notice() {
    for original in 0..3 {
        let (mut cluster, [a, _, _]) = group_of(true);
        let views = (cluster.status(0).unwrap().view, cluster.views_read());
        let clone = cluster.start_namesake(original);
        cluster.send(a, Qos::Atomic, 10);
        cluster.run_for(SECOND);
        assert!(cluster.has_yielded_name(clone) && !cluster.has_yielded_name(original));
        let last_words = &cluster.log_lines(clone).last().unwrap().text;
        assert!(last_words.contains(&format!("name s{original} is in use")), "{last_words}");

        settle(&mut cluster);
        assert_eq!((cluster.status(0).unwrap().view, cluster.views_read()), views);
        assert_eq!(outcomes(&cluster, a), [Outcome::Ok]);
    }
}

#[test]
fn of_two_namesakes_that_start_together_or_apart_exactly_one_exits() {
    for (seed, stations, are_apart) in (0..24).map(|it| (it, 1 + it as usize % 3, it % 2 == 0)) {
        let mut cluster = traced(Setup { seed, ..Setup::new(stations) });
        (0..stations).for_each(|station| cluster.start(station));
        let clone = cluster.start_namesake(0);
        if are_apart {
            cluster.partition(&[if seed % 4 == 0 { 0 } else { clone }]);
            cluster.run_for(SECOND);
            cluster.heal();
        }
        settle(&mut cluster);
        assert_ne!(cluster.has_yielded_name(0), cluster.has_yielded_name(clone));
        assert_eq!(cluster.running().count(), stations);
    }
}
