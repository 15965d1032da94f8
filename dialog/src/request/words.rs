//! The words of a request's first line.

use std::str::FromStr;

use memchr::memchr;
use xamp::Qos;
use xamp_lse::check_name;

use crate::Refusal;

/// The rest of a line.
pub(super) struct Words<'a>(pub(super) &'a [u8]);

impl<'a> Iterator for Words<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        let rest = self.0.trim_ascii_start();
        let word;
        (word, self.0) =
            rest.split_at(rest.iter().position(u8::is_ascii_whitespace).unwrap_or(rest.len()));
        (!word.is_empty()).then_some(word)
    }
}

impl<'a> Words<'a> {
    pub(super) fn take_last(&mut self) -> &'a [u8] {
        let rest = self.0.trim_ascii_end();
        let word;
        (self.0, word) =
            rest.split_at(rest.iter().rposition(u8::is_ascii_whitespace).map_or(0, |at| at + 1));
        word
    }

    pub(super) fn name(&mut self, of: &str) -> Result<&'a str, Refusal> {
        let missing = || Refusal::syntax(format!("the {of} name is missing"));
        to_name(of, self.next().ok_or_else(missing)?)
    }

    pub(super) fn target(&mut self) -> Result<(&'a str, Qos), Refusal> {
        let group = self.name("group")?;
        let missing = || Refusal::syntax("the quality of service is missing");
        let qos = self.next().ok_or_else(missing)?;
        let qos = String::from_utf8_lossy(&qos[..qos.len().min(QUOTED_BYTES)]);
        Ok((group, qos.parse().map_err(Refusal::syntax)?))
    }

    pub(super) fn end(&mut self) -> Result<(), Refusal> {
        match self.next() {
            Some(word) if word.contains(&b'=') => Err(unknown("option", word, "leave it out")),
            Some(word) => Err(Refusal::syntax(format!("{} is a word too many", quote(word)))),
            None => Ok(()),
        }
    }
}

pub(super) fn to_name<'a>(of: &str, word: &'a [u8]) -> Result<&'a str, Refusal> {
    let bad = |why: &dyn std::fmt::Display| {
        Refusal::syntax(format!("bad {of} name {}: {why}", quote(word)))
    };
    let name = str::from_utf8(word).map_err(|_| bad(&"a name is UTF-8"))?;
    check_name(name).map_err(|error| bad(&error))?;
    Ok(name)
}

pub(super) fn unknown(what: &str, word: &[u8], cure: &str) -> Refusal {
    Refusal::syntax(format!("unknown {what} {}; {cure}", quote(word)))
}

const QUOTED_BYTES: usize = 48;

/// A client's word, made short and safe to print.
pub(super) fn quote(word: &[u8]) -> String {
    let (shown, rest) = word.split_at(word.len().min(QUOTED_BYTES));
    format!("{:?}{}", String::from_utf8_lossy(shown), if rest.is_empty() { "" } else { "..." })
}

/// A word with no `=` is all value.
pub(super) fn split_option(option: &[u8]) -> (&[u8], &[u8]) {
    memchr(b'=', option).map_or((&[], option), |at| (&option[..at], &option[at + 1..]))
}

pub(super) fn to_number<T: FromStr>(word: &[u8]) -> Option<T> {
    str::from_utf8(word).ok()?.parse().ok()
}
