//! What a C program cannot test, or no real station does on request. The rest is in `tests/stations.c`.

use std::ffi::{CStr, CString, c_void};
use std::io::{Read as _, Write};
use std::net::Shutdown;
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::{env, fs, ptr, thread};

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};

use super::*;

/// A client, and the station's end of its socket.
fn connected() -> (*mut Client, UnixStream) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("socket");
    let listener = UnixListener::bind(&path).unwrap();
    let (path, mut client) = (CString::new(path.as_os_str().as_bytes()).unwrap(), ptr::null_mut());
    // SAFETY: the pointers are as the header says.
    assert_eq!(unsafe { xamp_connect(path.as_ptr(), &mut client) }, Outcome::XAMP_OK);
    (client, listener.accept().unwrap().0)
}

unsafe fn receive(client: *mut Client) -> Option<Box<Event>> {
    let mut event = ptr::null_mut();
    // SAFETY: the client is open, and the event is ours.
    unsafe {
        (xamp_receive(client, 0, &mut event) == Outcome::XAMP_OK).then(|| Box::from_raw(event))
    }
}

unsafe extern "C" fn count(releases: *mut c_void) {
    // SAFETY: the context is a test's counter.
    unsafe { *releases.cast::<u32>() += 1 }
}

fn read_to_end(station: &mut UnixStream) -> String {
    let mut text = String::new();
    station.read_to_string(&mut text).unwrap();
    text
}

#[test]
fn the_header_is_what_the_source_generates() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let config = cbindgen::Config::from_file(root.join("cbindgen.toml")).unwrap();
    let builder = cbindgen::Builder::new().with_config(config).with_src(root.join("src/lib.rs"));
    let (mut generated, header) = (Vec::new(), root.join("include/xamp.h"));
    builder.generate().unwrap().write(&mut generated);
    if env::var_os("UPDATE_HEADER").is_some() {
        fs::write(&header, &generated).unwrap();
    }
    assert!(fs::read(header).unwrap() == generated, "run UPDATE_HEADER=1 cargo test -p xamp-c");
}

#[test]
fn a_panic_becomes_an_error_and_leaves_a_client_that_can_be_closed() {
    extern "C-unwind" fn explode(_: *mut c_void, _: *mut c_void, _: usize) -> isize {
        panic!("deep inside")
    }
    let ((client, mut station), mut event, mut releases) = (connected(), ptr::null_mut(), 0_u32);

    // SAFETY: the pointers are as the header says.
    unsafe {
        station.write_all(b"NEWS x\nSNAPSHOT g 1 for=b@s hue=red\n").unwrap();
        assert_eq!(xamp_receive(client, -1, &mut event), Outcome::XAMP_OK);

        let context = (&raw mut releases).cast();
        let outcome = xamp_give_stream(client, event.as_ref(), Some(explode), Some(count), context);
        assert_eq!(outcome, Outcome::XAMP_INTERNAL);
        assert_eq!(CStr::from_ptr(xamp_error_message()), c"a bug in libxamp: deep inside");
        xamp_event_free(event);

        assert_eq!(xamp_receive(client, 0, &mut event), Outcome::XAMP_INTERNAL);
        assert_eq!(xamp_close(client, 0), Outcome::XAMP_INTERNAL);
    }
    assert_eq!(releases, 1);
}

#[test]
fn a_snapshot_is_given_once_and_only_while_it_is_wanted() {
    extern "C-unwind" fn fail(_: *mut c_void, _: *mut c_void, _: usize) -> isize {
        -1
    }
    let ((client, mut station), mut releases) = (connected(), 0_u32);
    let context = (&raw mut releases).cast();
    let said = "SNAPSHOT g 1 for=b@s\nREMOVED g too-slow\nSNAPSHOT g 2 for=c@s\n\
                SNAPSHOT g 1 for=b@s\nVIEW g 3 members=a@s,b@s left=c@s\nSNAPSHOT h 4 for=b@s\n";
    station.write_all(said.as_bytes()).unwrap();

    // SAFETY: the pointers are as the header says.
    unsafe {
        let give_in_vain = |event: Option<Box<Event>>| {
            let outcome =
                xamp_give_stream(client, event.as_deref(), Some(fail), Some(count), context);
            assert_eq!(outcome, Outcome::XAMP_OK);
        };
        let [earlier, _, deserted, live, _, before_leave] = [(); 6].map(|()| receive(client));
        give_in_vain(earlier);
        assert_eq!(xamp_give(client, live.as_deref(), c"abc".as_ptr().cast(), 3), Outcome::XAMP_OK);
        give_in_vain(live);
        give_in_vain(deserted);
        assert_eq!(xamp_leave(client, c"h".as_ptr(), ptr::null_mut()), Outcome::XAMP_OK);
        give_in_vain(before_leave);
        station.write_all(b"SNAPSHOT h 5 for=b@s\nOK 1\n").unwrap();
        give_in_vain(receive(client));
        assert_eq!(releases, 5);
        xamp_close(client, 0);
    }
    assert_eq!(read_to_end(&mut station), "GIVE g 1 3\nabc\nLEAVE h\nGIVE g 1 0\n\n");
}

#[test]
fn an_edge_triggered_loop_gets_the_event_behind_silent_confirmations() {
    for (silent, most_wakes) in [(2000, 1), (20_000, 10)] {
        let (client, mut station) = connected();
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC).unwrap();
        let edges = EpollEvent::new(EpollFlags::EPOLLIN | EpollFlags::EPOLLET, 0);
        // SAFETY: the client is open until the end.
        unsafe {
            epoll.add(BorrowedFd::borrow_raw(xamp_fd(client)), edges).unwrap();
            station.write_all(("OK 1\n".repeat(silent) + "REMOVED g why\n").as_bytes()).unwrap();
            let event = (0..most_wakes).find_map(|_| {
                assert_eq!(epoll.wait(&mut [EpollEvent::empty()], 0_u8), Ok(1));
                receive(client)
            });
            assert_eq!(xamp_event_kind(event.as_deref()), Kind::XAMP_EVENT_REMOVED);
            xamp_close(client, 0);
        }
    }
}

#[test]
fn closing_tells_what_became_of_an_open_send() {
    for (answer, outcome, code) in [
        ("OK 1\n", Outcome::XAMP_OK, None),
        ("ERR 1 not-primary cut off\n", Outcome::XAMP_REFUSED, Some(c"not-primary")),
        ("", Outcome::XAMP_DISCONNECTED, Some(c"")),
    ] {
        let (client, mut station) = connected();
        let station = thread::spawn(move || {
            read_to_end(&mut station);
            station.write_all(answer.as_bytes()).unwrap();
            station.shutdown(Shutdown::Both).unwrap();
        });
        let (group, qos) = (c"g".as_ptr(), c"atomic".as_ptr());
        // SAFETY: the pointers are as the header says.
        unsafe {
            xamp_send(client, group, qos, ptr::null(), ptr::null(), 0, ptr::null_mut());
            assert_eq!(xamp_close(client, -1), outcome);
            assert!(code.is_none_or(|code| code == CStr::from_ptr(xamp_error_code())));
        }
        station.join().unwrap();
    }
}

#[test]
fn the_directorys_indications_are_passed_over() {
    let (client, mut station) = connected();
    let said = "MEMBERS g scope=/ members=a@s@domain=/eu reach=/\n\
                CHANGE g scope=/ left=a@s@domain=/eu\n\
                FILTER-IN g scope=/ domain=/eu\nFILTER-OUT g scope=/ domain=/us\n\
                UNWATCHED g scope=/ reason=stopping\nUNREGISTERED g scope=/ as=a reason=stopping\n\
                AGREED g scope=/ as=a id=1.f number=1 members=a@s@domain=/eu by=/eu primary=yes\n\
                REMOVED g too-slow\n";
    station.write_all(said.as_bytes()).unwrap();

    // SAFETY: the pointers are as the header says.
    unsafe {
        assert!(receive(client).unwrap().kind == crate::event::Kind::XAMP_EVENT_REMOVED);
        assert!(receive(client).is_none());
        xamp_close(client, 0);
    }
}
