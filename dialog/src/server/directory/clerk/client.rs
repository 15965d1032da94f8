//! What one connection has asked of the directory.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::sync::{Arc, Weak};

use xamp_directory::{Group, Request, Ticket, View};

use super::desk::Desk;
use super::turns::{Turn, Turns};
use crate::Refusal;
use crate::request::DirectoryRequest;
use crate::server::directory::backlog::{Backlog, Pool, Share};
use crate::server::directory::mail::{ClientId, Line, Report};
use crate::server::quota::User;

/// How many queries run at once, at first and at most.
pub(super) const WIDEST_WINDOW: usize = 256;

/// What a ticket is for.
pub(super) enum Errand {
    Query(Query),
    /// Its views wait for its name, which may be the directory's choice.
    Registering {
        turn: Turn,
        group: Group,
        views: Vec<Arc<View>>,
    },
    Member {
        group: Group,
        name: Arc<str>,
    },
    Watch(Watch),
    /// A member that this `UNREGISTER` waits for.
    Leaving(u64),
    /// The client has heard the last of it.
    Cancelled,
}

/// A `RESOLVE` or a `DIRECTORY`.
pub(super) struct Query {
    pub(super) turn: Turn,
    pub(super) request: Request,
}

pub(super) struct Watch {
    pub(super) group: Group,
    /// Until its first list.
    pub(super) turn: Option<Turn>,
    /// Whether something was skipped, so that changes mean nothing until the next list.
    pub(super) is_behind: bool,
}

/// An `UNREGISTER`.
pub(super) struct Leave {
    pub(super) turn: Turn,
    pub(super) members: usize,
    pub(super) remaining: usize,
}

pub(super) struct Client {
    pub(super) id: ClientId,
    pub(super) user: User,
    /// The requests that have not started, by number.
    pub(super) waiting: VecDeque<(u64, Box<DirectoryRequest>)>,
    pub(super) turns: Turns,
    pub(super) errands: HashMap<Ticket, Errand>,
    /// The names of the group and the member of each [`Errand::Member`].
    pub(super) members: BTreeSet<(Arc<str>, Arc<str>, Ticket)>,
    pub(super) watches: HashMap<Group, Ticket>,
    /// The watches that are behind, and whose fresh list is not yet asked for.
    pub(super) behind: BTreeSet<Ticket>,
    pub(super) leaves: HashMap<u64, Leave>,
    /// The queries that wait for the window, or for room.
    pub(super) queries: VecDeque<Query>,
    pub(super) running_queries: usize,
    /// It halves with each answer that finds no room, so that few are fetched in vain.
    pub(super) window: usize,
    pub(super) backlog: Backlog,
    pub(super) last_share: Weak<Share>,
    /// Whether no more requests come.
    pub(super) is_finished: bool,
    /// Whether everything has been cancelled.
    pub(super) is_ending: bool,
    pub(super) is_closed: bool,
}

impl Client {
    pub(super) fn new(id: ClientId, user: User, backlog: Backlog) -> Self {
        Self {
            id,
            user,
            waiting: VecDeque::new(),
            turns: Turns::default(),
            errands: HashMap::new(),
            members: BTreeSet::new(),
            watches: HashMap::new(),
            behind: BTreeSet::new(),
            leaves: HashMap::new(),
            queries: VecDeque::new(),
            running_queries: 0,
            window: WIDEST_WINDOW,
            backlog,
            last_share: Weak::new(),
            is_finished: false,
            is_ending: false,
            is_closed: false,
        }
    }

    pub(super) fn waits_for_room(&self) -> bool {
        !self.queries.is_empty() || !self.behind.is_empty()
    }

    pub(super) fn tell(&self, desk: &mut Desk, line: Line) {
        if !self.is_closed {
            desk.reports.push(Report::Line(self.id, line));
        }
    }

    /// Ends a line with a text, and charges both to a pool of the backlog.
    pub(super) fn tell_with(
        &mut self,
        desk: &mut Desk,
        mut line: Line,
        text: Arc<String>,
        pool: fn(&Backlog) -> &Arc<Pool>,
    ) {
        let pool = pool(&self.backlog);
        let share = (self.share_of(&text))
            .unwrap_or_else(|| Arc::new(Share { _charge: pool.charge(text.len()), text }));
        self.last_share = Arc::downgrade(&share);
        (line._charge, line.body) = (Some(pool.charge(line.head.len())), Some(share));
        self.tell(desk, line);
    }

    /// If the client still holds this text, another line with it costs next to nothing.
    pub(super) fn share_of(&self, text: &Arc<String>) -> Option<Arc<Share>> {
        self.last_share.upgrade().filter(|share| Arc::ptr_eq(&share.text, text))
    }

    pub(super) fn refuse(&mut self, desk: &mut Desk, turn: Turn, why: &Refusal, releases: usize) {
        let number = self.turns.end(turn);
        self.tell(desk, Line::refusal(number, why).releasing(releases));
    }
}
