//! Tasks that wait for something that the station's thread does.
//!
//! A waiter registers, looks once more, and only then sleeps; the thread makes its change and then
//! wakes. Both take the lock, so one of them sees the other.

use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};

use slab::Slab;

use super::lock;

#[derive(Clone, Default)]
pub(super) struct Wakers(Arc<Mutex<Slab<Option<Waker>>>>);

impl Wakers {
    pub(super) fn wake_all(&self) {
        // Woken outside the lock, since a waker may drop a future, and its place with it.
        let wakers = Vec::from_iter(lock(&self.0).iter_mut().filter_map(|(_, it)| it.take()));
        wakers.into_iter().for_each(Waker::wake);
    }
}

/// Wakes when it is dropped, which shows a waiter the end of whatever was dropped before it.
#[derive(Default)]
pub(super) struct LastWake(pub(super) Wakers);

impl Drop for LastWake {
    fn drop(&mut self) {
        self.0.wake_all();
    }
}

/// One waiter's place. It is given up with the waiter, so cancelled futures leave nothing behind.
#[derive(Default)]
pub(super) struct Waiter(Option<(Wakers, usize)>);

impl Waiter {
    /// Tries `attempt`. If it has nothing yet, the task is woken by `wakers`, which never change.
    pub(super) fn poll<T>(
        &mut self,
        wakers: &Wakers,
        context: &Context<'_>,
        mut attempt: impl FnMut() -> Option<T>,
    ) -> Poll<T> {
        if let Some(result) = attempt() {
            return Poll::Ready(result);
        }
        let (waker, mut places) = (context.waker().clone(), lock(&wakers.0));
        let (_, place) = self.0.get_or_insert_with(|| (wakers.clone(), places.insert(None)));
        let replaced = places[*place].replace(waker);
        drop((places, replaced));
        attempt().map_or(Poll::Pending, Poll::Ready)
    }
}

impl Drop for Waiter {
    fn drop(&mut self) {
        if let Some((wakers, place)) = self.0.take() {
            let _dropped_outside_the_lock = lock(&wakers.0).remove(place);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_waiter_has_one_place_for_as_long_as_it_lives() {
        let (wakers, context) = (Wakers::default(), Context::from_waker(Waker::noop()));
        let mut waiter = Waiter::default();
        (0..3).for_each(|_| assert!(waiter.poll(&wakers, &context, || None::<()>).is_pending()));
        assert_eq!(lock(&wakers.0).len(), 1);
        drop(waiter);
        assert!(lock(&wakers.0).is_empty());
    }
}
