//! The state machine: `get KEY`, `set KEY VALUE`, and `claim KEY VALUE`, which sets only a key that
//! has no value. Each answers with the value that the key had.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::sync::Arc;

use xamp::StateMachine;

/// A snapshot shares the map, and the next write copies it. A large store would use a persistent map.
#[derive(Default)]
pub(crate) struct Store(Arc<BTreeMap<String, String>>);

impl StateMachine for Store {
    type Output = Option<String>;

    fn apply(&mut self, command: &[u8]) -> Option<String> {
        match Vec::from_iter(str::from_utf8(command).ok()?.split_whitespace())[..] {
            ["claim", key, _] if self.0.contains_key(key) => self.0.get(key).cloned(),
            ["set" | "claim", key, value] => {
                Arc::make_mut(&mut self.0).insert(key.into(), value.into())
            }
            ["get", key] => self.0.get(key).cloned(),
            _ => None,
        }
    }

    fn snapshot(&self) -> impl FnOnce(&mut dyn Write) -> io::Result<()> + Send + 'static {
        let map = Arc::clone(&self.0);
        move |out| map.iter().try_for_each(|(key, value)| writeln!(out, "{key} {value}"))
    }

    fn restore(snapshot: &mut dyn Read) -> io::Result<Self> {
        let entry = |line: io::Result<String>| {
            let line = line?;
            let (key, value) = line.split_once(' ').ok_or(io::ErrorKind::InvalidData)?;
            Ok((key.to_owned(), value.to_owned()))
        };
        Ok(Self(Arc::new(BufReader::new(snapshot).lines().map(entry).collect::<io::Result<_>>()?)))
    }
}
