mod status;
use crate::{Action, LinkId, Node, Notice};
pub use status::{ServerConfig, ServerStatus};
use xamp_lse::Time;

/// One server of a domain.
pub struct Server;
impl Server {
    /// Starts to look for its peers and its parent.
    pub fn new(_now: Time, _config: ServerConfig) -> Self {
        unimplemented!()
    }
    /// Takes the parents, peers and permanent groups of `config`, and ignores the rest.
    pub fn reconfigure(&mut self, _now: Time, _config: &ServerConfig) {
        unimplemented!()
    }
    /// The next thing to log.
    pub fn next_notice(&mut self) -> Option<Notice> {
        unimplemented!()
    }
    /// Its state now.
    pub fn status(&self) -> ServerStatus {
        unimplemented!()
    }
}
impl Node for Server {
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
