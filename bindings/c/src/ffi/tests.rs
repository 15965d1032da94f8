//! What a C program cannot test. The rest is in `tests/stations.c`.

use std::ffi::{CStr, CString, c_void};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixListener;
use std::path::Path;
use std::{env, fs, ptr};

use super::*;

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
    unsafe extern "C" fn count(releases: *mut c_void) {
        // SAFETY: the context is the counter below.
        unsafe { *releases.cast::<u32>() += 1 }
    }
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("socket");
    let listener = UnixListener::bind(&path).unwrap();
    let path = CString::new(path.as_os_str().as_bytes()).unwrap();
    let (mut client, mut event, mut releases) = (ptr::null_mut(), ptr::null_mut(), 0_u32);

    // SAFETY: the pointers are as the header says.
    unsafe {
        assert_eq!(xamp_connect(path.as_ptr(), &mut client), Outcome::XAMP_OK);
        let (mut station, _) = listener.accept().unwrap();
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
