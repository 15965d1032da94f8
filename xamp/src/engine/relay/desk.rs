//! A group's side of it, at one station: the offers that wait, and the messages being relayed.

use std::collections::VecDeque;
use std::sync::Arc;

use xamp_abstract_net::Incarnation;
use xamp_lse::Malformed;
use xamp_mgs::StationView;

use super::Lane;
use super::ledger::Ledger;
use super::letter::{Body, Letter, Offer, PIECE_BYTES, Verdict};
use crate::Failure;
use crate::engine::control::Cut;
use crate::engine::record::Guest;
use crate::engine::roster::Roster;

/// A lane takes another message while it has less than this being relayed.
const OPEN_BYTES: usize = 256 << 10;
/// What a message costs besides its payload.
const MESSAGE_BYTES: usize = 256;

/// An offer for the present view. `rank` is its station's, in the present station view.
#[derive(Clone, Debug)]
pub(super) struct Visit {
    pub(super) rank: usize,
    pub(super) guest: Guest,
    pub(super) offer: Offer,
    /// Its pieces are coming. That is so for one visit of a lane at a time.
    pub(super) is_pulled: bool,
}

/// A message that is in the outbox, or has left and is not yet confirmed.
#[derive(Clone, Debug)]
struct Open {
    station: Incarnation,
    number: u64,
    bytes: usize,
    /// The rank of its station, if that awaits the verdict in this station view.
    asker: Option<usize>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Desk {
    /// In both, at most one for each lane of each station.
    visits: VecDeque<Visit>,
    /// Letters that wait for a recorded view to be installed, each with its sender's rank.
    pub(super) parked: Vec<(usize, Letter)>,
    open: Vec<Open>,
    /// To whom, about which attempt, and what. They are taken after each input.
    pub(super) replies: Vec<(usize, u64, Body)>,
    pub(super) ledger: Ledger,
}

impl Visit {
    fn lane(&self) -> Lane {
        Lane::numbered(self.guest.number)
    }

    fn is_whole(&self) -> bool {
        self.offer.payload.len() == self.offer.total_bytes
    }
}

impl Desk {
    /// Whether there is nothing to follow up, as in a group that gets nothing from outside.
    pub(crate) fn is_quiet(&self) -> bool {
        self.visits.is_empty() && self.parked.is_empty() && self.replies.is_empty()
    }

    /// The outsiders' stations will ask again about what they have offered.
    pub(crate) fn enter_station_view(&mut self, stations: &StationView) {
        self.visits.clear();
        self.parked.clear();
        self.replies.clear();
        self.open.iter_mut().for_each(|open| open.asker = None);
        self.ledger.enter_station_view(stations);
    }

    pub(super) fn reply(&mut self, to: usize, number: u64, verdict: Verdict) {
        self.replies.push((to, number, Body::Verdict(verdict)));
    }

    /// Whether the station of this rank already waits for something in the lane of this attempt.
    pub(super) fn is_busy_with(&self, rank: usize, number: u64) -> bool {
        let visits = self.visits.iter().map(|it| (it.rank, it.guest.number));
        let parked = self.parked.iter().map(|(from, letter)| (*from, letter.number));
        visits
            .chain(parked)
            .any(|it| (it.0, Lane::numbered(it.1)) == (rank, Lane::numbered(number)))
    }

    pub(super) fn receive(&mut self, visit: Visit) {
        self.visits.push_back(visit);
    }

    pub(super) fn take_piece(
        &mut self,
        from: usize,
        number: u64,
        piece: &[u8],
    ) -> Result<(), Malformed> {
        // Its offer may have been returned since the pull.
        let is_meant =
            |it: &&mut Visit| it.is_pulled && (it.rank, it.guest.number) == (from, number);
        let Some(visit) = self.visits.iter_mut().find(is_meant) else { return Ok(()) };
        let Offer { payload, total_bytes, .. } = &mut visit.offer;
        if piece.len() != PIECE_BYTES.min(*total_bytes - payload.len()) {
            return Err(Malformed("a piece does not fit its message"));
        }
        payload.extend_from_slice(piece);
        if !visit.is_whole() {
            self.replies.push((from, number, Body::Pull));
        }
        Ok(())
    }

    /// The next offer to relay, which from now on counts as open.
    pub(super) fn admit(&mut self) -> Option<Visit> {
        for lane in [Lane::Urgent, Lane::Ordinary] {
            let open = self.open.iter().filter(|open| Lane::numbered(open.number) == lane);
            let has_room = open.map(|open| open.bytes).sum::<usize>() < OPEN_BYTES;
            let mut may_pull =
                has_room && !self.visits.iter().any(|it| it.is_pulled && it.lane() == lane);
            for (place, visit) in
                self.visits.iter_mut().enumerate().filter(|it| it.1.lane() == lane)
            {
                let (rank, Guest { station, number, .. }) = (visit.rank, &visit.guest);
                if visit.is_whole() && (has_room || visit.is_pulled) {
                    let bytes = MESSAGE_BYTES + visit.offer.total_bytes;
                    self.open.push(Open {
                        station: *station,
                        number: *number,
                        bytes,
                        asker: Some(rank),
                    });
                    return self.visits.remove(place);
                }
                if std::mem::take(&mut may_pull) {
                    self.replies.push((rank, *number, Body::Pull));
                    visit.offer.payload.reserve_exact(visit.offer.total_bytes);
                    visit.is_pulled = true;
                }
            }
        }
        None
    }

    /// If the message is open, its verdict will go to this rank. Returns whether it is.
    pub(super) fn await_result(&mut self, rank: usize, station: Incarnation, number: u64) -> bool {
        let open = self.open.iter_mut().find(|it| (it.station, it.number) == (station, number));
        open.map(|open| open.asker = Some(rank)).is_some()
    }

    /// A message that this station relays has ended so.
    pub(crate) fn confirm(
        &mut self,
        station: Incarnation,
        number: u64,
        result: Result<(), Failure>,
    ) {
        self.ledger.note_result(station, number, result.clone());
        let place = self.open.iter().position(|it| (it.station, it.number) == (station, number));
        if let Some(rank) = place.and_then(|place| self.open.remove(place).asker) {
            self.reply(rank, number, Verdict::Ended(result));
        }
    }

    /// This station has delivered a guest's message, or would have if it had a recipient.
    pub(crate) fn note_delivery(&mut self, guest: &Guest) {
        self.ledger.note_delivery(guest.station, guest.number);
    }

    /// The view has ended, and all that left in it is confirmed. The rest goes back.
    pub(crate) fn end_view(
        &mut self,
        old: Option<(&Arc<Roster>, &Cut)>,
        forsaken: &[u64],
        next: &Roster,
    ) {
        let unsent = self.open.drain(..).filter_map(|it| Some((it.asker?, it.number, true)));
        let untaken = self.visits.drain(..).map(|it| (it.rank, it.guest.number, false));
        self.replies.extend(unsent.chain(untaken).map(|(rank, number, is_checked)| {
            (rank, number, Body::Verdict(Verdict::Returned { is_checked }))
        }));
        self.ledger.close(old, forsaken, next);
    }
}
