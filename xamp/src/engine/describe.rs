//! Frames in words.

use xamp_abstract_net::{Envelope, MAX_STATIONS, Opened, Protocol};

use super::record::{Extras, Label, Record, check_body, entries, records};
use super::{control, flow};

const SHOWN_RECORDS: usize = 4;
const SHOWN_BYTES: usize = 32;

/// One line about any frame, for traces. It has every field of a control message, and no payload.
pub fn describe_frame(frame: &[u8]) -> String {
    describe(frame, false)
}

/// One line about any frame, for operators. It is brief about control messages, and shows how
/// each payload starts.
pub fn explain_frame(frame: &[u8]) -> String {
    let mut line = describe(frame, true);
    let Ok(Opened { version, protocol, body, .. }) = Envelope::peek(frame) else { return line };
    if protocol == Protocol::Group
        && let Some(body) = flow::records_of(body)
        && check_body(body, MAX_STATIONS, |_| true).is_ok()
    {
        let mut records = records(body);
        line.extend(records.by_ref().take(SHOWN_RECORDS).map(|it| format!(" [{}]", explain(it))));
        if let more @ 1.. = records.count() {
            line += &format!(" and {more} more");
        }
    }
    if version == 1 { line } else { format!("v{version} {line}") }
}

fn describe(frame: &[u8], is_brief: bool) -> String {
    let described = Envelope::peek(frame).and_then(|Opened { protocol, body, .. }| {
        Ok(match protocol {
            Protocol::Stations => xamp_mgs::describe(body),
            Protocol::Control => control::describe(body, is_brief),
            Protocol::Group => flow::describe(body),
            Protocol::Clock => xamp_sync::describe(body),
        }?)
    });
    described.unwrap_or_else(|refusal| refusal.to_string())
}

fn explain(record: Record<'_>) -> String {
    match record {
        Record::Whole { label, extras, payload } => {
            format!("{}, {} B {}", heading(label, extras), payload.len(), start_of(payload))
        }
        Record::Series { label, count, entries: bytes } => {
            let first = start_of(entries(bytes).next().map_or(&[], |range| &bytes[range]));
            match count {
                1 => format!("{}, {} B {first}", heading(label, Extras(&[])), bytes.len() - 1),
                _ => format!("{}, {count} messages, first {first}", heading(label, Extras(&[]))),
            }
        }
        Record::First { label, extras, total_bytes, payload } => {
            let (heading, bytes) = (heading(label, extras), payload.len());
            format!("{heading}, {bytes} of {total_bytes} B {}", start_of(payload))
        }
        Record::Rest { payload } => format!("{} B more", payload.len()),
        Record::Claim { bytes } => format!("claims {bytes} B"),
        Record::Refuse { origin, sequence } => format!("refuses {origin}:{sequence}"),
        Record::Place { through, index } => format!("places up to {through} at {index}"),
        Record::After { origin, sequence } => format!("after {origin}:{sequence}"),
        Record::Sent(moment) => format!("sent at {}", moment.nanoseconds),
        Record::Optional { payload } => format!("{} B of a later release", payload.len()),
    }
}

fn heading(label: Label, extras: Extras<'_>) -> String {
    let mut text = match extras.guest() {
        Some(guest) => format!("{} from {}", label.qos, guest.name),
        None => format!("{} from member {}", label.qos, label.sender),
    };
    text.extend(extras.tag().call().map(|number| format!(", call {number}")));
    text.extend(extras.tag().reply().map(|number| format!(", reply {number}")));
    text
}

fn start_of(payload: &[u8]) -> String {
    let (shown, rest) = payload.split_at(payload.len().min(SHOWN_BYTES));
    format!("\"{}\"{}", shown.escape_ascii(), if rest.is_empty() { "" } else { "..." })
}
