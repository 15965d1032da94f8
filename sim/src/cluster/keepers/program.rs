//! One keeper: applies messages, gives snapshots and takes them.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;
use xamp::engine::Engine;
use xamp::{Event, MemberId, MemberName, Message, Partition, Qos, SendError, State, View};
use xamp_abstract_net::Incarnation;

use super::judge::Judge;
use super::store::Store;

/// Not a whole number of slices.
const PIECE_BYTES: usize = 100_000;

/// What a keeper has, and has been through.
pub struct KeeperLog {
    /// Its full name.
    pub name: MemberName,
    /// The last view that it has read.
    pub view: Option<View>,
    /// Of each snapshot that began to come.
    pub donors: Vec<MemberName>,
    /// How often its own state became the group's.
    pub foundings: usize,
    /// Its last event, if that has come.
    pub end: Option<Event<'static>>,
    store: Store,
}

impl KeeperLog {
    /// The atomic commands in its state.
    pub fn commands(&self) -> &[u64] {
        &self.store.ordered
    }

    /// Whether its last view lists it as a holder.
    pub fn is_holder(&self) -> bool {
        self.view.as_ref().is_some_and(|view| view.holders().contains(&self.name))
    }
}

pub(super) struct Program {
    pub(super) place: (usize, Incarnation),
    pub(super) id: MemberId,
    pub(super) log: KeeperLog,
    pub(super) gives: bool,
    pub(super) reads: bool,
    pub(super) has_one_history: bool,
    ballast_bytes: usize,
    /// Whether it may be handed messages.
    has_state: bool,
    incoming: Option<Vec<u8>>,
    /// Its own commands that it has applied, each with the holders that it waits for.
    unanswered: Vec<(u64, Vec<MemberName>)>,
    /// Each snapshot's id and bytes, and how many of those it has given.
    outgoing: Vec<(u64, Vec<u8>, usize)>,
}

/// Something for the trace, or what is wrong.
type Outcome = Result<Option<String>, String>;

impl Program {
    pub(super) fn new(
        place: (usize, Incarnation),
        id: MemberId,
        name: MemberName,
        ballast_bytes: usize,
    ) -> Self {
        let (view, donors, foundings, end, store) = Default::default();
        let log = KeeperLog { name, view, donors, foundings, end, store };
        let (has_one_history, has_state, incoming, unanswered, outgoing) = Default::default();
        Self {
            place,
            id,
            log,
            gives: true,
            reads: true,
            has_one_history,
            ballast_bytes,
            has_state,
            incoming,
            unanswered,
            outgoing,
        }
    }

    /// Reads an event or gives a piece, if it can.
    pub(super) fn step(&mut self, engine: &mut Engine, judge: &mut Judge) -> Option<Outcome> {
        if let Some(event) = self.reads.then(|| engine.next_event_of(self.id)).flatten() {
            return Some(self.take(event, judge));
        }
        let (id, bytes, given) = self.outgoing.first_mut().filter(|_| self.gives)?;
        let piece = &bytes[*given..bytes.len().min(*given + PIECE_BYTES)];
        match engine.give(self.id, *id, piece) {
            Err(SendError::Full) => return None,
            Ok(_) if !piece.is_empty() => *given += piece.len(),
            _ => drop(self.outgoing.remove(0)),
        }
        Some(Ok(None))
    }

    fn take(&mut self, event: Event<'_>, judge: &mut Judge) -> Outcome {
        let remark = match &event {
            Event::Message(message) => return self.apply(message, judge).map(|()| None),
            Event::Confirmation(_) => return Ok(None),
            Event::State(State::Piece(piece)) => {
                self.incoming.as_mut().ok_or("gets a piece of no snapshot")?.extend(piece.iter());
                return Ok(None);
            }
            Event::View(view) => {
                format!("sees {} of {:?}, holders {:?}", view.id(), view.members(), view.holders())
            }
            other => format!("{other:?}"),
        };
        match event {
            Event::View(view) => self.enter(view, judge)?,
            Event::Snapshot(snapshot) if self.has_state => {
                self.outgoing.push((snapshot.id, self.log.store.snapshot(self.ballast_bytes), 0));
            }
            Event::Snapshot(_) => return Err("is asked for a state that it lacks".into()),
            Event::State(state) => self.take_state(state, judge)?,
            last => self.log.end = Some(last.into_owned()),
        }
        Ok(Some(remark))
    }

    fn enter(&mut self, view: View, judge: &mut Judge) -> Result<(), String> {
        let continues = view.rules().partition() == Partition::Continue;
        let (id, is_open) = (view.id(), view.is_primary() || continues);
        self.has_one_history &= !continues;
        let is_ready = is_open && view.holders().contains(&self.log.name);
        let stays = |it: &MemberName| view.holders().contains(it) && view.came_along().contains(it);
        self.unanswered.retain_mut(|(command, witnesses)| {
            witnesses.retain(|it| {
                !judge.applied.contains(&(*command, it.clone())) && (!is_ready || stays(it))
            });
            judge.answered.extend(witnesses.is_empty().then_some(*command));
            is_ready && !witnesses.is_empty()
        });
        (self.log.view, self.incoming) = (Some(view), None);
        if is_ready { judge.compare(id, &self.log.store) } else { Ok(()) }
    }

    fn take_state(&mut self, state: State, judge: &mut Judge) -> Result<(), String> {
        let view = self.log.view.as_ref().ok_or("hears of the state before any view")?.id();
        match state {
            State::Begin { donor, .. } => {
                self.log.donors.push(donor);
                (self.has_state, self.incoming) = (false, Some(Vec::new()));
            }
            State::End => {
                let bytes = self.incoming.take().ok_or("gets the end of no snapshot")?;
                self.log.store =
                    Store::restore(&bytes, self.ballast_bytes).ok_or("gets a damaged snapshot")?;
                self.has_state = true;
                // Its founder has heard that it is one since the view.
                if self.log.store.founding != FxBuildHasher.hash_one(view) {
                    judge.compare(view, &self.log.store)?;
                }
            }
            _ => {
                (self.has_state, self.log.store.founding) = (true, FxBuildHasher.hash_one(view));
                self.log.foundings += 1;
            }
        }
        Ok(())
    }

    fn apply(&mut self, message: &Message<'_>, judge: &mut Judge) -> Result<(), String> {
        let view = self.log.view.as_ref().filter(|_| self.has_state);
        let view = view.ok_or("gets a message while it has no state")?;
        let number = message.payload().first_chunk().map_or(0, |bytes| u64::from_le_bytes(*bytes));
        if !matches!(message.qos(), Qos::Atomic | Qos::Tight) {
            self.log.store.sum = self.log.store.sum.wrapping_add(number);
            return Ok(());
        }
        if self.log.is_holder() {
            judge.applied.insert((number, self.log.name.clone()));
            if *message.sender() == self.log.name {
                self.unanswered.push((number, view.holders().to_vec()));
            }
        }
        self.log.store.ordered.push(number);
        if self.has_one_history { judge.note_order(&self.log.store) } else { Ok(()) }
    }
}
