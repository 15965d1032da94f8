//! How members and reach are shown, to people and to JSON readers.

use std::fmt::Display;

use serde_json::{Map, Value, json};
use xamp_dialog::directory::{Member, Members};

use crate::text::{Escaped, Json};

pub(super) fn line(text: impl Display) -> String {
    format!("{}\n", Escaped(text.to_string().trim_end().as_bytes()))
}

/// One object on a line, with the group that it is about.
pub(super) fn event_line(event: &str, group: &str, scope: &str, mut fields: Value) -> String {
    (fields["event"], fields["group"], fields["scope"]) =
        (event.into(), group.into(), scope.into());
    format!("{}\n", Json(&fields))
}

pub(super) fn attributes(member: &Member) -> String {
    Vec::from_iter(member.attributes().map(|(key, value)| format!("{key}={value}"))).join(" ")
}

pub(super) fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// What an answer lacks, if it does not come from its whole scope.
pub(super) fn shortfall(reach: Option<&str>, scope: &str) -> Option<String> {
    match reach {
        Some(reach) if reach == scope => None,
        Some(reach) => Some(format!("only {reach} is in reach, not all of {scope}")),
        None => Some("no directory server is in reach, so only this station is listed".to_owned()),
    }
}

pub(super) fn to_json(member: &Member) -> Value {
    let attributes = member.attributes().map(|(key, value)| (key.to_owned(), value.into()));
    let mut json = json!({
        "member": member.to_string(),
        "name": member.name(),
        "station": member.station(),
        "domain": member.domain(),
        "attributes": Map::from_iter(attributes),
    });
    member.scope().into_iter().for_each(|scope| json["scope"] = scope.into());
    json
}

pub(super) fn list_to_json(members: Members<'_>) -> Value {
    members.iter().map(|member| to_json(&member)).collect()
}
