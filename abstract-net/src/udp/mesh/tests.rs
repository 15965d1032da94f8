use super::lan::{Lan, everybody, place};
use super::{Origin, Target};
use crate::ClusterId;
use crate::udp::datagram::{Body, Datagram, SHORTEST_TALK_BYTES, Talk};

/// Each node is on the island given, and those with none, and the first of each, know node 0.
fn settled(islands: &[Option<usize>]) -> Lan {
    let mut lan = Lan::new(1);
    for (index, &island) in islands.iter().enumerate() {
        lan.start(
            index,
            island,
            (island.is_none() || !islands[..index].contains(&island)).then_some(0),
        );
    }
    lan.run(500);
    assert!(lan.all_hear_each_other(0..islands.len()));
    lan
}

#[test]
fn one_seed_is_enough_whatever_is_lost() {
    for seed in 0..50 {
        let mut lan = Lan::new(seed);
        lan.loss = 0.4;
        for index in 0..6 {
            let island = [None, Some(1), Some(2)][lan.random.usize(..3)];
            lan.start(index, island, Some(5));
            let pause = lan.random.u64(..50);
            lan.run(pause);
        }
        lan.run(10_000);
        lan.loss = 0.0;
        lan.run(1000);
        assert!(lan.all_hear_each_other(0..6), "seed {seed}");
    }
}

#[test]
fn a_restarted_station_is_found_although_its_seed_is_dead() {
    let mut lan = settled(&[None; 4]);
    (lan.nodes[0].side, lan.nodes[1].side) = (1, 2);
    lan.run(120_000);
    lan.start(1, None, Some(0));
    lan.run(1500);
    assert!(lan.all_hear_each_other(1..4));
}

#[test]
fn the_dead_get_no_frames_and_the_sides_of_a_long_partition_meet_again() {
    let mut lan = settled(&[None; 5]);
    [9, 1, 1, 2, 2].into_iter().zip(&mut lan.nodes).for_each(|(side, node)| node.side = side);
    lan.run(120_000);
    assert_eq!(lan.send(1, everybody(), b"x"), 1);
    lan.run(1);
    (1..5).for_each(|index| lan.nodes[index].side = 0);
    lan.run(1500);
    assert!(lan.all_hear_each_other(1..5));
}

#[test]
fn an_island_gets_one_frame_and_the_others_one_each() {
    let mut lan = settled(&[Some(1), Some(1), Some(1), Some(1), None, Some(2), Some(2)]);
    assert_eq!([0, 4, 5].map(|from| lan.send(from, everybody(), b"x")), [1 + 3, 6, 6]);
    lan.run(1);
    lan.nodes[0].side = 1;
    assert!(lan.all_hear_each_other(1..7), "the seed was needed");
}

#[test]
fn unicast_takes_over_from_multicast_within_150_ms_and_gives_way_again_with_no_duplicate() {
    let mut lan = settled(&[Some(1); 4]);
    lan.run(5000);
    let mut cost = 0;
    for number in 0..1000u16 {
        lan.nodes[3].island = Some(if (100..600).contains(&number) { 2 } else { 1 });
        cost = lan.send(0, everybody(), &number.to_le_bytes());
        lan.run(1);
    }
    let heard = |index: usize| {
        lan.nodes[index].received.iter().map(|it| u16::from_le_bytes([it[0], it[1]]))
    };
    assert!(heard(1).eq(0..1000) && heard(3).is_sorted_by(|a, b| a < b));
    assert!(heard(3).filter(|&number| number >= 250).eq(250..1000));
    assert_eq!(cost, 1);
}

#[test]
fn a_groups_frames_go_only_to_those_who_listen_even_if_the_news_is_lost_at_first() {
    let (mut lan, group) = (settled(&[None; 4]), ClusterId::of("xamp").group_address("g"));
    assert_eq!(lan.send(0, group, b"x"), 0);
    lan.loss = 1.0;
    lan.nodes[2].mesh.subscribe(group).unwrap();
    lan.take_turn(2);
    lan.run(10);
    lan.loss = 0.0;
    lan.run(30);
    assert_eq!(lan.send(0, group, b"x"), 1);
    lan.run(1);
    assert_eq!(lan.nodes[2].received, [b"x"]);
    lan.nodes[2].mesh.unsubscribe(group);
    lan.run(11_000);
    assert_eq!(lan.send(0, group, b"x"), 0);
}

#[test]
fn a_greeting_that_was_overtaken_does_not_keep_a_groups_frames_away() {
    let (mut lan, group) = (settled(&[None; 3]), ClusterId::of("xamp").group_address("g"));
    lan.run(5000);
    let (mesh, mut late) = (&mut lan.nodes[1].mesh, Vec::new());
    mesh.greet(place(0), None);
    let (_, mut answer) = mesh.poll_talk().unwrap();
    let Body::Talk(_, Talk::Greeting(greeting)) = &mut answer.body else { unreachable!() };
    greeting.wants_answer = false;
    answer.put(&mut late);
    mesh.subscribe(group).unwrap();
    lan.take_turn(1);
    lan.run(10);
    for _ in 0..2 {
        lan.nodes[0].mesh.receive(Origin { place: place(1), is_multicast: false }, &late);
        assert_eq!(lan.send(0, group, b"x"), 1);
    }
}

#[test]
fn many_dead_seeds_are_greeted_slowly_and_do_not_hide_a_live_one() {
    let mut lan = Lan::new(1);
    (0..2).for_each(|index| lan.start(index, None, Some(0)));
    lan.nodes[1].mesh.seeds.resolve(0, Ok((100..220).chain([0]).map(place).collect()));
    lan.nodes[0].side = 1;
    lan.run(3000);
    assert!(lan.datagrams < 200, "{} datagrams may wait for neighbours", lan.datagrams);
    lan.nodes[0].side = 0;
    lan.run(3500);
    assert!(lan.all_hear_each_other(0..2));
}

#[test]
fn a_station_on_the_same_host_and_port_but_another_address_is_not_taken_for_oneself() {
    let mut lan = Lan::new(1);
    (0..2).for_each(|index| lan.start(index, None, Some(1 - index)));
    for node in &mut lan.nodes {
        node.mesh.home.addresses = vec![place(0).ip(), place(1).ip()];
        node.mesh.home.only_address = Some(node.place.ip());
    }
    lan.loss = 1.0;
    lan.run(10);
    lan.loss = 0.0;
    lan.run(500);
    assert!(lan.all_hear_each_other(0..2));
}

#[test]
fn a_small_groups_traffic_draws_no_answers_from_the_rest() {
    let (mut lan, group) = (settled(&[Some(1); 40]), ClusterId::of("xamp").group_address("g"));
    (0..3).for_each(|index| lan.nodes[index].mesh.subscribe(group).unwrap());
    lan.run(60_000);
    let mut cost_of = |frames: usize| {
        let before = lan.datagrams;
        for _ in 0..1000 {
            (0..frames).for_each(|_| _ = lan.send(0, group, b"x"));
            lan.run(10);
        }
        lan.datagrams - before
    };
    let (idle, busy) = (cost_of(0), cost_of(1));
    assert!(busy - idle < 2000, "{idle} and {busy}");
}

#[test]
fn a_station_keeps_its_link_address_when_its_ip_address_changes() {
    let mut lan = settled(&[None; 3]);
    lan.move_to(0, place(99));
    lan.run(5);
    assert_eq!(lan.send(1, lan.nodes[0].mesh.address, b"x"), 1);
    lan.run(1);
    assert_eq!(lan.nodes[0].received, [b"x"]);

    // Behind a NAT it does not even know.
    lan.nodes[1].place = place(98);
    lan.send(1, everybody(), b"x");
    lan.run(5);
    assert!(lan.all_hear_each_other(0..3));
}

#[test]
fn a_stranger_or_a_copy_from_elsewhere_gets_greetings_and_nothing_else() {
    let mut lan = settled(&[None; 3]);
    let [target, copied, _] = &mut lan.nodes[..] else { unreachable!() };
    copied.mesh.greet(target.place, Some(0));
    let mut bytes = Vec::new();
    copied.mesh.poll_talk().unwrap().1.put(&mut bytes);
    for host in 100..10_000 {
        target.mesh.receive(Origin { place: place(host), is_multicast: false }, &bytes);
        while let Some((_, Datagram { body, .. })) = target.mesh.poll_talk() {
            assert!(matches!(body, Body::Talk(_, Talk::Greeting(_))));
        }
    }
    target.mesh.route(copied.mesh.address, 1, |to| assert_eq!(to, Target::One(copied.place)));
    assert_eq!(target.mesh.peers.iter_mut().count(), 2);
}

#[test]
fn a_full_cluster_meets_quickly_and_then_costs_each_station_no_more_than_a_small_one() {
    for island in [None, Some(1)] {
        let idle_datagrams = |stations: usize| {
            let mut lan = settled(&vec![island; stations]);
            lan.run(100_000);
            let before = lan.datagrams;
            lan.run(32_000);
            (lan.datagrams - before) / stations / 32
        };
        let (small, full) = (idle_datagrams(5), idle_datagrams(128));
        assert!(full <= small + 1 && full <= 10, "{small} and {full} a second");
    }
}

#[test]
fn a_link_of_another_version_is_named_with_both_versions_and_is_answered_once() {
    let mut lan = settled(&[None]);
    let (mesh, origin) = (&mut lan.nodes[0].mesh, Origin { place: place(9), is_multicast: false });
    for _ in 0..3 {
        assert_eq!(mesh.receive(origin, b"xU\x07 whatever version 7 says"), None);
    }
    let ((target, answer), mut bytes) = (mesh.poll_talk().unwrap(), Vec::new());
    answer.put(&mut bytes);
    assert_eq!((target, &bytes[..3]), (Target::One(place(9)), &b"xU\x01"[..]));
    assert_eq!((bytes.len(), mesh.poll_talk()), (SHORTEST_TALK_BYTES, None));
    let trouble = mesh.complaints.troubles().next().unwrap().to_string();
    let expected = "other-version: 10.0.0.9 speaks version 7 of the udp link and this station 1";
    assert!(trouble.starts_with(expected), "{trouble}");
}
