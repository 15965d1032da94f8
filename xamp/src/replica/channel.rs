//! What a replica's threads share: its member's sending half, and the requests that are open.

use std::collections::BTreeMap;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};

use super::ledger::Ledger;
use super::transport::{Membership, Outlet};
use super::{ReplicaError, wire};
use crate::handle::lock;
use crate::{MemberName, Qos, SendOptions};

pub(super) struct Channel<T> {
    outlet: Box<dyn Outlet>,
    /// How many have been made. It is held during each, which may block, so the applier never takes it.
    requests: Mutex<u64>,
    books: Mutex<Books<T>>,
    readiness: Condvar,
}

pub(super) struct Books<T> {
    pub(super) ledger: Ledger<T>,
    /// By request: who is to hear whether a piece has arrived.
    pieces: BTreeMap<u64, Sender<bool>>,
    stop_reason: Option<String>,
}

impl<T> Books<T> {
    fn check_running(&self) -> Result<(), ReplicaError> {
        self.stop_reason.clone().map_or(Ok(()), |reason| Err(ReplicaError::Stopped(reason)))
    }

    pub(super) fn confirm(&mut self, request: u64, result: Result<(), ReplicaError>) {
        match self.pieces.remove(&request) {
            Some(donor) => _ = donor.send(result.is_ok()),
            None => self.ledger.confirm(request, result),
        }
    }
}

impl<T> Channel<T> {
    pub(super) fn new(outlet: impl Outlet) -> Self {
        let books = Books { ledger: Ledger::new(), pieces: BTreeMap::new(), stop_reason: None };
        let (requests, readiness) = Default::default();
        Self { outlet: Box::new(outlet), requests, books: Mutex::new(books), readiness }
    }

    pub(super) fn books(&self) -> MutexGuard<'_, Books<T>> {
        lock(&self.books)
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.books().stop_reason.is_some()
    }

    pub(super) fn enter_view(&self, view: &Membership, me: &str) {
        self.books().ledger.enter_view(view, me);
        self.readiness.notify_all();
    }

    pub(super) fn wait_until_ready(&self, limit: Duration) -> Result<(), ReplicaError> {
        let waits = |it: &mut Books<T>| it.stop_reason.is_none() && !it.ledger.is_ready();
        let waited = self.readiness.wait_timeout_while(self.books(), limit, waits);
        let (books, _) = waited.unwrap_or_else(PoisonError::into_inner);
        books.check_running()?;
        books.ledger.is_ready().then_some(()).ok_or(ReplicaError::NotReady)
    }

    pub(super) fn submit(
        &self,
        command: &[u8],
    ) -> Result<Receiver<Result<T, ReplicaError>>, ReplicaError> {
        let (answer, answered) = crossbeam_channel::bounded(1);
        self.request(
            |books, request| books.ledger.open(request, answer),
            |outlet, request| outlet.send(Qos::Atomic.into(), &wire::put_command(request, command)),
        )?;
        Ok(answered)
    }

    pub(super) fn send_receipt(
        &self,
        to: MemberName,
        mark: wire::Mark,
    ) -> Result<(), ReplicaError> {
        let options = SendOptions::new(Qos::Reliable).to([to]);
        self.request(|_, _| Ok(()), |outlet, _| outlet.send(options, &wire::put_receipt(mark)))
    }

    /// Returns who says whether the piece has arrived.
    pub(super) fn give(&self, snapshot: u64, piece: &[u8]) -> Result<Receiver<bool>, ReplicaError> {
        let (tell, told) = crossbeam_channel::bounded(1);
        let note = |books: &mut Books<T>, request| {
            books.pieces.insert(request, tell);
            Ok(())
        };
        self.request(note, |outlet, _| outlet.give(snapshot, piece))?;
        Ok(told)
    }

    /// Notes a request before making it, since its confirmation may come at once.
    fn request(
        &self,
        note: impl FnOnce(&mut Books<T>, u64) -> Result<(), ReplicaError>,
        make: impl FnOnce(&dyn Outlet, u64) -> Result<(), String>,
    ) -> Result<(), ReplicaError> {
        let mut requests = lock(&self.requests);
        let mut books = self.books();
        books.check_running()?;
        note(&mut books, *requests + 1)?;
        drop(books);
        *requests += 1;
        make(&*self.outlet, *requests).or_else(|reason| {
            self.stop(reason);
            self.books().check_running()
        })
    }

    /// Leaves the group, and ends every wait. The first reason stays.
    pub(super) fn stop(&self, reason: String) {
        let mut books = self.books();
        books.stop_reason.get_or_insert(reason);
        (books.ledger, books.pieces) = (Ledger::new(), BTreeMap::new());
        drop(books);
        self.readiness.notify_all();
        self.outlet.close();
    }

    /// Starts a thread that the replica cannot do without.
    pub(super) fn spawn(
        &self,
        name: &str,
        work: impl FnOnce() + Send + 'static,
    ) -> Option<JoinHandle<()>> {
        let spawned = thread::Builder::new().name(name.to_owned()).spawn(work);
        spawned.inspect_err(|error| self.stop(format!("cannot start a thread: {error}"))).ok()
    }
}
