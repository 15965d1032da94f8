//! Writes settings as a config file.

use std::fmt;

use crate::text::Quoted;

pub(crate) fn text(value: &dyn fmt::Display) -> Option<String> {
    Some(Quoted(&value.to_string()).to_string())
}

pub(crate) fn list(values: &[String]) -> Option<String> {
    let values: Vec<_> = values.iter().map(|value| Quoted(value).to_string()).collect();
    (!values.is_empty()).then(|| format!("[{}]", values.join(", ")))
}

pub(crate) fn write<'a>(
    f: &mut fmt::Formatter<'_>,
    lines: impl IntoIterator<Item = (&'a str, Option<String>)>,
) -> fmt::Result {
    lines.into_iter().try_for_each(|(key, value)| match value {
        Some(value) => writeln!(f, "{key} = {value}"),
        None => writeln!(f, "# {key} is left at its default"),
    })
}
