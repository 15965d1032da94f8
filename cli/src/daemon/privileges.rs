//! Becoming another user for good.
//!
//! To the kernel, ids, capabilities and `no_new_privs` belong to each thread. The C library changes
//! ids on all of them, and a thread that stops being root loses its capabilities with that. The rest
//! can be set only by a thread for itself, so it is set before there is a second one.

use std::ffi::CString;
use std::fmt::Display;
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use nix::unistd::{
    Gid, Uid, User, getgrouplist, getgroups, setgroups, setresgid, setresuid, setuid,
};
use rustix::thread::{CapabilitySet, capabilities, set_capabilities, set_no_new_privs};

use crate::exit::Stop;

const ROOT: Uid = Uid::from_raw(0);
/// The C library passes over a thread that is ending, which the kernel lists for a moment longer.
const ENDING_TIME: Duration = Duration::from_secs(1);

/// The user to become.
pub(super) struct Account {
    name: String,
    uid: Uid,
    gid: Gid,
    groups: Vec<Gid>,
}

impl Account {
    /// Looks the user up, and sets what later threads must inherit. Call it before any is started.
    pub(super) fn prepare(name_or_uid: &str) -> Result<Self, Stop> {
        let account = Self::find(name_or_uid)?;
        if account.uid.is_root() {
            return Err(account.failure("that is root", "give --user an unprivileged user"));
        }
        let inherit_nothing = || {
            let mut sets = capabilities(None)?;
            sets.inheritable = CapabilitySet::empty();
            set_capabilities(None, sets)?;
            set_no_new_privs(true)
        };
        inherit_nothing().map_err(|cause| account.failure(cause, "allow capset and prctl"))?;
        Ok(account)
    }

    fn find(name_or_uid: &str) -> Result<Self, Stop> {
        let name = name_or_uid.to_owned();
        // The greatest number means "no change" to the kernel.
        let number = name.parse::<u32>().ok().filter(|&uid| uid != u32::MAX);
        let entry = number.map_or_else(|| User::from_name(&name), |it| User::from_uid(it.into()));
        match (entry.ok().flatten(), number) {
            (Some(User { name: login, uid, gid, .. }), _) => {
                let groups = CString::new(login).ok().and_then(|it| getgrouplist(&it, gid).ok());
                Ok(Self { name, uid, gid, groups: groups.unwrap_or_default() })
            }
            (None, Some(id)) => Ok(Self { name, uid: id.into(), gid: id.into(), groups: vec![] }),
            (None, None) => Err(Stop::Failed(format!(
                "this host has no user {name:?}: create it, or give --user a number"
            ))),
        }
    }

    /// Makes every thread this user's, with no capability and no way back.
    pub(super) fn assume(&self) -> Result<(), Stop> {
        // A process that was started so has nothing to drop, and may not set its groups.
        if self.verify().is_ok() {
            let is_foreign = |group: &Gid| *group != self.gid && !self.groups.contains(group);
            if getgroups().unwrap_or_default().iter().any(is_foreign) {
                tracing::warn!(
                    "keeping groups that are not user {}'s, having no right to drop them",
                    self.name
                );
            }
            return Ok(());
        }
        let cure = "start xampd as root, or add cap_setuid and cap_setgid to its capabilities";
        self.set_ids().map_err(|cause| self.failure(cause, cure))?;
        let start = Instant::now();
        while self.verify_threads().is_err() && start.elapsed() < ENDING_TIME {
            thread::sleep(Duration::from_millis(5));
        }
        self.verify().map_err(|cause| {
            self.failure(cause, "start xampd with /proc mounted and no securebits set")
        })
    }

    fn set_ids(&self) -> nix::Result<()> {
        setgroups(&self.groups)?;
        setresgid(self.gid, self.gid, self.gid)?;
        // Only leaving root clears other threads' capabilities, so any other user goes by way of it.
        setresuid(ROOT, ROOT, ROOT)?;
        setresuid(self.uid, self.uid, self.uid)
    }

    fn verify(&self) -> io::Result<()> {
        self.verify_threads()?;
        match setuid(ROOT) {
            Ok(()) => Err(io::Error::other("root can be regained")),
            Err(_) => Ok(()),
        }
    }

    fn verify_threads(&self) -> io::Result<()> {
        for thread in fs::read_dir("/proc/self/task")? {
            let path = thread?.path().join("status");
            let status = match fs::read_to_string(&path) {
                // The thread has just ended.
                Err(_) if !path.exists() => continue,
                status => status?,
            };
            if let Some(field) = self.first_wrong_field(&status) {
                return Err(io::Error::other(format!("a thread has kept its {field}")));
            }
        }
        Ok(())
    }

    /// Judges a thread's `status` file.
    fn first_wrong_field(&self, status: &str) -> Option<&'static str> {
        let is_all = |field: &str, expected: u32| {
            let line = status.lines().find_map(|it| it.strip_prefix(field)?.strip_prefix(':'));
            line.is_some_and(|it| it.split_whitespace().all(|word| word.parse() == Ok(expected)))
        };
        let ids = [("Uid", self.uid.as_raw()), ("Gid", self.gid.as_raw()), ("NoNewPrivs", 1)];
        let sets = ["CapInh", "CapPrm", "CapEff", "CapAmb"].map(|set| (set, 0));
        let mut fields = ids.into_iter().chain(sets);
        fields.find(|&(field, expected)| !is_all(field, expected)).map(|(field, _)| field)
    }

    fn failure(&self, cause: impl Display, cure: &str) -> Stop {
        Stop::Failed(format!("cannot drop privileges to user {}: {cause}; {cure}", self.name))
    }
}
