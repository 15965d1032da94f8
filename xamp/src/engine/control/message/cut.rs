//! How the monitor has a view end.

use std::collections::BTreeSet;

use xamp_abstract_net::{MAX_STATIONS, Mask};
use xamp_lse::{Malformed, Put, Reader};

use super::{put_mask, put_numbers, read_index, read_mask};
use crate::ViewId;
use crate::engine::flow::{CastId, MAX_KEPT_CASTS, Target};
use crate::limits::MAX_VIEW_MEMBERS;

/// The members that are known to be going, by their index in the view that is ending.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Departures {
    pub(crate) leaving: BTreeSet<usize>,
    pub(crate) removed: BTreeSet<usize>,
}

/// How a view ends for a *cohort*: the stations that come from it together.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Cut {
    /// The cohort's sites.
    pub(crate) cohort: Mask,
    /// By site: what all of them hold before going on. Reliable messages up to there are delivered.
    pub(crate) targets: Vec<Target>,
    /// By site, as long as `targets`: atomic messages up to there are delivered unless refused.
    pub(crate) decided: Vec<u64>,
    /// If it does not decide: the index up to which one of them knows the total order to be final.
    pub(crate) limit: Option<u64>,
    /// The casts that any of them keeps, and that all get before going on, each with one holder.
    pub(crate) casts: Vec<(CastId, usize)>,
    /// Whether `decided` is a decision, or only as far as one of them has delivered already.
    pub(crate) decides: bool,
    /// Stations outside the cohort may be primary too, and decide otherwise.
    pub(crate) has_rivals: bool,
    /// The next view, if it is primary, goes on from what this cohort has delivered.
    pub(crate) carries_history: bool,
    /// An id for a view of the cohort alone, where one may be needed.
    pub(crate) interim: Option<ViewId>,
    /// The sites whose new and returned members may still wait for the group's state.
    pub(crate) catching_up: Mask,
    pub(crate) departures: Departures,
    pub(crate) expulsion: Option<Expulsion>,
}

/// Why the group's rules remove all of a cohort's members.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Expulsion {
    NotPrimary,
    SurviveRule,
}

impl Departures {
    pub(crate) fn add(&mut self, other: &Self) {
        self.leaving.extend(&other.leaving);
        self.removed.extend(&other.removed);
    }

    pub(super) fn put(&self, out: &mut Vec<u8>) {
        for indexes in [&self.leaving, &self.removed] {
            out.put_list(&Vec::from_iter(indexes), |out, &&index| out.put_count(index));
        }
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let mut indexes = || reader.list(MAX_VIEW_MEMBERS, read_index).map(BTreeSet::from_iter);
        Ok(Self { leaving: indexes()?, removed: indexes()? })
    }
}

impl Cut {
    pub(super) fn put(&self, out: &mut Vec<u8>) {
        put_mask(out, self.cohort);
        out.put_list(&self.targets, |out, target| {
            out.put_number(target.held);
            out.put_count(target.holder);
        });
        put_numbers(out, &self.decided);
        out.put_option(self.limit, Put::put_number);
        out.put_list(&self.casts, |out, &(id, holder)| {
            id.put(out);
            out.put_count(holder);
        });
        out.put_flag(self.decides);
        out.put_flag(self.has_rivals);
        out.put_flag(self.carries_history);
        out.put_option(self.interim, |out, id| id.put(out));
        put_mask(out, self.catching_up);
        self.departures.put(out);
        out.put_option(self.expulsion, |out, it| out.put_flag(it == Expulsion::SurviveRule));
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let cut = Self {
            cohort: read_mask(reader)?,
            targets: reader.list(MAX_STATIONS, |reader| {
                Ok(Target { held: reader.number()?, holder: reader.count(MAX_STATIONS)? })
            })?,
            decided: reader.list(MAX_STATIONS, Reader::number)?,
            limit: reader.option(Reader::number)?,
            casts: reader
                .list(MAX_KEPT_CASTS, |it| Ok((CastId::read(it)?, it.count(MAX_STATIONS)?)))?,
            decides: reader.flag()?,
            has_rivals: reader.flag()?,
            carries_history: reader.flag()?,
            interim: reader.option(ViewId::read)?,
            catching_up: read_mask(reader)?,
            departures: Departures::read(reader)?,
            expulsion: reader.option(|reader| {
                Ok(if reader.flag()? { Expulsion::SurviveRule } else { Expulsion::NotPrimary })
            })?,
        };
        let sites = cut.targets.len();
        if cut.decided.len() != sites
            || cut.targets.iter().any(|target| target.holder >= sites)
            || cut.casts.iter().any(|(id, holder)| id.origin.max(*holder) >= sites)
        {
            return Err(Malformed("a cut contradicts itself"));
        }
        Ok(cut)
    }
}
