//! Confirmations and indications, and how they are read.

use std::fmt;
use std::time::Duration;

use memchr::memchr;
use xamp::{MAX_MESSAGE_BYTES, Rules};

use super::{ClientError, directory};
use crate::{ErrorCode, Refusal};

/// What a station says. It is lent from the client's buffer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Incoming<'a> {
    /// A request has ended.
    Confirmation {
        /// The number that the request returned.
        request: u64,
        /// The text behind `OK`, which only some requests have, or why the request did not succeed.
        result: Result<&'a str, Refusal>,
    },
    /// A group has a new view.
    View(View<'a>),
    /// A message is delivered.
    Message(Message<'a>),
    /// The station view has changed, and the connection has [asked](crate::Settings::stations).
    Stations(Stations<'a>),
    /// Another member needs the state. Capture it as it is now, and [give](crate::Writer::give) it.
    #[non_exhaustive]
    Snapshot {
        /// The group.
        group: &'a str,
        /// Names the snapshot when its pieces are given.
        id: u64,
        /// The member that it is for.
        receiver: &'a str,
    },
    /// This connection's member, which [keeps the state](crate::Join::keep_state), is getting it.
    #[non_exhaustive]
    State {
        /// The group.
        group: &'a str,
        /// The next step.
        state: State<'a>,
    },
    /// This connection's member is no longer in a group.
    Removed {
        /// The group.
        group: &'a str,
        /// One word: a [`Removal`](xamp::Removal) as it prints, or `stopping` when the station is.
        reason: &'a str,
    },
    /// The directory has news of a watch or a registration.
    #[non_exhaustive]
    Directory {
        /// The group's name.
        group: &'a str,
        /// The group's scope.
        scope: &'a str,
        /// What has happened.
        event: directory::Event<'a>,
    },
}

/// How a member comes by its group's state. [`xamp::State`] tells more about each step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum State<'a> {
    /// A snapshot starts. Drop the pieces of an unfinished one.
    #[non_exhaustive]
    Begin {
        /// The member that gives it.
        donor: &'a str,
    },
    /// Its next bytes.
    Piece(&'a [u8]),
    /// It is whole, and exactly the messages and views after it follow.
    End,
    /// Drop any pieces, and go on with the state that you have: it is now the group's.
    Own,
}

/// A delivered message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message<'a> {
    /// The group that it was sent to.
    pub group: &'a str,
    /// The sender, as `member@station`.
    pub sender: &'a str,
    /// The name of its [`Qos`](xamp::Qos). A newer station may know more than this crate.
    pub qos: &'a str,
    /// The priority of a tight message, and 0 for any other.
    pub priority: u8,
    /// The timing of a delta message.
    pub appointment: Option<Appointment>,
    /// Whether the sender is not a member, and so is in no view.
    pub from_outside: bool,
    /// Its number, if it is a [call](xamp::SendOptions::call) and so asks for a reply.
    pub call: Option<u64>,
    /// The number of the call that it answers, if it is a [reply](xamp::SendOptions::reply).
    pub reply: Option<u64>,
    /// Its bytes.
    pub payload: &'a [u8],
}

/// The timing of a delta message. [`xamp::Appointment`] tells more about each part.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Appointment {
    /// When it was sent, in nanoseconds on the global clock.
    pub sent_nanoseconds: u64,
    /// How long after that it was due.
    pub delta: Duration,
    /// Whether the station missed that time.
    pub late: bool,
}

/// The stations that agree that they are there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stations<'a> {
    /// Equal at all of them.
    pub id: &'a str,
    /// Their names, oldest first.
    pub stations: Names<'a>,
    /// Whether they are the primary component.
    pub primary: bool,
}

/// A group's view. [`xamp::View`] tells more about each part.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct View<'a> {
    /// The group.
    pub group: &'a str,
    /// Equal at all of the view's members, and never reused.
    pub id: &'a str,
    /// The members, oldest first.
    pub members: Names<'a>,
    /// The members that were not in the previous view.
    pub joined: Names<'a>,
    /// The members of the previous view that chose to go.
    pub left: Names<'a>,
    /// The members of the previous view that crashed, were cut off or were removed.
    pub failed: Names<'a>,
    /// The members that come from the same previous view as this one.
    pub came_along: Names<'a>,
    /// The members that may have missed some of the history that this view goes on with.
    pub behind: Names<'a>,
    /// The members that keep the group's state, and have it.
    pub holders: Names<'a>,
    /// Whether the view is in the primary component.
    pub primary: bool,
    /// Whether this view starts a history.
    pub starts_history: bool,
    /// Whether the merge rule keeps these members out of the rest of their group.
    pub apart: bool,
    fields: &'a str,
}

impl View<'_> {
    /// The group's rules, less any that only a newer station knows.
    pub fn rules(&self) -> Rules {
        rules_among(self.fields)
    }
}

/// A list of stations, or of `member@station`. It prints with commas.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Names<'a>(pub(super) &'a str);

impl<'a> Names<'a> {
    /// The names.
    pub fn iter(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.0.split_terminator(',')
    }

    /// How many there are.
    pub fn len(&self) -> usize {
        self.iter().count()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl fmt::Display for Names<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.0)
    }
}

/// Where a confirmation or an indication ends.
#[derive(Clone, Copy)]
pub(super) struct Frame {
    line_bytes: usize,
    /// With the payload and the line ends. They may not all have come yet.
    pub(super) total_bytes: usize,
    /// Whether [`decode`](Self::decode) knows its first word.
    pub(super) known: bool,
}

impl Frame {
    /// The frame at the start of `bytes`, if its first line is there.
    pub(super) fn find(bytes: &[u8]) -> Result<Option<Self>, ClientError> {
        let Some(line_bytes) = memchr(b'\n', bytes) else {
            return Ok(None);
        };
        let line = &bytes[..line_bytes];
        if !line.starts_with(b"MSG ") && !line.starts_with(b"PIECE ") {
            let starts = |word: &str| line.starts_with(word.as_bytes());
            let known = ["OK ", "ERR ", "VIEW ", "REMOVED ", "STATIONS ", "SNAPSHOT ", "STATE "]
                .into_iter()
                .chain(directory::VERBS)
                .any(starts);
            return Ok(Some(Self { line_bytes, total_bytes: line_bytes + 1, known }));
        }
        let payload_bytes = (line.rsplit(|&byte| byte == b' ').next())
            .and_then(|word| str::from_utf8(word).ok()?.parse::<usize>().ok())
            .filter(|&length| length <= MAX_MESSAGE_BYTES)
            .ok_or(ClientError::Malformed("a message with a bad length"))?;
        Ok(Some(Self { line_bytes, total_bytes: line_bytes + payload_bytes + 2, known: true }))
    }

    /// Reads a known frame, which is all of `bytes`.
    pub(super) fn decode(self, bytes: &[u8]) -> Result<Incoming<'_>, ClientError> {
        let (line, rest) = (&bytes[..self.line_bytes], &bytes[self.line_bytes + 1..]);
        (str::from_utf8(line).ok())
            .and_then(|line| decode(line, rest))
            .ok_or(ClientError::Malformed("a line that cannot be understood"))
    }
}

fn decode<'a>(mut line: &'a str, rest: &'a [u8]) -> Option<Incoming<'a>> {
    let line = &mut line;
    Some(match word(line)? {
        "MSG" => Incoming::Message(message(line, rest.strip_suffix(b"\n")?)?),
        "OK" => Incoming::Confirmation { request: word(line)?.parse().ok()?, result: Ok(line) },
        "ERR" => {
            let (request, code) = (word(line)?.parse().ok()?, ErrorCode::from_word(word(line)?));
            let text = line.replace(char::is_control, "\u{fffd}");
            Incoming::Confirmation { request, result: Err(Refusal { code, text }) }
        }
        "VIEW" => Incoming::View(view(line)?),
        "STATIONS" => Incoming::Stations(stations(line)?),
        "REMOVED" => Incoming::Removed { group: word(line)?, reason: word(line)? },
        "SNAPSHOT" => {
            let (group, id) = (word(line)?, word(line)?.parse().ok()?);
            Incoming::Snapshot { group, id, receiver: field(line, "for")? }
        }
        "STATE" => Incoming::State { group: word(line)?, state: state(line)? },
        "PIECE" => {
            Incoming::State { group: word(line)?, state: State::Piece(rest.strip_suffix(b"\n")?) }
        }
        verb => directory::decode(verb, line)?,
    })
}

fn state<'a>(line: &mut &'a str) -> Option<State<'a>> {
    match word(line)? {
        "begin" => Some(State::Begin { donor: field(line, "from")? }),
        "end" => Some(State::End),
        "own" => Some(State::Own),
        _ => None,
    }
}

fn message<'a>(line: &mut &'a str, payload: &'a [u8]) -> Option<Message<'a>> {
    let (group, sender, qos) = (word(line)?, word(line)?, word(line)?);
    let mut it = Message {
        group,
        sender,
        qos,
        priority: 0,
        appointment: None,
        from_outside: false,
        call: None,
        reply: None,
        payload,
    };
    // Most have nothing more but their length.
    if line.bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(it);
    }
    for (key, value) in fields(line) {
        match key {
            "priority" => it.priority = value.parse().ok()?,
            "outside" => it.from_outside = value == "yes",
            "call" => it.call = Some(value.parse().ok()?),
            "reply" => it.reply = Some(value.parse().ok()?),
            "sent" => {
                it.appointment.get_or_insert_default().sent_nanoseconds = value.parse().ok()?
            }
            "delta" => {
                it.appointment.get_or_insert_default().delta =
                    Duration::from_nanos(value.parse().ok()?)
            }
            "late" => it.appointment.get_or_insert_default().late = value == "yes",
            _ => {}
        }
    }
    Some(it)
}

fn stations<'a>(line: &mut &'a str) -> Option<Stations<'a>> {
    let mut view = Stations { id: word(line)?, ..Stations::default() };
    for (key, value) in fields(line) {
        match key {
            "stations" => view.stations = Names(value),
            "primary" => view.primary = value == "yes",
            _ => {}
        }
    }
    Some(view)
}

fn view<'a>(line: &mut &'a str) -> Option<View<'a>> {
    let mut view = View { group: word(line)?, id: word(line)?, fields: line, ..View::default() };
    for (key, value) in fields(line) {
        match key {
            "members" => view.members = Names(value),
            "joined" => view.joined = Names(value),
            "left" => view.left = Names(value),
            "failed" => view.failed = Names(value),
            "along" => view.came_along = Names(value),
            "holders" => view.holders = Names(value),
            "behind" => view.behind = Names(value),
            "primary" => view.primary = value == "yes",
            "apart" => view.apart = value == "yes",
            "history" => view.starts_history = value == "new",
            _ => {}
        }
    }
    Some(view)
}

pub(super) fn rules_among(line: &str) -> Rules {
    let mut rules = Rules::new();
    fields(line).for_each(|(key, value)| _ = rules.set(key, value));
    rules
}

pub(super) fn fields(line: &str) -> impl Iterator<Item = (&str, &str)> {
    line.split(' ').filter_map(|field| field.split_once('='))
}

pub(super) fn field<'a>(line: &'a str, key: &str) -> Option<&'a str> {
    Some(fields(line).find(|field| field.0 == key)?.1)
}

/// Takes a line's first word.
pub(super) fn word<'a>(line: &mut &'a str) -> Option<&'a str> {
    let end = line.bytes().position(|byte| byte == b' ').unwrap_or(line.len());
    let word = &line[..end];
    *line = line.get(end + 1..).unwrap_or_default();
    (!word.is_empty()).then_some(word)
}
