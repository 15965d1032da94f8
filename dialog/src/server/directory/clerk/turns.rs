//! Keeps a connection's requests about one name in order, however long each takes.
//!
//! Those of one kind cannot see each other's effect, so they run together. One of another kind
//! starts when they are all answered. A registration also waits for one that asks for the same
//! member's name, which may yet be refused.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use crate::request::DirectoryRequest;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Register,
    Unregister,
    Query,
    /// A watch, its end, or the founding of a group: whether a second is refused depends on how
    /// the first ends.
    Alone,
}

/// A request that has started and is not answered.
pub(super) struct Turn {
    pub(super) number: u64,
    name: Arc<str>,
    /// The name that a registration asks for.
    member: Option<Arc<str>>,
}

#[derive(Default)]
pub(super) struct Turns {
    running: HashMap<Arc<str>, (Kind, usize)>,
    /// The names of the group and the member of each registration that gives one.
    members: HashSet<(Arc<str>, Arc<str>)>,
}

impl Turns {
    /// `None` if it has to wait.
    pub(super) fn start(&mut self, number: u64, request: &DirectoryRequest) -> Option<Turn> {
        let (name, kind) = match request {
            DirectoryRequest::Register(it) => {
                let founds = it.agreed.as_ref().is_some_and(|terms| terms.must_be_new);
                (it.group.name(), if founds { Kind::Alone } else { Kind::Register })
            }
            DirectoryRequest::Unregister { group, .. } => (&**group, Kind::Unregister),
            DirectoryRequest::Resolve { group, .. } => (&**group, Kind::Query),
            DirectoryRequest::Watch(it) | DirectoryRequest::Unwatch(it) => (it.name(), Kind::Alone),
            DirectoryRequest::Tree => ("", Kind::Query),
        };
        if self
            .running
            .get(name)
            .is_some_and(|&(running, _)| running != kind || kind == Kind::Alone)
        {
            return None;
        }
        let name = Arc::<str>::from(name);
        let member = match request {
            DirectoryRequest::Register(it) => it.name.clone(),
            _ => None,
        };
        if member.clone().is_some_and(|member| !self.members.insert((name.clone(), member))) {
            return None;
        }
        self.running.entry(name.clone()).or_insert((kind, 0)).1 += 1;
        Some(Turn { number, name, member })
    }

    /// Returns the request's number.
    pub(super) fn end(&mut self, Turn { number, name, member }: Turn) -> u64 {
        member.map(|member| self.members.remove(&(name.clone(), member)));
        if let Some((kind, count @ 2..)) = self.running.remove(&name) {
            self.running.insert(name, (kind, count - 1));
        }
        number
    }

    pub(super) fn is_empty(&self) -> bool {
        self.running.is_empty()
    }
}
