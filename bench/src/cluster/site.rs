//! What the clusters of one run share: the program, a folder, and the watch for Ctrl-C.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fmt};

use anyhow::{Context, Result, anyhow, ensure};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

/// The flags of every command that runs real stations.
#[derive(Clone, Debug, clap::Args)]
pub(crate) struct StationOptions {
    /// The silence after which a station is checked
    #[arg(long, value_name = "TIME", default_value = "250ms", value_parser = suspect_after)]
    pub(crate) suspect_after: Duration,

    /// The daemon to run [default: the xampd beside this program]
    #[arg(long, value_name = "PATH")]
    xampd: Option<PathBuf>,
}

pub(crate) fn suspect_after(text: &str) -> Result<Duration> {
    let time = xamp_dialog::parse_time(text)?;
    ensure!((5..=10_000).contains(&time.as_millis()), "it must be from 5ms to 10s");
    Ok(time)
}

/// The user asked the run to end.
#[derive(Debug)]
pub(crate) struct Interrupted;

impl fmt::Display for Interrupted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("interrupted")
    }
}

pub(crate) struct Site {
    pub(super) xampd: PathBuf,
    pub(crate) suspect_after: Duration,
    folder: PathBuf,
    signals: SignalFd,
}

impl Site {
    /// Runs `work`, and keeps the folder only if it fails. There must be no other thread yet.
    pub(crate) fn with<T>(
        options: &StationOptions,
        work: impl FnOnce(&Self) -> Result<T>,
    ) -> Result<T> {
        let xampd = find_xampd(options)?;
        xamp_lab::gain_privileges()?;
        let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
        signals.thread_block()?;
        let signals =
            SignalFd::with_flags(&signals, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)?;
        let folder = tempfile::Builder::new().prefix("xamp-bench-").tempdir();
        let folder = folder.context("cannot make a folder for the logs")?;

        let suspect_after = options.suspect_after;
        match work(&Self { xampd, suspect_after, folder: folder.path().to_owned(), signals }) {
            Err(error) if !error.is::<Interrupted>() => {
                Err(anyhow!("{error:#}\nThe logs are in {}", folder.keep().display()))
            }
            outcome => outcome,
        }
    }

    pub(crate) fn folder(&self) -> &Path {
        &self.folder
    }

    pub(super) fn check_interrupt(&self) -> Result<()> {
        self.signals.read_signal()?.map_or(Ok(()), |_| Err(anyhow!(Interrupted)))
    }
}

fn find_xampd(options: &StationOptions) -> Result<PathBuf> {
    let path = match &options.xampd {
        Some(path) => std::path::absolute(path)?,
        None => env::current_exe()?.with_file_name("xampd"),
    };
    let profile = if cfg!(debug_assertions) { "" } else { " --release" };
    ensure!(
        path.is_file(),
        "there is no xampd at {path:?}; build it with `cargo build{profile}`, or name it with --xampd"
    );
    Ok(path)
}
