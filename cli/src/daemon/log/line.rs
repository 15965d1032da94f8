//! How one line of the log looks.

use std::fmt;
use std::str::FromStr;
use std::time::SystemTime;

use tracing::Level;

use crate::text::{Escaped, Quoted};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum LogFormat {
    #[default]
    Text,
    Json,
}

impl FromStr for LogFormat {
    type Err = String;

    fn from_str(word: &str) -> Result<Self, String> {
        match word {
            "text" => Ok(Self::Text),
            "json" => Ok(Self::Json),
            _ => Err(format!("use text or json, not {word:?}")),
        }
    }
}

impl fmt::Display for LogFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Json { "json" } else { "text" })
    }
}

impl LogFormat {
    /// The line, with its end, that says why the program has failed.
    pub(crate) fn last_line(self, text_line: &str) -> String {
        match self {
            Self::Text => text_line.to_owned(),
            Self::Json => Line::new(Level::ERROR, text_line.trim_end().to_owned()).json(),
        }
    }
}

#[derive(Debug, PartialEq)]
pub(super) struct Line {
    pub(super) level: Level,
    pub(super) message: String,
    /// How many lines that were not written this one stands for.
    pub(super) repeats: u64,
}

impl Line {
    pub(super) fn new(level: Level, message: String) -> Self {
        Self { level, message, repeats: 0 }
    }

    pub(super) fn text(&self, is_coloured: bool) -> String {
        let colour = match self.level {
            Level::ERROR => 31,
            Level::WARN => 33,
            Level::INFO => 32,
            _ => 34,
        };
        let level = format!("{:>5}", self.level.as_str());
        let level = if is_coloured { format!("\x1b[{colour}m{level}\x1b[0m") } else { level };
        let repeats = match self.repeats {
            0 => String::new(),
            count => format!("({count} more like this) "),
        };
        format!("{} {level} {repeats}{}\n", now(), Escaped(self.message.as_bytes()))
    }

    pub(super) fn json(&self) -> String {
        let (level, message) = (self.level.as_str().to_lowercase(), Quoted(&self.message));
        let repeats = match self.repeats {
            0 => String::new(),
            count => format!(r#","repeats":{count}"#),
        };
        format!(r#"{{"time":"{}","level":"{level}","message":{message}{repeats}}}"#, now()) + "\n"
    }
}

#[expect(clippy::disallowed_methods, reason = "it only labels a line")]
fn now() -> impl fmt::Display {
    humantime::format_rfc3339_micros(SystemTime::now().max(SystemTime::UNIX_EPOCH))
}
