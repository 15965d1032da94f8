//! One of a redundant link's two links, which may have yet to open.

use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use nix::sys::epoll::{Epoll, EpollEvent, EpollFlags};

use super::peer::Reception;
use crate::background::{self, Mailbox};
use crate::subscriptions::Subscriptions;
use crate::{Link, LinkTrouble, OpenError};

const RETRY_GAP: Duration = Duration::from_millis(500);

/// A link for a [`RedundantLink`](super::RedundantLink), with a name for the status.
pub struct Path {
    pub(super) name: String,
    pub(super) link: Option<Box<dyn Link>>,
    opener: Option<Opener>,
    /// Why there is no link.
    failure: Option<LinkTrouble>,
    /// The worst reception of any peer, as last logged.
    reception: Reception,
    /// The latest timed frame left no sooner.
    pub(super) timed_at: Option<Instant>,
}

/// A thread that tries to open a link until it can, or until this is dropped.
struct Opener {
    opened: Arc<Mailbox<Option<Box<dyn Link>>>>,
    _alive: mpsc::Sender<()>,
}

impl Path {
    /// One that is open.
    pub fn new(name: &str, link: Box<dyn Link>) -> Self {
        Self { link: Some(link), ..Self::closed(name) }
    }

    /// One that has failed to open, and will be tried again.
    pub(crate) fn late(
        name: &str,
        failure: &OpenError,
        open: impl Fn() -> Result<Box<dyn Link>, OpenError> + Send + 'static,
    ) -> io::Result<Self> {
        let (opened, (alive, dropped)) = (Arc::new(Mailbox::new()?), mpsc::channel());
        let mailbox = Arc::clone(&opened);
        background::spawn("xamp-link", move || {
            while dropped.recv_timeout(RETRY_GAP) == Err(RecvTimeoutError::Timeout) {
                if let Ok(link) = open() {
                    return mailbox.post(|opened| *opened = Some(link));
                }
            }
        })?;
        let is_gone = matches!(failure, OpenError::UnknownInterface { .. });
        let detail = format!("going on without {}, since {failure}", name.escape_debug());
        let failure = LinkTrouble::new(if is_gone { "link-gone" } else { "link-failed" }, detail);
        tracing::warn!("{failure}");
        let opener = Opener { opened, _alive: alive };
        Ok(Self { opener: Some(opener), failure: Some(failure), ..Self::closed(name) })
    }

    fn closed(name: &str) -> Self {
        let (name, reception) = (name.to_owned(), Reception::Good);
        Self { name, link: None, opener: None, failure: None, reception, timed_at: None }
    }

    pub(super) fn watch(&self, readiness: &Epoll) -> io::Result<()> {
        let opener = self.opener.iter().map(|it| it.opened.as_fd());
        for descriptor in self.link.iter().map(|it| it.descriptor()).chain(opener) {
            readiness.add(descriptor, EpollEvent::new(EpollFlags::EPOLLIN, 0))?;
        }
        Ok(())
    }

    /// Takes the link, if it has opened since the last call.
    pub(super) fn adopt(&mut self, readiness: &Epoll, subscriptions: &Subscriptions) {
        let Some(mut link) = self.opener.as_ref().and_then(|it| it.opened.take()?) else { return };
        let subscribed = subscriptions.addresses().try_for_each(|group| link.subscribe(group));
        (self.link, self.opener) = (Some(link), None);
        self.failure = subscribed.and_then(|()| self.watch(readiness)).err().map(|cause| {
            self.link = None;
            let name = self.name.escape_debug();
            LinkTrouble::new("link-failed", format!("cannot use {name}: {cause}; restart"))
        });
        self.failure.iter().for_each(|failure| tracing::warn!("{failure}"));
    }

    /// Why no frames pass, as far as this host knows.
    pub(super) fn outage(&self) -> Option<LinkTrouble> {
        self.failure.clone().or_else(|| self.link.as_ref()?.trouble())
    }

    pub(super) fn trouble(&self) -> Option<LinkTrouble> {
        let (symptom, what) = match self.reception {
            Reception::Good => return self.outage(),
            Reception::Lossy => ("link-lossy", "loses frames that the other link gets"),
            Reception::Silent => {
                ("link-silent", "does not hear a station that the other link does")
            }
        };
        let name = self.name.escape_debug();
        let detail = format!("{name} {what}: check the cables and the switch");
        self.outage().or(Some(LinkTrouble::new(symptom, detail)))
    }

    /// Returns whether the path has just gone bad. An outage is its link's to log.
    pub(super) fn set_reception(&mut self, reception: Reception) -> bool {
        let before = std::mem::replace(&mut self.reception, reception);
        if before != reception && self.outage().is_none() {
            match self.trouble() {
                Some(trouble) => tracing::warn!("{trouble}"),
                None => tracing::info!("{} hears all stations again", self.name.escape_debug()),
            }
        }
        before == Reception::Good && reception != Reception::Good
    }
}
