//! One running station, and what can be asked of it.

use nix::sys::signal::Signal;
use serde_json::Value;
use xamp_dialog::Client;
use xamp_lab::{Host, Lab};

use crate::support::{Program, Site, until};

/// No stall of a loaded machine is as long, so a change of view is the network's doing.
const PATIENCE: &str = "--suspect-after 10s";

pub(crate) struct Node {
    pub(crate) name: String,
    pub(crate) station: Program,
    pub(crate) site: Site,
}

impl Node {
    #[track_caller]
    pub(crate) fn start(host: &Host, name: &str, flags: &str) -> Self {
        host.run(|| Self::start_here(name, flags)).unwrap()
    }

    /// The calling thread must be on a host.
    pub(crate) fn start_here(name: &str, flags: &str) -> Self {
        let (site, patience) =
            (Site::new(), if flags.contains("--suspect") { "" } else { PATIENCE });
        let station = site.serve(&format!("--name {name} {patience} {flags}"));
        let node = Self { name: name.to_owned(), station, site };
        // The socket listens before the link is open, but answers only then.
        node.status();
        node
    }

    pub(crate) fn kill(&mut self) {
        self.station.signal(Signal::SIGKILL);
        self.station.wait();
    }

    /// It says goodbye, so nobody waits to notice.
    pub(crate) fn stop(&mut self) {
        self.station.signal(Signal::SIGTERM);
        self.station.succeeds();
    }

    pub(crate) fn client(&self) -> Client {
        Client::connect(&self.site.socket).unwrap()
    }

    pub(crate) fn status(&self) -> Value {
        self.client().status().unwrap()
    }

    #[track_caller]
    pub(crate) fn count(&self, counter: &str) -> u64 {
        self.status()["counters"][counter].as_u64().expect(counter)
    }

    #[track_caller]
    pub(crate) fn await_status(&self, what: &str, holds: impl Fn(&Value) -> bool) {
        until(&format!("{what} at {}", self.name), || holds(&self.status()));
    }

    #[track_caller]
    pub(crate) fn await_count(&self, counter: &str, least: u64) {
        until(&format!("{counter} to be {least} at {}", self.name), || {
            self.count(counter) >= least
        });
    }

    /// Waits for a trouble whose detail holds `text`.
    #[track_caller]
    pub(crate) fn await_trouble(&self, symptom: &str, text: &str) {
        self.await_status(&format!("{symptom}: {text}"), |status| {
            let mut troubles = status["troubles"].as_array().unwrap().iter();
            troubles.any(|it| it["symptom"] == symptom && it["detail"].to_string().contains(text))
        });
    }

    /// Waits until a field of the link with this index has this value.
    #[track_caller]
    pub(crate) fn await_link(&self, index: usize, field: &str, value: impl Into<Value>) {
        let value = value.into();
        let what = format!("{field} of link {index} to be {value}");
        self.await_status(&what, |status| status["links"][index][field] == value);
    }

    pub(crate) fn log_lines_with(&self, text: &str) -> Vec<String> {
        self.station.stderr().lines().filter(|it| it.contains(text)).map(str::to_owned).collect()
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if std::thread::panicking()
            && let Ok(mut client) = Client::connect(&self.site.socket)
            && client.set_timeout(Some(std::time::Duration::from_secs(1))).is_ok()
            && let Ok(status) = client.status()
        {
            eprintln!("--- the status of {}:\n{status}", self.name);
        }
    }
}

/// Starts s1, s2 and so on, one on each host, and waits until they have met.
#[track_caller]
pub(crate) fn start_cluster<const N: usize>(lab: &Lab, flags: [&str; N]) -> [Node; N] {
    let start = |index| Node::start(lab.host(index), &format!("s{}", index + 1), flags[index]);
    let nodes = std::array::from_fn(start);
    await_cluster(&nodes);
    nodes
}

/// Waits until these stations, and no others, are in one view.
#[track_caller]
pub(crate) fn await_cluster(nodes: &[Node]) {
    until("the stations to meet", || {
        let statuses = Vec::from_iter(nodes.iter().map(Node::status));
        let has_all = |status: &Value| {
            let stations = status["stations"].as_array().unwrap();
            stations.len() == nodes.len()
                && nodes.iter().all(|it| stations.contains(&it.name[..].into()))
        };
        statuses.iter().all(|status| has_all(status) && status["view"] == statuses[0]["view"])
    });
}
