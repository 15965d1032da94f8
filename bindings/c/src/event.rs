//! An event that owns its bytes, laid out so that C can point into it.

use std::ffi::{CString, c_char};
use std::ptr;

use xamp_dialog::{Incoming, Message, Refusal, State, View};

use crate::error::{Error, c_text};
use crate::ffi::{XAMP_APART, XAMP_CALL, XAMP_LATE, XAMP_NEW_HISTORY, XAMP_OUTSIDE, XAMP_PRIMARY};

/// What an event is. Ignore the kinds that you do not know.
#[repr(u32)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[allow(non_camel_case_types)]
pub enum Kind {
    /// The event is NULL.
    #[default]
    XAMP_EVENT_NONE = 0,
    /// A message is delivered.
    XAMP_EVENT_MESSAGE = 1,
    /// A group has a new view.
    XAMP_EVENT_VIEW = 2,
    /// A request has ended. It succeeded unless the event has a code.
    XAMP_EVENT_CONFIRMATION = 3,
    /// The member is out of its group without having asked. The code is the reason.
    XAMP_EVENT_REMOVED = 4,
    /// The station view has changed.
    XAMP_EVENT_STATIONS = 5,
    /// Capture the state as it is at this event, and give it.
    XAMP_EVENT_SNAPSHOT = 6,
    /// The group's state starts to arrive. Drop the pieces of an unfinished one.
    XAMP_EVENT_STATE_BEGIN = 7,
    /// The payload is the next piece of the state.
    XAMP_EVENT_STATE_PIECE = 8,
    /// The state is whole, and replaces your own. The events that follow come after it.
    XAMP_EVENT_STATE_END = 9,
    /// Nobody has a better state. Drop any pieces, and go on with the one that you have.
    XAMP_EVENT_STATE_OWN = 10,
}

/// Something that the station said. It never changes, and may outlive its client.
#[derive(Default)]
pub struct Event {
    pub(crate) kind: Kind,
    pub(crate) group: CString,
    pub(crate) member: CString,
    pub(crate) qos: CString,
    /// With a NUL behind it, or else empty.
    payload: Vec<u8>,
    /// Of the request or the call, or a snapshot's ticket.
    pub(crate) number: u64,
    pub(crate) flags: u32,
    pub(crate) priority: u8,
    pub(crate) sent_nanoseconds: u64,
    pub(crate) delta_nanoseconds: u64,
    pub(crate) details: Option<Box<Details>>,
}

/// What messages do not have.
#[derive(Default)]
pub(crate) struct Details {
    pub(crate) id: CString,
    pub(crate) code: CString,
    pub(crate) lists: Vec<(u32, List)>,
    pub(crate) replies: Vec<Event>,
}

pub(crate) struct List {
    names: Vec<CString>,
    /// To the names, and then NULL.
    pub(crate) pointers: Vec<*const c_char>,
}

impl List {
    pub(crate) fn new<'a>(names: impl IntoIterator<Item = &'a str>) -> Self {
        let names: Vec<_> = names.into_iter().map(c_text).collect();
        let pointers = names.iter().map(|name| name.as_ptr()).chain([ptr::null()]).collect();
        Self { names, pointers }
    }
}

impl Event {
    /// It is `None` for what only a newer library would know.
    pub(crate) fn new(incoming: &Incoming<'_>) -> Option<Self> {
        let of = |kind, group| Self { kind, group: c_text(group), ..Self::default() };
        Some(match *incoming {
            Incoming::Message(ref message) => Self::message(message),
            Incoming::View(ref view) => Self::view(view),
            Incoming::Confirmation { request, result: Ok(text) } => {
                Self::confirmation(request, "", text)
            }
            Incoming::Confirmation { request, result: Err(Refusal { code, ref text, .. }) } => {
                Self::confirmation(request, &code.to_string(), text)
            }
            Incoming::Removed { group, reason } => of(Kind::XAMP_EVENT_REMOVED, group)
                .with(Details { code: c_text(reason), ..Details::default() }),
            Incoming::Stations(view) => {
                let lists = vec![(crate::XAMP_MEMBERS, List::new(view.stations.iter()))];
                let flags = flags([(XAMP_PRIMARY, view.primary)]);
                Self { flags, ..of(Kind::XAMP_EVENT_STATIONS, "") }.with(Details {
                    id: c_text(view.id),
                    lists,
                    ..Details::default()
                })
            }
            Incoming::State { group, state, .. } => match state {
                State::Begin { donor, .. } => {
                    Self { member: c_text(donor), ..of(Kind::XAMP_EVENT_STATE_BEGIN, group) }
                }
                State::Piece(piece) => {
                    Self { payload: ended(piece), ..of(Kind::XAMP_EVENT_STATE_PIECE, group) }
                }
                State::End => of(Kind::XAMP_EVENT_STATE_END, group),
                State::Own => of(Kind::XAMP_EVENT_STATE_OWN, group),
                _ => return None,
            },
            _ => return None,
        })
    }

    pub(crate) fn message(message: &Message<'_>) -> Self {
        let appointment = message.appointment.unwrap_or_default();
        Self {
            kind: Kind::XAMP_EVENT_MESSAGE,
            group: c_text(message.group),
            member: c_text(message.sender),
            qos: c_text(message.qos),
            payload: ended(message.payload),
            number: message.call.unwrap_or_default(),
            flags: flags([
                (XAMP_CALL, message.call.is_some()),
                (XAMP_OUTSIDE, message.from_outside),
                (XAMP_LATE, appointment.late),
            ]),
            priority: message.priority,
            sent_nanoseconds: appointment.sent_nanoseconds,
            delta_nanoseconds: appointment.delta.as_nanos() as u64,
            details: None,
        }
    }

    fn view(view: &View<'_>) -> Self {
        let rules = view.rules().to_string();
        let lists = [
            (crate::XAMP_MEMBERS, view.members),
            (crate::XAMP_JOINED, view.joined),
            (crate::XAMP_LEFT, view.left),
            (crate::XAMP_FAILED, view.failed),
            (crate::XAMP_CAME_ALONG, view.came_along),
            (crate::XAMP_BEHIND, view.behind),
            (crate::XAMP_HOLDERS, view.holders),
        ]
        .into_iter()
        .map(|(list, names)| (list, List::new(names.iter())))
        .chain([(crate::XAMP_RULES, List::new(rules.split_whitespace()))])
        .collect();
        let flags = flags([
            (XAMP_PRIMARY, view.primary),
            (XAMP_NEW_HISTORY, view.starts_history),
            (XAMP_APART, view.apart),
        ]);
        Self { kind: Kind::XAMP_EVENT_VIEW, group: c_text(view.group), flags, ..Self::default() }
            .with(Details { id: c_text(view.id), lists, ..Details::default() })
    }

    pub(crate) fn snapshot(group: &str, receiver: &str, ticket: u64) -> Self {
        let (kind, group, member) = (Kind::XAMP_EVENT_SNAPSHOT, c_text(group), c_text(receiver));
        Self { kind, group, member, number: ticket, ..Self::default() }
    }

    /// The code is empty on success.
    pub(crate) fn confirmation(number: u64, code: &str, text: &str) -> Self {
        let (kind, payload) = (Kind::XAMP_EVENT_CONFIRMATION, ended(text.as_bytes()));
        let details = Details { code: c_text(code), ..Details::default() };
        let details = (!code.is_empty()).then(|| Box::new(details));
        Self { kind, number, payload, details, ..Self::default() }
    }

    fn with(self, details: Details) -> Self {
        Self { details: Some(Box::new(details)), ..self }
    }

    /// A NUL follows it.
    pub(crate) fn payload(&self) -> &[u8] {
        let whole = if self.payload.is_empty() { &[0] } else { &self.payload[..] };
        &whole[..whole.len() - 1]
    }

    pub(crate) fn text(&self) -> &str {
        str::from_utf8(self.payload()).unwrap_or_default()
    }

    pub(crate) fn code(&self) -> Option<&str> {
        self.details.as_ref()?.code.to_str().ok().filter(|code| !code.is_empty())
    }

    pub(crate) fn refusal(&self) -> Option<Error> {
        let code = self.code().filter(|_| self.kind == Kind::XAMP_EVENT_CONFIRMATION)?;
        Some(Error::refused(code, self.text()))
    }

    /// About the memory that it takes.
    pub(crate) fn size_bytes(&self) -> usize {
        let details = self.details.iter().map(|details| {
            let names = details.lists.iter().flat_map(|(_, list)| &list.names);
            let names = names.map(|name| name.count_bytes() + 48);
            names.chain(details.replies.iter().map(Self::size_bytes)).sum::<usize>()
        });
        2 * size_of::<Self>() + self.payload.len() + details.sum::<usize>()
    }
}

fn ended(bytes: &[u8]) -> Vec<u8> {
    [bytes, &[0]].concat()
}

fn flags<const N: usize>(flags: [(u32, bool); N]) -> u32 {
    flags.into_iter().filter(|&(_, set)| set).map(|(flag, _)| flag).sum()
}
