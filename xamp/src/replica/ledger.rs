//! This replica's commands, from their sending until every holder has applied them. No I/O.

use std::collections::{BTreeMap, VecDeque};

use crossbeam_channel::Sender;

use super::ReplicaError;
use super::transport::Membership;
use super::wire::Mark;

const MAX_UNANSWERED: usize = 1 << 16;

pub(super) type Answer<T> = Sender<Result<T, ReplicaError>>;

struct Sent<T> {
    answer: Answer<T>,
    is_accepted: bool,
}

/// Another holder of the state.
struct Witness {
    /// The view from which on it has been one. Earlier commands are in its snapshot.
    since: u64,
    applied: Mark,
}

pub(super) struct Ledger<T> {
    /// This replica is a holder in a view that takes atomic messages.
    is_ready: bool,
    /// By request, until they are applied here.
    sent: BTreeMap<u64, Sent<T>>,
    applied: VecDeque<(Mark, T, Answer<T>)>,
    witnesses: BTreeMap<String, Witness>,
}

impl<T> Ledger<T> {
    pub(super) fn new() -> Self {
        let (sent, applied, witnesses) = Default::default();
        Self { is_ready: false, sent, applied, witnesses }
    }

    pub(super) fn is_ready(&self) -> bool {
        self.is_ready
    }

    pub(super) fn open(&mut self, request: u64, answer: Answer<T>) -> Result<(), ReplicaError> {
        if !self.is_ready {
            return Err(ReplicaError::NotReady);
        }
        if self.sent.len() + self.applied.len() >= MAX_UNANSWERED {
            return Err(ReplicaError::Busy);
        }
        self.sent.insert(request, Sent { answer, is_accepted: false });
        Ok(())
    }

    /// Whoever waits for an answer that is dropped takes that for `Unknown`.
    pub(super) fn confirm(&mut self, request: u64, result: Result<(), ReplicaError>) {
        match result {
            Ok(()) if self.is_ready => {
                self.sent.get_mut(&request).into_iter().for_each(|it| it.is_accepted = true);
            }
            Ok(()) => _ = self.sent.remove(&request),
            Err(error) => _ = self.sent.remove(&request).map(|it| it.answer.send(Err(error))),
        }
    }

    pub(super) fn note_applied(&mut self, mark: Mark, output: T) {
        if let Some(sent) = self.sent.remove(&mark.1).filter(|_| self.is_ready) {
            self.applied.push_back((mark, output, sent.answer));
            self.answer();
        }
    }

    pub(super) fn take_receipt(&mut self, from: &str, mark: Mark) {
        if let Some(witness) = self.witnesses.get_mut(from) {
            witness.applied = witness.applied.max(mark);
            self.answer();
        }
    }

    pub(super) fn enter_view(&mut self, view: &Membership, me: &str) {
        self.is_ready = view.takes_atomics && view.holders.iter().any(|holder| holder == me);
        if !self.is_ready {
            self.applied.clear();
            self.sent.retain(|_, it| !it.is_accepted);
        }
        self.witnesses.retain(|it, _| view.holders.contains(it) && view.came_along.contains(it));
        for holder in view.holders.iter().filter(|&holder| holder != me) {
            let witness = Witness { since: view.number, applied: Mark::default() };
            self.witnesses.entry(holder.clone()).or_insert(witness);
        }
        self.answer();
    }

    fn answer(&mut self) {
        let witnesses = &self.witnesses;
        let is_safe = |(mark, ..): &mut (Mark, T, Answer<T>)| {
            witnesses.values().all(|it| it.applied >= *mark || it.since > mark.0)
        };
        while let Some((_, output, answer)) = self.applied.pop_front_if(is_safe) {
            _ = answer.send(Ok(output));
        }
    }
}

#[cfg(test)]
mod tests {
    use crossbeam_channel::{Receiver, TryRecvError};

    use super::*;

    fn enter(ledger: &mut Ledger<u64>, number: u64, takes_atomics: bool, holders: &str) {
        let holders = Vec::from_iter(holders.split(' ').map(str::to_owned));
        let came_along = holders.clone();
        ledger.enter_view(&Membership { number, takes_atomics, holders, came_along }, "me");
    }

    fn apply(ledger: &mut Ledger<u64>, mark: Mark) -> Receiver<Result<u64, ReplicaError>> {
        let (answer, answered) = crossbeam_channel::bounded(1);
        ledger.open(mark.1, answer).unwrap();
        ledger.note_applied(mark, mark.1);
        answered
    }

    #[test]
    fn a_command_is_answered_once_each_holder_of_its_view_has_applied_it_or_gone() {
        let ledger = &mut Ledger::new();
        enter(ledger, 5, true, "me a b");
        let answered = apply(ledger, (5, 1));
        ledger.take_receipt("a", (5, 1));
        // Meant for an earlier member of this name.
        ledger.take_receipt("b", (4, 900));
        enter(ledger, 6, true, "me a b new");
        assert_eq!(answered.try_recv(), Err(TryRecvError::Empty));
        enter(ledger, 7, true, "me a new");
        assert_eq!(answered.try_recv(), Ok(Ok(1)));
    }

    #[test]
    fn a_command_that_only_a_minority_is_known_to_have_applied_gets_no_output() {
        let ledger = &mut Ledger::new();
        enter(ledger, 5, true, "me a b");
        let answered = apply(ledger, (5, 1));
        enter(ledger, 6, false, "me");
        assert_eq!(answered.try_recv(), Err(TryRecvError::Disconnected));
    }
}
