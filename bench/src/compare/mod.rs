//! `compare`: xAMp, Corosync and Cyclone DDS on one lab. They take turns within each round, so that
//! the machine's moods fall on all alike, and only one of them runs at a time.

mod corosync;
mod cpg;
mod cyclone;
mod report;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use xamp::Station;

use self::corosync::{Corosync, Transport};
use self::report::{Report, System};
use crate::cluster::{Cluster, Site, StationOptions, words};
use crate::options::within;
use crate::port::{Direct, Port, Socket};
use crate::speed::Speed;
use crate::trial;

/// Corosync takes a larger message only in pieces.
const LARGEST_BYTES: usize = 512 << 10;

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// Run N hosts on a private LAN on this machine
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = within(2, 16))]
    lab: usize,

    /// The sizes of the messages
    #[arg(long, value_name = "BYTES", default_value = "64,1024", value_delimiter = ',')]
    #[arg(value_parser = within(cyclone::SMALLEST_BYTES, LARGEST_BYTES))]
    size: Vec<usize>,

    /// Leave out all systems but these
    #[arg(long, value_name = "SYSTEM", value_delimiter = ',')]
    only: Vec<System>,

    /// How many times to measure each system
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = within(1, 1000))]
    rounds: usize,

    /// How long each figure is measured in a round
    #[arg(long, value_name = "MS", default_value_t = 1000, value_parser = within(1, 10_000))]
    round_ms: usize,

    #[command(flatten)]
    stations: StationOptions,

    /// Write compare.json and compare.svg to this folder
    #[arg(long, value_name = "FOLDER")]
    out: Option<PathBuf>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    let out = options.out.as_deref().map(crate::plot::Folder::create).transpose()?;
    let mut report = Report::new(options.lab, options.rounds, &options.size);
    let mut systems = System::ALL.to_vec();
    systems.retain(|system| options.only.is_empty() || options.only.contains(system));
    systems.retain(|&system| {
        let obstacle = match system {
            System::Socket | System::SocketUdp | System::Linked => None,
            System::CorosyncUdp | System::CorosyncKnet => corosync::obstacle(),
            System::Cyclone => cyclone::obstacle(),
        };
        obstacle.map(|why| report.leave_out(system, why)).is_none()
    });
    Site::with(&options.stations, |site| {
        let mut cluster = Cluster::lay_out(site, options.lab)?;
        let bar = crate::node::progress_bar(options.rounds);
        for _ in 0..options.rounds {
            for &system in &systems {
                bar.set_message(system.title());
                cluster.watch()?;
                let samples = measure(system, &mut cluster, options);
                report.add(system, &samples.context(system.title())?);
            }
            bar.inc(1);
        }
        bar.finish_and_clear();
        Ok(())
    })?;
    report.conclude();
    out.map_or(Ok(()), |out| out.write("compare", &report, &report.plot()?))?;
    crate::print_report(&report, options.json)
}

/// Starts a system, measures it at each size, and stops it.
fn measure(system: System, cluster: &mut Cluster<'_>, options: &Options) -> Result<Vec<Speed>> {
    let (hosts, time) = (0..options.lab, Duration::from_millis(options.round_ms as u64));
    match system {
        System::Socket | System::SocketUdp => {
            let flags = if system == System::SocketUdp { "--link udp" } else { "" };
            cluster.start_all(|_| words(flags))?;
            let ports = hosts.map(|host| Socket::join(cluster.connect(host)?));
            let samples = measure_ports(ports.collect::<Result<_>>()?, &options.size, time)?;
            cluster.stop_all()?;
            Ok(samples)
        }
        System::Linked => {
            let ports = hosts.map(|host| {
                let station = Station::builder().name(format!("s{host}")).expect(options.lab);
                let station = station.interface(xamp_lab::INTERFACE);
                let station = station.suspect_after(options.stations.suspect_after);
                Direct::join(cluster.lab.host(host).run(|| station.open())??)
            });
            measure_ports(ports.collect::<Result<_>>()?, &options.size, time)
        }
        System::CorosyncUdp | System::CorosyncKnet => {
            let is_udp = system == System::CorosyncUdp;
            let transport = if is_udp { Transport::Udp } else { Transport::Knet };
            let corosync = Corosync::start(&cluster.lab, cluster.site.folder(), transport)?;
            measure_ports(corosync.join_all()?, &options.size, time)
        }
        System::Cyclone => {
            options.size.iter().map(|&size| cyclone::measure(&cluster.lab, size, time)).collect()
        }
    }
}

fn measure_ports(
    mut ports: Vec<impl Port + Send>,
    sizes: &[usize],
    time: Duration,
) -> Result<Vec<Speed>> {
    trial::assemble(&mut ports)?;
    sizes.iter().map(|&size| Speed::measure(&mut ports, size, time)).collect()
}

/// Where a program is installed. Daemons are often off a user's path.
fn find_program(name: &str) -> Option<PathBuf> {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let folders = std::env::split_paths(&path).chain(["/usr/sbin".into()]);
    folders.map(|folder| folder.join(name)).find(|program| program.is_file())
}
