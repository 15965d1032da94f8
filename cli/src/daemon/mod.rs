//! `xampd`: one station and its socket, on one thread, in the foreground.

mod config;
mod log;
mod signals;

use std::path::PathBuf;

use xamp::{Builder, Station};
use xamp_dialog::Server;

pub(crate) use self::config::value;
use self::config::{Options, Settings};
use crate::exit::{self, Stop};

/// Runs an xAMp station, and offers it to this host's programs on a Unix socket.
/// It stays in the foreground and logs to standard error. On SIGTERM or SIGINT it leaves cleanly.
#[derive(clap::Parser)]
#[command(name = "xampd", version, verbatim_doc_comment)]
pub(crate) struct Arguments {
    #[command(flatten)]
    options: Options,
    /// A TOML file whose keys are the flags above; flags win
    #[arg(long, value_name = "PATH")]
    config: Option<PathBuf>,
    /// Print the settings that would be used, as TOML, and exit
    #[arg(long)]
    check_config: bool,
}

pub(crate) fn run(arguments: Arguments) -> Result<(), Stop> {
    let settings = Settings::gather(arguments.options, arguments.config.as_deref())?;
    if arguments.check_config {
        return exit::print(settings);
    }
    let signals = signals::stop_signals()?;
    log::start(settings.log_level);

    // The socket comes first: a second xampd must not disturb the interface of a running one.
    let mut server = bind(&settings)?;
    server.stop_on(signals).map_err(signals::unwatchable)?;
    let station = describe_station(&settings).open().map_err(Stop::failed)?;

    let Settings { name, cluster, socket, fault, .. } = &settings;
    tracing::info!("station {name} of cluster {cluster} serves {socket:?}");
    if !fault.is_empty() {
        tracing::warn!("injecting faults: {}", fault.join(" "));
    }
    server.run(station).map_err(|cause| Stop::Failed(format!("cannot go on serving: {cause}")))?;
    tracing::info!("station {name} has stopped");
    Ok(())
}

fn bind(settings: &Settings) -> Result<Server, Stop> {
    let mut server = Server::builder(&settings.socket);
    if let Some(group) = &settings.socket_group {
        server = server.group(group);
    }
    server.bind().map_err(Stop::failed)
}

fn describe_station(settings: &Settings) -> Builder {
    let mut station = Station::builder()
        .name(&settings.name)
        .cluster(&settings.cluster)
        .link(settings.link)
        .wait(settings.wait)
        .suspect_after(settings.suspect_after)
        .remove_after(settings.remove_after)
        .faults(settings.faults());
    if let Some(interface) = settings.interface.first() {
        station = station.interface(interface);
    }
    if let Some(stations) = settings.expect {
        station = station.expect(stations);
    }
    station
}
