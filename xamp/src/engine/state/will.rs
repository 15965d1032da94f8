//! Who may found a group's state anew, when no member is sure to have the latest.
//!
//! A holder may answer for a command once the other holders have it too, or are out of its view. So
//! only a holder of the latest view that anybody may have installed is sure to have every answered
//! command. Nobody installs a view before all have recorded it. Each view that takes atomic messages
//! therefore has a *will*, and a keeper remembers the latest that it has recorded.
//!
//! A will names the view's holders that were heirs before. Any other holder may lack an answered
//! command until it installs the view. Whoever installs it takes all its holders as the heirs.
//!
//! | The view | Its will |
//! | --- | --- |
//! | Founds the state, or has only holders that were receivers | Also names the earlier heirs. Nothing is answered in it before all have installed it, and so struck those out. |
//! | Has no heir among its holders, and some that were holders before | The same, but those are its *witnesses*: each answers for its old commands as it installs the view, so the will holds only where all are there to show that they have not. |
//! | Has no holders | Is the latest that a member knows of, so that this outlives that member. |

use std::collections::BTreeSet;

use xamp_abstract_net::Incarnation;
use xamp_lse::{Malformed, Put, Reader};

use crate::engine::control::Round;

/// A holder that installs the view names itself, so only an interrupted change leaves any out.
const MAX_HEIRS: usize = 16;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Will {
    /// Of the view that made it. There is none before the state is first founded.
    pub(crate) round: Option<Round>,
    heirs: Vec<u64>,
    /// Only a will that was recorded, and not installed, has any.
    pub(crate) witnesses: Vec<u64>,
}

/// Stands for a member in a will.
pub(crate) fn heir_tag((station, serial): (Incarnation, u64)) -> u64 {
    station.0.wrapping_add(serial)
}

impl Will {
    /// It has room only for the first of the heirs.
    pub(crate) fn new(round: Option<Round>, tags: impl IntoIterator<Item = u64>) -> Self {
        let mut heirs = Vec::new();
        for tag in tags {
            if heirs.len() < MAX_HEIRS && !heirs.contains(&tag) {
                heirs.push(tag);
            }
        }
        Self { round, heirs, witnesses: Vec::new() }
    }

    /// With no room for all of them, it has no heirs.
    pub(crate) fn witnessed_by(self, witnesses: BTreeSet<u64>) -> Self {
        if witnesses.len() > MAX_HEIRS {
            return Self::new(self.round, []);
        }
        Self { witnesses: witnesses.into_iter().collect(), ..self }
    }

    pub(crate) fn heirs(&self) -> impl Iterator<Item = u64> {
        self.heirs.iter().copied()
    }

    pub(crate) fn put(&self, out: &mut Vec<u8>) {
        out.put_option(self.round, Round::put);
        for tags in [&self.heirs, &self.witnesses] {
            out.put_list(tags, |out, &tag| out.put_u64(tag));
        }
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self {
            round: reader.option(Round::read)?,
            heirs: reader.list(MAX_HEIRS, Reader::u64)?,
            witnesses: reader.list(MAX_HEIRS, Reader::u64)?,
        })
    }
}
