use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use xamp_abstract_net::{Incarnation, MAX_MTU, MAX_STATIONS, MIN_MTU};
use xamp_lse::{Malformed, Put, Reader};

use crate::history::{Charter, Lineage};
use crate::message::Weight;

/// Names a proposal, and the station view that it becomes. Each station's ballots only rise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ballot {
    /// Greater than any epoch that one of its members accepted before.
    pub epoch: u64,
    /// The station that proposed it, and coordinates the view.
    pub proposer: Incarnation,
}

impl Ballot {
    /// Appends it in wire format.
    pub fn put(self, out: &mut Vec<u8>) {
        out.put_number(self.epoch);
        out.put_u64(self.proposer.0);
    }

    /// Reads what [`put`](Self::put) wrote.
    pub fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self { epoch: reader.number()?, proposer: Incarnation(reader.u64()?) })
    }
}

impl fmt::Display for Ballot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:x}", self.epoch, self.proposer.0)
    }
}

/// A station's place in a view.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Seat {
    /// Which run of the station it is.
    pub incarnation: Incarnation,
    /// Its index in the table.
    pub short_address: usize,
    /// The attempt at a check in which it was seated.
    pub(crate) attempt: u64,
}

/// An agreed list of stations.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StationView {
    /// The proposal that it came from.
    pub(crate) ballot: Ballot,
    /// Its ballot; or, if the check changed nothing, the id of the view that all came from.
    pub(crate) id: Ballot,
    /// Never empty. The proposer is first, and each short address is in `table`.
    pub(crate) seats: Vec<Seat>,
    pub(crate) table: BTreeMap<usize, String>,
    pub(crate) mtu: usize,
    /// None if no station expects a number.
    pub(crate) charter: Option<Charter>,
    /// Set if the view meets its charter.
    pub(crate) lineage: Option<Lineage>,
    /// An operator's order set the quorum in this very view.
    pub(crate) obeys_order: bool,
    /// Whether it seats every station that its members heard.
    pub(crate) whole: bool,
    pub(crate) wire_version: u8,
}

impl StationView {
    /// The view's id.
    pub fn id(&self) -> Ballot {
        self.id
    }

    /// The stations, oldest first. The first is the coordinator.
    pub fn seats(&self) -> &[Seat] {
        &self.seats
    }

    /// A station's index in [`seats`](Self::seats).
    pub fn rank_of(&self, station: Incarnation) -> Option<usize> {
        self.seats.iter().position(|seat| seat.incarnation == station)
    }

    /// The name of a station of this view.
    pub fn name_of(&self, seat: &Seat) -> &str {
        self.table.get(&seat.short_address).map_or("", String::as_str)
    }

    /// The short address and name of each station that is in the table, but not in the view.
    pub fn absent(&self) -> impl Iterator<Item = (usize, &str)> {
        (self.table.iter())
            .filter(|(address, _)| self.seats.iter().all(|seat| seat.short_address != **address))
            .map(|(address, name)| (*address, name.as_str()))
    }

    /// The smallest MTU among the stations.
    pub fn mtu(&self) -> usize {
        self.mtu
    }

    /// The highest wire version that all of its stations speak.
    pub fn wire_version(&self) -> u8 {
        self.wire_version
    }

    /// The size of the whole cluster, as this view takes it to be.
    pub fn expect(&self) -> Option<usize> {
        self.charter.map(|charter| charter.quorum.expect)
    }

    /// The station that makes exactly half primary, if there is one and it has been seen.
    pub fn tie_breaker(&self) -> Option<&str> {
        let quorum = self.charter?.quorum;
        self.table.values().map(String::as_str).find(|name| quorum.is_tie_breaker(name))
    }

    /// The first view of its history. It has none unless it is primary by a quorum.
    pub fn history(&self) -> Option<Ballot> {
        self.lineage.map(|lineage| match lineage {
            Lineage::NewHistory => self.ballot,
            Lineage::Follows(previous) => previous.history,
        })
    }

    /// The names of the stations, oldest first.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.seats.iter().map(|seat| self.name_of(seat))
    }

    /// Whether the view is primary. With no expected size, every view is.
    pub fn is_primary(&self) -> bool {
        self.charter.is_none() || self.lineage.is_some()
    }

    pub(crate) fn weight(&self) -> Weight {
        Weight { primary: self.is_primary(), size: self.seats.len(), ballot: self.ballot }
    }

    /// Whether the layer above could tell it from `previous` by nothing but its id.
    pub(crate) fn is_like(&self, previous: &Self) -> bool {
        let stations = |view: &Self| view.seats.iter().map(|it| it.incarnation).collect::<Vec<_>>();
        (&self.table, self.mtu, self.charter) == (&previous.table, previous.mtu, previous.charter)
            && self.wire_version == previous.wire_version
            && stations(self) == stations(previous)
            && self.is_primary() == previous.is_primary()
            && self.lineage != Some(Lineage::NewHistory)
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.id.put(&mut out);
        out.put_count(self.mtu);
        out.put_option(self.charter, |out, charter| charter.put(out));
        out.put_option(self.lineage, |out, lineage| lineage.put(out));
        out.put_flag(self.obeys_order);
        out.put_flag(self.whole);
        out.put_list(&self.seats, |out, seat| {
            out.put_u64(seat.incarnation.0);
            out.put_count(seat.short_address);
            out.put_number(seat.attempt);
        });
        out.put_list(&Vec::from_iter(&self.table), |out, (address, name)| {
            out.put_count(**address);
            out.put_name(name);
        });
        out.put_u8(self.wire_version);
        out
    }

    pub(crate) fn decode(ballot: Ballot, bytes: &[u8]) -> Result<Self, Malformed> {
        let reader = &mut Reader::new(bytes);
        let view = Self {
            ballot,
            id: Ballot::read(reader)?,
            mtu: read_mtu(reader)?,
            charter: reader.option(Charter::read)?,
            lineage: reader.option(Lineage::read)?,
            obeys_order: reader.flag()?,
            whole: reader.flag()?,
            seats: reader.list(MAX_STATIONS, |reader| {
                Ok(Seat {
                    incarnation: Incarnation(reader.u64()?),
                    short_address: read_short_address(reader)?,
                    attempt: reader.number()?,
                })
            })?,
            table: BTreeMap::from_iter(reader.list(MAX_STATIONS, |reader| {
                Ok((read_short_address(reader)?, reader.name()?.to_owned()))
            })?),
            wire_version: reader.u8()?,
        };
        let (mut stations, mut addresses) = (BTreeSet::new(), BTreeSet::new());
        let sound = view.seats.iter().all(|seat| {
            stations.insert(seat.incarnation)
                && addresses.insert(seat.short_address)
                && view.table.contains_key(&seat.short_address)
        });
        if !sound || view.rank_of(ballot.proposer) != Some(0) || view.id > ballot {
            return Err(Malformed("a view's seats contradict each other"));
        }
        Ok(view)
    }
}

pub(crate) fn read_short_address(reader: &mut Reader<'_>) -> Result<usize, Malformed> {
    reader.count(MAX_STATIONS - 1)
}

pub(crate) fn read_mtu(reader: &mut Reader<'_>) -> Result<usize, Malformed> {
    let mtu = reader.count(MAX_MTU)?;
    (mtu >= MIN_MTU).then_some(mtu).ok_or(Malformed("an MTU is too small"))
}
