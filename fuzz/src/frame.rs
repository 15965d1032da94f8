//! The envelope, and the parser of every kind of body. The input's first byte chooses the parser.

use std::collections::BTreeMap;

use xamp::engine::fuzzing::{check_letter, check_records};
use xamp::engine::{describe_frame, explain_frame};
use xamp_abstract_net::{ClusterId, Envelope, Incarnation, Mask, Opened, Protocol, Refusal};
use xamp_lse::Reader;
use xamp_mgs::Ballot;
use xamp_mgs::fuzzing::{check_message, check_view};

use crate::station::{control_stream_start, sample_frames};

const ENVELOPE: u8 = 0;
const STATIONS: u8 = Protocol::Stations as u8;
const CONTROL: u8 = Protocol::Control as u8;
const GROUP: u8 = Protocol::Group as u8;
const CLOCK: u8 = Protocol::Clock as u8;
const CONTROL_MESSAGE: u8 = 5;
const LETTER: u8 = 6;
const RECORDS: u8 = 7;
const STATION_VIEW: u8 = 8;

/// Plays one input.
pub fn run(input: &[u8]) {
    let Some((&parser, bytes)) = input.split_first() else { return };
    match parser {
        ENVELOPE => check_envelope(bytes),
        STATIONS => {
            check_body(Protocol::Stations, bytes);
            check_message(bytes);
        }
        CONTROL => check_body(Protocol::Control, bytes),
        GROUP => check_body(Protocol::Group, bytes),
        CLOCK => check_body(Protocol::Clock, bytes),
        CONTROL_MESSAGE => check_body(Protocol::Control, &in_control_frame(bytes)),
        LETTER => check_letter(bytes),
        RECORDS => check_records(bytes),
        STATION_VIEW => {
            let mut reader = Reader::new(bytes);
            _ = Ballot::read(&mut reader).map(|ballot| check_view(ballot, reader.rest()));
        }
        _ => {}
    }
}

fn envelope() -> Envelope {
    Envelope::new(ClusterId::of("fuzz"), Incarnation(1))
}

/// Tries the bytes as they are, and with the checksum that their length field calls for.
fn check_envelope(bytes: &[u8]) {
    let mut mended = bytes.to_vec();
    if let [_, _, _, _, _, _, _, protocol, low, high, ..] = *bytes {
        let header_bytes = if protocol < 0x80 { 22 } else { Envelope::MAX_BYTES };
        let end = header_bytes + usize::from(u16::from_le_bytes([low, high]));
        let checksum = crc32c::crc32c(&bytes[7..end.min(bytes.len())]);
        mended[3..7].copy_from_slice(&checksum.to_le_bytes());
    }
    assert_ne!(Envelope::peek(&mended), Err(Refusal::Checksum));
    for frame in [bytes, &mended] {
        describe_frame(frame);
        explain_frame(frame);
        if let Ok(opened) = envelope().open(frame, Some(3)) {
            assert_eq!(Envelope::peek(frame), Ok(opened));
            assert_eq!(Envelope::is_for_clock(frame), frame[7] == CLOCK);
        }
    }
}

fn check_body(protocol: Protocol, body: &[u8]) {
    let mut frame = Vec::new();
    envelope().seal(protocol, Some(Mask::only(3)), body, &mut frame);
    let opened = Opened { source: Incarnation(1), version: 1, protocol, body };
    assert_eq!(envelope().open(&frame, Some(3)), Ok(opened));
    // Describing a frame takes all of its fields through the parsers that a station uses.
    describe_frame(&frame);
    explain_frame(&frame);
}

/// A body with the right length before the message, which mutation would seldom keep.
fn in_control_frame(message: &[u8]) -> Vec<u8> {
    let (header, sequence) = ([0; 12], [1, 1]);
    [&header[..], &sequence, &(message.len() as u32).to_le_bytes(), message].concat()
}

/// Parts of a running cluster's frames, one of each size for each parser.
pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = BTreeMap::new();
    let mut add = |parser: u8, bytes: &[u8]| {
        seeds.insert((parser, bytes.len()), [&[parser], bytes].concat());
    };
    for frame in sample_frames() {
        let Opened { source, protocol, body, .. } = Envelope::peek(&frame).expect("it is real");
        add(ENVELOPE, &frame[..frame.len().min(64)]);
        let padding = body.iter().rev().take_while(|&&byte| byte == 0).count();
        add(protocol as u8, &body[..body.len() - padding.saturating_sub(32)]);
        match (protocol, body) {
            (Protocol::Stations, &[4, epoch, 0, 1, ref view @ ..]) => {
                add(STATION_VIEW, &[&[epoch], &source.0.to_le_bytes()[..], view].concat());
            }
            (Protocol::Control, _) => {
                if let Some((start, is_letter)) = control_stream_start(body) {
                    let message = body.get(start + 4..).unwrap_or_default();
                    add(if is_letter { LETTER } else { CONTROL_MESSAGE }, message);
                }
            }
            // The records are some tail of it.
            (Protocol::Group, _) if body.len() < 100 => {
                (10..body.len()).for_each(|start| add(RECORDS, &body[start..]));
            }
            _ => {}
        }
    }
    seeds.into_values().collect()
}
