//! What a station says of itself during a check.

use std::ops::BitOr;

use xamp_abstract_net::{Incarnation, MAX_STATIONS, WireVersions};
use xamp_lse::{Malformed, Put, Reader};

use crate::history::Record;
use crate::quorum::NameKey;
use crate::view::{read_mtu, read_short_address};
use crate::{Ballot, Quorum};

/// A few more than a view can seat, so that those past the limit are heard and refused.
pub(crate) const MAX_HEARD: usize = MAX_STATIONS + 16;
pub(crate) const MAX_SUSPECTS: usize = 16;

/// Half of an incarnation, so that a hello fits a frame. A collision can only delay a check.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Tag(u32);

impl From<Incarnation> for Tag {
    fn from(incarnation: Incarnation) -> Self {
        Self((incarnation.0 ^ incarnation.0 >> 32) as u32)
    }
}

/// What a station holds against one that it hears.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Marks(u8);

impl Marks {
    /// Its place in the history has gone to another.
    pub(crate) const REPLACED: Self = Self(1);
    /// It has failed too often, and must wait.
    pub(crate) const BARRED: Self = Self(2);
    /// Too few of its hellos arrive.
    pub(crate) const FAINT: Self = Self(4);
    /// Many of its hellos are lost. That is no objection, but shows who is to blame for one.
    pub(crate) const WEAK: Self = Self(8);

    pub(crate) fn when(self, condition: bool) -> Self {
        if condition { self } else { Self::default() }
    }

    pub(crate) fn has_any(self, marks: Self) -> bool {
        self.0 & marks.0 != 0
    }
}

impl BitOr for Marks {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// A station's place in the view that it has installed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    pub(crate) ballot: Ballot,
    pub(crate) id: Ballot,
    pub(crate) size: usize,
    /// The size of its table.
    pub(crate) known: usize,
    pub(crate) rank: usize,
    pub(crate) short_address: usize,
    pub(crate) primary: bool,
    /// At least half as many have gone on from this view without the station.
    pub(crate) left_behind: bool,
}

/// The quorum that a station was started with.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Configured {
    Without,
    With(Quorum),
    /// An operator has set the cluster's since.
    Overruled,
}

/// What an operator asks of the next view.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    Delete(NameKey),
    Expect(Quorum),
    /// Make the stations of the view of this id primary.
    Force(Ballot),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Hello {
    pub(crate) name: String,
    pub(crate) attempt: u64,
    /// Counts the hellos of an attempt.
    pub(crate) serial: u64,
    /// The highest epoch that it has accepted.
    pub(crate) promised: u64,
    pub(crate) place: Option<Place>,
    pub(crate) record: Option<Record>,
    pub(crate) configured: Configured,
    pub(crate) mtu: usize,
    /// It waits for nobody else.
    pub(crate) satisfied: bool,
    /// The check is to last long enough to measure loss.
    pub(crate) thorough: bool,
    /// It has listened for long enough to mark weak links.
    pub(crate) has_measured: bool,
    /// The view is to get a new id even if nothing else changes.
    pub(crate) renews: bool,
    /// Sorted.
    pub(crate) heard: Vec<(Tag, Marks)>,
    pub(crate) suspects: Vec<Tag>,
    pub(crate) order: Option<Order>,
    pub(crate) versions: WireVersions,
}

impl Hello {
    /// What it holds against `station`, if it hears it.
    pub(crate) fn opinion_of(&self, station: Incarnation) -> Option<Marks> {
        let index = self.heard.binary_search_by_key(&station.into(), |&(tag, _)| tag).ok()?;
        Some(self.heard[index].1)
    }

    pub(crate) fn hears(&self, station: Incarnation) -> bool {
        self.opinion_of(station).is_some()
    }

    pub(crate) fn marks(&self, station: Incarnation, marks: Marks) -> bool {
        self.opinion_of(station).is_some_and(|opinion| opinion.has_any(marks))
    }

    pub(crate) fn put(&self, out: &mut Vec<u8>) {
        out.put_name(&self.name);
        [self.attempt, self.serial, self.promised].into_iter().for_each(|it| out.put_number(it));
        out.put_option(self.place, |out, place| place.put(out));
        out.put_option(self.record, |out, record| record.put(out));
        self.configured.put(out);
        out.put_count(self.mtu);
        [self.satisfied, self.thorough, self.has_measured, self.renews]
            .into_iter()
            .for_each(|it| out.put_flag(it));
        out.put_list(&self.heard, |out, (tag, marks)| {
            out.put_u32(tag.0);
            out.put_u8(marks.0);
        });
        out.put_list(&self.suspects, |out, tag| out.put_u32(tag.0));
        out.put_option(self.order, |out, order| order.put(out));
        self.versions.put(out);
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let tag = |reader: &mut Reader<'_>| reader.u32().map(Tag);
        Ok(Self {
            name: reader.name()?.to_owned(),
            attempt: reader.number()?,
            serial: reader.number()?,
            promised: reader.number()?,
            place: reader.option(Place::read)?,
            record: reader.option(Record::read)?,
            configured: Configured::read(reader)?,
            mtu: read_mtu(reader)?,
            satisfied: reader.flag()?,
            thorough: reader.flag()?,
            has_measured: reader.flag()?,
            renews: reader.flag()?,
            heard: reader.list(MAX_HEARD, |reader| Ok((tag(reader)?, Marks(reader.u8()?))))?,
            suspects: reader.list(MAX_SUSPECTS, tag)?,
            order: reader.option(Order::read)?,
            versions: WireVersions::read(reader)?,
        })
    }
}

impl Place {
    fn put(self, out: &mut Vec<u8>) {
        self.ballot.put(out);
        self.id.put(out);
        [self.size, self.known, self.rank, self.short_address]
            .into_iter()
            .for_each(|it| out.put_count(it));
        out.put_flag(self.primary);
        out.put_flag(self.left_behind);
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self {
            ballot: Ballot::read(reader)?,
            id: Ballot::read(reader)?,
            size: reader.count(MAX_STATIONS)?,
            known: reader.count(MAX_STATIONS)?,
            rank: reader.count(MAX_STATIONS)?,
            short_address: read_short_address(reader)?,
            primary: reader.flag()?,
            left_behind: reader.flag()?,
        })
    }
}

impl Configured {
    fn put(self, out: &mut Vec<u8>) {
        match self {
            Self::Without => out.put_u8(0),
            Self::With(quorum) => {
                out.put_u8(1);
                quorum.put(out);
            }
            Self::Overruled => out.put_u8(2),
        }
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        match reader.u8()? {
            0 => Ok(Self::Without),
            1 => Quorum::read(reader).map(Self::With),
            2 => Ok(Self::Overruled),
            _ => Err(Malformed("unknown kind of configuration")),
        }
    }
}

impl Order {
    fn put(self, out: &mut Vec<u8>) {
        match self {
            Self::Delete(name) => {
                out.put_u8(1);
                name.put(out);
            }
            Self::Expect(quorum) => {
                out.put_u8(2);
                quorum.put(out);
            }
            Self::Force(view) => {
                out.put_u8(3);
                view.put(out);
            }
        }
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        match reader.u8()? {
            1 => NameKey::read(reader).map(Self::Delete),
            2 => Quorum::read(reader).map(Self::Expect),
            3 => Ballot::read(reader).map(Self::Force),
            _ => Err(Malformed("unknown kind of order")),
        }
    }
}
