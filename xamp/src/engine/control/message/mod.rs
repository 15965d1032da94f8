//! What a station and the monitor say to each other; `docs/wire.md` has the layout.

mod rules;

use std::collections::BTreeSet;
use std::sync::Arc;

use xamp_abstract_net::{MAX_STATIONS, Mask};
use xamp_lse::{Malformed, Put, Reader};

use crate::engine::flow::Target;
use crate::engine::roster::Roster;
use crate::limits::MAX_VIEW_MEMBERS;
use crate::{MAX_MEMBERS, Partition, Rules, ViewId};

/// Forgetting more than this many only makes for a view that shows a failure too many.
pub(crate) const MAX_FORSAKEN: usize = 16;

/// One attempt at a view change. Along a history, later attempts are greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Round {
    /// Of the station view.
    pub(crate) epoch: u64,
    pub(crate) number: u64,
}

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

/// The members that are known to be going, by their index in the view that is ending.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Departures {
    pub(crate) leaving: BTreeSet<usize>,
    pub(crate) removed: BTreeSet<usize>,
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
    pub(crate) asked: Option<Rules>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Report {
    pub(crate) past: Option<Past>,
    /// The token of a view that it has recorded and could still install.
    pub(crate) recorded: Option<u64>,
    pub(crate) blocked: bool,
    pub(crate) applicants: Vec<Applicant>,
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
    /// Whether that is a decision, or only as far as one of them has delivered already.
    pub(crate) decides: bool,
    /// Stations outside the cohort may be primary too, and decide otherwise.
    pub(crate) has_rivals: bool,
    /// The next view, if it is primary, goes on from what this cohort has delivered.
    pub(crate) carries_history: bool,
    /// An id for a view of the cohort alone, where one may be needed.
    pub(crate) interim: Option<ViewId>,
    pub(crate) departures: Departures,
    pub(crate) expulsion: Option<Expulsion>,
}

/// Why the group's rules remove all of a cohort's members.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Expulsion {
    NotPrimary,
    SurviveRule,
}

/// What the monitor keeps of a view.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Summary {
    pub(crate) token: u64,
    pub(crate) sites: usize,
    /// As in [`Past`].
    pub(crate) apart: bool,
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

/// From a station to the monitor.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Upward {
    /// "I have members in this group."
    Enrol {
        group: String,
        enrolment: Enrolment,
    },
    /// "I have enrolled every group that I had when the station view began."
    Ready,
    Report {
        group: String,
        round: u64,
        report: Box<Report>,
    },
    Recorded {
        group: String,
        round: u64,
    },
}

/// From the monitor to a station.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Downward {
    /// "Stop and report. If so told, first install the view that you have recorded."
    Stop {
        group: String,
        round: u64,
        install_first: bool,
    },
    Record {
        group: String,
        round: u64,
        cut: Option<Cut>,
        roster: Arc<Roster>,
    },
    Install {
        group: String,
        round: u64,
    },
    /// "You are not enrolled, because the group has these rules."
    Refuse {
        group: String,
        rules: Rules,
    },
}

fn start(kind: u8, group: &str, round: u64) -> Vec<u8> {
    let mut out = vec![kind];
    out.put_name(group);
    out.put_number(round);
    out
}

fn put_numbers(out: &mut Vec<u8>, numbers: &[u64]) {
    out.put_list(numbers, |out, &number| out.put_number(number));
}

fn put_mask(out: &mut Vec<u8>, sites: Mask) {
    out.put(&sites.0.to_le_bytes());
}

fn read_mask(reader: &mut Reader<'_>) -> Result<Mask, Malformed> {
    Ok(Mask(u128::from_le_bytes(reader.array()?)))
}

fn read_index(reader: &mut Reader<'_>) -> Result<usize, Malformed> {
    reader.count(MAX_VIEW_MEMBERS)
}

impl Departures {
    pub(crate) fn add(&mut self, other: &Self) {
        self.leaving.extend(&other.leaving);
        self.removed.extend(&other.removed);
    }

    fn put(&self, out: &mut Vec<u8>) {
        for indexes in [&self.leaving, &self.removed] {
            out.put_list(&Vec::from_iter(indexes), |out, &&index| out.put_count(index));
        }
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let mut indexes = || reader.list(MAX_VIEW_MEMBERS, read_index).map(BTreeSet::from_iter);
        Ok(Self { leaving: indexes()?, removed: indexes()? })
    }
}

impl Past {
    /// Whether the view has a history of its own, outside the primary component.
    pub(crate) fn continues(&self) -> bool {
        !self.primary && self.rules.partition() == Partition::Continue
    }

    fn put(&self, out: &mut Vec<u8>) {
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
        out.put_option(self.decision.as_ref(), |out, decision| {
            out.put_number(decision.round.epoch);
            out.put_number(decision.round.number);
            put_numbers(out, &decision.decided);
            put_mask(out, decision.cohort);
        });
        self.departures.put(out);
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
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
            decision: reader.option(|reader| {
                let round = Round { epoch: reader.number()?, number: reader.number()? };
                let decided = reader.list(MAX_STATIONS, Reader::number)?;
                Ok(Decision { round, decided, cohort: read_mask(reader)? })
            })?,
            departures: Departures::read(reader)?,
        };
        let sites = past.positions.len();
        let fits = |it: &Decision| it.decided.len() == sites && it.cohort.contains(past.site);
        if past.site >= sites || !past.decision.as_ref().is_none_or(fits) {
            return Err(Malformed("a report contradicts itself"));
        }
        Ok(past)
    }
}

impl Report {
    fn put(&self, out: &mut Vec<u8>) {
        out.put_option(self.past.as_ref(), |out, past| past.put(out));
        out.put_option(self.recorded, Put::put_u64);
        out.put_flag(self.blocked);
        out.put_list(&self.applicants, |out, applicant| {
            out.put_number(applicant.serial);
            out.put_name(&applicant.name);
            out.put_option(applicant.index, Put::put_count);
            out.put_flag(applicant.has_history);
            out.put_flag(applicant.is_catching_up);
            out.put_option(applicant.asked.as_ref(), |out, rules| rules.put(out));
        });
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self {
            past: reader.option(Past::read)?,
            recorded: reader.option(Reader::u64)?,
            blocked: reader.flag()?,
            applicants: reader.list(MAX_MEMBERS, |reader| {
                Ok(Applicant {
                    serial: reader.number()?,
                    name: reader.name()?.to_owned(),
                    index: reader.option(read_index)?,
                    has_history: reader.flag()?,
                    is_catching_up: reader.flag()?,
                    asked: reader.option(Rules::read)?,
                })
            })?,
        })
    }
}

impl Cut {
    fn put(&self, out: &mut Vec<u8>) {
        put_mask(out, self.cohort);
        out.put_list(&self.targets, |out, target| {
            out.put_number(target.held);
            out.put_count(target.holder);
        });
        put_numbers(out, &self.decided);
        out.put_flag(self.decides);
        out.put_flag(self.has_rivals);
        out.put_flag(self.carries_history);
        out.put_option(self.interim, |out, id| id.put(out));
        self.departures.put(out);
        out.put_option(self.expulsion, |out, it| out.put_flag(it == Expulsion::SurviveRule));
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let cut = Self {
            cohort: read_mask(reader)?,
            targets: reader.list(MAX_STATIONS, |reader| {
                Ok(Target { held: reader.number()?, holder: reader.count(MAX_STATIONS)? })
            })?,
            decided: reader.list(MAX_STATIONS, Reader::number)?,
            decides: reader.flag()?,
            has_rivals: reader.flag()?,
            carries_history: reader.flag()?,
            interim: reader.option(ViewId::read)?,
            departures: Departures::read(reader)?,
            expulsion: reader.option(|reader| {
                Ok(if reader.flag()? { Expulsion::SurviveRule } else { Expulsion::NotPrimary })
            })?,
        };
        let sites = cut.targets.len();
        if cut.decided.len() != sites || cut.targets.iter().any(|target| target.holder >= sites) {
            return Err(Malformed("a cut contradicts itself"));
        }
        Ok(cut)
    }
}

impl Enrolment {
    fn put(&self, out: &mut Vec<u8>) {
        out.put_flag(matches!(self, Self::Inside { .. }));
        match self {
            Self::Outside { asked } => out.put_option(asked.as_ref(), |out, it| it.put(out)),
            Self::Inside { view, wants_change } => {
                out.put_u64(view.token);
                out.put_count(view.sites);
                out.put_flag(view.apart);
                view.rules.put(out);
                out.put_flag(*wants_change);
            }
        }
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        if !reader.flag()? {
            return Ok(Self::Outside { asked: reader.option(Rules::read)? });
        }
        let view = Summary {
            token: reader.u64()?,
            sites: reader.count(MAX_STATIONS)?,
            apart: reader.flag()?,
            rules: Rules::read(reader)?,
        };
        Ok(Self::Inside { view, wants_change: reader.flag()? })
    }
}

impl Upward {
    pub(crate) fn encode(&self) -> Vec<u8> {
        match self {
            Self::Enrol { group, enrolment } => {
                let mut out = vec![1];
                out.put_name(group);
                enrolment.put(&mut out);
                out
            }
            Self::Ready => vec![2],
            Self::Report { group, round, report } => {
                let mut out = start(3, group, *round);
                report.put(&mut out);
                out
            }
            Self::Recorded { group, round } => start(4, group, *round),
        }
    }
}

impl Downward {
    pub(crate) fn encode_stop(group: &str, round: u64, install_first: bool) -> Vec<u8> {
        let mut out = start(5, group, round);
        out.put_flag(install_first);
        out
    }

    /// A record without its roster, which comes last and is the same for every station.
    pub(crate) fn encode_record_head(group: &str, round: u64, cut: Option<&Cut>) -> Vec<u8> {
        let mut out = start(6, group, round);
        out.put_option(cut, |out, cut| cut.put(out));
        out
    }

    pub(crate) fn encode_install(group: &str, round: u64) -> Vec<u8> {
        start(7, group, round)
    }

    pub(crate) fn encode_refuse(group: &str, rules: &Rules) -> Vec<u8> {
        let mut out = vec![8];
        out.put_name(group);
        rules.put(&mut out);
        out
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Message {
    Upward(Upward),
    Downward(Downward),
}

impl Message {
    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let reader = &mut Reader::new(bytes);
        let kind = reader.u8()?;
        if kind == 2 {
            return Ok(Self::Upward(Upward::Ready));
        }
        let group = reader.name()?.to_owned();
        if kind == 1 {
            return Ok(Self::Upward(Upward::Enrol { group, enrolment: Enrolment::read(reader)? }));
        }
        if kind == 8 {
            return Ok(Self::Downward(Downward::Refuse { group, rules: Rules::read(reader)? }));
        }
        let round = reader.number()?;
        Ok(match kind {
            3 => Self::Upward(Upward::Report {
                group,
                round,
                report: Box::new(Report::read(reader)?),
            }),
            4 => Self::Upward(Upward::Recorded { group, round }),
            5 => Self::Downward(Downward::Stop { group, round, install_first: reader.flag()? }),
            6 => {
                let (cut, roster) = (reader.option(Cut::read)?, Arc::new(Roster::read(reader)?));
                Self::Downward(Downward::Record { group, round, cut, roster })
            }
            7 => Self::Downward(Downward::Install { group, round }),
            _ => return Err(Malformed("unknown kind of control message")),
        })
    }
}

#[cfg(test)]
mod tests;
