//! A slab whose `Debug` text shows what it holds. The model checker knows an engine by that text.

use std::fmt;
use std::ops::{Deref, DerefMut};

#[derive(Clone)]
pub(super) struct Slab<T>(::slab::Slab<T>);

impl<T> Default for Slab<T> {
    fn default() -> Self {
        Self(::slab::Slab::new())
    }
}

impl<T> Deref for Slab<T> {
    type Target = ::slab::Slab<T>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<T> DerefMut for Slab<T> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

impl<T: fmt::Debug> fmt::Debug for Slab<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).entry(&"vacant", &self.vacant_key()).finish()
    }
}
