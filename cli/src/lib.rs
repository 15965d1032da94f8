//! The insides of the programs `xampd`, `xamp-directory` and `xamp`. They share a library because
//! the demo runs the others. To use xAMp from Rust, see the crates `xamp` and `xamp-dialog`.

#![forbid(unsafe_code)]

mod client;
mod daemon;
mod demo;
mod directory_server;
mod doctor;
mod exit;
mod json;
mod text;
mod top;

use std::process::ExitCode;

#[cfg(feature = "unstable-fuzzing")]
#[doc(hidden)]
pub use daemon::config::fuzzing::read_config;

/// The whole of `xampd`.
#[doc(hidden)]
pub fn xampd() -> ExitCode {
    exit::run("xampd", daemon::run)
}

/// The whole of `xamp-directory`.
#[doc(hidden)]
pub fn xamp_directory() -> ExitCode {
    exit::run(directory_server::PROGRAM, directory_server::run)
}

/// The whole of `xamp`.
#[doc(hidden)]
pub fn xamp() -> ExitCode {
    exit::run("xamp", client::run)
}
