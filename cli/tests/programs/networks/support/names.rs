//! Host names that a test makes up. No name server is ever asked.

use std::fs;
use std::path::Path;

use nix::sched::{CloneFlags, unshare};
use rustix::mount::{MountPropagationFlags, mount_bind, mount_change};
use tempfile::TempDir;
use xamp_lab::Host;

use super::Node;

const NAME_CACHE: &str = "/var/run/nscd";

pub(crate) struct Names(TempDir);

impl Names {
    /// `hosts` is as `/etc/hosts` has it.
    pub(crate) fn new(hosts: &str) -> Self {
        let names = Self(tempfile::tempdir().unwrap());
        fs::write(names.0.path().join("nsswitch.conf"), "hosts: files\n").unwrap();
        names.set(hosts);
        names
    }

    pub(crate) fn set(&self, hosts: &str) {
        fs::write(self.0.path().join("hosts"), format!("{hosts}\n")).unwrap();
    }

    /// Starts a station that knows these names and no others.
    pub(crate) fn start(&self, host: &Host, name: &str, flags: &str) -> Node {
        let start = || {
            // The mounts are this thread's alone, and end with the station.
            unshare(CloneFlags::CLONE_NEWNS).unwrap();
            mount_change("/", MountPropagationFlags::PRIVATE | MountPropagationFlags::REC).unwrap();
            for file in ["hosts", "nsswitch.conf"] {
                mount_bind(self.0.path().join(file), Path::new("/etc").join(file)).unwrap();
            }
            if Path::new(NAME_CACHE).exists() {
                mount_bind(self.0.path(), NAME_CACHE).unwrap();
            }
            Node::start_here(name, flags)
        };
        host.run(start).unwrap()
    }
}
