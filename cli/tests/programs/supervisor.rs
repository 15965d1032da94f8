//! What systemd sees of `xampd`.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::support::{Program, Site};

fn supervise(site: &Site, flags: &str) -> (UnixDatagram, Program) {
    let name = site.socket.to_str().unwrap();
    let listener = UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(name).unwrap()).unwrap();
    listener.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    let environment = [("NOTIFY_SOCKET", &*format!("@{name}")), ("WATCHDOG_USEC", "30000")];
    (listener, Program::start(site.xampd(flags).envs(environment)))
}

fn hear(listener: &UnixDatagram) -> Option<String> {
    let mut news = [0; 64];
    let length = listener.recv(&mut news).ok()?;
    String::from_utf8(news[..length].to_vec()).ok()
}

#[test]
fn a_station_that_is_ready_serves_and_feeds_the_watchdog() {
    let site = Site::new();
    let (listener, _station) = supervise(&site, "");
    assert_eq!(hear(&listener).unwrap(), "READY=1");
    site.run("send g hello").succeeds();
    (0..20).for_each(|_| assert_eq!(hear(&listener).unwrap(), "WATCHDOG=1"));
}

#[test]
fn a_station_that_cannot_start_is_never_ready() {
    let site = Site::new();
    let (listener, mut station) = supervise(&site, "--interface no-such0");
    assert_eq!(station.wait(), Some(1));
    listener.set_nonblocking(true).unwrap();
    assert_eq!(hear(&listener), None);
}

#[test]
fn a_reload_does_not_end_a_station_that_has_no_key() {
    let site = Site::new();
    let (listener, station) = supervise(&site, "");
    assert_eq!(hear(&listener).unwrap(), "READY=1");
    station.signal(Signal::SIGHUP);
    station.await_stderr("no key file to read again");
    site.run("send g hello").succeeds();
}
