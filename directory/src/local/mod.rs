mod event;
mod request;
mod status;
use crate::{Action, LinkId, Node, Notice};
pub use event::{Error, Event, Listing, Removal};
pub use request::{Registration, Request, Ticket};
pub use status::{LocalConfig, LocalStatus};
use xamp_lse::Time;

/// A station's end of the directory. After any call, poll it, and take its events and actions.
pub struct Local;
impl Local {
    /// Starts to look for a server.
    pub fn new(_now: Time, _config: LocalConfig) -> Self {
        unimplemented!()
    }
    /// Starts a request.
    pub fn request(&mut self, _now: Time, _ticket: Ticket, _request: Request) {
        unimplemented!()
    }
    /// Unregisters a member, or ends a watch or any other request. Its last event follows: usually
    /// [`Event::Ended`]. A member's name is free at once. A ticket that is over is ignored.
    pub fn cancel(&mut self, _now: Time, _ticket: Ticket) {
        unimplemented!()
    }
    /// Gives a watch a fresh [`Event::List`], if it has had its first.
    pub fn relist(&mut self, _ticket: Ticket) {
        unimplemented!()
    }
    /// The next event, in order.
    pub fn next_event(&mut self) -> Option<(Ticket, Event)> {
        unimplemented!()
    }
    /// The next thing to log.
    pub fn next_notice(&mut self) -> Option<Notice> {
        unimplemented!()
    }
    /// Its state now.
    pub fn status(&self) -> LocalStatus {
        unimplemented!()
    }
}
impl Node for Local {
    fn accepted(&mut self, _: Time, _: std::net::IpAddr) -> Option<LinkId> {
        unimplemented!()
    }
    fn connected(&mut self, _: Time, _: LinkId) {
        unimplemented!()
    }
    fn received(&mut self, _: Time, _: LinkId, _: &[u8]) {
        unimplemented!()
    }
    fn heard(&mut self, _: Time, _: LinkId) {
        unimplemented!()
    }
    fn closed(&mut self, _: Time, _: LinkId, _: &str) {
        unimplemented!()
    }
    fn poll(&mut self, _: Time) {
        unimplemented!()
    }
    fn deadline(&self) -> Option<Time> {
        unimplemented!()
    }
    fn next_action(&mut self) -> Option<Action> {
        unimplemented!()
    }
}
