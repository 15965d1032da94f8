use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{fmt, io};

use super::cipher::{KEY_BYTES, Key};
use super::{KeyError, file};

/// A cluster's keys. A station sends with the first, and accepts frames under any.
///
/// Clones share their keys, so keep one to [`replace`](Self::replace) those of a running station.
///
/// ```
/// # use xamp_abstract_net::Keyring;
/// let (old, new) = (Keyring::generate_line()?, Keyring::generate_line()?);
/// let keyring = Keyring::parse(&old)?;
/// // Take each step at every station before the next.
/// for step in [format!("{old}{new}"), format!("{new}{old}"), new] {
///     keyring.replace(&Keyring::parse(step)?);
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Keyring(Arc<Shared>);

struct Shared {
    /// Never empty.
    keys: Mutex<Vec<Key>>,
    /// Spares the links the lock while nothing changes.
    edition: AtomicU64,
}

impl Keyring {
    /// Reads a key file, and logs a warning if others can read it too.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, KeyError> {
        file::read(path.as_ref()).map(Self::of)
    }

    /// Reads what a key file holds: up to 8 keys of 64 hex digits, one on each line. Spaces, blank
    /// lines and `#` comments are skipped.
    pub fn parse(content: impl AsRef<[u8]>) -> Result<Self, KeyError> {
        file::parse(content.as_ref(), "the keys").map(Self::of)
    }

    /// A new random key, as a line for a key file.
    pub fn generate_line() -> io::Result<String> {
        let mut key = [0; KEY_BYTES];
        getrandom::fill(&mut key)?;
        Ok(key.iter().map(|byte| format!("{byte:02x}")).chain(["\n".to_owned()]).collect())
    }

    /// Takes the keys of `other`. Every station that was given this keyring follows at once.
    pub fn replace(&self, other: &Self) {
        let keys = other.lock().clone();
        *self.lock() = keys;
        self.0.edition.fetch_add(1, Ordering::Release);
    }

    /// The keys' public ids, in order. Equal keys have equal ids.
    pub fn ids(&self) -> Vec<String> {
        ids_of(&self.lock())
    }

    /// What the directory uses in place of the keys, if they are newer than `edition`, which starts
    /// as 0. It is for `xamp-directory`, and may change in any release.
    #[doc(hidden)]
    pub fn directory_keys(&self, edition: &mut u64) -> Option<Vec<[u8; KEY_BYTES]>> {
        self.newer_than(edition).map(|keys| keys.iter().map(Key::for_directory).collect())
    }

    /// The keys, if they are newer than `edition`, which starts as 0.
    pub(super) fn newer_than(&self, edition: &mut u64) -> Option<Vec<Key>> {
        let latest = self.0.edition.load(Ordering::Acquire);
        (std::mem::replace(edition, latest) != latest).then(|| self.lock().clone())
    }

    fn of(keys: Vec<Key>) -> Self {
        Self(Arc::new(Shared { keys: keys.into(), edition: 1.into() }))
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Key>> {
        self.0.keys.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) fn ids_of(keys: &[Key]) -> Vec<String> {
    keys.iter().map(|key| format!("{:08x}", key.id)).collect()
}

impl fmt::Debug for Keyring {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Keyring").field("ids", &self.ids()).finish()
    }
}
