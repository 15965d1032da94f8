//! One of a redundant link's two links, which may have yet to open.

use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use nix::sys::epoll::{Epoll, EpollEvent, EpollFlags};

use xamp_lse::Time;

use super::peer::Reception;
use crate::background::{self, Mailbox};
use crate::subscriptions::Subscriptions;
use crate::{Link, LinkTrouble, OpenError};

/// Looking for a missing interface is cheap. After any other failure the gap doubles.
const RETRY_GAP: Duration = Duration::from_millis(500);
const LONGEST_RETRY_GAP: Duration = Duration::from_secs(30);
/// A path that has brought no frame for this long may be dead.
const IN_USE_FOR: Duration = Duration::from_millis(500);

type Outcome = Result<Box<dyn Link>, LinkTrouble>;

/// A link for a [`RedundantLink`](super::RedundantLink), with a name for the status.
pub struct Path {
    pub(super) name: String,
    pub(super) link: Option<Box<dyn Link>>,
    opener: Option<Opener>,
    /// Why there is no link.
    failure: Option<LinkTrouble>,
    /// The worst reception of any peer, as last logged.
    reception: Reception,
    pub(super) heard_at: Option<Time>,
    /// Whether its link has had no room since the last flush.
    pub(super) is_full: bool,
    /// Since when it has had none whenever it was asked.
    pub(super) full_since: Option<Time>,
    /// The latest timed frame left no sooner.
    pub(super) timed_at: Option<Instant>,
}

/// A thread that tries to open a link until it can, or until this is dropped.
struct Opener {
    opened: Arc<Mailbox<Option<Outcome>>>,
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
        let (mailbox, interface) = (Arc::clone(&opened), name.to_owned());
        background::spawn("xamp-link", move || {
            let mut gap = RETRY_GAP;
            while dropped.recv_timeout(gap) == Err(RecvTimeoutError::Timeout) {
                let outcome = open();
                let is_open = outcome.is_ok();
                gap = match outcome {
                    Err(OpenError::UnknownInterface { .. }) => RETRY_GAP,
                    _ => (2 * gap).min(LONGEST_RETRY_GAP),
                };
                let outcome = outcome.map_err(|failure| trouble_of(&interface, &failure));
                mailbox.post(|opened| *opened = Some(outcome));
                if is_open {
                    return;
                }
            }
        })?;
        let failure = trouble_of(name, failure);
        tracing::warn!("{failure}");
        let opener = Opener { opened, _alive: alive };
        Ok(Self { opener: Some(opener), failure: Some(failure), ..Self::closed(name) })
    }

    fn closed(name: &str) -> Self {
        let (name, reception) = (name.to_owned(), Reception::Good);
        Self {
            name,
            link: None,
            opener: None,
            failure: None,
            reception,
            heard_at: None,
            is_full: false,
            full_since: None,
            timed_at: None,
        }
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
        let mut link = match self.opener.as_ref().and_then(|it| it.opened.take()?) {
            Some(Ok(link)) => link,
            Some(Err(failure)) => {
                let before = self.failure.replace(failure.clone());
                if before.is_none_or(|before| before.symptom() != failure.symptom()) {
                    tracing::warn!("{failure}");
                }
                return;
            }
            None => return,
        };
        let subscribed = subscriptions.addresses().try_for_each(|group| link.subscribe(group));
        (self.link, self.opener) = (Some(link), None);
        self.failure = subscribed.and_then(|()| self.watch(readiness)).err().map(|cause| {
            self.link = None;
            let name = self.name.escape_debug();
            LinkTrouble::new("link-failed", format!("cannot use {name}: {cause}; restart"))
        });
        self.failure.iter().for_each(|failure| tracing::warn!("{failure}"));
    }

    pub(super) fn is_in_use(&self, now: Time) -> bool {
        self.heard_at.is_some_and(|at| now.since(at) < IN_USE_FOR) && self.outage().is_none()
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

fn trouble_of(interface: &str, failure: &OpenError) -> LinkTrouble {
    let is_gone = matches!(failure, OpenError::UnknownInterface { .. });
    let detail = format!("going on without {}, since {failure}", interface.escape_debug());
    LinkTrouble::new(if is_gone { "link-gone" } else { "link-failed" }, detail)
}
