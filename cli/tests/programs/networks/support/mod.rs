//! What the tests of networks share.

mod chat;
mod key_file;
mod names;
mod node;
mod wiretap;

use std::fmt::Debug;
use std::thread;

use xamp_lab::{Lab, LabBuilder, lab_or_skip};

pub(super) use self::chat::{Chat, numbers_of};
pub(super) use self::key_file::{KeyFile, assert_hidden, new_key};
pub(super) use self::names::Names;
pub(super) use self::node::{Node, await_cluster, start_cluster};
pub(super) use self::wiretap::Wiretap;

pub(super) const XDP: &str = "--interface lan0 --link xdp";
pub(super) const PACKET: &str = "--interface lan0 --link packet";
pub(super) const MULTICAST: &str = "--interface lan0 --link udp";
/// Only the first host is named, and with no interface nothing is multicast.
pub(super) const UNICAST: &str = "--peer 10.77.0.1";

/// Runs a story once for each case, each in a lab of its own. They mostly wait, so they run at once.
pub(super) fn side_by_side<C: Debug + Send>(
    cases: impl IntoIterator<Item = C>,
    lab_for: impl Fn(&C) -> LabBuilder,
    story: impl Fn(&Lab, C) + Sync,
) {
    let with_lab = |case| Some((lab_or_skip(lab_for(&case))?, case));
    let Some(cases) = cases.into_iter().map(with_lab).collect::<Option<Vec<_>>>() else { return };
    thread::scope(|scope| {
        for (lab, case) in cases {
            let (story, named) = (&story, thread::Builder::new().name(format!("{case:?}")));
            named.spawn_scoped(scope, move || story(&lab, case)).unwrap();
        }
    });
}

pub(super) fn hosts(count: usize) -> LabBuilder {
    Lab::builder().hosts(count)
}
