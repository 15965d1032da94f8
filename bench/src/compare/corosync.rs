//! A Corosync daemon on each host of a lab.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use xamp_lab::{Lab, Process};

use super::cpg::{Cpg, Library};
use super::find_program;
use crate::PATIENCE;

const INSTALL: &str = "sudo apt install corosync libcpg-dev";
const TICK: Duration = Duration::from_millis(20);
/// Each daemon needs a lock file and a state folder of its own.
const SCRIPT: &str =
    r#"mount -t tmpfs x /run && mount -t tmpfs x /var/lib/corosync && exec "$0" -f -c "$1""#;

#[derive(Clone, Copy)]
pub(super) enum Transport {
    Udp,
    Knet,
}

/// Why it cannot be measured here.
pub(super) fn obstacle() -> Option<String> {
    if find_program("corosync").is_none() || Library::get().is_none() {
        return Some(format!("it is not installed: {INSTALL}"));
    }
    (!nix::unistd::geteuid().is_root()).then(|| "it needs root".to_owned())
}

/// Dropping it stops the daemons.
pub(super) struct Corosync<'a> {
    lab: &'a Lab,
    daemons: Vec<Process>,
}

impl<'a> Corosync<'a> {
    pub(super) fn start(lab: &'a Lab, folder: &Path, transport: Transport) -> Result<Self> {
        let (program, path) = (find_program("corosync").context(INSTALL)?, folder.join("cs.conf"));
        fs::write(&path, config(lab, transport))?;
        let mut corosync = Self { lab, daemons: Vec::new() };
        for (index, host) in lab.hosts().iter().enumerate() {
            let log = File::create(folder.join(format!("corosync{index}.log")))?;
            let mut command = Command::new("unshare");
            command.args(["--mount", "sh", "-c", SCRIPT]).args([&program, &path]);
            command.process_group(0).stdin(Stdio::null()).stdout(log.try_clone()?).stderr(log);
            corosync.daemons.push(host.start(&mut command).context("cannot start unshare")?);
        }
        Ok(corosync)
    }

    pub(super) fn join_all(&self) -> Result<Vec<Cpg>> {
        let give_up = Instant::now() + PATIENCE;
        let join = || loop {
            match Cpg::join() {
                Err(_) if Instant::now() < give_up => thread::sleep(TICK),
                outcome => return outcome,
            }
        };
        self.lab.hosts().iter().map(|host| host.run(join)?).collect()
    }
}

impl Drop for Corosync<'_> {
    /// A daemon that is killed leaves its files in `/dev/shm`.
    fn drop(&mut self) {
        self.daemons.iter_mut().for_each(|daemon| _ = daemon.terminate());
        let give_up = Instant::now() + PATIENCE;
        for daemon in &mut self.daemons {
            while matches!(daemon.try_wait(), Ok(None)) && Instant::now() < give_up {
                thread::sleep(TICK);
            }
        }
    }
}

/// No encryption, as xAMp has none here. Realtime scheduling would starve the clients on a small
/// machine. The window is larger than the default, which suits a LAN that loses nothing.
fn config(lab: &Lab, transport: Transport) -> String {
    let transport = match transport {
        Transport::Udp => "udp\n interface {\n linknumber: 0\n mcastaddr: 239.77.0.1\n }",
        Transport::Knet => "knet",
    };
    let node = |(id, host): (usize, &xamp_lab::Host)| {
        format!(" node {{\n nodeid: {id}\n name: n{id}\n ring0_addr: {}\n }}\n", host.ip_address())
    };
    let nodes: String = (1..).zip(lab.hosts()).map(node).collect();
    format!(
        "totem {{\n version: 2\n cluster_name: bench\n crypto_cipher: none\n crypto_hash: none\n\
         window_size: 300\n max_messages: 100\n transport: {transport}\n}}\n\
         system {{\n sched_rr: no\n move_to_root_cgroup: no\n}}\n\
         resources {{\n watchdog_device: off\n}}\n\
         logging {{\n to_stderr: yes\n to_syslog: no\n blackbox: off\n}}\n\
         nodelist {{\n{nodes}}}\n"
    )
}
