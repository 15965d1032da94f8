//! `xampd`: one station and its socket, on one thread, in the foreground.

pub(crate) mod config;
mod log;
mod resources;
mod signals;

use std::path::PathBuf;

use nix::sys::signalfd::SignalFd;
use xamp::{Builder, Station, Status};
use xamp_dialog::Server;

pub(crate) use self::config::value;
use self::config::{Options, Settings};
use self::log::Log;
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
    /// Print what the flags and the file set, as TOML, and exit
    #[arg(long)]
    check_config: bool,
}

pub(crate) fn run(arguments: Arguments) -> Result<(), Stop> {
    let settings = Settings::gather(arguments.options, arguments.config.as_deref())?;
    if arguments.check_config {
        return exit::print(settings);
    }
    let signals = signals::stop_signals()?;
    let log = Log::start(settings.log_level)?;
    // The last line takes the log's way too, or a full pipe would keep the program from ending.
    let outcome = serve(&settings, signals, &log)
        .map_err(|stop| stop.say_through("xampd", |line| log.put(line.as_bytes())));
    log.await_written();
    outcome
}

fn serve(settings: &Settings, signals: SignalFd, log: &Log) -> Result<(), Stop> {
    resources::raise_open_file_limit();

    // The socket comes first: a second xampd must not disturb the interface of a running one.
    let mut server = bind(settings)?;
    server.show_counter("log_output_dropped", log.dropped_lines.clone());
    server.stop_on(signals).map_err(signals::unwatchable)?;
    let mut station = describe_station(settings).open().map_err(Stop::failed)?;
    // Only now, so that the threads that sleep stay free to run anywhere.
    settings.cpu.map_or(Ok(()), resources::pin_this_thread)?;
    if settings.lock_memory {
        resources::lock_memory()?;
    }

    let Status { station: name, cluster, .. } = station.status();
    let Settings { socket, fault, .. } = settings;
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
    fn set<T>(station: Builder, value: Option<T>, setter: fn(Builder, T) -> Builder) -> Builder {
        value.into_iter().fold(station, setter)
    }
    let mut station =
        Station::builder().link(settings.link).wait(settings.wait).faults(settings.faults());
    station = station.busy_poll(settings.busy_poll);
    station = set(station, settings.interface.first(), Builder::interface);
    station = set(station, settings.name.as_ref(), Builder::name);
    station = set(station, settings.cluster.as_ref(), Builder::cluster);
    station = set(station, settings.expect, Builder::expect);
    station = set(station, settings.tie_breaker.as_ref(), Builder::tie_breaker);
    station = set(station, settings.suspect_after, Builder::suspect_after);
    set(station, settings.remove_after, Builder::remove_after)
}
