//! Labs for tests, and what a test does when it cannot have one.

#![forbid(unsafe_code)]

use std::cell::Cell;
use std::fmt::Display;
use std::io::{self, Write};
use std::process::{Command, Stdio};
use std::{env, thread};

use crate::sys::{self, UserNamespace};
use crate::{Lab, LabBuilder, LabError};

/// Set for a test that is being run again, so that it is run no third time.
const RERUN_VARIABLE: &str = "XAMP_LAB_RERUN";

thread_local! {
    static WAS_RERUN: Cell<bool> = const { Cell::new(false) };
}

/// Builds a lab for a test. On `None` the test has nothing left to do, and should return.
///
/// The test harness has threads, so it cannot enter a user namespace. Without root, this therefore
/// runs the calling test again from its start, in a child process that is in one, and returns
/// `None` once it has passed there. So call this first in the test, on the test's own thread.
/// Where namespaces cannot be made either way, it calls [`skip`].
///
/// ```
/// # let _ = xamp_lab::gain_privileges();
/// let Some(lab) = xamp_lab::lab_or_skip(xamp_lab::Lab::builder().hosts(3)) else { return };
/// assert_eq!(lab.hosts().len(), 3);
/// ```
///
/// # Panics
///
/// If a setting is out of range, if the test fails in the child, or as [`skip`] does.
#[track_caller]
pub fn lab_or_skip(builder: LabBuilder) -> Option<Lab> {
    match builder.build() {
        Ok(lab) => return Some(lab),
        Err(error @ LabError::OutOfRange { .. }) => panic!("{error}"),
        Err(LabError::Unprivileged) if WAS_RERUN.replace(true) => {}
        Err(LabError::Unprivileged) => rerun_in_user_namespace().unwrap_or_else(skip),
        Err(error) => skip(error),
    }
    None
}

/// Says that the calling test lacks a privilege, as `skipped: <test>: <reason>` on standard error.
/// The test should then return.
///
/// # Panics
///
/// If the environment variable `CI` is set, since a skip there would hide that nothing was tested.
#[track_caller]
pub fn skip(reason: impl Display) {
    let line = format!("skipped: {}: {reason}\n", test_name());
    assert!(env::var_os("CI").is_none(), "CI is set, so no test may be {}", line.trim_end());
    // The harness captures `eprintln!` and hides it when the test passes, but not this.
    let _ = io::stderr().write_all(line.as_bytes());
}

/// The harness names each test's thread after the test.
fn test_name() -> String {
    thread::current().name().unwrap_or("main").to_owned()
}

fn rerun_in_user_namespace() -> Result<(), LabError> {
    let test = test_name();
    if test == "main" || env::var_os(RERUN_VARIABLE).is_some() {
        return Err(LabError::Unprivileged);
    }
    let user_namespace = UserNamespace::prepare();
    user_namespace.rehearse().map_err(LabError::UserNamespaceDenied)?;

    let failed = || LabError::during("run the test again in a user namespace");
    let mut command = Command::new(env::current_exe().map_err(failed())?);
    command.args(["--exact", &test]).env(RERUN_VARIABLE, "1").stderr(Stdio::inherit());
    user_namespace.wrap(&mut command);
    sys::die_with_parent(&mut command);
    let output = command.output().map_err(failed())?;

    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "failed in a user namespace ({}):\n{report}", output.status);
    // The harness also succeeds when this thread's name is no test's, having run nothing.
    if report.contains("running 1 test") { Ok(()) } else { Err(LabError::Unprivileged) }
}
