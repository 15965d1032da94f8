//! The messages about a group.

use std::sync::Arc;

use xamp_lse::{Malformed, Reader};

use super::{Wire, choice};
use crate::agreed::{Proposal, Vote};
use crate::entry::Entry;
use crate::member::StationId;
use crate::{Domain, ViewId};

/// What a domain has of a group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Holding {
    #[default]
    Nothing,
    Members,
    /// Members of which some want views.
    Agreed,
}

choice!(Holding { 0 Nothing, 1 Members, 2 Agreed });

macro_rules! news {
    ($($(#[$doc:meta])* $tag:literal $kind:literal $variant:ident $({ $($field:ident: $type:ty),+ })?,)+) => {
        /// A link has at most one `Gather` of a group open, and its `Ask`s are answered in order, so
        /// neither needs a number.
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub(crate) enum News {
            $($(#[$doc])* $variant $({ $($field: $type),+ })?,)+
        }

        impl News {
            pub(super) fn is_known(tag: u8) -> bool {
                [$($tag),+].contains(&tag)
            }

            pub(super) fn tag(&self) -> u8 {
                match self { $(Self::$variant { .. } => $tag,)+ }
            }

            pub(super) fn kind(&self) -> &'static str {
                match self { $(Self::$variant { .. } => $kind,)+ }
            }

            pub(super) fn put_fields(&self, out: &mut Vec<u8>) {
                match self { $(Self::$variant $({ $($field),+ })? => { $($(Wire::put($field, out);)+)? })+ }
            }

            pub(super) fn read_fields(tag: u8, reader: &mut Reader<'_>) -> Result<Self, Malformed> {
                match tag {
                    $($tag => Ok(Self::$variant $({ $($field: Wire::read(reader)?),+ })?),)+
                    _ => Err(Malformed("an unknown choice")),
                }
            }
        }
    };
}

news! {
    /// Up, from a domain.
    0 "have" Have { holding: Holding, receipt: u64 },
    /// Down: the top knows the way to all that the child has said, up to this `Have` or version.
    1 "noted" Noted { receipt: u64 },
    /// Down, to a station: the domain has no room for this member.
    2 "full" Full { serial: u64 },
    /// Up: whether the child wants the changes.
    3 "watch" Watch { is_on: bool },
    /// Down, to a domain: whether to send the changes, and whether to start with all its members.
    4 "follow" Follow { is_on: bool, replays: bool },
    /// Up to the top, and from there down to the watchers. So are the next two.
    5 "changes" Changes { entries: Vec<Entry> },
    6 "lost" Lost { domain: Domain },
    /// Changes may have been missed: ask again.
    7 "stale" Stale,
    /// Up: a resolve.
    8 "ask" Ask,
    /// Down, to a domain: send your members.
    9 "gather" Gather,
    /// Up for a `Gather`, down for an `Ask`.
    10 "part" Part { entries: Vec<Entry> },
    11 "gathered" Gathered { is_whole: bool },
    12 "answered" Answered { is_whole: bool, reach: Domain },
    /// Down, to a domain: whether all the agreed members in reach are its own.
    13 "mandate" Mandate { is_granted: bool, receipt: u64 },
    /// Down to the stations named. So are the next two. Each is answered with a `Vote`.
    14 "collect" Collect { stations: Vec<StationId>, wants_view: bool },
    15 "propose" Propose { proposal: Arc<Proposal> },
    16 "install" Install { stations: Vec<StationId>, id: ViewId },
    /// Up to the coordinator.
    17 "vote" Vote { vote: Arc<Vote> },
    /// Down, to a domain: so many of its oldest open `Ask`s get one answer.
    18 "combine" Combine { asks: u64 },
}

impl News {
    /// The stations that a coordinator's message is for.
    pub(crate) fn addressees(&self) -> Vec<StationId> {
        match self {
            Self::Collect { stations, .. } | Self::Install { stations, .. } => stations.clone(),
            Self::Propose { proposal } => proposal.turns.iter().map(|it| it.0).collect(),
            _ => Vec::new(),
        }
    }
}
