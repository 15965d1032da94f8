//! One round of the protocol: a new station on the node's link, one member, and the leader's
//! messages.

mod direct;
mod lent_link;
mod script;
mod socket;
mod stream;

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use xamp::{SendOptions, Station};

use self::direct::Direct;
use self::lent_link::LentLink;
use self::socket::Socket;
use self::stream::Stream;
use crate::meeting::Party;
use crate::options::{Options, Via};
use crate::tally::Tally;
use crate::wire::Wire;

const GROUP: &str = "bench";
/// Spinning threads that share a core must not look dead to each other.
const SUSPECT_AFTER: Duration = Duration::from_secs(2);

/// What the benchmark needs to know of a member's events.
enum Heard<'a> {
    View { members: usize },
    Message(&'a [u8]),
    Confirmation,
}

/// A member's way to its station.
trait Port {
    /// Returns false if there is no room for the message now.
    fn try_send(&mut self, options: &SendOptions, payload: &[u8]) -> Result<bool>;

    /// Waits for at least one event, and passes on all that are at hand. A send that failed, a
    /// removal and a long silence are errors.
    fn listen(&mut self, stream: &mut Stream) -> Result<()>;

    /// Leaves, and ends the station.
    fn close(self) -> Result<()>;
}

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
        Via::Crate => script::play(Direct::join(station)?, party, options, tally)?,
        Via::Socket => script::play(Socket::join(station, options)?, party, options, tally)?,
    }
    let link = returned.try_recv().context("the station kept its link")?;
    Ok(Wire::new(link, origin, options.floor_spins()))
}
