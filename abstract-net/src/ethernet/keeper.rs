//! A thread that watches a link's interface, and opens a new port when the old one no longer fits.
//!
//! That work cannot be the station's. Closing and opening sockets waits for the kernel for tens of
//! milliseconds, asking about queues waits for the lock on all network configuration, and a new
//! socket must be made in the namespace in which the link was opened, whichever thread has the link
//! now. The keeper is started there, and sleeps until netlink says that some interface has changed.
//!
//! There is one port at most, since AF_XDP cannot share an interface. The keeper calls it stale,
//! the link hands it back, and the keeper closes it and sends another, or the reason why it cannot.

#![forbid(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::interface::{Interface, Shape};
use super::port::Port;
use super::{LinkChoice, OpenError, Opening};
use crate::background::{self, Changes, Mailbox};

/// Route netlink announces a change of queues only if the driver drops its carrier for it, so a
/// port that minds them needs a timer. It can be slow, as the companion ring hears a new queue.
const QUEUE_LOOK_GAP: Duration = Duration::from_secs(10);
/// The wait after a failure doubles between these. A change to the interface ends it.
const MIN_RETRY: Duration = Duration::from_millis(100);
const MAX_RETRY: Duration = Duration::from_secs(5);

/// From the keeper to the link. Even with nothing in it, it says that the state may have changed.
#[derive(Default)]
pub(super) struct News {
    pub(super) opening: Option<Opening>,
    /// The link's port, or the one in `opening`, must be handed back.
    pub(super) is_stale: bool,
    /// Why there is no port.
    pub(super) failure: Option<OpenError>,
}

#[derive(Default)]
struct Orders {
    returned: Option<Box<dyn Port>>,
    /// Why the link could not use the port that it returns.
    failure: Option<OpenError>,
    stop: bool,
}

/// The link's side of the thread. Dropping it ends the thread.
pub(super) struct Keeper {
    news: Arc<Mailbox<News>>,
    orders: Arc<Mailbox<Orders>>,
    thread: Option<JoinHandle<()>>,
}

impl Keeper {
    /// Starts to watch the interface of a port that has just been opened.
    pub(super) fn start(opening: &Opening, choice: LinkChoice) -> io::Result<Self> {
        let changes = Changes::watch(libc::RTMGRP_LINK)?;
        let (news, orders) = (Arc::new(Mailbox::new()?), Arc::new(Mailbox::new()?));
        let watch = Watch {
            name: opening.interface.name.clone(),
            choice,
            changes,
            news: Arc::clone(&news),
            orders: Arc::clone(&orders),
            shape: Some(opening.interface.shape()),
            phase: Phase::lent(opening),
            retry: MIN_RETRY,
        };
        let thread = background::spawn("xamp-link", || watch.run())?;
        Ok(Self { news, orders, thread: Some(thread) })
    }

    /// Readable while there is news.
    pub(super) fn descriptor(&self) -> BorrowedFd<'_> {
        self.news.as_fd()
    }

    pub(super) fn take_news(&self) -> Option<News> {
        self.news.take()
    }

    /// Asks for another port in exchange for this one.
    pub(super) fn hand_back(&self, port: Box<dyn Port>, failure: Option<OpenError>) {
        self.orders.post(|orders| (orders.returned, orders.failure) = (Some(port), failure));
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        self.orders.post(|orders| orders.stop = true);
        _ = self.thread.take().map(JoinHandle::join);
    }
}

#[derive(Clone, Copy)]
enum Phase {
    /// The link has a port, or will find one in its news.
    Lent {
        /// If the port minds them, how many there were once it was open. Some drivers, virtio-net
        /// among them, add queues for as long as an XDP program is attached.
        queues: Option<usize>,
    },
    Closed {
        retry_at: Instant,
    },
}

impl Phase {
    fn lent(opening: &Opening) -> Self {
        Self::Lent { queues: opening.port.minds_queues().then(|| opening.interface.count_queues()) }
    }
}

struct Watch {
    name: String,
    choice: LinkChoice,
    changes: Changes,
    news: Arc<Mailbox<News>>,
    orders: Arc<Mailbox<Orders>>,
    /// The interface at the last attempt to open a port, if it was fit for one.
    shape: Option<Shape>,
    phase: Phase,
    retry: Duration,
}

impl Watch {
    fn run(mut self) {
        // The first look catches a change that came before the subscription.
        loop {
            let is_notified = self.changes.drain();
            let Orders { returned, failure, stop } = self.orders.take().unwrap_or_default();
            if stop {
                return;
            }
            if returned.map(drop).is_some() {
                self.phase = Phase::Closed { retry_at: Instant::now() };
                match failure {
                    Some(failure) => self.fail(failure),
                    None => self.retry = MIN_RETRY,
                }
            }
            match self.phase {
                Phase::Lent { queues } if self.is_stale(queues) => {
                    self.news.post(|news| news.is_stale = true);
                }
                Phase::Lent { .. } if is_notified => self.news.post(|_| {}),
                Phase::Lent { .. } => {}
                Phase::Closed { retry_at } => self.reopen(Instant::now() >= retry_at),
            }
            self.sleep();
        }
    }

    fn is_stale(&self, queues: Option<usize>) -> bool {
        match Interface::find(&self.name) {
            Ok(found) => self.shape.is_none_or(|shape| shape.differs(found.shape(), queues)),
            Err(OpenError::MtuTooSmall { .. } | OpenError::PortOfAnother { .. }) => true,
            // The port outlasts a renaming, or a lack of descriptors. The link sees a deletion.
            Err(_) => false,
        }
    }

    fn reopen(&mut self, is_due: bool) {
        let found = Interface::find(&self.name);
        let shape = found.as_ref().ok().map(Interface::shape);
        // A failed attempt may itself cause notifications, so those alone do not start another.
        if shape != self.shape {
            (self.shape, self.retry) = (shape, MIN_RETRY);
        } else if !is_due {
            return;
        }
        match found.and_then(|interface| Opening::on(interface, self.choice)) {
            Ok(opening) => {
                self.phase = Phase::lent(&opening);
                self.news.post(|news| *news = News { opening: Some(opening), ..News::default() });
            }
            Err(failure) => self.fail(failure),
        }
    }

    fn fail(&mut self, failure: OpenError) {
        self.phase = Phase::Closed { retry_at: Instant::now() + self.retry };
        self.retry = (self.retry * 2).min(MAX_RETRY);
        self.news.post(|news| news.failure = Some(failure));
    }

    fn sleep(&self) {
        let timeout = match self.phase {
            Phase::Lent { queues } => queues.and(Some(QUEUE_LOOK_GAP)),
            Phase::Closed { retry_at } => Some(retry_at.saturating_duration_since(Instant::now())),
        };
        self.changes.sleep(self.orders.as_fd(), timeout);
    }
}

#[cfg(test)]
mod tests {
    use nix::poll::{PollFd, PollFlags, ppoll};
    use xamp_lab::{INTERFACE, Lab, lab_or_skip, skip};

    use super::*;

    /// A veth gains no queues from an XDP program, so the count from before is made smaller.
    #[test]
    fn queues_that_came_with_the_port_do_not_make_it_stale() {
        let Some(lab) = lab_or_skip(Lab::builder().queues(4)) else { return };
        let start = || {
            let mut interface = Interface::find(INTERFACE).unwrap();
            interface.queues = 2;
            let opening = Opening::on(interface, LinkChoice::Xdp)?;
            Ok((Keeper::start(&opening, LinkChoice::Xdp).unwrap(), opening))
        };
        let (keeper, _opening) = match lab.host(0).run(start).unwrap() {
            Err(error @ (OpenError::NoXdpPrivilege | OpenError::LockedMemoryLimit)) => {
                return skip(error);
            }
            started => started.unwrap(),
        };
        lab.host(0).set_up(false).unwrap();
        let mut polled = [PollFd::new(keeper.descriptor(), PollFlags::POLLIN)];
        ppoll(&mut polled, Some(Duration::from_secs(60).into()), None).unwrap();
        assert!(!keeper.take_news().unwrap().is_stale);
    }
}
