//! A connection's members and outsiders, and the requests that wait for their events.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut};
use std::rc::Rc;

use xamp::MemberId;

use super::open_sends::OpenSends;
use super::reply::Heading;
use crate::Refusal;
use crate::request::Role;

/// Names one of a connection's memberships.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Place {
    pub(super) group: Rc<str>,
    pub(super) role: Role,
}

pub(super) struct Membership {
    pub(super) member: MemberId,
    /// The `JOIN` or `OPEN` that the first view makes good.
    pub(super) join: Option<u64>,
    /// The `LEAVE` that the last event confirms.
    pub(super) leave: Option<u64>,
    pub(super) sends: OpenSends,
    pub(super) heading: Heading,
    pub(super) snapshots: Snapshots,
    pub(super) has_prefetch: bool,
    /// Whether it is in its session's list of those that may have events.
    pub(super) ready: bool,
}

impl Membership {
    pub(super) fn new(member: MemberId, join: Option<u64>, has_prefetch: bool) -> Self {
        let (sends, heading, snapshots) = Default::default();
        Self { member, join, leave: None, sends, heading, snapshots, has_prefetch, ready: false }
    }
}

/// The snapshots that a member has been asked for. Their ids rise from 1.
#[derive(Default)]
pub(super) struct Snapshots {
    pub(super) latest: u64,
    spoilt: u64,
}

impl Snapshots {
    /// No further piece of those so far is to be taken.
    pub(super) fn spoil(&mut self) {
        self.spoilt = self.latest;
    }

    /// The id, or one that no snapshot has.
    pub(super) fn vet(&self, id: u64) -> u64 {
        if id > self.spoilt { id } else { 0 }
    }
}

/// A connection's memberships, by role and then by group.
#[derive(Default)]
pub(super) struct Memberships([BTreeMap<Rc<str>, Membership>; 2]);

impl Memberships {
    pub(super) fn is_empty(&self) -> bool {
        self.0.iter().all(BTreeMap::is_empty)
    }

    pub(super) fn get_mut(&mut self, place: &Place) -> Option<&mut Membership> {
        self[place.role].get_mut(&place.group)
    }

    /// The one in `group`, unless it has been asked to leave.
    pub(super) fn staying(&mut self, role: Role, group: &str) -> Result<&mut Membership, Refusal> {
        let staying = self[role].get_mut(group).filter(|membership| membership.leave.is_none());
        staying.ok_or_else(|| Refusal::not_in(group))
    }

    pub(super) fn first_place(&self) -> Option<Place> {
        let first = |role| Some(Place { group: self[role].keys().next()?.clone(), role });
        first(Role::Member).or_else(|| first(Role::Outsider))
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Membership> {
        self.0.iter().flat_map(BTreeMap::values)
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Membership> {
        self.0.iter_mut().flat_map(BTreeMap::values_mut)
    }
}

impl Index<Role> for Memberships {
    type Output = BTreeMap<Rc<str>, Membership>;

    fn index(&self, role: Role) -> &Self::Output {
        &self.0[role as usize]
    }
}

impl IndexMut<Role> for Memberships {
    fn index_mut(&mut self, role: Role) -> &mut Self::Output {
        &mut self.0[role as usize]
    }
}
