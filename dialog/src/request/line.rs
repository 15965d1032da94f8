//! The grammar of a request's first line.

use memchr::memchr;
use xamp::{MAX_MESSAGE_BYTES, Qos, Rules, SendError, WhenFull};
use xamp_lse::check_name;

use super::{Joining, Order, Request};
use crate::Refusal;

/// A greater length is taken for a mistake: skipping that much would swallow every later request.
const MOST_SKIPPED_BYTES: u64 = 1 << 30;

/// What a line says, and what it means for the bytes behind it.
pub(super) enum Line<'a> {
    Blank,
    /// The next request follows.
    Whole(Result<Request<'a>, Refusal>),
    /// A payload follows, whether or not the request is good.
    Send {
        payload_bytes: u64,
        target: Result<(&'a str, Qos), Refusal>,
    },
    /// What follows may be data, so none of it can be taken for a request.
    Lost(Refusal),
}

pub(super) fn parse(line: &[u8]) -> Line<'_> {
    let mut words = Words(line);
    let Some(verb) = words.next() else {
        return Line::Blank;
    };
    let is = |name: &str| verb.eq_ignore_ascii_case(name.as_bytes());
    if is("SEND") {
        return send(words);
    }
    if is("OPEN") {
        return open(words).map_or_else(Line::Lost, |request| Line::Whole(Ok(request)));
    }
    let request = if is("JOIN") {
        words.name("group").and_then(|group| joining(group, &mut words)).map(Request::Join)
    } else if is("LEAVE") {
        words.name("group").map(|group| Request::Leave { group })
    } else if is("SET") {
        set(&mut words)
    } else if is("STATUS") {
        Ok(Request::Status)
    } else if is("CHECK") {
        Ok(Request::Check)
    } else if is("DELETE") {
        words.name("station").map(|station| Request::Order(Order::Delete { station }))
    } else if is("EXPECT") {
        expect(&mut words).map(Request::Order)
    } else if is("PRIMARY") {
        primary(&mut words).map(Request::Order)
    } else {
        let cure = "use JOIN, LEAVE, SEND, SET, STATUS, CHECK, DELETE, EXPECT, PRIMARY or OPEN";
        Err(unknown("request", verb, cure))
    };
    Line::Whole(request.and_then(|request| words.end().map(|()| request)))
}

fn send(mut words: Words<'_>) -> Line<'_> {
    let length = words.take_last();
    if length.is_empty() || !length.iter().all(u8::is_ascii_digit) {
        let length = quote(length);
        return Line::Lost(Refusal::syntax(format!(
            "SEND ends with the payload's length in bytes, not with {length}"
        )));
    }
    let add = |sum: u64, digit: &u8| sum.saturating_mul(10).saturating_add((digit - b'0').into());
    let payload_bytes = length.iter().fold(0, add);
    if payload_bytes > MOST_SKIPPED_BYTES {
        return Line::Lost(SendError::TooLarge.into());
    }
    let target = if payload_bytes > MAX_MESSAGE_BYTES as u64 {
        Err(SendError::TooLarge.into())
    } else {
        words.target().and_then(|target| words.end().map(|()| target))
    };
    Line::Send { payload_bytes, target }
}

fn open(mut words: Words<'_>) -> Result<Request<'_>, Refusal> {
    let (group, qos) = words.target()?;
    Ok(Request::Open(joining(group, &mut words)?, qos))
}

fn joining<'a>(group: &'a str, options: &mut Words<'a>) -> Result<Joining<'a>, Refusal> {
    let mut joining = Joining { group, name: None, when_full: WhenFull::default(), rules: None };
    let mut keys = Vec::new();
    for option in options {
        let (key, value) = split_option(option);
        let rule = Rules::KEYS.iter().find(|rule| rule.as_bytes() == key);
        match (key, value, rule) {
            (b"as", _, _) => joining.name = Some(to_name("member", value)?),
            (b"full", b"block", _) => joining.when_full = WhenFull::Block,
            (b"full", b"reject", _) => joining.when_full = WhenFull::Reject,
            (.., Some(rule)) => {
                let bad = |why| Refusal::syntax(format!("bad option {}: {why}", quote(option)));
                let value = str::from_utf8(value).map_err(|_| bad("it is not UTF-8".to_owned()))?;
                let rules = joining.rules.get_or_insert_default();
                rules.set(rule, value).map_err(|why| bad(why.to_string()))?;
            }
            _ => {
                let rules = Rules::KEYS.join(", ");
                let cure = format!("use as=NAME, full=block, full=reject or a rule: {rules}");
                return Err(unknown("option", option, &cure));
            }
        }
        if keys.contains(&key) {
            return Err(Refusal::syntax(format!("{} repeats an option", quote(option))));
        }
        keys.push(key);
    }
    Ok(joining)
}

/// A word with no `=` is all value.
fn split_option(option: &[u8]) -> (&[u8], &[u8]) {
    memchr(b'=', option).map_or((&[], option), |at| (&option[..at], &option[at + 1..]))
}

fn set<'a>(words: &mut Words<'a>) -> Result<Request<'a>, Refusal> {
    match words.next().ok_or_else(|| Refusal::syntax("the setting is missing"))? {
        b"confirm=all" => Ok(Request::Set { confirm_sends: true }),
        b"confirm=errors" => Ok(Request::Set { confirm_sends: false }),
        other => Err(unknown("setting", other, "use confirm=all or confirm=errors")),
    }
}

fn expect<'a>(words: &mut Words<'a>) -> Result<Order<'a>, Refusal> {
    let number = words.next().unwrap_or_default();
    let stations =
        (str::from_utf8(number).ok().and_then(|it| it.parse().ok())).ok_or_else(|| {
            Refusal::syntax(format!("EXPECT takes a number of stations, not {}", quote(number)))
        })?;
    let tie_breaker = words.next().map(|option| match split_option(option) {
        (b"tie-breaker", name) => to_name("station", name),
        _ => Err(unknown("option", option, "use tie-breaker=STATION")),
    });
    Ok(Order::Expect { stations, tie_breaker: tie_breaker.transpose()? })
}

fn primary<'a>(words: &mut Words<'a>) -> Result<Order<'a>, Refusal> {
    let warning = "PRIMARY makes two primaries if the other stations still run; \
                   once they are gone for good, add force=yes";
    words.next().filter(|word| word == b"force=yes").ok_or_else(|| Refusal::syntax(warning))?;
    Ok(Order::Primary)
}

/// The rest of a line.
struct Words<'a>(&'a [u8]);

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
    fn take_last(&mut self) -> &'a [u8] {
        let rest = self.0.trim_ascii_end();
        let word;
        (self.0, word) =
            rest.split_at(rest.iter().rposition(u8::is_ascii_whitespace).map_or(0, |at| at + 1));
        word
    }

    fn name(&mut self, of: &str) -> Result<&'a str, Refusal> {
        let missing = || Refusal::syntax(format!("the {of} name is missing"));
        to_name(of, self.next().ok_or_else(missing)?)
    }

    fn target(&mut self) -> Result<(&'a str, Qos), Refusal> {
        let group = self.name("group")?;
        let missing = || Refusal::syntax("the quality of service is missing");
        let qos = self.next().ok_or_else(missing)?;
        let qos = String::from_utf8_lossy(&qos[..qos.len().min(QUOTED_BYTES)]);
        Ok((group, qos.parse().map_err(Refusal::syntax)?))
    }

    fn end(&mut self) -> Result<(), Refusal> {
        match self.next() {
            Some(word) if word.contains(&b'=') => Err(unknown("option", word, "leave it out")),
            Some(word) => Err(Refusal::syntax(format!("{} is a word too many", quote(word)))),
            None => Ok(()),
        }
    }
}

fn to_name<'a>(of: &str, word: &'a [u8]) -> Result<&'a str, Refusal> {
    let bad = |why: &dyn std::fmt::Display| {
        Refusal::syntax(format!("bad {of} name {}: {why}", quote(word)))
    };
    let name = str::from_utf8(word).map_err(|_| bad(&"a name is UTF-8"))?;
    check_name(name).map_err(|error| bad(&error))?;
    Ok(name)
}

fn unknown(what: &str, word: &[u8], cure: &str) -> Refusal {
    Refusal::syntax(format!("unknown {what} {}; {cure}", quote(word)))
}

const QUOTED_BYTES: usize = 48;

/// A client's word, made short and safe to print.
fn quote(word: &[u8]) -> String {
    let (shown, rest) = word.split_at(word.len().min(QUOTED_BYTES));
    format!("{:?}{}", String::from_utf8_lossy(shown), if rest.is_empty() { "" } else { "..." })
}
