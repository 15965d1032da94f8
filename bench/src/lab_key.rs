//! A key that lasts for one run on a private LAN.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::{Context, Result};
use xamp::Keyring;

pub(crate) fn draw() -> Result<Keyring> {
    Ok(Keyring::parse(Keyring::generate_line()?)?)
}

/// For `xampd --key-file`.
pub(crate) fn write(path: &Path) -> Result<()> {
    let file = File::options().write(true).create_new(true).mode(0o600).open(path);
    file.and_then(|mut file| file.write_all(Keyring::generate_line()?.as_bytes()))
        .with_context(|| format!("cannot write {path:?}"))
}

/// For a report's heading.
pub(crate) fn mention(has_key: bool) -> &'static str {
    if has_key { ", with a key" } else { "" }
}
