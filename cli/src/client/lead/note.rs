//! What candidates say to each other: `xamp-lead KIND VIEW TOKEN`, always atomically.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// "I run no command, and this is the highest token that I know."
    Idle,
    /// The same from one whose command runs, or is being stopped.
    Busy,
    /// "I am about to start my command with this token."
    Claim,
}

const KINDS: [(Kind, &str); 3] =
    [(Kind::Idle, "idle"), (Kind::Busy, "busy"), (Kind::Claim, "claim")];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Note {
    pub(super) kind: Kind,
    /// The id of the sender's latest view.
    pub(super) view: String,
    pub(super) token: i64,
}

impl Note {
    /// Further words are left for later versions.
    pub(super) fn parse(payload: &[u8]) -> Option<Self> {
        let mut words = str::from_utf8(payload).ok()?.strip_prefix("xamp-lead ")?.split(' ');
        let (kind, view, token) = (words.next()?, words.next()?, words.next()?.parse().ok()?);
        let kind = KINDS.iter().find(|(_, word)| *word == kind)?.0;
        Some(Self { kind, view: view.to_owned(), token })
    }
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "xamp-lead {} {} {}", KINDS[self.kind as usize].1, self.view, self.token)
    }
}
