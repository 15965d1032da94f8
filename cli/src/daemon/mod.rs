//! `xampd`: one station and its socket, on one thread, in the foreground.

pub(crate) mod config;
pub(crate) mod keys;
pub(crate) mod log;
pub(crate) mod metrics;
mod privileges;
pub(crate) mod resources;
pub(crate) mod signals;
pub(crate) mod supervisor;

use std::path::PathBuf;

use nix::sys::signalfd::SignalFd;
use xamp::{Builder, Station, Status};
use xamp_dialog::{DirectoryLink, Server, ServerBuilder};

pub(crate) use self::config::value;
use self::config::{Options, Settings};
use self::log::{Log, LogFormat};
use self::privileges::Account;
use self::supervisor::Supervisor;
use crate::exit::{self, Stop};

/// Runs an xAMp station, and offers it to this host's programs on a Unix socket.
/// It stays in the foreground and logs to standard error. On SIGTERM or SIGINT it leaves cleanly.
/// On SIGHUP it reads its key files again.
#[derive(clap::Parser)]
#[command(name = "xampd", version, verbatim_doc_comment)]
pub(crate) struct Arguments {
    #[command(flatten)]
    options: Options,
    /// A TOML file whose keys are the flags above; flags win
    #[arg(long, value_name = "PATH")]
    config: Option<PathBuf>,
    /// Print what the flags and the file set, as TOML, check the key file, and exit
    #[arg(long)]
    check_config: bool,
}

pub(crate) fn run(arguments: Arguments) -> Result<(), Stop> {
    let say = |format: LogFormat, stop: Stop| {
        stop.say_through("xampd", |line| exit::write_to_stderr(&format.last_line(line)))
    };
    let flagged_format = arguments.options.log_format.unwrap_or_default();
    let settings = Settings::gather(arguments.options, arguments.config.as_deref())
        .map_err(|stop| say(flagged_format, stop))?;
    let outcome = if arguments.check_config {
        keys::check(&settings, settings.key_files(), settings.log_level, settings.log_format)
    } else {
        start(&settings)
    };
    outcome.map_err(|stop| say(settings.log_format, stop))
}

fn start(settings: &Settings) -> Result<(), Stop> {
    let supervisor = Supervisor::find()?;
    if settings.key_files() != [None, None] || supervisor.is_some() {
        keys::hold_back_signal()?;
    }
    let account = settings.user.as_deref().map(Account::prepare).transpose()?;
    let signals = signals::stop_signals()?;
    let log = Log::start(settings.log_level, settings.log_format)?;
    // The last line takes the log's way too, or a full pipe would keep the program from ending.
    serve(settings, account, supervisor, signals, &log)
        .inspect(|()| log.finish(None))
        .map_err(|stop| stop.say_through("xampd", |line| log.finish(Some(line))))
}

fn serve(
    settings: &Settings,
    account: Option<Account>,
    supervisor: Option<Supervisor>,
    signals: SignalFd,
    log: &Log,
) -> Result<(), Stop> {
    resources::raise_open_file_limit();
    let [keyring, directory_keyring] = keys::follow(settings.key_files())?;
    let directory_keyring = directory_keyring.or(keyring.clone());
    if directory_keyring.is_none() && supervisor.is_some() {
        keys::decline_reloads()?;
    }

    // The socket comes first: a second xampd must not disturb the interface of a running one.
    let mut server = bind(settings)?;
    server.show_counter("log_output_dropped", log.dropped_lines.clone());
    server.show_counter("log_repeats_counted", log.repeated_lines.clone());
    server.stop_on(signals).map_err(signals::unwatchable)?;
    let metrics =
        settings.metrics.map(|it| metrics::export_station(it, &mut server)).transpose()?;
    if let Some(supervisor) = supervisor {
        let station = server.probe();
        supervisor.report_on(move || station.await_turn())?;
    }
    let mut station =
        set(describe_station(settings), keyring, Builder::keys).open().map_err(Stop::failed)?;
    if !settings.directory.is_empty() {
        let link = DirectoryLink::new(&settings.directory);
        (server.use_directory(&mut station, set(link, directory_keyring, DirectoryLink::keys)))
            .map_err(|cause| Stop::Failed(format!("cannot use the directory: {cause}")))?;
    }
    // Only now, so that the threads that sleep stay free to run anywhere.
    settings.cpu.map_or(Ok(()), resources::pin_this_thread)?;
    if settings.lock_memory {
        resources::raise_locked_memory_limit();
    }
    if let Some(account) = account {
        if settings.busy_poll {
            // The link turns it on at its first poll, which takes a capability.
            station.poll();
        }
        account.assume()?;
        settings.key_files().into_iter().flatten().for_each(keys::warn_if_out_of_reach);
    }
    // Only now, so that it is tried without the capabilities that have just gone.
    if settings.lock_memory {
        resources::lock_memory()?;
    }

    let Status { station: name, cluster, .. } = station.status();
    let Settings { socket, fault, .. } = settings;
    tracing::info!("station {name} of cluster {cluster} serves {socket:?}");
    if let Some(address) = metrics {
        tracing::info!("metrics are at http://{address}/metrics");
    }
    if let Some(user) = &settings.user {
        tracing::info!("running as user {user}, with no privileges");
    }
    if !fault.is_empty() {
        tracing::warn!("injecting faults: {}", fault.join(" "));
    }
    server.run(station).map_err(|cause| {
        let text = format!("cannot go on serving: {cause}");
        match cause.get_ref().and_then(|it| it.downcast_ref()) {
            Some(xamp::ShutDownError::NameInUse(_)) => Stop::NameInUse(text),
            _ => Stop::Failed(text),
        }
    })?;
    tracing::info!("station {name} has stopped");
    Ok(())
}

fn bind(settings: &Settings) -> Result<Server, Stop> {
    let mut server = Server::builder(&settings.socket);
    server = set(server, settings.socket_group.as_ref(), ServerBuilder::group);
    server = set(server, settings.max_connections, ServerBuilder::max_connections);
    server = set(server, settings.max_members, ServerBuilder::max_members);
    server = set(server, settings.max_buffered, ServerBuilder::max_buffered_bytes);
    server.bind().map_err(Stop::failed)
}

fn set<B, T>(builder: B, value: Option<T>, setter: fn(B, T) -> B) -> B {
    value.into_iter().fold(builder, setter)
}

pub(crate) fn describe_station(settings: &Settings) -> Builder {
    let mut station =
        Station::builder().link(settings.link).wait(settings.wait).faults(settings.faults());
    station = station.busy_poll(settings.busy_poll);
    station = settings.interface.iter().fold(station, Builder::interface);
    station = settings.peer.iter().cloned().fold(station, Builder::peer);
    station = set(station, settings.listen, Builder::listen);
    station = set(station, settings.name.as_ref(), Builder::name);
    station = set(station, settings.cluster.as_ref(), Builder::cluster);
    station = set(station, settings.expect, Builder::expect);
    station = set(station, settings.tie_breaker.as_ref(), Builder::tie_breaker);
    station = set(station, settings.suspect_after, Builder::suspect_after);
    set(station, settings.remove_after, Builder::remove_after)
}
