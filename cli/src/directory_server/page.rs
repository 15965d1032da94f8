//! The metrics that a server's status gives.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use xamp_directory::{Parent, ServerStatus};

use crate::daemon::metrics::exposition::Exposition;

/// What the program knows and the server does not.
pub(super) struct Page {
    pub(super) listen: SocketAddr,
    pub(super) is_encrypted: bool,
    pub(super) counters: Vec<(&'static str, Arc<AtomicU64>)>,
}

impl Page {
    pub(super) fn render(&self, status: &ServerStatus) -> String {
        let (mut page, health) = (Exposition::default(), &status.health);
        let listen = self.listen.to_string();
        let identity = vec![
            ("domain", health.domain.as_str()),
            ("listen", &listen),
            ("version", env!("CARGO_PKG_VERSION")),
        ];
        page.add("directory_info", "Who this server is.", [(identity, 1.0)]);
        let has_parent = status.is_host && health.parent != Parent::None;
        for (name, help, truth) in [
            ("directory_encrypted", "Whether links are encrypted.", Some(self.is_encrypted)),
            ("directory_host", "Whether this server is its ring's host.", Some(status.is_host)),
            (
                "directory_parent_up",
                "Whether the domain is linked to its parent.",
                has_parent.then_some(health.parent == Parent::Linked),
            ),
        ] {
            page.add_one(name, help, truth.map(f64::from));
        }
        // A server that has restarted can be listed twice for a moment, and a series cannot.
        let mut servers = BTreeMap::<&str, bool>::new();
        health.servers.iter().for_each(|it| *servers.entry(&it.address).or_default() |= it.is_up);
        let servers = servers.into_iter().map(|(at, is_up)| (vec![("address", at)], is_up.into()));
        page.add("directory_server_up", "Whether that server is in this one's ring.", servers);
        for (name, size) in &status.gauges {
            let help = format!("The size of the table {name}.");
            page.add_one(&format!("directory_{name}"), &help, Some(*size as f64));
        }
        let own = self.counters.iter().map(|(name, count)| (*name, count.load(Ordering::Relaxed)));
        for (name, count) in status.counters.iter().copied().chain(own) {
            let help = format!("The counter {name}.");
            page.add_one(&format!("{name}_total"), &help, Some(count as f64));
        }
        page.0
    }
}
