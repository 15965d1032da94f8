//! Whether a station that was given a directory reaches it.

use serde_json::Value;

use super::report::{Check, Report};
use crate::json::text;

pub(super) fn check(status: &Value, report: &mut Report) {
    let (link, station) = (&status["directory"], text(&status["station"]));
    match (link["server"].as_str(), link["trouble"].as_str()) {
        _ if link.is_null() => report.pass(Check::Directory, "none is configured"),
        (Some(server), _) => {
            report.pass(Check::Directory, format!("{}, through {server}", text(&link["domain"])));
        }
        (None, Some(trouble)) => {
            let detail = format!("no directory server is reached ({trouble})");
            let cure = "check that xamp-directory runs where --directory says, that TCP gets \
                        there, and that both have the same key";
            report.fault(Check::Directory, &station, "no-directory-server", detail, cure);
        }
        (None, None) => report.skip(Check::Directory, "the station is still looking for a server"),
    }
}
