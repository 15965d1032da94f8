//! A connection's dealings with the directory's thread.

use std::collections::{BTreeSet, VecDeque};
use std::sync::{Arc, Weak};

use super::requests::Setback;
use super::{Session, Stall};
use crate::request::DirectoryRequest;
use crate::server::directory::{Backlog, ClientId, Command, Debt, Line, Share};
use crate::server::host::Host;
use crate::{ErrorCode, Refusal};

/// With this many of its requests unanswered, a connection's next one waits in the socket.
const MAX_OPEN_REQUESTS: usize = 4096;
const LINES_PER_TURN: usize = 1024;
/// A shorter text counts in full for each connection that holds it, which keeps an audit quick.
const LONG_TEXT_BYTES: usize = 4 << 10;

/// It is made by the connection's first directory request.
pub(super) struct Account {
    backlog: Backlog,
    /// The requests whose confirmations are not in the output.
    open: BTreeSet<u64>,
    /// Its members and watches, with those that are asked for.
    members: usize,
    lines: VecDeque<Line>,
    /// The long texts of its lines, each once, until they are written.
    long_texts: VecDeque<Weak<Share>>,
    /// Whether its lines go before the groups' events. They take turns, so that neither starves.
    goes_first: bool,
    /// Whether the directory's thread has forgotten it.
    is_gone: bool,
    /// Whether it has been told all that it will be.
    is_aborted: bool,
    /// Whether its client has gone, and what it had is a debt.
    is_abandoned: bool,
}

impl Session {
    pub(super) fn ask_directory(
        &mut self,
        host: &mut Host,
        request: &DirectoryRequest,
    ) -> Result<(), Setback> {
        let Some(bridge) = &mut host.directory else {
            let text = "this station has no directory; start xampd with --directory HOST:PORT";
            return Err(Refusal::new(ErrorCode::NoDirectory, text).into());
        };
        if bridge.has_failed {
            return Err(failure().into());
        }
        if host.stopping || self.directory.as_ref().is_some_and(|account| account.is_aborted) {
            return Err(Refusal::stopping().into());
        }
        let open = self.directory.as_ref().map_or(0, |account| account.open.len());
        match bridge.requests.check(self.user, 1) {
            Ok(()) if open < MAX_OPEN_REQUESTS => {}
            Err(shortage) if open == 0 => {
                host.counters.socket_requests_busy += 1;
                let things = "open directory requests";
                return Err(bridge.requests.refusal(shortage, things, "try again").into());
            }
            _ => return Err(Setback::Stalled(Stall::Output)),
        }
        let members = usize::from(request.is_lasting());
        if let (1, Err(shortage)) = (members, host.members.check(self.user, 1)) {
            host.counters.socket_members_refused += 1;
            return Err(host.members.refusal(shortage, "members", "unregister some").into());
        }
        let account = self.directory.get_or_insert_with(|| {
            let backlog = bridge.new_backlog();
            bridge.post(Command::Admit(self.id, self.user, backlog.clone()));
            Box::new(Account {
                backlog,
                open: BTreeSet::new(),
                members: 0,
                lines: VecDeque::new(),
                long_texts: VecDeque::new(),
                goes_first: false,
                is_gone: false,
                is_aborted: false,
                is_abandoned: false,
            })
        });
        account.open.insert(self.number);
        account.members += members;
        bridge.requests.used.add(self.user, 1);
        host.members.used.add(self.user, members);
        bridge.post(Command::Request(self.id, self.number, Box::new(request.clone())));
        Ok(())
    }

    /// No line of the directory may stand among a device's.
    pub(super) fn check_directory_is_quiet(&self) -> Result<(), Setback> {
        match &self.directory {
            Some(account) if !account.open.is_empty() => Err(Setback::Stalled(Stall::Output)),
            Some(account) if account.members > 0 => {
                let text = "OPEN needs a connection with no registration and no watch";
                Err(Refusal::new(ErrorCode::AlreadyMember, text).into())
            }
            _ => Ok(()),
        }
    }

    pub(in crate::server) fn note_directory_line(&mut self, line: Line) {
        if let Some(account) = self.directory.as_mut().filter(|account| !account.is_aborted) {
            let texts = &mut account.long_texts;
            while texts.pop_front_if(|share| share.strong_count() == 0).is_some() {}
            let long = line.body.as_ref().filter(|share| share.text.len() >= LONG_TEXT_BYTES);
            let is_new = |share: &Weak<Share>| texts.back().is_none_or(|last| !last.ptr_eq(share));
            let new = long.map(Arc::downgrade).filter(is_new);
            texts.extend(new);
            account.lines.push_back(line);
        }
    }

    pub(in crate::server) fn note_directory_gone(&mut self) {
        self.directory.iter_mut().for_each(|account| account.is_gone = true);
    }

    /// Returns whether the connection had members or watches, which have gone without a word.
    pub(in crate::server) fn note_directory_failure(&mut self, host: &mut Host) -> bool {
        self.abort_directory(host, &failure());
        self.note_directory_gone();
        self.directory.as_ref().is_some_and(|account| account.members > 0)
    }

    pub(super) fn has_directory_lines(&self) -> bool {
        self.directory.as_ref().is_some_and(|account| !account.lines.is_empty())
    }

    pub(in crate::server) fn waits_for_directory(&self) -> bool {
        self.directory.as_ref().is_some_and(|it| !it.is_gone || !it.lines.is_empty())
    }

    /// The memory of the directory's lines, as if no other connection held their texts.
    pub(in crate::server) fn directory_bytes(&self) -> usize {
        self.directory.as_ref().map_or(0, |account| account.backlog.bytes())
    }

    /// The long texts among those.
    pub(in crate::server) fn directory_texts(&self) -> impl Iterator<Item = Arc<Share>> {
        self.directory.iter().flat_map(|account| &account.long_texts).filter_map(Weak::upgrade)
    }

    pub(super) fn is_turn_of_directory(&mut self) -> bool {
        self.directory.as_mut().is_some_and(|account| {
            account.goes_first = !account.goes_first;
            account.goes_first
        })
    }

    pub(super) fn take_directory_lines(&mut self, host: &mut Host) {
        let (Some(account), Some(bridge)) = (&mut self.directory, &mut host.directory) else {
            return;
        };
        let (mut answers, mut releases) = (0, 0);
        for _ in 0..LINES_PER_TURN {
            let Some(line) = account.lines.pop_front_if(|_| self.output.has_room_for_events())
            else {
                break;
            };
            answers += usize::from(line.answers.is_some_and(|it| account.open.remove(&it)));
            releases += line.releases;
            host.counters.socket_errors += u64::from(line.is_error);
            self.output.put_shared(&line.head, line.body);
        }
        if account.lines.is_empty() {
            account.lines.shrink_to(LINES_PER_TURN / 16);
        }
        account.members -= releases;
        bridge.requests.used.remove(self.user, answers);
        host.members.used.remove(self.user, releases);
    }

    pub(super) fn finish_directory(&mut self, host: &Host) {
        if let (Some(_), Some(bridge)) = (&self.directory, &host.directory) {
            bridge.post(Command::Finish(self.id));
        }
    }

    /// Answers every open request now, and drops the lines that find no room.
    pub(in crate::server) fn abort_directory(&mut self, host: &mut Host, refusal: &Refusal) {
        self.take_directory_lines(host);
        let (Some(account), Some(bridge)) = (&mut self.directory, &mut host.directory) else {
            return;
        };
        account.is_aborted = true;
        account.lines.clear();
        let open = std::mem::take(&mut account.open);
        bridge.requests.used.remove(self.user, open.len());
        open.into_iter().for_each(|number| self.fail(host, number, refusal));
    }

    /// Ends its members and watches, and refuses any more. What it has asked for counts against
    /// its user until the other thread has done with it. Returns whether that was yet to do.
    pub(in crate::server) fn abandon_directory(&mut self, host: &mut Host) -> bool {
        let account = self.directory.as_mut().filter(|account| !account.is_abandoned);
        let (Some(account), Some(bridge)) = (account, &mut host.directory) else { return false };
        (account.is_abandoned, account.is_aborted) = (true, true);
        account.lines.clear();
        let requests = std::mem::take(&mut account.open).len();
        let debt =
            Debt { user: self.user, requests, members: std::mem::take(&mut account.members) };
        bridge.debts.insert(self.id, debt);
        if account.is_gone {
            host.settle_directory_debt(self.id);
        } else {
            bridge.post(Command::Close(self.id));
        }
        true
    }
}

impl Host {
    pub(in crate::server) fn settle_directory_debt(&mut self, id: ClientId) {
        if let Some(bridge) = &mut self.directory
            && let Some(Debt { user, requests, members }) = bridge.debts.remove(&id)
        {
            bridge.requests.used.remove(user, requests);
            self.members.used.remove(user, members);
        }
    }
}

fn failure() -> Refusal {
    let text = "this station's end of the directory has failed; see its log, and restart it";
    Refusal::new(ErrorCode::Unreachable, text)
}
