//! One host's `xampd`, through its restarts.

use std::ffi::OsString;
use std::fs::{self, File};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, bail};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use xamp_lab::{Host, INTERFACE, Process};

use super::Site;

/// Whether one run of a station was told to end. It is set before the signal is sent.
#[derive(Clone, Debug, Default)]
pub(crate) struct Doom(Arc<AtomicBool>);

impl Doom {
    pub(crate) fn has_come(&self) -> bool {
        self.0.load(Ordering::SeqCst)
    }
}

pub(crate) struct Station {
    pub(crate) name: String,
    pub(super) socket: PathBuf,
    log: PathBuf,
    pub(super) flags: Vec<OsString>,
    run: Option<Run>,
}

struct Run {
    process: Process,
    doom: Doom,
    was_killed: bool,
}

impl Station {
    pub(super) fn new(site: &Site, index: usize) -> Self {
        let name = format!("s{index}");
        let file = |extension| site.folder().join(&name).with_extension(extension);
        Self { socket: file("sock"), log: file("log"), name, flags: Vec::new(), run: None }
    }

    pub(super) fn start(&mut self, site: &Site, host: &Host) -> Result<()> {
        let log = File::options().create(true).append(true).open(&self.log)?;
        let mut command = Command::new(&site.xampd);
        command.args(["--interface", INTERFACE, "--name", &self.name]);
        command.arg("--socket").arg(&self.socket).args(&self.flags);
        // In a process group of its own, it does not get the terminal's Ctrl-C.
        command.process_group(0).env("RUST_BACKTRACE", "1");
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(log);
        let process = host.start(&mut command);
        let process = process.with_context(|| format!("cannot start {:?}", site.xampd))?;
        self.run = Some(Run { process, doom: Doom::default(), was_killed: false });
        Ok(())
    }

    /// `None` unless it runs, and was not told to end.
    pub(crate) fn doom(&self) -> Option<Doom> {
        self.run.as_ref().map(|run| run.doom.clone()).filter(|doom| !doom.has_come())
    }

    pub(crate) fn has_exited(&self) -> bool {
        self.run.is_none()
    }

    /// Sends `SIGKILL`. It does not wait, since the kernel is slow to take a link's rings apart.
    pub(crate) fn kill(&mut self) -> Result<()> {
        let Some(run) = &mut self.run else { return Ok(()) };
        run.doom.0.store(true, Ordering::SeqCst);
        run.was_killed = true;
        // The id is still its own, because `reap` drops the run when it collects the exit.
        Ok(kill(Pid::from_raw(run.process.id().cast_signed()), Signal::SIGKILL)?)
    }

    /// Sends `SIGTERM`.
    pub(crate) fn stop(&mut self) -> Result<()> {
        self.reap()?;
        let Some(run) = &mut self.run else { return Ok(()) };
        run.doom.0.store(true, Ordering::SeqCst);
        Ok(run.process.terminate()?)
    }

    pub(crate) fn set_paused(&mut self, paused: bool) -> Result<()> {
        let Some(Run { process, .. }) = &mut self.run else { return Ok(()) };
        if paused { process.pause() } else { process.resume() }?;
        self.reap()
    }

    /// Collects its exit, and fails unless that is the one that was asked for.
    pub(super) fn reap(&mut self) -> Result<()> {
        let Some(run) = &mut self.run else { return Ok(()) };
        let Some(exit) = run.process.try_wait()? else { return Ok(()) };
        let (was_asked, was_killed) = (run.doom.has_come(), run.was_killed);
        self.run = None;
        let how = match was_asked {
            true if was_killed && exit.signal() == Some(Signal::SIGKILL as i32) => return Ok(()),
            true if !was_killed && exit.success() => return Ok(()),
            true => "ended badly",
            false => "exited unasked",
        };
        bail!("{} {how} ({exit}), saying {:?}", self.name, self.last_words())
    }

    /// The panic's place and message if there was one, and else the log's last line.
    fn last_words(&self) -> String {
        let log = fs::read_to_string(&self.log).unwrap_or_default();
        match log.rfind("panicked at") {
            Some(panic) => log[panic..].lines().take(2).collect::<Vec<_>>().join(" "),
            None => log.lines().next_back().unwrap_or_default().to_owned(),
        }
    }

    pub(crate) fn peak_resident_kib(&self) -> Option<u64> {
        resident_kib(self.run.as_ref()?.process.id(), "VmHWM:")
    }

    pub(crate) fn resident_kib(&self) -> Option<u64> {
        resident_kib(self.run.as_ref()?.process.id(), "VmRSS:")
    }
}

/// A line of the kernel's account of a process: `VmRSS:` for now, `VmHWM:` for the peak.
pub(crate) fn resident_kib(process: u32, key: &str) -> Option<u64> {
    let status = fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    status.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}
