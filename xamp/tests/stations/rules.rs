//! A group's rules, through a handle.

use xamp::{
    Event, Faults, JoinError, JoinOptions, MemberSendError, Partition, Qos, Removal, Rules,
};

use crate::support::*;

fn asking(partition: Partition) -> JoinOptions {
    JoinOptions::new().rules(Rules::new().with_partition(partition))
}

#[test]
fn a_conflict_is_the_error_of_the_join_on_any_station() {
    let cluster = Cluster::new(2);
    let _met = cluster.gather::<2>("other");
    let _first = cluster.stations[0].join_with("g", asking(Partition::Continue)).unwrap();
    for station in &cluster.stations {
        let refusal = station.join_with("g", asking(Partition::Leave));
        let Err(JoinError::Conflict(conflict)) = refusal else { panic!("{refusal:?}") };
        assert_eq!(conflict.group().partition(), Partition::Continue);
    }
    let second = cluster.stations[1].join_with("g", asking(Partition::Continue)).unwrap();
    assert_eq!(view_of_size(&second, 2).rules().partition(), Partition::Continue);
}

#[test]
fn a_member_that_a_rule_removes_is_told_why_and_can_send_no_more() {
    let cluster = Cluster::new(3);
    let members = Vec::from_iter(
        cluster.stations.iter().map(|it| it.join_with("g", asking(Partition::Leave)).unwrap()),
    );
    view_of_size(&members[2], 3);
    cluster.faults[2].set(Faults::default().deaf(true).dumb(true));
    find(&members[2], |event| (event == Event::Removed(Removal::NotPrimary)).then_some(()));
    assert_eq!(members[2].send(Qos::Atomic, b""), Err(MemberSendError::Removed));
}
