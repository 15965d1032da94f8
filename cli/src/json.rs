//! Reads a station's JSON, in which anything may be missing.

use serde_json::Value;

pub(crate) fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

pub(crate) fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

pub(crate) fn names(list: &Value) -> Vec<String> {
    items(list).iter().map(text).collect()
}

/// What is missing counts as zero.
pub(crate) fn count(value: &Value) -> u64 {
    value.as_u64().unwrap_or(0)
}
