//! What a station and the monitor say to each other; `docs/wire.md` has the layout.

use std::collections::BTreeSet;

use xamp_abstract_net::{MAX_STATIONS, Mask};
use xamp_lse::{Malformed, Put, Reader};

use crate::engine::flow::Target;
use crate::engine::roster::Roster;
use crate::{MAX_MEMBERS, ViewId};

const MAX_VIEW_MEMBERS: usize = MAX_STATIONS * MAX_MEMBERS;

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
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Decision {
    pub(crate) round: Round,
    pub(crate) decided: Vec<u64>,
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
}

/// From a station to the monitor.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Upward {
    /// "I am in this group", with the token and size of a view that it is content with, if any.
    Enrol {
        group: String,
        content: Option<(u64, usize)>,
    },
    /// "I have enrolled every group that I had when the station view began."
    Ready,
    Report {
        group: String,
        round: u64,
        report: Report,
    },
    Recorded {
        group: String,
        round: u64,
    },
}

/// From the monitor to a station.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Downward {
    /// "Stop and report. If you have recorded one of these views, install it first."
    Stop {
        group: String,
        round: u64,
        installed: Vec<u64>,
    },
    Record {
        group: String,
        round: u64,
        cut: Option<Cut>,
        roster: Roster,
    },
    Install {
        group: String,
        round: u64,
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
    fn put(&self, out: &mut Vec<u8>) {
        self.view.put(out);
        out.put_flag(self.primary);
        out.put_flag(self.heir);
        out.put_count(self.site);
        out.put_list(&self.positions, |out, position| {
            out.put_number(position.held);
            out.put_number(position.ordered);
        });
        out.put_option(self.decision.as_ref(), |out, decision| {
            out.put_number(decision.round.epoch);
            out.put_number(decision.round.number);
            put_numbers(out, &decision.decided);
        });
        self.departures.put(out);
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let past = Self {
            view: ViewId::read(reader)?,
            primary: reader.flag()?,
            heir: reader.flag()?,
            site: reader.count(MAX_STATIONS)?,
            positions: reader.list(MAX_STATIONS, |reader| {
                Ok(Position { held: reader.number()?, ordered: reader.number()? })
            })?,
            decision: reader.option(|reader| {
                let round = Round { epoch: reader.number()?, number: reader.number()? };
                Ok(Decision { round, decided: reader.list(MAX_STATIONS, Reader::number)? })
            })?,
            departures: Departures::read(reader)?,
        };
        let sites = past.positions.len();
        if past.site >= sites || past.decision.as_ref().is_some_and(|it| it.decided.len() != sites)
        {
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
                })
            })?,
        })
    }
}

impl Cut {
    fn put(&self, out: &mut Vec<u8>) {
        out.put(&self.cohort.0.to_le_bytes());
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
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let cut = Self {
            cohort: Mask(u128::from_le_bytes(reader.array()?)),
            targets: reader.list(MAX_STATIONS, |reader| {
                Ok(Target { held: reader.number()?, holder: reader.count(MAX_STATIONS)? })
            })?,
            decided: reader.list(MAX_STATIONS, Reader::number)?,
            decides: reader.flag()?,
            has_rivals: reader.flag()?,
            carries_history: reader.flag()?,
            interim: reader.option(ViewId::read)?,
            departures: Departures::read(reader)?,
        };
        let sites = cut.targets.len();
        if cut.decided.len() != sites || cut.targets.iter().any(|target| target.holder >= sites) {
            return Err(Malformed("a cut contradicts itself"));
        }
        Ok(cut)
    }
}

impl Upward {
    pub(crate) fn encode(&self) -> Vec<u8> {
        match self {
            Self::Enrol { group, content } => {
                let mut out = vec![1];
                out.put_name(group);
                out.put_option(*content, |out, (token, sites)| {
                    out.put_u64(token);
                    out.put_count(sites);
                });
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
    pub(crate) fn encode_stop(group: &str, round: u64, installed: &[u64]) -> Vec<u8> {
        let mut out = start(5, group, round);
        out.put_list(installed, |out, &token| out.put_u64(token));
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
            let content =
                reader.option(|reader| Ok((reader.u64()?, reader.count(MAX_STATIONS)?)))?;
            return Ok(Self::Upward(Upward::Enrol { group, content }));
        }
        let round = reader.number()?;
        Ok(match kind {
            3 => Self::Upward(Upward::Report { group, round, report: Report::read(reader)? }),
            4 => Self::Upward(Upward::Recorded { group, round }),
            5 => {
                let installed = reader.list(MAX_STATIONS, Reader::u64)?;
                Self::Downward(Downward::Stop { group, round, installed })
            }
            6 => {
                let (cut, roster) = (reader.option(Cut::read)?, Roster::read(reader)?);
                Self::Downward(Downward::Record { group, round, cut, roster })
            }
            7 => Self::Downward(Downward::Install { group, round }),
            _ => return Err(Malformed("unknown kind of control message")),
        })
    }
}

#[cfg(test)]
mod tests;
