//! The key file, which is read again on SIGHUP. A thread does that, since a file may block.

use std::fmt::Display;
use std::path::Path;

use nix::sys::signal::{SigSet, Signal};
use nix::unistd::AccessFlags;
use tracing::level_filters::LevelFilter;
use xamp::Keyring;

use super::log::{Log, LogFormat};
use super::resources::start_thread;
use super::signals::unwatchable;
use crate::exit::{self, Stop};

pub(crate) fn read(path: &Path) -> Result<Keyring, Stop> {
    Keyring::read(path).map_err(|cause| Stop::Usage(cause.to_string()))
}

/// Does `--check-config`: prints the settings, and the ids of the keys that they name.
pub(crate) fn check(
    settings: &dyn Display,
    paths: [Option<&Path>; 2],
    level: LevelFilter,
    format: LogFormat,
) -> Result<(), Stop> {
    if paths == [None, None] {
        return exit::print(settings);
    }
    // For the warning about who can read it.
    let log = Log::start(level, format)?;
    let note = |(what, path): (_, Option<_>)| {
        Some(read(path?).map(|it| format!("# the {what}' ids: {}\n", it.ids().join(", "))))
    };
    let notes: Result<String, Stop> =
        ["keys", "directory keys"].into_iter().zip(paths).filter_map(note).collect();
    log.finish(None);
    exit::print(format_args!("{settings}{}", notes?))
}

/// Call it before any thread starts, or that one could be killed by the signal.
pub(crate) fn hold_back_signal() -> Result<(), Stop> {
    SigSet::from(Signal::SIGHUP).thread_block().map_err(unwatchable)
}

/// Or that would only show halfway through a change of keys.
pub(super) fn warn_if_out_of_reach(path: &Path) {
    if nix::unistd::access(path, AccessFlags::R_OK).is_err() {
        tracing::warn!("this user cannot read the key file again: for SIGHUP to work, chown it");
    }
}

/// Reads the keys of each file that is given, and keeps them up to date.
pub(super) fn follow(paths: [Option<&Path>; 2]) -> Result<[Option<Keyring>; 2], Stop> {
    let [first, second] = paths.map(|path| path.map(read).transpose());
    let keyrings = [first?, second?];
    let files = paths.into_iter().zip(keyrings.clone());
    let files = Vec::from_iter(files.filter_map(|(path, keys)| Some((path?.to_owned(), keys?))));
    if !files.is_empty() {
        on_signal(move || files.iter().for_each(|(path, keyring)| reload(path, keyring)))?;
    }
    Ok(keyrings)
}

/// A supervisor sends the signal whether or not there are keys.
pub(super) fn decline_reloads() -> Result<(), Stop> {
    on_signal(|| tracing::warn!("there is no key file to read again; settings need a restart"))
}

pub(crate) fn on_signal(work: impl Fn() + Send + 'static) -> Result<(), Stop> {
    start_thread("xamp-keys", move || {
        while SigSet::from(Signal::SIGHUP).wait().is_ok() {
            work();
        }
    })
}

fn reload(path: &Path, keyring: &Keyring) {
    match Keyring::read(path) {
        Ok(newer) => {
            keyring.replace(&newer);
            announce(keyring);
        }
        Err(cause) => tracing::error!("keeping the keys as they were: {cause}"),
    }
}

pub(crate) fn announce(keyring: &Keyring) {
    let ids = keyring.ids();
    tracing::info!("encrypting with key {}, and accepting {}", ids[0], ids.join(", "));
}
