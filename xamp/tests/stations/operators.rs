//! Orders, clones and troubles, as a program that links the crate meets them.

use std::thread;

use xamp::{
    ExpectError, Faults, HandleError, JoinOptions, MemoryLan, OrderError, Qos, SendError,
    ShutDownError, StartError,
};
use xamp_abstract_net::FaultyLink;

use crate::support::*;

#[test]
fn a_tie_breaker_needs_a_number_and_a_good_name() {
    assert!(matches!(calm(0).tie_breaker("s0").open(), Err(StartError::TieBreakerWithoutExpect)));
    assert!(matches!(calm(0).expect(2).tie_breaker("a b").open(), Err(StartError::TieBreaker(_))));
}

#[test]
fn a_handles_orders_return_once_they_have_taken_effect() {
    let cluster = Cluster::new(2);
    let members = cluster.gather::<2>("g");
    let station = &cluster.stations[1];
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| station.set_expect(2, Some("s0")).unwrap());
        }
    });
    assert_eq!(station.status().unwrap().tie_breaker.as_deref(), Some("s0"));

    cluster.faults[0].set(Faults::default().deaf(true).dumb(true));
    view_of_size(&members[0], 1);
    eventually(|| !station.status().unwrap().primary);
    assert_eq!(station.set_expect(1, None), Err(OrderError::from(ExpectError::NotPrimary).into()));
    station.force_primary().unwrap();
    assert_eq!(station.status().unwrap().expect, Some(1));
    assert!(view_of_size(&members[1], 1).starts_history());
}

#[test]
fn a_driven_station_takes_one_order_at_a_time_and_a_stop_ends_it() {
    let lan = MemoryLan::new(1500);
    let [mut station, mut other] = [0, 1].map(|index| calm(index).memory_lan(&lan).open().unwrap());
    eventually(|| {
        [&mut station, &mut other].into_iter().for_each(|it| _ = it.poll());
        station.status().stations.len() == 2
    });
    station.set_expect(3, None).unwrap();
    assert_eq!(station.set_expect(2, None), Err(OrderError::Busy));
    station.poll();
    assert_eq!(station.take_order_outcome(), None, "the other station has not agreed");
    station.stop();
    station.poll();
    assert_eq!(station.take_order_outcome(), Some(Err(OrderError::Unconfirmed)));
    assert_eq!(station.set_expect(2, None), Err(OrderError::Stopped));
}

/// The other station has taken the order on, and this one is cut off before it hears so.
fn cut_off_while_changing_expect(old: usize, new: usize) {
    let lan = MemoryLan::new(1500);
    let mut stations = [0, 1].map(|index| {
        let link = FaultyLink::new(Box::new(lan.plug()), Faults::default());
        let control = link.control();
        (calm(index).expect(old).with_link(Box::new(link)).open().unwrap(), control)
    });
    eventually(|| {
        stations.iter_mut().for_each(|(it, _)| _ = it.poll());
        stations.iter_mut().all(|(it, _)| it.status().primary)
    });
    // The oldest coordinates, and so is the first to know what was agreed.
    if stations[0].0.status().stations[0].name != "s0" {
        stations.reverse();
    }
    let [(mut oldest, _), (mut station, faults)] = stations;
    station.set_expect(new, None).unwrap();
    eventually(|| {
        station.poll();
        oldest.poll();
        oldest.status().expect == Some(new)
    });
    assert_eq!(station.status().expect, Some(old));
    faults.set(Faults::default().deaf(true).dumb(true));
    let mut outcome = None;
    eventually(|| {
        station.poll();
        outcome = station.take_order_outcome();
        outcome.is_some()
    });
    assert_eq!(outcome, Some(Err(OrderError::Unconfirmed)));
}

#[test]
fn an_order_whose_station_is_cut_off_is_neither_denied_nor_confirmed() {
    cut_off_while_changing_expect(3, 2);
    cut_off_while_changing_expect(2, 3);
}

#[test]
fn a_clone_stops_and_says_why_in_either_form() {
    let lan = MemoryLan::new(1500);
    let plugged = |index| calm(index).expect(2).memory_lan(&lan);
    let stations = [0, 1].map(|index| plugged(index).spawn().unwrap());
    let _members = gather(&stations, "g");

    let mut driven = plugged(1).open().unwrap();
    let member = driven.join("g", JoinOptions::new()).unwrap();
    eventually(|| {
        driven.poll();
        driven.is_stopped()
    });
    let failure = driven.failure().unwrap().clone();
    assert!(matches!(&failure, ShutDownError::NameInUse(text) if text.contains("name s1")));
    assert_eq!(driven.send(member, Qos::Atomic, b""), Err(SendError::NotMember));
    driven.leave(member);
    eventually(|| {
        driven.poll();
        driven.timeout() != Some(std::time::Duration::ZERO)
    });
    assert_eq!(driven.shut_down(), Err(failure.clone()));

    let spawned = plugged(1).spawn().unwrap();
    if let Ok(member) = spawned.join("g") {
        member.events().for_each(drop);
    }
    assert_eq!(spawned.status().unwrap_err(), HandleError::Failed(failure.clone()));
    assert_eq!(spawned.shut_down(), Err(failure));
}
