//! Settings, good and bad.

use std::time::Duration;

use xamp::{Builder, Handle, JoinError, Member, MemoryLan, Sender, Station};

use crate::support::calm;

#[test]
fn by_default_a_station_has_the_hosts_name_and_no_link() {
    let status = Station::builder().open().unwrap().status();
    let host = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap();
    assert_eq!((&*status.station, &*status.cluster, status.link), (host.trim(), "xamp", "none"));
}

#[test]
fn a_bad_setting_gets_one_line_with_its_cause_and_cure() {
    let cases = [
        (calm(0).name("a\nb"), r"bad station name: a name cannot hold '\n'; choose another"),
        (calm(0).cluster(""), "bad cluster name: a name has 1 to 128 bytes, not 0; choose another"),
        (calm(0).expect(0), "cannot expect 0 stations; give a number from 1 to 128"),
        (calm(0).expect(129), "cannot expect 129 stations; give a number from 1 to 128"),
        (
            calm(0).suspect_after(Duration::from_millis(4)),
            "cannot suspect a station after 4ms; give a time from 5ms to 1h",
        ),
        (
            calm(0).suspect_after(Duration::from_secs(3601)),
            "cannot suspect a station after 3601s; give a time from 5ms to 1h",
        ),
        (
            calm(0).remove_after(Duration::ZERO),
            "cannot remove a slow member after 0ns; give a time of at least 5ms",
        ),
        (
            calm(0).with_link(Box::new(MemoryLan::new(1199).plug())),
            "the link's MTU is 1199; set it to between 1200 and 9216",
        ),
    ];
    for (builder, line) in cases {
        assert_eq!(builder.spawn().unwrap_err().to_string(), line);
    }
}

#[test]
fn the_longest_times_overflow_nothing() {
    let builder = calm(0).suspect_after(Duration::from_secs(3600)).remove_after(Duration::MAX);
    let member = builder.spawn().unwrap().join("g").unwrap();
    assert!(member.recv_timeout(Duration::MAX).is_ok());
}

#[test]
fn a_bad_group_name_leaves_the_station_working() {
    let station = calm(0).spawn().unwrap();
    assert!(matches!(station.join("two words"), Err(JoinError::GroupName(_))));
    assert!(station.join("one-word").is_ok());
}

#[test]
fn stations_move_between_threads_and_handles_are_shared() {
    fn moves<T: Send>() {}
    fn is_shared<T: Send + Sync>() {}
    moves::<(Builder, Station)>();
    is_shared::<(Handle, Member, Sender)>();
}
