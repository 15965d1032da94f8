//! A skip is seen on a developer's machine, and fails in CI.

#![forbid(unsafe_code)]

use std::process::{Command, Output};
use std::{env, thread};

const SKIPPER_VARIABLE: &str = "XAMP_LAB_TEST_SKIPPER";

/// Runs the calling test in a child, where it skips. Returns `None` in that child.
fn skip_in_a_child(environment: &[(&str, &str)]) -> Option<Output> {
    if env::var_os(SKIPPER_VARIABLE).is_some() {
        xamp_lab::skip("no privilege");
        return None;
    }
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", thread::current().name().unwrap()]);
    command.env_remove("CI").env_remove("RUST_TEST_NOCAPTURE").env(SKIPPER_VARIABLE, "1");
    Some(command.envs(environment.iter().copied()).output().unwrap())
}

#[test]
fn a_skip_is_visible() {
    let Some(output) = skip_in_a_child(&[]) else { return };
    assert!(output.status.success());
    assert_eq!(
        String::from_utf8_lossy(&output.stderr),
        "skipped: a_skip_is_visible: no privilege\n"
    );
}

#[test]
fn a_skip_fails_in_ci() {
    let Some(output) = skip_in_a_child(&[("CI", "true")]) else { return };
    assert!(!output.status.success());
    assert!(String::from_utf8_lossy(&output.stdout).contains("a_skip_fails_in_ci: no privilege"));
}
