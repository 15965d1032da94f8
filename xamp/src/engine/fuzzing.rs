//! The parsers that [`describe_frame`](super::describe_frame) does not reach, for the fuzz targets.

use xamp_abstract_net::MAX_STATIONS;

use super::record::{Record, check_body, records};
use super::relay::Letter;

/// Reads the records of a numbered frame or a cast, and panics unless they are written back to the
/// same effect.
pub fn check_records(body: &[u8]) {
    if check_body(body, MAX_STATIONS, |_| true).is_err() {
        return;
    }
    let mut written = Vec::new();
    for record in records(body) {
        if let Record::Whole { extras, .. } | Record::First { extras, .. } = record {
            std::hint::black_box((extras.selects(0), extras.guest(), extras.tag()));
        }
        record.put(&mut written);
    }
    assert_eq!(check_body(&written, MAX_STATIONS, |_| true), Ok(()));
    assert!(records(body).eq(records(&written)));
}

/// The same for a letter.
pub fn check_letter(bytes: &[u8]) {
    if let Ok(letter) = Letter::decode(bytes) {
        let written = letter.encode();
        assert_eq!(Letter::decode(&written).map(|it| it.encode()), Ok(written));
    }
}
