//! The two ways to give a station an input: by running its engine, or by remembering what it did.

use std::collections::hash_map::Entry;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use xamp_lse::Time;

use super::Problem;
use super::identity::hash_of;
use super::station::{Frame, Input, Station};
use super::step::Step;
use super::world::World;

pub(super) type Sent = Result<Vec<Rc<Frame>>, Problem>;

pub(super) trait Runner {
    /// Replaces `station` with its state after the input.
    fn run(&mut self, station: &mut Rc<Station>, now: Time, input: Input) -> Sent;

    /// Is told of each step before it is taken.
    fn announce(&mut self, _world: &World, _step: Step) {}
}

/// Runs the engine, in place unless another world shares the station.
pub(super) struct Direct;

impl Runner for Direct {
    fn run(&mut self, station: &mut Rc<Station>, now: Time, input: Input) -> Sent {
        Rc::make_mut(station).apply(now, &input)
    }
}

/// Runs the engine once for each state and input, however many worlds they come up in.
pub(super) struct Memo {
    merges_states: bool,
    results: FxHashMap<u64, (Rc<Station>, Sent)>,
    states: FxHashMap<u64, Rc<Station>>,
}

impl Memo {
    pub(super) fn new(merges_states: bool) -> Self {
        Self { merges_states, results: FxHashMap::default(), states: FxHashMap::default() }
    }
}

impl Runner for Memo {
    fn run(&mut self, station: &mut Rc<Station>, now: Time, input: Input) -> Sent {
        let way = hash_of((station.identity(), now, &input));
        let (next, sent) = match self.results.entry(way) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(vacant) => {
                let mut next = Station::clone(station);
                let sent = next.apply(now, &input);
                if !self.merges_states {
                    next.identify_as(way);
                }
                let next = self.states.entry(next.identity()).or_insert_with(|| Rc::new(next));
                vacant.insert((next.clone(), sent))
            }
        };
        *station = next.clone();
        sent.clone()
    }
}
