//! What hellos and proposals say of a history.

use xamp_lse::{Malformed, Put, Reader};

use crate::roll::Roll;
use crate::{Ballot, Quorum};

/// A primary view, and the first view of its history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Primary {
    pub(crate) history: Ballot,
    pub(crate) view: Ballot,
}

impl Primary {
    fn put(self, out: &mut Vec<u8>) {
        self.history.put(out);
        self.view.put(out);
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self { history: Ballot::read(reader)?, view: Ballot::read(reader)? })
    }
}

/// Where a primary view comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lineage {
    NewHistory,
    Follows(Primary),
}

impl Lineage {
    pub(super) fn previous(self) -> Option<Primary> {
        match self {
            Self::NewHistory => None,
            Self::Follows(previous) => Some(previous),
        }
    }

    pub(crate) fn put(self, out: &mut Vec<u8>) {
        out.put_option(self.previous(), |out, previous| previous.put(out));
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(reader.option(Primary::read)?.map_or(Self::NewHistory, Self::Follows))
    }
}

/// The terms on which a history goes on from a primary view.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Charter {
    pub(crate) quorum: Quorum,
    /// An operator set the quorum, so it holds against stations that are configured otherwise.
    pub(crate) decreed: bool,
    /// How often operators have forced a history. Of two that meet, the later forced goes on.
    pub(crate) forced: u32,
    /// Stations that have been in no primary view since this one do not count. It keeps those who
    /// do count from outnumbering `expect`, when that is lowered or newcomers take others' places.
    pub(crate) barrier: Option<Ballot>,
}

impl Charter {
    pub(crate) fn put(self, out: &mut Vec<u8>) {
        self.quorum.put(out);
        out.put_flag(self.decreed);
        out.put_u32(self.forced);
        out.put_option(self.barrier, |out, barrier| barrier.put(out));
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self {
            quorum: Quorum::read(reader)?,
            decreed: reader.flag()?,
            forced: reader.u32()?,
            barrier: reader.option(Ballot::read)?,
        })
    }
}

/// Changes of the charter that a station accepted, and that others may have installed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Amendment {
    /// The last of those proposals.
    pub(crate) view: Ballot,
    /// The conjunction of their quorums.
    pub(crate) quorum: Quorum,
    pub(crate) has_barrier: bool,
}

/// What a veteran says of its history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Record {
    /// The latest view that seated it and that somebody installed.
    pub(crate) latest: Primary,
    pub(crate) charter: Charter,
    pub(crate) amendment: Option<Amendment>,
    /// The epoch of the last primary view that it accepted.
    pub(crate) accepted: u64,
    /// Stands for the entries of the tables of `latest` and of the views accepted since.
    pub(crate) roll: Roll,
}

impl Record {
    pub(crate) fn put(self, out: &mut Vec<u8>) {
        self.latest.put(out);
        self.charter.put(out);
        out.put_number(self.accepted);
        self.roll.put(out);
        out.put_option(self.amendment, |out, amendment| {
            amendment.view.put(out);
            amendment.quorum.put(out);
            out.put_flag(amendment.has_barrier);
        });
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self {
            latest: Primary::read(reader)?,
            charter: Charter::read(reader)?,
            accepted: reader.number()?,
            roll: Roll::read(reader)?,
            amendment: reader.option(|reader| {
                let (view, quorum) = (Ballot::read(reader)?, Quorum::read(reader)?);
                Ok(Amendment { view, quorum, has_barrier: reader.flag()? })
            })?,
        })
    }
}
