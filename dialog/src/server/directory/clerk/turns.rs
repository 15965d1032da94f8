//! Keeps a connection's requests about one name in order, however long each takes.
//!
//! Those of one kind cannot see each other's effect, so they run together. One of another kind
//! starts when they are all answered.

use std::collections::HashMap;
use std::sync::Arc;

use crate::request::DirectoryRequest;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Register,
    Unregister,
    Query,
    /// These run alone: whether a second is refused depends on how the first ends.
    Watch,
}

/// A request that has started and is not answered.
pub(super) struct Turn {
    pub(super) number: u64,
    name: Arc<str>,
}

#[derive(Default)]
pub(super) struct Turns(HashMap<Arc<str>, (Kind, usize)>);

impl Turns {
    /// `None` if it has to wait.
    pub(super) fn start(&mut self, number: u64, request: &DirectoryRequest) -> Option<Turn> {
        let (name, kind) = match request {
            DirectoryRequest::Register(it) => (it.group.name(), Kind::Register),
            DirectoryRequest::Unregister { group, .. } => (&**group, Kind::Unregister),
            DirectoryRequest::Resolve { group, .. } => (&**group, Kind::Query),
            DirectoryRequest::Watch(it) | DirectoryRequest::Unwatch(it) => (it.name(), Kind::Watch),
            DirectoryRequest::Tree => ("", Kind::Query),
        };
        if self.0.get(name).is_some_and(|&(running, _)| running != kind || kind == Kind::Watch) {
            return None;
        }
        let name = Arc::<str>::from(name);
        self.0.entry(name.clone()).or_insert((kind, 0)).1 += 1;
        Some(Turn { number, name })
    }

    /// Returns the request's number.
    pub(super) fn end(&mut self, Turn { number, name }: Turn) -> u64 {
        if let Some((kind, count @ 2..)) = self.0.remove(&name) {
            self.0.insert(name, (kind, count - 1));
        }
        number
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
