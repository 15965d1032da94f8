//! The demo's directory servers and stations. All are threads, so they end with the process.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{io, thread};

use xamp::{Keyring, MemoryLan, Station};
use xamp_dialog::{Client, DirectoryLink};
use xamp_directory::net::Driver;
use xamp_directory::{Node, Server, ServerConfig};
use xamp_lab::Lab;

use super::remote::Remote;
use super::witness::Witness;
use super::{CAST, DELAY, PATIENCE, ROOT, SITES};
use crate::demo::folder::SocketFolder;
use crate::demo::{cannot, tell};
use crate::exit::Stop;

/// The root's place among the lab's sites, after those of [`SITES`].
const ROOT_SITE: usize = SITES.len();
const CUT_SITE: usize = 1;

pub(super) struct Network {
    /// Without one, all is on loopback.
    lab: Option<Lab>,
    is_cut: Arc<AtomicBool>,
    keys: Keyring,
}

impl Network {
    /// Returns a client for each member too. Call it while the process has only one thread.
    pub(super) fn start(memory: bool) -> Result<(Self, Vec<Client>, Vec<Witness>), Stop> {
        let builder = Lab::builder().hosts(ROOT_SITE + 1).sites(ROOT_SITE + 1, DELAY);
        let privilege = (!memory).then(xamp_lab::gain_privileges);
        // Threads inherit the signals that this holds back, so it must come before the first.
        let folder = SocketFolder::new()?;
        let lab = privilege.map(|privilege| privilege.and_then(|_| builder.build())).transpose();
        let lab =
            lab.or_else(|cause| tell(format_args!("Using loopback: {cause}.\n")).map(|()| None))?;
        let key = Keyring::generate_line().map_err(cannot("make a key"))?;
        let keys = Keyring::parse(key).map_err(Stop::failed)?;
        let network = Self { lab, is_cut: Arc::default(), keys };

        let root = network.start_server(ROOT_SITE, ROOT, None)?;
        let (mut members, mut witnesses) = (Vec::new(), Vec::new());
        for (site, domain) in SITES.into_iter().enumerate() {
            let server = network.start_server(site, domain, Some(root))?;
            for (name, ..) in CAST.into_iter().filter(|it| it.2 == site) {
                let socket = folder.path().join(name);
                network.at(site, || network.start_station(name, &socket, server))?;
                members.push(connect(&socket)?);
                if witnesses.len() == site {
                    witnesses.push(Witness::new(site, connect(&socket)?, connect(&socket)?));
                }
            }
        }
        Ok((network, members, witnesses))
    }

    pub(super) fn place(&self) -> &'static str {
        if self.lab.is_some() { "in network namespaces" } else { "on loopback" }
    }

    pub(super) fn set_cut(&self, is_cut: bool) {
        match &self.lab {
            Some(lab) if is_cut => lab.wan().cut(&[CUT_SITE]),
            Some(lab) => lab.wan().heal(),
            None => self.is_cut.store(is_cut, Ordering::Relaxed),
        }
    }

    /// The threads that `work` starts are at the site too.
    fn at<T: Send>(
        &self,
        site: usize,
        work: impl FnOnce() -> Result<T, Stop> + Send,
    ) -> Result<T, Stop> {
        match &self.lab {
            Some(lab) => lab.host(site).run(work).map_err(cannot("enter a site"))?,
            None => work(),
        }
    }

    fn start_server(
        &self,
        site: usize,
        domain: &str,
        parent: Option<SocketAddr>,
    ) -> Result<SocketAddr, Stop> {
        let domain = domain.parse().map_err(Stop::failed)?;
        let address = match &self.lab {
            Some(lab) => (lab.host(site).ip_address(), 7460),
            None => (Ipv4Addr::LOCALHOST, 0),
        };
        let start = || -> io::Result<_> {
            let mut driver = Driver::new(Some(self.keys.clone()))?;
            let listen = driver.listen(address.into())?;
            let parents = Vec::from_iter(parent.map(|it| it.to_string()));
            let (peers, permanent, seed) = (Vec::new(), Vec::new(), getrandom::u64()?);
            let config = ServerConfig { domain, listen, parents, peers, permanent, seed };
            let server = Server::new(driver.now(), config);
            let mut node: Box<dyn Node + Send> = match self.lab {
                Some(_) => Box::new(server),
                None if site == CUT_SITE => Box::new(Remote::new(server, self.is_cut.clone())),
                None => Box::new(Remote::new(server, Arc::default())),
            };
            // A server that stops shows as one that never answers.
            thread::Builder::new().spawn(move || while driver.turn(&mut *node).is_ok() {})?;
            Ok(listen)
        };
        self.at(site, || start().map_err(cannot("start a directory server")))
    }

    /// The directory needs no LAN, so each station is alone on one in memory.
    fn start_station(&self, name: &str, socket: &Path, directory: SocketAddr) -> Result<(), Stop> {
        let mut server = xamp_dialog::Server::builder(socket).bind().map_err(Stop::failed)?;
        let station =
            Station::builder().name(name).with_link(Box::new(MemoryLan::new(1500).plug()));
        let mut station = station.open().map_err(Stop::failed)?;
        let link = DirectoryLink::new([directory]).keys(self.keys.clone());
        server.use_directory(&mut station, link).map_err(cannot("start a station"))?;
        thread::Builder::new().spawn(|| server.run(station)).map_err(cannot("start a thread"))?;
        Ok(())
    }
}

fn connect(socket: &Path) -> Result<Client, Stop> {
    let mut client = Client::connect(socket).map_err(cannot("reach one of its stations"))?;
    client.set_timeout(Some(PATIENCE))?;
    Ok(client)
}
