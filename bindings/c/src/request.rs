//! The first line of a request. Every word is checked, so that no argument can add a request.
//! What an option means is left to the station, which may be newer than the library.

use xamp_lse::check_name;

use crate::error::Error;

/// A station ends the connection at 68 KiB. This leaves room for the words that are added last.
const LONGEST_LINE_BYTES: usize = 67 << 10;

pub(crate) struct Request<'a> {
    line: String,
    payload: Option<&'a [u8]>,
}

impl<'a> Request<'a> {
    pub(crate) fn new(start: &str) -> Self {
        let mut line = String::with_capacity(64);
        line.push_str(start);
        Self { line, payload: None }
    }

    /// For a group whose name is a word of the station's.
    pub(crate) fn echoing(verb: &str, group: &str) -> Self {
        Self { line: [verb, " ", group].concat(), payload: None }
    }

    pub(crate) fn name(mut self, of: &str, name: &str) -> Result<Self, Error> {
        check_name(name).map_err(|cause| Error::invalid(format_args!("bad {of}: {cause}")))?;
        self.line.extend([" ", name]);
        Ok(self)
    }

    pub(crate) fn number(mut self, key: &str, number: u64) -> Self {
        self.line.extend([" ", key, &number.to_string()]);
        self
    }

    pub(crate) fn options(mut self, options: &[&str]) -> Result<Self, Error> {
        for option in options {
            let bad = |why: &dyn ToString| {
                Error::invalid(format_args!("bad option {option:?}: {}", why.to_string()))
            };
            let (key, value) = option.split_once('=').ok_or_else(|| bad(&"write key=value"))?;
            for name in value.split([',', '@']).chain([key]) {
                check_name(name).map_err(|cause| bad(&cause))?;
            }
            self.line.extend([" ", option]);
            if self.line.len() > LONGEST_LINE_BYTES {
                return Err(Error::invalid("the options are too long"));
            }
        }
        Ok(self)
    }

    pub(crate) fn payload(self, payload: &'a [u8]) -> Self {
        Self { payload: Some(payload), ..self.number("", payload.len() as u64) }
    }

    pub(crate) fn parts(&self) -> impl Iterator<Item = &[u8]> {
        [self.line.as_bytes()].into_iter().chain(self.payload).flat_map(|part| [part, b"\n"])
    }
}

/// The value of one of a request's options.
pub(crate) fn option<'a>(options: &[&'a str], key: &str) -> Option<&'a str> {
    options.iter().find_map(|option| option.strip_prefix(key)?.strip_prefix('='))
}
