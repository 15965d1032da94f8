//! Two stations of one name.

use crate::lan::{Lan, SECOND, expect};

fn exited(lan: &Lan) -> Vec<usize> {
    (0..lan.stations.len()).filter(|&it| lan.stations[it].has_exited).collect()
}

#[test]
fn a_clone_exits_before_it_has_a_view_and_changes_none() {
    for (stations, name) in [(1, "a"), (3, "a"), (3, "c")] {
        let mut lan = Lan::of(stations, None);
        let views = lan.stations[0].views;
        let clone = lan.start(name, None);
        assert_eq!((exited(&lan), lan.stations[clone].views), (vec![clone], 0));
        assert_eq!(lan.stations[0].views, views);
    }
}

#[test]
fn a_clone_that_does_not_hear_its_original_exits_too() {
    let mut lan = Lan::of(3, expect(3));
    let views = lan.stations[1].views;
    lan.drop_frames(|frame| frame.touches(0) && frame.touches(3));
    lan.start("a", expect(3));
    assert_eq!((exited(&lan), lan.stations[1].views), (vec![3], views));
}

#[test]
fn of_two_that_start_together_exactly_one_exits() {
    let mut lan = Lan::default();
    lan.plug("a", None);
    lan.plug("a", None);
    lan.run_for(5 * SECOND);
    assert_eq!(exited(&lan).len(), 1);
}

#[test]
fn a_station_that_wakes_after_it_was_replaced_exits() {
    let mut lan = Lan::of(3, expect(3));
    lan.stations[0].is_running = false;
    lan.start("a", expect(3));
    lan.stations[0].is_running = true;
    lan.run_for(3 * SECOND);
    assert_eq!((exited(&lan), lan.company(1)), (vec![0], vec![1, 2, 3]));
}

#[test]
fn a_station_that_wakes_after_it_was_replaced_makes_no_second_majority() {
    for misses_commits in [false, true] {
        let mut lan = Lan::of(3, expect(3));
        lan.stations[0].is_running = false;
        lan.run_for(SECOND);
        lan.drop_frames(move |frame| misses_commits && frame.to == 2 && frame.is("commit"));
        lan.plug("a", expect(3));
        assert!(lan.run_until(SECOND, |lan| lan.primaries().contains(&3)).is_some());
        lan.stations[0].is_running = true;
        lan.partition(&[0, 2]);
        assert_eq!((lan.company(0), lan.primaries()), (vec![0, 2], vec![1, 3]));
    }
}

#[test]
fn a_clone_does_not_displace_an_original_that_one_outsider_cannot_reach() {
    let mut lan = Lan::of(4, expect(4));
    lan.drop_frames(|it| it.touches(2) && it.touches(3));
    lan.run_for(10 * SECOND);
    assert_eq!(lan.company(0), [0, 1, 2]);
    lan.start("c", expect(4));
    lan.run_for(10 * SECOND);
    assert!(!lan.stations[2].has_exited, "{:?} {:?}", lan.company(0), lan.primaries());
}
