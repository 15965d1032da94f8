//! One station of a troupe, and what it does with its events.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use xamp::{Event, JoinOptions, MemberId, Qos, SendError, SendOptions, Station};

use super::board::{Arrival, Board};
use super::{ALL, OTHERS};

pub(crate) struct Reader {
    pub(crate) station: Station,
    /// Its member of the group of all.
    pub(crate) member: MemberId,
    pub(crate) open_sends: u64,
    pub(crate) confirmed_at: Instant,
    /// When a member other than its first ones last had a view, or left.
    pub(crate) visitor_moved_at: Option<Instant>,
    index: usize,
    board: Arc<Board>,
    /// Its first members, each with the size that its group is yet to reach.
    awaited: Vec<(MemberId, Option<usize>)>,
    unnumbered: u64,
    /// How many messages it has been handed and has not consumed.
    in_hand: usize,
}

impl Reader {
    pub(super) fn join(
        mut station: Station,
        index: usize,
        join: &JoinOptions,
        board: Arc<Board>,
    ) -> Result<Self> {
        let (member, stations) = (station.join(ALL, join.clone().name("m"))?, board.seats().len());
        let mut awaited = vec![(member, Some(stations))];
        if index > 0 {
            awaited.push((station.join(OTHERS, JoinOptions::new())?, Some(stations - 1)));
        }
        Ok(Self {
            station,
            member,
            open_sends: 0,
            confirmed_at: Instant::now(),
            visitor_moved_at: None,
            index,
            board,
            awaited,
            unnumbered: 0,
            in_hand: 0,
        })
    }

    pub(super) fn board(&self) -> &Board {
        &self.board
    }

    pub(crate) fn send(
        &mut self,
        member: MemberId,
        options: &SendOptions,
        payload: &[u8],
    ) -> Result<(), SendError> {
        self.station.send(member, options, payload).map(|_| self.open_sends += 1)
    }

    /// Polls once, after a sleep of at most `limit`. Every message is numbered as it comes, except
    /// a tight one of priority 0, which is part of a backlog.
    pub(super) fn turn(&mut self, limit: Duration) -> Result<()> {
        let seat = &self.board.seats()[self.index];
        if self.in_hand > 0 && seat.wants_more() {
            self.station.consumed(self.member, std::mem::take(&mut self.in_hand))?;
        }
        self.station.wait(Some(limit));
        while let Some((member, event)) = self.station.next_event() {
            let at = Instant::now();
            let awaited = self.awaited.iter_mut().find(|(it, _)| *it == member);
            match (event, awaited) {
                (Event::Message(message), _) => {
                    self.in_hand += 1;
                    if (message.qos(), message.priority()) == (Qos::Tight, 0) {
                        self.unnumbered += 1;
                        continue;
                    }
                    let is_late = message.appointment().is_some_and(|it| it.is_late());
                    let number = seat.number() + 1;
                    seat.note(Arrival { number, at, unnumbered: self.unnumbered, is_late });
                }
                (Event::Confirmation(confirmation), _) => {
                    confirmation.result.context("a send failed")?;
                    (self.open_sends, self.confirmed_at) = (self.open_sends - 1, at);
                }
                (Event::View(view), Some((_, size))) => {
                    ensure!(view.failed().is_empty(), "a member failed; is the machine busy?");
                    size.take_if(|size| view.is_primary() && view.members().len() == *size);
                    if self.awaited.iter().all(|(_, size)| size.is_none()) {
                        seat.set_ready();
                    }
                }
                (Event::View(_) | Event::Left, None) => self.visitor_moved_at = Some(at),
                (other, _) => bail!("a member's time in its group ended early: {other:?}"),
            }
        }
        Ok(())
    }
}
