//! One of the demo's stations: a process on a host of the lab, or a thread on the memory LAN.

use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use xamp::{Faults, LinkChoice, MemoryLan, Station};
use xamp_abstract_net::{FaultControl, FaultyLink};
use xamp_dialog::{Client, Server};
use xamp_lab::{Host, INTERFACE, Process};

use super::{CAST, LOSS, STATION_COMMAND, cannot};
use crate::exit::Stop;

const START_LIMIT: Duration = Duration::from_secs(20);

pub(super) struct Plan {
    pub(super) name: &'static str,
    pub(super) socket: PathBuf,
    pub(super) suspect_after: Duration,
}

pub(super) enum Running {
    Process(Process),
    Thread(FaultControl),
}

impl Running {
    pub(super) fn process(plan: &Plan, host: &Host, link: LinkChoice) -> Result<Self, Stop> {
        let mut command = Command::new(env::current_exe().map_err(cannot("find its own program"))?);
        command
            .args([STATION_COMMAND, "--interface", INTERFACE, "--name", plan.name])
            .args([format!("--link={link}"), format!("--expect={}", CAST.len())])
            .arg(format!("--suspect-after={}", humantime::format_duration(plan.suspect_after)))
            .args([&format!("--fault=loss={LOSS}"), "--log-level=error", "--socket"])
            .arg(&plan.socket)
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            // Ctrl-C is for the demo alone, which takes its stations with it.
            .process_group(0);
        host.start(&mut command).map(Self::Process).map_err(cannot("start a station"))
    }

    pub(super) fn thread(plan: &Plan, lan: &MemoryLan) -> Result<Self, Stop> {
        let link = FaultyLink::new(Box::new(lan.plug()), Faults::default().loss(LOSS));
        let faults = link.control();
        let server = Server::builder(&plan.socket).bind().map_err(Stop::failed)?;
        let station = Station::builder()
            .name(plan.name)
            .with_link(Box::new(link))
            .expect(CAST.len())
            .suspect_after(plan.suspect_after)
            .open()
            .map_err(Stop::failed)?;
        thread::Builder::new().spawn(|| server.run(station)).map_err(cannot("start a thread"))?;
        Ok(Self::Thread(faults))
    }

    /// Waits for the station's socket.
    pub(super) fn connect(&mut self, plan: &Plan) -> Result<Client, Stop> {
        let give_up = Instant::now() + START_LIMIT;
        loop {
            match Client::connect(&plan.socket) {
                Err(_) if !self.has_exited() && Instant::now() < give_up => {
                    thread::sleep(Duration::from_millis(2));
                }
                connection => return connection.map_err(cannot("reach one of its stations")),
            }
        }
    }

    fn has_exited(&mut self) -> bool {
        match self {
            Self::Process(process) => !matches!(process.try_wait(), Ok(None)),
            Self::Thread(..) => false,
        }
    }

    pub(super) fn kill(&mut self) -> Result<&'static str, Stop> {
        match self {
            Self::Process(process) => {
                process.kill().map_err(cannot("kill a station"))?;
                Ok("killed with SIGKILL")
            }
            // A thread cannot be killed, but to the others silence is the same.
            Self::Thread(faults) => {
                faults.set(Faults::default().deaf(true).dumb(true));
                Ok("cut off for good")
            }
        }
    }
}
