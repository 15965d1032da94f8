//! Lends a link to a station. An interface has room for only one AF_XDP link, and opening another
//! may reset the card, so the floor and the protocol take turns on the same one.

use std::io;
use std::os::fd::BorrowedFd;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

use xamp_abstract_net::{Address, Link, LinkReport, LinkTrouble, TimedSink};
use xamp_lse::Time;

const PRESENT: &str = "the link goes back only on the drop";

pub(super) struct LentLink {
    link: Option<Box<dyn Link>>,
    /// How far the link's clock is ahead of the station's, which starts at zero.
    age: Duration,
    owner: Sender<Box<dyn Link>>,
}

impl LentLink {
    /// The receiver gets the link back when this is dropped.
    pub(super) fn new(link: Box<dyn Link>, age: Duration) -> (Self, Receiver<Box<dyn Link>>) {
        let (owner, returned) = mpsc::channel();
        (Self { link: Some(link), age, owner }, returned)
    }

    fn link(&self) -> &dyn Link {
        self.link.as_deref().expect(PRESENT)
    }

    fn link_mut(&mut self) -> &mut dyn Link {
        self.link.as_deref_mut().expect(PRESENT)
    }
}

impl Drop for LentLink {
    fn drop(&mut self) {
        _ = self.owner.send(self.link.take().expect(PRESENT));
    }
}

impl Link for LentLink {
    fn kind(&self) -> &'static str {
        self.link().kind()
    }

    fn address(&self) -> Address {
        self.link().address()
    }

    fn mtu(&self) -> usize {
        self.link().mtu()
    }

    fn subscribe(&mut self, group: Address) -> io::Result<()> {
        self.link_mut().subscribe(group)
    }

    fn unsubscribe(&mut self, group: Address) {
        self.link_mut().unsubscribe(group);
    }

    fn has_room(&mut self) -> bool {
        self.link_mut().has_room()
    }

    fn send(&mut self, destination: Address, frame: &[u8]) {
        self.link_mut().send(destination, frame);
    }

    fn flush(&mut self) {
        self.link_mut().flush();
    }

    fn receive(&mut self, limit: usize, sink: &mut dyn FnMut(Address, &[u8])) -> usize {
        self.link_mut().receive(limit, sink)
    }

    fn receive_timed(&mut self, limit: usize, sink: &mut TimedSink<'_>) -> usize {
        self.link_mut().receive_timed(limit, sink)
    }

    fn send_timed(&mut self, destination: Address, frame: &[u8]) {
        self.link_mut().send_timed(destination, frame);
    }

    fn take_departure(&mut self) -> Option<Instant> {
        self.link_mut().take_departure()
    }

    fn busy_poll(&mut self) {
        self.link_mut().busy_poll();
    }

    fn descriptor(&self) -> BorrowedFd<'_> {
        self.link().descriptor()
    }

    fn maintain(&mut self, now: Time) -> Option<Time> {
        let age = self.age;
        self.link_mut().maintain(now + age).map(|due| due - age)
    }

    fn trouble(&self) -> Option<LinkTrouble> {
        self.link().trouble()
    }

    fn has_true_multicast(&self) -> bool {
        self.link().has_true_multicast()
    }

    fn report(&self, report: &mut LinkReport) {
        self.link().report(report);
    }

    fn counters(&mut self) -> Vec<(&'static str, u64)> {
        self.link_mut().counters()
    }
}
