//! What a member says about its state at a view change, and what it is told.

use xamp_lse::{Malformed, Put, Reader};

use super::Will;
use crate::engine::control::{Round, read_index};
use crate::state::Keeping;

/// Indexes are those of the view that is ending.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Claim {
    pub(crate) keeping: Keeping,
    /// If it has a state and has been handed every message since: the first member with the same.
    pub(crate) like: Option<usize>,
    /// The member whose snapshot it is getting.
    pub(crate) donor: Option<usize>,
    /// The latest that it has recorded.
    pub(crate) will: Will,
    /// It has been a holder, in a view that takes atomic messages, since it last got a snapshot
    /// or was planned as a holder without being an heir.
    pub(crate) is_whole: bool,
    /// The round of the last such view in which it had the state.
    pub(crate) age: Option<Round>,
    /// How far it got in the total order of the view that gave its state its age.
    pub(crate) ordered: u64,
    /// The transfers to it that have begun since it last had the state.
    pub(crate) attempts: u32,
}

/// Indexes are those of the new view.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Role {
    /// It keeps no state.
    #[default]
    Bystander,
    /// It has no state and no donor, so messages are of no use to it.
    Waits,
    /// Its state is that of the member `like`. Only in a view that takes no atomic messages can
    /// holders differ. It `founds` if it may have missed something, as all others have.
    Holds { like: usize, founds: bool },
    /// It gets a snapshot, which is taken at this view if it is new.
    Receives { donor: usize, is_new: bool },
}

impl Claim {
    pub(crate) fn put(out: &mut Vec<u8>, claim: &Self) {
        out.put_u8(claim.keeping as u8);
        out.put_option(claim.like, Put::put_count);
        out.put_option(claim.donor, Put::put_count);
        claim.will.put(out);
        out.put_flag(claim.is_whole);
        out.put_option(claim.age, Round::put);
        out.put_number(claim.ordered);
        out.put_u32(claim.attempts);
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self {
            keeping: [Keeping::Copy, Keeping::Keep, Keeping::Force][reader.count(2)?],
            like: reader.option(read_index)?,
            donor: reader.option(read_index)?,
            will: Will::read(reader)?,
            is_whole: reader.flag()?,
            age: reader.option(Round::read)?,
            ordered: reader.number()?,
            attempts: reader.u32()?,
        })
    }
}

impl Role {
    pub(crate) fn holds(self) -> bool {
        self.like().is_some()
    }

    pub(crate) fn like(self) -> Option<usize> {
        if let Self::Holds { like, .. } = self { Some(like) } else { None }
    }

    /// The holder that it names.
    pub(crate) fn source(self) -> Option<usize> {
        if let Self::Receives { donor, .. } = self { Some(donor) } else { self.like() }
    }

    pub(crate) fn put(self, out: &mut Vec<u8>) {
        out.put_u8(match self {
            Self::Bystander => 0,
            Self::Waits => 1,
            Self::Holds { founds, .. } => 2 + u8::from(founds),
            Self::Receives { is_new, .. } => 4 + u8::from(is_new),
        });
        self.source().into_iter().for_each(|index| out.put_count(index));
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(match reader.u8()? {
            0 => Self::Bystander,
            1 => Self::Waits,
            kind @ (2 | 3) => Self::Holds { like: read_index(reader)?, founds: kind == 3 },
            kind @ (4 | 5) => Self::Receives { donor: read_index(reader)?, is_new: kind == 5 },
            _ => return Err(Malformed("unknown role in state transfer")),
        })
    }
}
