//! What a station and the monitor say to each other; `docs/wire.md` has the layout.

#[cfg(feature = "unstable-engine")]
mod brief;
mod cut;
mod report;
mod rules;

use std::sync::Arc;

use xamp_abstract_net::Mask;
use xamp_lse::{Malformed, Put, Reader};

pub(crate) use self::cut::{Cut, Departures, Expulsion};
pub(crate) use self::report::{
    Applicant, Decision, Enrolment, MAX_FORSAKEN, Past, Position, Report, Summary,
};
use crate::Rules;
use crate::engine::roster::Roster;
use crate::limits::MAX_VIEW_MEMBERS;

/// One attempt at a view change. Along a history, later attempts are greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Round {
    /// Of the station view.
    pub(crate) epoch: u64,
    pub(crate) number: u64,
}

impl Round {
    pub(crate) fn put(out: &mut Vec<u8>, round: Self) {
        out.put_number(round.epoch);
        out.put_number(round.number);
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self { epoch: reader.number()?, number: reader.number()? })
    }
}

/// The view in which a group takes messages from outside.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Location {
    pub(crate) token: u64,
    /// Of its stations, in the station view.
    pub(crate) ranks: Mask,
    /// It is a subgroup that is kept apart, and the group itself has no member in reach.
    pub(crate) is_apart: bool,
    /// Some member has a prefetch limit.
    pub(crate) is_paced: bool,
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
    /// "Where is this group? I have a message for it."
    Locate {
        group: String,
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
    Located {
        group: String,
        location: Option<Location>,
    },
    /// "The view in which I last located this group may be ending."
    Moved {
        group: String,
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

pub(crate) fn read_index(reader: &mut Reader<'_>) -> Result<usize, Malformed> {
    reader.count(MAX_VIEW_MEMBERS)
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
            Self::Locate { group } => {
                let mut out = vec![9];
                out.put_name(group);
                out
            }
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

    pub(crate) fn encode_located(group: &str, location: Option<Location>) -> Vec<u8> {
        let mut out = vec![10];
        out.put_name(group);
        out.put_option(location, |out, location| {
            out.put_u64(location.token);
            put_mask(out, location.ranks);
            out.put_flag(location.is_apart);
            out.put_flag(location.is_paced);
        });
        out
    }

    pub(crate) fn encode_moved(group: &str) -> Vec<u8> {
        let mut out = vec![11];
        out.put_name(group);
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
        if kind == 9 {
            return Ok(Self::Upward(Upward::Locate { group }));
        }
        if kind == 10 {
            let location = reader.option(|it| {
                Ok(Location {
                    token: it.u64()?,
                    ranks: read_mask(it)?,
                    is_apart: it.flag()?,
                    is_paced: it.flag()?,
                })
            })?;
            return Ok(Self::Downward(Downward::Located { group, location }));
        }
        if kind == 11 {
            return Ok(Self::Downward(Downward::Moved { group }));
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
