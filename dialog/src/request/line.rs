//! The grammar of a request's first line.

use xamp::{MAX_MESSAGE_BYTES, Qos, SendError};

use super::words::{Words, quote, split_option, to_name, to_number, unknown};
use super::{DirectoryRequest, Order, Request, Role, Sending, directory, options};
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
        target: Target<'a>,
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
        return with_payload("SEND", words, send);
    }
    if is("GIVE") {
        return with_payload("GIVE", words, give);
    }
    if is("OPEN") {
        return open(words).map_or_else(Line::Lost, |request| Line::Whole(Ok(request)));
    }
    let request = if is("JOIN") {
        join(&mut words)
    } else if is("CONSUMED") {
        consumed(&mut words)
    } else if is("LEAVE") {
        words.name("group").map(|group| Request::Leave { group })
    } else if is("SET") {
        options::of_set(&mut words).map(Request::Set)
    } else if is("STATUS") {
        Ok(Request::Status)
    } else if is("TIME") {
        Ok(Request::Time)
    } else if is("CHECK") {
        Ok(Request::Check)
    } else if is("SURVEY") {
        Ok(Request::Survey)
    } else if is("CAPTURE") {
        capture(&mut words)
    } else if is("DELETE") {
        words.name("station").map(|station| Request::Order(Order::Delete { station }))
    } else if is("EXPECT") {
        expect(&mut words).map(Request::Order)
    } else if is("PRIMARY") {
        primary(&mut words).map(Request::Order)
    } else if is("REGISTER") {
        directory::register(&mut words).map(to_directory)
    } else if is("UNREGISTER") {
        directory::unregister(&mut words).map(to_directory)
    } else if is("RESOLVE") {
        directory::resolve(&mut words).map(to_directory)
    } else if is("WATCH") {
        directory::watched_group(&mut words).map(DirectoryRequest::Watch).map(to_directory)
    } else if is("UNWATCH") {
        directory::watched_group(&mut words).map(DirectoryRequest::Unwatch).map(to_directory)
    } else if is("DIRECTORY") {
        Ok(to_directory(DirectoryRequest::Tree))
    } else {
        let cure = "use JOIN, LEAVE, SEND, GIVE, CONSUMED, SET, STATUS, TIME, CHECK, SURVEY, \
                    DELETE, EXPECT, PRIMARY, CAPTURE, OPEN, REGISTER, UNREGISTER, RESOLVE, WATCH, \
                    UNWATCH or DIRECTORY";
        Err(unknown("request", verb, cure))
    };
    Line::Whole(request.and_then(|request| words.end().map(|()| request)))
}

fn to_directory(request: DirectoryRequest) -> Request<'static> {
    Request::Directory(Box::new(request))
}

/// Whether the request that these bytes start is a `GIVE`.
pub(crate) fn is_give(bytes: &[u8]) -> bool {
    bytes.trim_ascii_start().get(..4).is_some_and(|verb| verb.eq_ignore_ascii_case(b"GIVE"))
}

type Target<'a> = Result<(&'a str, Sending), Refusal>;

fn with_payload<'a>(
    verb: &str,
    mut words: Words<'a>,
    target: impl FnOnce(Words<'a>) -> Target<'a>,
) -> Line<'a> {
    let length = words.take_last();
    if length.is_empty() || !length.iter().all(u8::is_ascii_digit) {
        let length = quote(length);
        return Line::Lost(Refusal::syntax(format!(
            "{verb} ends with the payload's length in bytes, not with {length}"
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
        target(words)
    };
    Line::Send { payload_bytes, target }
}

fn send(mut words: Words<'_>) -> Target<'_> {
    let (group, qos) = words.target()?;
    Ok((group, options::of_send(qos, &mut words)?))
}

fn give(mut words: Words<'_>) -> Target<'_> {
    let (group, id) = (words.name("group")?, words.next().unwrap_or_default());
    let snapshot = to_number(id).ok_or_else(|| {
        Refusal::syntax(format!("GIVE takes the id that SNAPSHOT gave, not {}", quote(id)))
    })?;
    words.end()?;
    let (options, role) = (Qos::Reliable.into(), Role::Member);
    Ok((group, Sending { options, role, snapshot: Some(snapshot) }))
}

fn join<'a>(words: &mut Words<'a>) -> Result<Request<'a>, Refusal> {
    Ok(Request::Join(options::of_join(words.name("group")?, words)?))
}

fn open(mut words: Words<'_>) -> Result<Request<'_>, Refusal> {
    let (group, qos) = words.target()?;
    let (joining, sending) = options::of_open(group, qos, &mut words)?;
    Ok(Request::Open(joining, sending))
}

fn consumed<'a>(words: &mut Words<'a>) -> Result<Request<'a>, Refusal> {
    let (group, count) = (words.name("group")?, words.next().unwrap_or_default());
    let count = to_number(count).ok_or_else(|| {
        Refusal::syntax(format!("CONSUMED takes a count of messages, not {}", quote(count)))
    })?;
    Ok(Request::Consumed { group, count })
}

fn capture<'a>(words: &mut Words<'a>) -> Result<Request<'a>, Refusal> {
    let group = words.next().map(|option| match split_option(option) {
        (b"group", name) => to_name("group", name),
        _ => Err(unknown("option", option, "use group=GROUP")),
    });
    Ok(Request::Capture { group: group.transpose()? })
}

fn expect<'a>(words: &mut Words<'a>) -> Result<Order<'a>, Refusal> {
    let number = words.next().unwrap_or_default();
    let stations = to_number(number).ok_or_else(|| {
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
