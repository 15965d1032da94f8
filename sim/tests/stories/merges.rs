use xamp::{Qos, WhenFull};
use xamp_abstract_net::Protocol;
use xamp_sim::{Cluster, Frames, Member, Outcome, Path, Setup};

use crate::{
    MILLISECOND, SECOND, delivered, group_of, join, outcomes, settle, started, traced, view,
};

fn block(cluster: &mut Cluster, path: Path, message: &'static str) {
    cluster.block(path, Frames::Described(Protocol::Control, message));
}

fn ever_saw_fail(cluster: &Cluster, member: Member, name: &str) -> bool {
    cluster.log(member).views().any(|view| view.failed.iter().any(|failed| failed == name))
}

#[test]
fn companions_stay_together_when_only_one_could_still_install_an_old_plan() {
    let (mut cluster, [away, a, b, _]) = group_of(false);
    block(&mut cluster, Path::From(0), "Install {");
    cluster.join(0, "g", None, WhenFull::Block).unwrap();
    cluster.run_for(MILLISECOND);
    assert_eq!([away, a].map(|it| view(&cluster, it).members.len()), [5, 4]);
    block(&mut cluster, Path::OneWay(1, 2), "Record {");
    block(&mut cluster, Path::From(3), "Report {");
    cluster.partition(&[0, 3]);
    cluster.run_for(SECOND);
    cluster.heal();
    block(&mut cluster, Path::OneWay(1, 2), "Record {");
    block(&mut cluster, Path::From(3), "Report {");
    assert!(cluster.run_until(5 * SECOND, |it| it.status(2).unwrap().stations.len() == 4));
    cluster.heal();
    settle(&mut cluster);
    assert!(!ever_saw_fail(&cluster, a, "m@s2") && !ever_saw_fail(&cluster, b, "m@s1"));
}

#[test]
fn companions_stay_together_when_only_one_sent_past_a_rival_decision() {
    let (mut cluster, [a, b, c, d]) = group_of(false);
    block(&mut cluster, Path::Everywhere, "Recorded {");
    cluster.partition(&[0, 1]);
    [a, c].into_iter().for_each(|sender| cluster.send(sender, Qos::Atomic, 10));
    cluster.run_for(SECOND);
    cluster.heal();
    block(&mut cluster, Path::OneWay(1, 0), "Recorded {");
    block(&mut cluster, Path::OneWay(3, 2), "Recorded {");
    assert!(cluster.run_until(5 * SECOND, |it| it.status(3).unwrap().stations.len() == 4));
    cluster.heal();
    settle(&mut cluster);
    for (member, companion) in [(a, "m@s1"), (b, "m@s0"), (c, "m@s3"), (d, "m@s2")] {
        assert!(!ever_saw_fail(&cluster, member, companion));
    }
}

/// Station 2's member has just been brought back by station 1's, the only one that is up to date.
fn just_back() -> (Cluster, [Member; 2]) {
    let mut cluster = started(Setup { expect: true, ..Setup::new(3) });
    let [holder, back] = [1, 2].map(|station| join(&mut cluster, station, "g"));
    cluster.partition(&[2]);
    cluster.run_for(SECOND);
    cluster.send(holder, Qos::Atomic, 10);
    cluster.heal();
    assert!(cluster.run_until(5 * SECOND, |it| !view(it, back).behind.is_empty()));
    (cluster, [holder, back])
}

#[test]
fn a_history_starts_if_its_last_holder_goes_before_it_could_pass_the_state_on() {
    for crashes in [false, true] {
        let (mut cluster, [holder, back]) = just_back();
        if crashes {
            cluster.crash(1)
        } else {
            cluster.leave(holder)
        }
        settle(&mut cluster);
        assert!(view(&cluster, back).starts_history);
    }
}

#[test]
fn a_member_that_lacks_the_state_starts_a_history_in_the_view_that_shows_it_was_apart() {
    for is_given_state in [false, true] {
        let (mut cluster, [holder, _, back]) = group_of(false);
        cluster.partition(&[2]);
        cluster.run_for(2 * SECOND);
        cluster.heal();
        settle(&mut cluster);
        assert_eq!(view(&cluster, back).behind, ["m@s2"]);
        if is_given_state {
            cluster.send(holder, Qos::Atomic, 20);
            settle(&mut cluster);
        }
        cluster.pause(2, 2 * SECOND);
        cluster.run_for(3 * SECOND);
        settle(&mut cluster);
        let alone = cluster.log(back).views().nth_back(1).unwrap();
        assert_eq!(alone.members, ["m@s2"]);
        assert_eq!(alone.starts_history, !is_given_state);
    }
}

#[test]
fn a_part_of_a_large_message_does_not_pass_the_state_on() {
    let (mut cluster, [holder, back]) = just_back();
    cluster.send(holder, Qos::Reliable, 4 << 20);
    cluster.run_for(MILLISECOND);
    cluster.crash(1);
    settle(&mut cluster);
    assert_eq!(delivered(&cluster, back), [0; 0]);
    assert!(view(&cluster, back).starts_history);
}

#[test]
fn a_member_that_still_lacks_the_state_does_not_gain_it_by_being_cut_off() {
    for holder_crashes in [false, true] {
        let (mut cluster, [_, back]) = just_back();
        cluster.partition(&[1]);
        cluster.partition(&[2]);
        cluster.run_for(SECOND);
        assert!(!view(&cluster, back).primary);
        if holder_crashes {
            cluster.crash(1);
        }
        cluster.heal();
        settle(&mut cluster);
        let last = view(&cluster, back);
        assert!(last.primary && last.starts_history == holder_crashes, "{last}");
        assert!(holder_crashes || last.members == ["m@s1", "m@s2"] && last.behind == ["m@s2"]);
    }
}

#[test]
fn a_history_goes_on_with_a_member_that_was_behind_and_has_heard_from_a_holder() {
    let (mut cluster, [holder, back]) = just_back();
    cluster.send(holder, Qos::Atomic, 20);
    settle(&mut cluster);
    cluster.crash(1);
    settle(&mut cluster);
    assert!(!view(&cluster, back).starts_history && view(&cluster, back).behind.is_empty());
}

#[test]
fn a_holder_that_only_stays_to_finish_its_sends_carries_no_history() {
    let mut cluster = started(Setup { expect: true, ..Setup::new(3) });
    let [holder, back] = [1, 2].map(|station| join(&mut cluster, station, "g"));
    cluster.partition(&[2]);
    cluster.run_for(SECOND);
    // A change that cannot end keeps the holder's last send waiting until the merge.
    block(&mut cluster, Path::From(1), "Report {");
    let guest = cluster.join(1, "g", None, WhenFull::Block).unwrap();
    cluster.run_for(MILLISECOND);
    cluster.send(holder, Qos::Atomic, 10);
    [holder, guest].into_iter().for_each(|member| cluster.leave(member));
    cluster.heal();
    block(&mut cluster, Path::From(1), "Report {");
    assert!(cluster.run_until(5 * SECOND, |it| it.status(2).unwrap().primary));
    cluster.heal();
    settle(&mut cluster);
    let has_merged = |view: &&xamp_sim::ViewRecord| view.joined.iter().any(|name| name == "m@s1");
    let merged = cluster.log(back).views().rfind(has_merged).unwrap();
    assert!(merged.starts_history);
    assert_eq!(delivered(&cluster, back), [10]);
}

#[test]
fn a_group_goes_on_when_an_mtu_falls_below_the_frames_in_flight() {
    for (expect, fallen) in
        [(true, &[][..]), (true, &[0]), (true, &[2]), (true, &[0, 1, 2]), (false, &[2])]
    {
        let mut cluster =
            traced(Setup { expect, mtus: vec![9000, 9000, 9000, 1500], ..Setup::new(4) });
        (0..3).for_each(|station| cluster.start(station));
        let members = [0, 1, 2].map(|station| join(&mut cluster, station, "g"));
        cluster.block(Path::To(2), Frames::Described(Protocol::Group, ""));
        cluster.send(members[0], Qos::Atomic, 8000);
        // Once the cluster's MTU is small, a station stays in its view when its own falls.
        cluster.start(3);
        assert!(
            cluster.run_until(5 * SECOND, |it| (0..3).all(|at| it.status(at).unwrap().mtu == 1500))
        );
        fallen.iter().for_each(|&station| cluster.set_mtu(station, 1500));
        cluster.heal();
        settle(&mut cluster);
        members.iter().for_each(|&member| cluster.send(member, Qos::Atomic, 20_000));
        settle(&mut cluster);
        for member in members {
            assert_eq!(outcomes(&cluster, member).last(), Some(&Outcome::Ok));
            assert!(delivered(&cluster, member).ends_with(&[20_000; 3]));
        }
    }
}
