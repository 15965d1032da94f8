//! Whether a station answers on the socket, and if none is meant to yet, whether one could.

use std::path::Path;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use nix::unistd::{AccessFlags, eaccess};
use serde_json::Value;
use xamp_dialog::{Client, ClientError, ConnectError};

use super::host::HERE;
use super::report::{Check, Report};
use crate::json::text;

/// An AF_XDP link that finds its interface taken keeps a starting station for 2 s.
const ANSWER_LIMIT: Duration = Duration::from_secs(5);

pub(super) enum Contact {
    Station(Box<Client>, Value),
    Nobody,
    /// A station may be running, so its interface must be left alone.
    Unknown,
}

/// With `is_plan`, the settings are of a station that need not run yet.
pub(super) fn contact(path: &Path, is_plan: bool, report: &mut Report) -> Contact {
    let mut fault = |symptom, detail: String, cure: &str| {
        report.fault(Check::Socket, HERE, symptom, detail, cure);
        Contact::Nobody
    };
    match connect(path) {
        Some(Ok(client)) => ask(path, client, report),
        None => {
            blame(path, ClientError::TimedOut, report);
            Contact::Unknown
        }
        Some(Err(ConnectError::NotListening(_))) => fault(
            "stale-socket",
            format!("nobody listens on {path:?}: its station has ended"),
            "see why in xampd's log, and start it again; it replaces the file",
        ),
        Some(Err(ConnectError::NoSocket(_))) if path.exists() => fault(
            "not-a-socket",
            format!("{path:?} is no socket"),
            "move it away, or give another --socket",
        ),
        Some(Err(ConnectError::NoSocket(_))) if is_plan => {
            check_folder(path, report);
            Contact::Nobody
        }
        Some(Err(ConnectError::NoSocket(_))) => fault(
            "no-socket",
            format!("there is no socket at {path:?}"),
            "start xampd, or name its socket with --socket or XAMP_SOCKET",
        ),
        Some(Err(error)) => {
            let is_denied = matches!(error, ConnectError::Permission { .. });
            let symptom = if is_denied { "no-permission" } else { "bad-socket" };
            report.fault_from(Check::Socket, HERE, symptom, error);
            Contact::Unknown
        }
    }
}

/// Connecting blocks for ever once the queue of a hung station is full.
fn connect(path: &Path) -> Option<Result<Client, ConnectError>> {
    let ((outcome, answer), path) = (mpsc::channel(), path.to_owned());
    thread::spawn(move || _ = outcome.send(Client::connect(path)));
    answer.recv_timeout(ANSWER_LIMIT).ok()
}

fn ask(path: &Path, mut client: Client, report: &mut Report) -> Contact {
    match client.set_timeout(Some(ANSWER_LIMIT)).and_then(|()| client.status()) {
        Ok(status) => {
            let [station, cluster, version] =
                ["station", "cluster", "version"].map(|it| text(&status[it]));
            let seen =
                format!("{station} of cluster {cluster}, xampd {version}, answers on {path:?}");
            report.pass(Check::Socket, seen);
            Contact::Station(Box::new(client), status)
        }
        Err(error) => {
            blame(path, error, report);
            Contact::Unknown
        }
    }
}

pub(super) fn blame(path: &Path, error: ClientError, report: &mut Report) {
    let (symptom, detail, cure) = match error {
        ClientError::TimedOut => (
            "hung",
            format!("the station on {path:?} gave no answer in {ANSWER_LIMIT:?}"),
            "if `ps` shows xampd as stopped, send it SIGCONT; otherwise restart it",
        ),
        ClientError::Refused(refusal) => (
            "refused",
            format!("the station on {path:?} says: {refusal}"),
            "end some of its clients, or raise its --max-connections",
        ),
        error => (
            "bad-socket",
            format!("{path:?}: {error}"),
            "read xampd's log, and check that this is its socket",
        ),
    };
    report.fault(Check::Socket, HERE, symptom, detail, cure);
}

fn check_folder(path: &Path, report: &mut Report) {
    let folder = path.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
    match eaccess(folder, AccessFlags::W_OK | AccessFlags::X_OK) {
        Ok(()) => {
            report.pass(Check::Socket, format!("no station runs yet; one could create {path:?}"))
        }
        // A service manager may make the folder, and start the station as another user.
        Err(cause) => {
            let detail = format!("this user could not create {path:?}: {}", cause.desc());
            let cure = "unless a service manager provides the folder, create it for xampd's user, \
                        or give another --socket";
            report.note(Check::Socket, HERE, "no-folder", detail, cure);
            report.skip(Check::Socket, "no station runs yet");
        }
    }
}
