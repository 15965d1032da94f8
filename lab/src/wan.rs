//! The network between a lab's sites: cutting it, and counting what crosses.

#![forbid(unsafe_code)]

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, PipeWriter};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use crate::network::Network;
use crate::port::Port;
use crate::relay::{Relay, Sites};
use crate::switch::Switch;
use crate::{Host, LabError, sys};

/// Joins the [sites](crate::LabBuilder::sites) of a lab. A thread holds each packet for the delay,
/// so the kernel needs no module for that.
///
/// As if there were routers, it carries only unicast IPv4, so each site is a LAN of its own. The
/// hosts still share one subnet: ARP always passes, at once and uncounted.
#[derive(Debug)]
pub struct Wan {
    sites: Arc<Sites>,
    /// The thread ends when this is closed.
    _lifeline: PipeWriter,
}

impl Wan {
    pub(crate) fn join(switches: &[Switch], mtu: u32, delay: Duration) -> Result<Self, LabError> {
        let router = |(switch, site)| {
            Host::create(Port::new(switch, Network::UPLINK, site, mtu, 1), None, false)
        };
        let routers = switches.iter().zip(0..).map(router).collect::<Result<Vec<_>, _>>()?;
        Self::start(&routers, delay).map_err(LabError::during("join the sites"))
    }

    fn start(routers: &[Host], delay: Duration) -> io::Result<Self> {
        // Each socket keeps its router's namespace alive.
        let uplinks = routers.iter().map(open_uplink).collect::<io::Result<_>>()?;
        let sites = Arc::new(Sites::new(routers.len()));
        let relay = Relay::new(uplinks, Arc::clone(&sites), delay);
        let (end, lifeline) = io::pipe()?;
        thread::Builder::new().name("wan".to_owned()).spawn(move || relay.run(&end))?;
        Ok(Self { sites, _lifeline: lifeline })
    }

    /// Cuts these sites off from the others, in place of any earlier cut. They still reach each
    /// other. No host sees an error or a reset: packets just vanish, those on their way too.
    pub fn cut(&self, sites: &[usize]) {
        for (index, site) in self.sites.lock().iter_mut().enumerate() {
            site.is_cut_off = sites.contains(&index);
        }
    }

    /// Ends the cut.
    pub fn heal(&self) {
        self.cut(&[]);
    }

    /// How many frames of each length one site has sent to another since the last call, be they
    /// lost in a cut or not. They count as in [`Statistics`](crate::Statistics).
    ///
    /// # Panics
    ///
    /// If the lab has no site `from`.
    #[track_caller]
    pub fn take_frames(&self, from: usize, to: usize) -> BTreeMap<usize, u64> {
        self.sites.lock()[from].sent_frames.remove(&to).unwrap_or_default()
    }
}

fn open_uplink(router: &Host) -> io::Result<File> {
    router.first().await_forwarding()?;
    let index = router.first().interface_index()?;
    router.run(|| sys::packet_socket(index))?
}
