//! What a replica's threads share: its member's sending half, and the requests that are open.

use std::collections::BTreeMap;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use xamp_lse::Buffer;

use super::ledger::Ledger;
use super::transport::{Membership, Outlet};
use super::{ReplicaError, wire};
use crate::handle::lock;
use crate::{MAX_MESSAGE_BYTES, MemberName, Qos, SendOptions};

/// Commands wait here while so much is unconfirmed, and not in the member's send queue, where they
/// would have no time limit, and be in the way of receipts and pieces.
const UNCONFIRMED_BYTES: usize = 192 << 10;

pub(super) struct Channel<T> {
    outlet: Box<dyn Outlet>,
    /// How many have been made. It is held during each, which may block, so the applier never takes it.
    requests: Mutex<u64>,
    books: Mutex<Books<T>>,
    readiness: Condvar,
    room: Condvar,
}

pub(super) struct Books<T> {
    pub(super) ledger: Ledger<T>,
    /// By request: who is to hear whether a piece has arrived.
    pieces: BTreeMap<u64, Sender<bool>>,
    /// By request: what a command may take in the send queue.
    commands: BTreeMap<u64, usize>,
    unconfirmed_bytes: usize,
    stop_reason: Option<String>,
}

impl<T> Books<T> {
    fn check_running(&self) -> Result<(), ReplicaError> {
        self.stop_reason.clone().map_or(Ok(()), |reason| Err(ReplicaError::Stopped(reason)))
    }
}

impl<T> Channel<T> {
    pub(super) fn new(outlet: impl Outlet) -> Self {
        let (pieces, commands, unconfirmed_bytes, stop_reason) = Default::default();
        let books =
            Books { ledger: Ledger::new(), pieces, commands, unconfirmed_bytes, stop_reason };
        let (requests, readiness, room) = Default::default();
        Self { outlet: Box::new(outlet), requests, books: Mutex::new(books), readiness, room }
    }

    pub(super) fn confirm(&self, request: u64, result: Result<(), ReplicaError>) {
        let mut books = self.books();
        if let Some(donor) = books.pieces.remove(&request) {
            _ = donor.send(result.is_ok());
        } else if let Some(bytes) = books.commands.remove(&request) {
            books.ledger.confirm(request, result);
            self.make_room(&mut books, bytes);
        }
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

    /// Waits for room for at most `limit`.
    pub(super) fn submit(
        &self,
        command: &[u8],
        limit: Duration,
    ) -> Result<Receiver<Result<T, ReplicaError>>, ReplicaError> {
        if command.len() > MAX_MESSAGE_BYTES - wire::HEADER_BYTES {
            return Err(ReplicaError::TooLarge);
        }
        let is_full = |it: &mut Books<T>| {
            it.stop_reason.is_none() && it.unconfirmed_bytes >= UNCONFIRMED_BYTES
        };
        let waited = self.room.wait_timeout_while(self.books(), limit, is_full);
        let (mut books, _) = waited.unwrap_or_else(PoisonError::into_inner);
        if is_full(&mut books) {
            return Err(ReplicaError::Busy);
        }
        let bytes =
            (wire::HEADER_BYTES + command.len()).next_power_of_two().max(Buffer::SMALLEST_BYTES);
        books.unconfirmed_bytes += bytes;
        drop(books);
        let (answer, answered) = crossbeam_channel::bounded(1);
        let note = |books: &mut Books<T>, request| {
            books.ledger.open(request, answer).inspect_err(|_| self.make_room(books, bytes))?;
            books.commands.insert(request, bytes);
            Ok(())
        };
        self.request(note, |outlet, request| {
            outlet.send(Qos::Atomic.into(), &wire::put_command(request, command))
        })?;
        Ok(answered)
    }

    fn make_room(&self, books: &mut Books<T>, bytes: usize) {
        let was_full = books.unconfirmed_bytes >= UNCONFIRMED_BYTES;
        books.unconfirmed_bytes -= bytes;
        if was_full && books.unconfirmed_bytes < UNCONFIRMED_BYTES {
            self.room.notify_all();
        }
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
        self.room.notify_all();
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
