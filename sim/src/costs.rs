//! What membership and messages cost, in frames, on a LAN that loses nothing.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use xamp::engine::describe_frame;
use xamp::{Qos, WhenFull};
use xamp_abstract_net::Protocol;

use crate::{Cluster, Member, Setup, Trace};

const SUSPECT_AFTER: Duration = Duration::from_millis(250);
const IDLE_SECONDS: u64 = 4;
const STREAMED_MESSAGES: usize = 5000;
/// The frames that watch and diagnose stations, and take no part in a view change.
const MONITORING: [&str; 6] = ["heartbeat", "beacon", "call", "echo", "probe", "findings"];

/// The frames that all stations together send for one change, monitoring and the clock aside.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChangeCost {
    /// Those about station membership.
    pub station_frames: u64,
    /// Those of every layer.
    pub all_frames: u64,
}

/// Frames a second at one station of an idle cluster.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct IdleCost {
    /// The mean over the stations.
    pub mean: f64,
    /// At the busiest station.
    pub most: f64,
}

/// The costs of a cluster with the default timeout, and one group with a member on every station.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Costs {
    /// A station crashes.
    pub crash: ChangeCost,
    /// A station stops.
    pub leave: ChangeCost,
    /// A station starts, with no member.
    pub join: ChangeCost,
    /// A member joins the group that is on every station.
    pub wide_group_join: ChangeCost,
    /// A member joins a group that is on one other station.
    pub narrow_group_join: ChangeCost,
    /// The frames that all send for one atomic message of 64 bytes, in an idle group.
    pub lone_message_frames: f64,
    /// The same for each of a long stream of them.
    pub streamed_message_frames: f64,
    /// What a station sends while nothing happens.
    pub idle_sent: IdleCost,
    /// What it receives meanwhile.
    pub idle_received: IdleCost,
}

impl Costs {
    /// Measures a cluster of 3 to 128 stations. An error is the first problem that the cluster had.
    pub fn measure(stations: usize) -> Result<Self, String> {
        let setup = Setup { expect: true, suspect_after: SUSPECT_AFTER, ..Setup::new(stations) };
        let cluster = &mut Cluster::new(setup, Trace::off());
        for station in 0..stations {
            cluster.start(station);
            join(cluster, station, "wide");
        }
        join(cluster, 1, "narrow");
        cluster.settle();
        let [idle_sent, idle_received] =
            ["frames_sent", "frames_received"].map(|counter| idle_cost(cluster, counter));
        let last = stations - 1;
        let costs = Self {
            lone_message_frames: message_cost(cluster, 1),
            streamed_message_frames: message_cost(cluster, STREAMED_MESSAGES),
            narrow_group_join: change_cost(cluster, |it| join(it, 2, "narrow")),
            crash: change_cost(cluster, |it| it.crash(last)),
            join: change_cost(cluster, |it| it.start(last)),
            wide_group_join: change_cost(cluster, |it| join(it, last, "wide")),
            leave: change_cost(cluster, |it| it.stop(last)),
            idle_sent,
            idle_received,
        };
        cluster.problems().into_iter().next().map_or(Ok(costs), Err)
    }
}

fn join(cluster: &mut Cluster, station: usize, group: &str) {
    if let Err(error) = cluster.join(station, group, None, WhenFull::Block) {
        cluster.fail(format!("Conduct: s{station} refuses a join: {error}"));
    }
}

fn message_cost(cluster: &mut Cluster, messages: usize) -> f64 {
    let before = cluster.traffic().group_frames;
    (0..messages).for_each(|_| cluster.send(Member(0), Qos::Atomic, 64));
    cluster.settle();
    (cluster.traffic().group_frames - before) as f64 / messages as f64
}

fn idle_cost(cluster: &mut Cluster, counter: &str) -> IdleCost {
    let read = |cluster: &Cluster| -> Vec<u64> {
        cluster.running().map(|station| cluster.counter(station, counter)).collect()
    };
    let before = read(cluster);
    cluster.run_for(Duration::from_secs(IDLE_SECONDS));
    let counts = read(cluster).into_iter().zip(&before).map(|(after, before)| after - before);
    let rates: Vec<_> = counts.map(|count| count as f64 / IDLE_SECONDS as f64).collect();
    IdleCost {
        mean: rates.iter().sum::<f64>() / rates.len() as f64,
        most: rates.into_iter().fold(0.0, f64::max),
    }
}

fn change_cost(cluster: &mut Cluster, change: impl FnOnce(&mut Cluster)) -> ChangeCost {
    let cost = Rc::new(Cell::new(ChangeCost::default()));
    let sum = cost.clone();
    cluster.set_tap(Some(Box::new(move |sent| {
        let is_of_stations = sent.protocol == Protocol::Stations;
        let is_routine = |line: String| MONITORING.iter().any(|kind| line.starts_with(kind));
        if sent.protocol != Protocol::Clock
            && !(is_of_stations && is_routine(describe_frame(sent.frame)))
        {
            let station_frames = sum.get().station_frames + u64::from(is_of_stations);
            sum.set(ChangeCost { station_frames, all_frames: sum.get().all_frames + 1 });
        }
    })));
    change(cluster);
    cluster.settle();
    cluster.set_tap(None);
    cost.get()
}
