//! The demo's LAN and its stations.
//!
//! Nothing outlives the demo, however it ends. The namespaces have no names, and the kernel kills
//! the stations with their parent. That leaves the sockets' folder, which is removed as soon as the
//! members have connected.

use std::time::Duration;

use xamp::{LinkChoice, MemoryLan};
use xamp_lab::{Lab, Privilege};

use super::folder::SocketFolder;
use super::member::Member;
use super::station::{Plan, Running};
use super::{CAST, tell};
use crate::exit::Stop;

pub(super) struct Cluster {
    stations: Vec<Running>,
    lan: Lan,
}

enum Lan {
    Namespaces(Lab, Privilege),
    Memory(MemoryLan),
}

impl Cluster {
    /// Call it while the process has only one thread.
    pub(super) fn start(
        memory: bool,
        suspect_after: Duration,
    ) -> Result<(Self, Vec<Member>), Stop> {
        let lan = Lan::build(memory)?;
        let folder = SocketFolder::new()?;

        let (mut stations, mut members) = (Vec::new(), Vec::new());
        for (index, (name, member)) in CAST.into_iter().enumerate() {
            let plan = Plan { name, socket: folder.path().join(name), suspect_after };
            let mut station = match &lan {
                Lan::Namespaces(lab, _) => {
                    // One station keeps to the packet ring, to show that the links mix.
                    let link = if index == 1 { LinkChoice::Packet } else { LinkChoice::Auto };
                    Running::process(&plan, lab.host(index), link)?
                }
                Lan::Memory(lan) => Running::thread(&plan, lan)?,
            };
            let connections = [station.connect(&plan)?, station.connect(&plan)?];
            members.push(Member::join(member, name, connections)?);
            stations.push(station);
        }
        Ok((Self { stations, lan }, members))
    }

    pub(super) fn place(&self) -> &'static str {
        match self.lan {
            Lan::Namespaces(_, Privilege::Root) => "a private LAN of network namespaces",
            Lan::Namespaces(..) => "a private LAN in a user namespace (so no AF_XDP)",
            Lan::Memory(_) => "a LAN in memory, as threads of this process",
        }
    }

    /// Ends a station without warning, and says how.
    pub(super) fn kill(&mut self, index: usize) -> Result<&'static str, Stop> {
        self.stations[index].kill()
    }
}

impl Lan {
    fn build(memory: bool) -> Result<Self, Stop> {
        if !memory {
            let lab = xamp_lab::gain_privileges()
                .and_then(|privilege| Ok(Self::Namespaces(Lab::new(CAST.len())?, privilege)));
            match lab {
                Ok(lan) => return Ok(lan),
                Err(cause) => tell(format_args!("Using the in-memory link: {cause}.\n"))?,
            }
        }
        Ok(Self::Memory(MemoryLan::new(1500)))
    }
}
