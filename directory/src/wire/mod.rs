//! The messages, as `docs/directory-wire.md` describes them.
//!
//! A reader passes over a kind that it does not know, and over bytes after the last field of a
//! message or a record.
//! That is how a later release adds either.

mod codec;
#[cfg(test)]
mod golden;
mod greeting;
mod news;

use std::sync::Arc;

pub(crate) use codec::{Tag, Text, Wire, choice, put_record, read_record, record};
pub(crate) use greeting::{Caller, Declared, Hello, Welcome};
pub(crate) use news::{Holding, News};
use xamp_lse::{Malformed, Reader};

use crate::server::{Beacon, RingView};
use crate::{DomainHealth, Group};

/// The kinds below this are not about a group.
const FIRST_NEWS: u8 = 32;
const LAST_OTHER: u8 = 12;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Message {
    Link(Signal),
    Group(Group, News),
    Unknown,
}

/// A message that is about no group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Signal {
    KeepAlive,
    Hello {
        hello: Hello,
    },
    /// The last word before a link is closed.
    Refuse {
        reason: Text,
    },
    Welcome {
        welcome: Welcome,
    },
    /// The child has said all that it had when it was welcomed.
    Ready,
    Beacon {
        beacon: Beacon,
    },
    Agree {
        view: RingView,
    },
    Commit {
        view: RingView,
    },
    /// A message between the host and children of a standby, which are named by their links there.
    Relay {
        channels: Vec<u64>,
        message: Box<[u8]>,
    },
    HangUp {
        channel: u64,
    },
    Health {
        domains: Vec<DomainHealth>,
    },
    Survey,
    Tree {
        domains: Vec<DomainHealth>,
    },
}

choice!(Signal {
    0 KeepAlive,
    1 Hello { hello },
    2 Refuse { reason },
    3 Welcome { welcome },
    4 Ready,
    5 Beacon { beacon },
    6 Agree { view },
    7 Commit { view },
    8 Relay { channels, message },
    9 HangUp { channel },
    10 Health { domains },
    11 Survey,
    12 Tree { domains }
});

impl From<Signal> for Message {
    fn from(signal: Signal) -> Self {
        Self::Link(signal)
    }
}

impl Message {
    pub(crate) fn refuse(reason: &str) -> Self {
        Signal::Refuse { reason: Text::new(reason) }.into()
    }

    pub(crate) fn encode(&self) -> Arc<[u8]> {
        let mut out = Vec::new();
        match self {
            Self::Link(signal) => signal.put(&mut out),
            Self::Group(group, news) => {
                out.push(FIRST_NEWS + news.tag());
                group.put(&mut out);
                news.put_fields(&mut out);
            }
            Self::Unknown => out.push(u8::MAX),
        }
        out.into()
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let mut reader = Reader::new(bytes);
        match reader.u8()? {
            ..=LAST_OTHER => Signal::read(&mut Reader::new(bytes)).map(Self::Link),
            kind @ FIRST_NEWS.. if News::is_known(kind - FIRST_NEWS) => {
                let group = Group::read(&mut reader)?;
                Ok(Self::Group(group, News::read_fields(kind - FIRST_NEWS, &mut reader)?))
            }
            _ => Ok(Self::Unknown),
        }
    }

    fn kind(&self) -> &'static str {
        match self {
            Self::Link(Signal::KeepAlive) => "keep-alive",
            Self::Link(Signal::Hello { .. }) => "hello",
            Self::Link(Signal::Refuse { .. }) => "refuse",
            Self::Link(Signal::Welcome { .. }) => "welcome",
            Self::Link(Signal::Ready) => "ready",
            Self::Link(Signal::Beacon { .. }) => "beacon",
            Self::Link(Signal::Agree { .. }) => "agree",
            Self::Link(Signal::Commit { .. }) => "commit",
            Self::Link(Signal::Relay { .. }) => "relay",
            Self::Link(Signal::HangUp { .. }) => "hang-up",
            Self::Link(Signal::Health { .. }) => "health",
            Self::Link(Signal::Survey) => "survey",
            Self::Link(Signal::Tree { .. }) => "tree",
            Self::Group(_, news) => news.kind(),
            Self::Unknown => "unknown",
        }
    }
}

/// What a message is, for those that count traffic.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Summary {
    /// Its name in `docs/directory-wire.md`, such as `keep-alive`, `beacon`, `agree` or `commit`.
    pub kind: &'static str,
    /// The group that it is about.
    pub group: Option<Group>,
    /// Whether it passes between two servers of a set, on behalf of a child.
    pub is_relayed: bool,
}

/// Reads a message, and the one that it relays. `None` if it is malformed.
pub fn summarize(message: &[u8]) -> Option<Summary> {
    let (message, is_relayed) = match Message::decode(message).ok()? {
        Message::Link(Signal::Relay { message, .. }) => (Message::decode(&message).ok()?, true),
        message => (message, false),
    };
    let kind = message.kind();
    let group = if let Message::Group(group, _) = message { Some(group) } else { None };
    Some(Summary { kind, group, is_relayed })
}
