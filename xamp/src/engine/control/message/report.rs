//! What a station tells the monitor about one of its groups.

use xamp_abstract_net::{MAX_STATIONS, Mask};
use xamp_lse::{Malformed, Put, Reader};

use super::{Departures, Round, put_mask, put_numbers, read_index, read_mask};
use crate::engine::clock::Moment;
use crate::engine::flow::{CastId, MAX_KEPT_CASTS};
use crate::engine::state::Claim;
use crate::{MAX_MEMBERS, Partition, Rules, ViewId};

/// Forgetting more than this many only makes for a view that shows a failure too many.
pub(crate) const MAX_FORSAKEN: usize = 16;

/// How far a station has got with one stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Position {
    pub(crate) held: u64,
    pub(crate) ordered: u64,
}

/// How far each stream's atomic messages count, as decided in some round.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Decision {
    pub(crate) round: Round,
    pub(crate) decided: Vec<u64>,
    /// The sites that took part.
    pub(crate) cohort: Mask,
}

/// A station's part in the view that is ending.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Past {
    pub(crate) view: ViewId,
    pub(crate) primary: bool,
    pub(crate) heir: bool,
    pub(crate) rules: Rules,
    /// How many the view has, and whether they meet the survive rule.
    pub(crate) members: usize,
    pub(crate) viable: bool,
    /// As in the roster.
    pub(crate) split: bool,
    /// The view is apart, and still does not meet the merge rule.
    pub(crate) apart: bool,
    /// The station's link no longer takes the view's frames.
    pub(crate) mtu_fell: bool,
    /// It holds a frame that is too large for some station of the station view.
    pub(crate) holds_large: bool,
    /// The tokens of views that it recorded, and gave up for a plan with these sites as its cohort.
    pub(crate) forsaken: Vec<u64>,
    pub(crate) companions: Mask,
    /// Less than the number of `positions`.
    pub(crate) site: usize,
    pub(crate) positions: Vec<Position>,
    /// The index from which on its total order is not final, if an urgent message is undecided.
    pub(crate) limit: Option<u64>,
    /// The casts that it keeps.
    pub(crate) casts: Vec<CastId>,
    pub(crate) decision: Option<Decision>,
    pub(crate) departures: Departures,
}

/// A member that belongs in the next view.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Applicant {
    pub(crate) serial: u64,
    pub(crate) name: String,
    /// Its index in the view that is ending.
    pub(crate) index: Option<usize>,
    pub(crate) has_history: bool,
    /// It may still wait for the group's state from those that were not behind in its view.
    pub(crate) is_catching_up: bool,
    /// It needs a place only to finish its requests.
    pub(crate) is_leaving: bool,
    pub(crate) asked: Option<Rules>,
    /// It has one if it keeps the group's state.
    pub(crate) claim: Option<Claim>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Report {
    pub(crate) past: Option<Past>,
    /// The token of a view that it has recorded and could still install.
    pub(crate) recorded: Option<u64>,
    pub(crate) blocked: bool,
    /// One of its applicants has a prefetch limit.
    pub(crate) paced: bool,
    /// The latest send time of a delta message that it knows of.
    pub(crate) latest_sent: Option<Moment>,
    pub(crate) applicants: Vec<Applicant>,
}

/// What the monitor keeps of a view.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Summary {
    pub(crate) token: u64,
    pub(crate) sites: usize,
    /// As in [`Past`].
    pub(crate) apart: bool,
    pub(crate) paced: bool,
    pub(crate) rules: Rules,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Enrolment {
    /// The station is in no view of the group yet. The rules are the first that a member asks for.
    Outside {
        asked: Option<Rules>,
    },
    Inside {
        view: Summary,
        wants_change: bool,
    },
}

impl Past {
    /// Whether the view has a history of its own, outside the primary component.
    pub(crate) fn continues(&self) -> bool {
        !self.primary && self.rules.partition() == Partition::Continue
    }

    pub(super) fn put(&self, out: &mut Vec<u8>) {
        self.view.put(out);
        out.put_flag(self.primary);
        out.put_flag(self.heir);
        self.rules.put(out);
        out.put_count(self.members);
        for flag in [self.viable, self.split, self.apart, self.mtu_fell, self.holds_large] {
            out.put_flag(flag);
        }
        out.put_list(&self.forsaken, |out, &token| out.put_u64(token));
        put_mask(out, self.companions);
        out.put_count(self.site);
        out.put_list(&self.positions, |out, position| {
            out.put_number(position.held);
            out.put_number(position.ordered);
        });
        out.put_option(self.limit, Put::put_number);
        out.put_list(&self.casts, |out, id| id.put(out));
        out.put_option(self.decision.as_ref(), |out, decision| {
            Round::put(out, decision.round);
            put_numbers(out, &decision.decided);
            put_mask(out, decision.cohort);
        });
        self.departures.put(out);
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let past = Self {
            view: ViewId::read(reader)?,
            primary: reader.flag()?,
            heir: reader.flag()?,
            rules: Rules::read(reader)?,
            members: read_index(reader)?,
            viable: reader.flag()?,
            split: reader.flag()?,
            apart: reader.flag()?,
            mtu_fell: reader.flag()?,
            holds_large: reader.flag()?,
            forsaken: reader.list(MAX_FORSAKEN, Reader::u64)?,
            companions: read_mask(reader)?,
            site: reader.count(MAX_STATIONS)?,
            positions: reader.list(MAX_STATIONS, |reader| {
                Ok(Position { held: reader.number()?, ordered: reader.number()? })
            })?,
            limit: reader.option(Reader::number)?,
            casts: reader.list(MAX_KEPT_CASTS, CastId::read)?,
            decision: reader.option(|reader| {
                let round = Round::read(reader)?;
                let decided = reader.list(MAX_STATIONS, Reader::number)?;
                Ok(Decision { round, decided, cohort: read_mask(reader)? })
            })?,
            departures: Departures::read(reader)?,
        };
        let sites = past.positions.len();
        let fits = |it: &Decision| it.decided.len() == sites && it.cohort.contains(past.site);
        if past.site >= sites
            || past.casts.iter().any(|id| id.origin >= sites)
            || !past.decision.as_ref().is_none_or(fits)
        {
            return Err(Malformed("a report contradicts itself"));
        }
        Ok(past)
    }
}

impl Report {
    pub(super) fn put(&self, out: &mut Vec<u8>) {
        out.put_option(self.past.as_ref(), |out, past| past.put(out));
        out.put_option(self.recorded, Put::put_u64);
        out.put_flag(self.blocked);
        out.put_flag(self.paced);
        out.put_option(self.latest_sent, Moment::put);
        out.put_list(&self.applicants, |out, applicant| {
            out.put_number(applicant.serial);
            out.put_name(&applicant.name);
            out.put_option(applicant.index, Put::put_count);
            out.put_flag(applicant.has_history);
            out.put_flag(applicant.is_catching_up);
            out.put_flag(applicant.is_leaving);
            out.put_option(applicant.asked.as_ref(), |out, rules| rules.put(out));
            out.put_option(applicant.claim.as_ref(), Claim::put);
        });
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self {
            past: reader.option(Past::read)?,
            recorded: reader.option(Reader::u64)?,
            blocked: reader.flag()?,
            paced: reader.flag()?,
            latest_sent: reader.option(Moment::read)?,
            applicants: reader.list(MAX_MEMBERS, |reader| {
                Ok(Applicant {
                    serial: reader.number()?,
                    name: reader.name()?.to_owned(),
                    index: reader.option(read_index)?,
                    has_history: reader.flag()?,
                    is_catching_up: reader.flag()?,
                    is_leaving: reader.flag()?,
                    asked: reader.option(Rules::read)?,
                    claim: reader.option(Claim::read)?,
                })
            })?,
        })
    }
}

impl Enrolment {
    pub(super) fn put(&self, out: &mut Vec<u8>) {
        out.put_flag(matches!(self, Self::Inside { .. }));
        match self {
            Self::Outside { asked } => out.put_option(asked.as_ref(), |out, it| it.put(out)),
            Self::Inside { view, wants_change } => {
                out.put_u64(view.token);
                out.put_count(view.sites);
                out.put_flag(view.apart);
                out.put_flag(view.paced);
                view.rules.put(out);
                out.put_flag(*wants_change);
            }
        }
    }

    pub(super) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        if !reader.flag()? {
            return Ok(Self::Outside { asked: reader.option(Rules::read)? });
        }
        let view = Summary {
            token: reader.u64()?,
            sites: reader.count(MAX_STATIONS)?,
            apart: reader.flag()?,
            paced: reader.flag()?,
            rules: Rules::read(reader)?,
        };
        Ok(Self::Inside { view, wants_change: reader.flag()? })
    }
}
