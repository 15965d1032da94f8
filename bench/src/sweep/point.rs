//! The measurements at one step of a sweep.

use std::collections::HashSet;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use xamp::{Event, JoinOptions, Station};
use xamp_lab::{Fault, Lab};

use super::axis::Setup;
use crate::PATIENCE;
use crate::port::Direct;
use crate::rounds::Rounds;
use crate::trial::{self, Load, Pace};
use crate::troupe::Stage;

const NAP: Duration = Duration::from_millis(5);

#[derive(Default, serde::Serialize)]
pub(super) struct Point {
    pub(super) step: f64,
    pub(super) p50_ns: Rounds,
    pub(super) p99_ns: Rounds,
    pub(super) messages_per_s: Rounds,
    pub(super) bytes_per_s: Rounds,
    /// Sent by all stations together.
    pub(super) frames_per_message: Rounds,
    /// Of all stations together, with the kernel's share and so the lab's switch.
    pub(super) cpu_ns_per_message: Rounds,
    /// How much the process grew from the first quarter of the load to the last.
    pub(super) memory_growth_kib: Rounds,
    /// With an offered load: one sender's flood, just before.
    #[serde(skip_serializing_if = "Rounds::is_empty")]
    pub(super) peak_messages_per_s: Rounds,
}

impl Point {
    /// Adds one round, and returns the kind of link.
    pub(super) fn measure(
        &mut self,
        setup: Setup,
        stage: &Stage,
        time: Duration,
    ) -> Result<&'static str> {
        let lab = Lab::new(setup.stations)?;
        let mut ports = form_groups(stage.open(&lab)?, setup.idle_groups)?;
        if setup.loss > 0.0 {
            let faults = (0..setup.stations).map(|host| Fault::to_host(host).share(setup.loss));
            lab.set_faults(&Vec::from_iter(faults))?;
        }
        let alone = |pace| Load { size: setup.size, senders: 1, pace, time };
        let (pace, lone) = match setup.offered {
            Some(share) => {
                let peak = trial::measure(&mut ports, alone(Pace::Flood))?.messages_per_s();
                self.peak_messages_per_s.add(peak);
                (Pace::Rate(share * peak), None)
            }
            None => (Pace::Flood, Some(trial::measure(&mut ports, alone(Pace::OneByOne))?)),
        };
        let load = Load { senders: setup.senders, ..alone(pace) };
        trial::warm_up(&mut ports, load)?;

        let (frames, cpu_ns) = (frames_sent(&mut ports), cpu_used_ns()?);
        let watch = thread::spawn(move || memory_growth_kib(time));
        let busy = trial::run(&mut ports, load)?;
        self.cpu_ns_per_message.add((cpu_used_ns()? - cpu_ns) / busy.messages as f64);
        self.frames_per_message.add((frames_sent(&mut ports) - frames) / busy.messages as f64);
        self.memory_growth_kib.add(watch.join().ok().flatten().context("cannot read /proc")?);
        self.messages_per_s.add(busy.messages_per_s());
        self.bytes_per_s.add(busy.messages_per_s() * setup.size as f64);
        self.p50_ns.add(lone.as_ref().unwrap_or(&busy).latency_ns(0.5));
        self.p99_ns.add(lone.as_ref().unwrap_or(&busy).latency_ns(0.99));

        let link = ports[0].station.status().link;
        // The kernel takes long over each link's rings, but can do all at once.
        thread::scope(|scope| ports.into_iter().for_each(|port| _ = scope.spawn(|| drop(port))));
        Ok(link)
    }
}

fn form_groups(mut stations: Vec<Station>, idle_groups: usize) -> Result<Vec<Direct>> {
    let count = stations.len();
    trial::together(&mut stations, |_, station, board| {
        let join = |group| station.join(&format!("idle{group}"), JoinOptions::new());
        let mut awaited: HashSet<_> = (0..idle_groups).map(join).collect::<Result<_, _>>()?;
        let give_up = Instant::now() + 2 * PATIENCE;
        while !awaited.is_empty() {
            ensure!(Instant::now() < give_up, "{} idle groups do not form", awaited.len());
            board.check()?;
            station.wait(Some(NAP));
            while let Some((member, event)) = station.next_event() {
                if matches!(event, Event::View(view) if view.members().len() == count) {
                    awaited.remove(&member);
                }
            }
        }
        board.linger(|| {
            station.wait(Some(NAP));
            Ok(())
        })
    })?;
    Direct::assemble(stations)
}

fn frames_sent(ports: &mut [Direct]) -> f64 {
    let counters = ports.iter_mut().flat_map(|port| port.station.status().counters);
    counters.filter(|(name, _)| *name == "frames_sent").map(|(_, count)| count as f64).sum()
}

fn cpu_used_ns() -> Result<f64> {
    let usage = getrusage(UsageWho::RUSAGE_SELF)?;
    Ok((usage.user_time() + usage.system_time()).num_nanoseconds() as f64)
}

fn memory_growth_kib(time: Duration) -> Option<f64> {
    let [early, late] = [time / 4, time * 2 / 3].map(|wait| {
        thread::sleep(wait);
        crate::cluster::resident_kib(std::process::id(), "VmRSS:")
    });
    Some(late? as f64 - early? as f64)
}
