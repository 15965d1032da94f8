//! Pins the frames of casts.

use xamp_lab::golden::Golden;

use super::frame::{Frame, Lack, Part, put_fetch, put_floor, put_receipts};
use crate::engine::flow::frame::{Writer, read_header};
use crate::engine::flow::golden::TOKEN;

#[test]
fn cast_frames_are_as_committed() {
    let mut golden = Golden::open("casts");
    let mut pin = |name, put: &dyn Fn(&mut Vec<u8>), is_right: &dyn Fn(Frame<'_>) -> bool| {
        let mut written = Vec::new();
        Writer::start_cast(&mut written, TOKEN, 1);
        put(&mut written);
        golden.pin_extensible(name, &written, |bytes| {
            let Ok((1, Some(cast))) = read_header(bytes, 3) else { panic!("{name} is no cast") };
            assert!(is_right(Frame::read(cast, 3).unwrap()), "{name}");
        });
    };
    let whole = Part {
        origin: 2,
        number: 300,
        floor: 290,
        wants_receipt: true,
        is_kept: false,
        index: 0,
        count: 1,
        total_bytes: 8,
        bytes: b"\x11\x03\x05hello",
    };
    let (wants_receipt, is_kept, bytes) = (false, true, &b"lo"[..]);
    let last = Part { wants_receipt, is_kept, index: 2, count: 3, bytes, ..whole };
    for (name, part) in [("whole", whole), ("last-part", last)] {
        pin(name, &|out| part.put(out), &|read| matches!(read, Frame::Part(it) if it == part));
    }
    let lacks =
        [Lack { origin: 2, number: 300, parts: 0 }, Lack { origin: 0, number: 7, parts: 5 }];
    pin(
        "receipts",
        &|out| put_receipts(lacks.into_iter(), out),
        &|read| matches!(read, Frame::Receipts(it) if it.clone().eq(lacks)),
    );
    pin(
        "fetch",
        &|out| put_fetch(lacks.into_iter(), out),
        &|read| matches!(read, Frame::Fetch(it) if it.clone().eq(lacks)),
    );
    pin("floor", &|out| put_floor(290, out), &|read| matches!(read, Frame::Floor(290)));
}
