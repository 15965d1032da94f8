//! Leaves, stops and crashes.

use std::time::Duration;

use xamp::{
    DeleteError, Event, Failure, Faults, HandleError, JoinError, JoinOptions, Member,
    MemberSendError, MemoryLan, OrderError, Qos, RecvError,
};

use crate::support::*;

/// More than the station's own send queue holds.
const BACKLOG: u32 = 3000;

fn send_backlog(member: &Member) {
    (0..BACKLOG).for_each(|n| _ = member.send(Qos::Atomic, &numbered(n, 500)).unwrap());
}

/// `witness` gets the whole backlog, and then a view in which its sender has left.
fn sees_backlog_and_then_a_leave(witness: &Member) {
    for number in 0..BACKLOG {
        assert!(matches!(next(witness), Event::Message(it) if number_of(&it) == number));
    }
    let Event::View(view) = next(witness) else { panic!("no view") };
    assert_eq!((view.left().len(), view.failed().len()), (1, 0));
}

#[test]
fn a_leave_finishes_the_sends_first() {
    let cluster = Cluster::with(2, &bad_weather(), |builder| builder);
    let [leaver, witness] = cluster.gather("g");
    send_backlog(&leaver);
    leaver.leave();
    assert_eq!(leaver.send(Qos::Atomic, b"late"), Err(MemberSendError::Left));

    let events: Vec<_> = leaver.events().collect();
    let succeeded = |event: &&Event| matches!(event, Event::Confirmation(it) if it.result.is_ok());
    assert_eq!(events.iter().filter(succeeded).count(), BACKLOG as usize);
    assert_eq!(events.last(), Some(&Event::Left));
    assert_eq!(leaver.recv(), Err(RecvError::Ended));
    sees_backlog_and_then_a_leave(&witness);
}

#[test]
fn a_dropped_member_finishes_its_sends_and_leaves() {
    let cluster = Cluster::new(2);
    let [leaver, witness] = cluster.gather("g");
    let sender = leaver.sender();
    send_backlog(&leaver);
    drop(leaver);

    assert_eq!(sender.send(Qos::Atomic, b"late"), Err(MemberSendError::Left));
    sees_backlog_and_then_a_leave(&witness);
}

#[test]
fn a_dropped_members_name_can_be_taken_again_at_once() {
    let station = calm(0).spawn().unwrap();
    let join = || station.join_with("g", JoinOptions::new().name("ann"));
    for _ in 0..20 {
        let member = join().unwrap();
        assert_eq!(join().unwrap_err(), JoinError::NameTaken);
        send_backlog(&member);
    }
}

#[test]
fn dropping_the_last_handle_and_member_is_a_clean_leave() {
    let mut cluster = Cluster::new(3);
    let [witness, _other, leaver] = cluster.gather("g");
    drop(cluster.stations.pop());
    send_backlog(&leaver);
    drop(leaver);

    sees_backlog_and_then_a_leave(&witness);
    eventually(|| cluster.stations[0].status().unwrap().stations.len() == 2);
}

#[test]
fn after_a_shut_down_every_event_can_still_be_read_and_requests_fail() {
    let cluster = Cluster::new(3);
    let [leaver, witness, _other] = cluster.gather("g");
    let station = &cluster.stations[0];
    send_backlog(&leaver);
    assert_eq!(station.clone().shut_down(), Ok(()));

    let events: Vec<_> = leaver.events().collect();
    assert_eq!((events.len(), events.last()), (2 * BACKLOG as usize + 1, Some(&Event::Left)));
    assert_eq!(leaver.send(Qos::Atomic, b"late"), Err(MemberSendError::Stopped));
    assert_eq!(station.join("g").unwrap_err(), JoinError::Stopped);
    assert_eq!(station.status().unwrap_err(), HandleError::Stopped);
    assert_eq!(station.shut_down(), Ok(()));
    sees_backlog_and_then_a_leave(&witness);
}

#[test]
fn only_a_station_that_is_gone_can_be_deleted() {
    let cluster = Cluster::new(3);
    let station = &cluster.stations[0];
    station.check().unwrap();
    eventually(|| station.status().unwrap().stations.len() == 3);
    assert_eq!(station.delete_station("s2"), Err(OrderError::from(DeleteError::Present).into()));
    assert_eq!(station.delete_station("s9"), Err(OrderError::from(DeleteError::Unknown).into()));

    cluster.stations[2].shut_down().unwrap();
    eventually(|| station.status().unwrap().absent.iter().any(|peer| peer.name == "s2"));
    station.delete_station("s2").unwrap();
    assert_eq!(station.status().unwrap().absent, []);
    eventually(|| cluster.stations[1].status().unwrap().absent.is_empty());
}

#[test]
fn a_station_that_is_cut_off_fails_refuses_to_send_and_comes_back() {
    let cluster = Cluster::with(3, &Faults::default().reorder(0.05), |builder| builder);
    let members = cluster.gather::<3>("g");
    survivors_go_on(&members, || cluster.faults[2].set(Faults::default().deaf(true).dumb(true)));

    let request = members[2].send(Qos::Atomic, b"alone").unwrap();
    let result = find(&members[2], |event| match event {
        Event::Confirmation(it) if it.request == request => Some(it.result),
        _ => None,
    });
    assert_eq!(result, Err(Failure::NotPrimary));

    cluster.faults[2].set(Faults::default());
    members.iter().for_each(|member| _ = view_of_size(member, 3));
}

#[test]
fn a_driven_station_that_is_dropped_has_failed_and_one_that_shuts_down_has_left() {
    for clean in [false, true] {
        let lan = MemoryLan::new(1500);
        let builder = |index| calm(index).memory_lan(&lan);
        let witness = builder(0).spawn().unwrap().join("g").unwrap();
        let mut station = builder(1).open().unwrap();
        let member = station.join("g", JoinOptions::new()).unwrap();
        let name = [station.member_name(member).unwrap().clone()];
        eventually(|| {
            station.wait(Some(Duration::ZERO));
            matches!(witness.try_recv(), Ok(Event::View(view)) if view.members().len() == 2)
        });

        if clean {
            station.shut_down().unwrap();
            assert_eq!(view_of_size(&witness, 1).left(), name);
        } else {
            drop(station);
            assert_eq!(view_of_size(&witness, 1).failed(), name);
        }
    }
}
