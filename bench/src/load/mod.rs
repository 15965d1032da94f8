//! One round of the protocol: a new station on the node's link, one member, and the leader's
//! messages.

mod lent_link;
mod script;
mod stream;

use std::time::Instant;

use anyhow::{Context, Result};
use xamp::Station;

use self::lent_link::LentLink;
use crate::meeting::Party;
use crate::options::{Options, Via};
use crate::port::{Direct, Served, Socket};
use crate::tally::Tally;
use crate::troupe::SUSPECT_AFTER;
use crate::wire::Wire;

/// Lends the wire's link to a station, and returns a wire with the same link.
pub(crate) fn run(wire: Wire, party: &Party, options: &Options, tally: &mut Tally) -> Result<Wire> {
    let Wire { link, origin, .. } = wire;
    let name = link.address().to_string();
    let (link, returned) = LentLink::new(link, Instant::now() - origin);
    let station = Station::builder()
        .name(name)
        .cluster(format!("bench-{}-{}", party.leader(), party.last_meeting()))
        .with_link(Box::new(link))
        .expect(party.size())
        .suspect_after(SUSPECT_AFTER)
        .wait(options.wait)
        .open()?;
    match options.via {
        Via::Crate => {
            script::play(Direct::join(station)?, party, options, tally)?.station.shut_down()?;
        }
        Via::Socket => {
            let (served, client) = Served::start(station)?;
            script::play(Socket::join(client)?, party, options, tally)?;
            served.stop()?;
        }
    }
    let link = returned.try_recv().context("the station kept its link")?;
    Ok(Wire::new(link, origin, options.wait))
}
