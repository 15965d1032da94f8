//! Pins the sections of group frames.

use xamp_lab::golden::Golden;

use super::frame::{Data, End, Frame, Promise, Request, Response, Writer, read_header, token_of};

pub(super) const TOKEN: u64 = 0x70ce_70ce_0000_0001;

#[test]
fn group_frames_are_as_committed() {
    let promise = Promise { sent: 300, clock: 301, last_refusal: 30, mark: 31 };
    let ends =
        [End { site: 0, sent: 40, refuses: true }, End { site: 2, sent: 41, refuses: false }];
    let response = Response { origin: 2, held: 50, credit: 256, reserve: 8, asks: true };
    let request = Request { origin: 0, first: 60, count: 3 };
    let body = b"\x15\x03\x05hello";
    let data = |more| Data { origin: 1, sequence: 300, stamp: 299, more, is_repeat: !more, body };
    let mut golden = Golden::open("group");
    for (name, is_stopped, has_sections, data) in [
        ("stopped", true, false, None),
        ("sections", false, true, None),
        ("data", false, false, Some(data(true))),
        ("sections-and-repeated-data", false, true, Some(data(false))),
    ] {
        let mut written = Vec::new();
        let mut writer = Writer::new(&mut written, TOKEN, 1);
        if is_stopped {
            writer.stopped();
        }
        if has_sections {
            writer.promise(promise);
            writer.accept(290, 291, ends.into_iter());
            writer.response(response);
            writer.request(request);
        }
        if let Some(data) = data {
            writer.data(data);
        }
        let read = |bytes: &[u8]| {
            assert_eq!((token_of(bytes), read_header(bytes, 3)), (Ok(TOKEN), Ok((1, None))));
            let frame = Frame::read(bytes, 3).unwrap();
            assert_eq!((frame.stopped, frame.data), (is_stopped, data));
            assert_eq!(frame.promise, has_sections.then_some(promise));
            let accept = frame.accept.map(|it| (it.stable, it.horizon, Vec::from_iter(it.ends)));
            assert_eq!(accept, has_sections.then_some((290, 291, ends.into())));
            assert!(frame.responses.eq(has_sections.then_some(response)));
            assert!(frame.requests.eq(has_sections.then_some(request)));
        };
        match data {
            Some(_) => golden.pin(name, &written, read),
            None => golden.pin_extensible(name, &written, read),
        }
    }
}
