//! `xamp-directory`: one server of one domain, on one thread, in the foreground.

mod options;
mod page;
mod reload;
mod serving;
mod settings;

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use nix::sys::signalfd::SignalFd;
use xamp_directory::ServerConfig;
use xamp_directory::net::Driver;

use self::options::Options;
use self::page::Page;
use self::reload::Reloader;
use self::serving::Remote;
use self::settings::Settings;
use crate::daemon::log::{Log, LogFormat};
use crate::daemon::supervisor::Supervisor;
use crate::daemon::{keys, metrics, resources, signals};
use crate::exit::{self, Stop};

pub(crate) const PROGRAM: &str = "xamp-directory";

/// Serves one domain of xAMp's directory, which knows the members of groups across LANs.
/// It stays in the foreground, logs to standard error, and keeps nothing on disk.
/// On SIGHUP it reads its parents, peers, permanent groups and keys again.
#[derive(clap::Parser)]
#[command(name = PROGRAM, version, verbatim_doc_comment)]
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
        stop.say_through(PROGRAM, |line| exit::write_to_stderr(&format.last_line(line)))
    };
    let flagged_format = arguments.options.log_format.unwrap_or_default();
    let settings =
        Settings::gather(&arguments).map_err(|why| say(flagged_format, Stop::Usage(why)))?;
    let Settings { log_level, log_format, .. } = settings;
    let outcome = if arguments.check_config {
        keys::check(&settings, [settings.key_file.as_deref(), None], log_level, log_format)
    } else {
        start(arguments, settings)
    };
    outcome.map_err(|stop| say(log_format, stop))
}

fn start(arguments: Arguments, settings: Settings) -> Result<(), Stop> {
    let supervisor = Supervisor::find()?;
    keys::hold_back_signal()?;
    let signals = signals::stop_signals()?;
    let log = Log::start(settings.log_level, settings.log_format)?;
    serve(arguments, settings, supervisor, signals, &log)
        .inspect(|()| log.finish(None))
        .map_err(|stop| stop.say_through(PROGRAM, |line| log.finish(Some(line))))
}

fn serve(
    arguments: Arguments,
    settings: Settings,
    supervisor: Option<Supervisor>,
    signals: SignalFd,
    log: &Log,
) -> Result<(), Stop> {
    resources::raise_open_file_limit();
    let keyring = settings.key_file.as_deref().map(keys::read).transpose()?;
    let failure = |cause| Stop::Failed(format!("cannot serve: {cause}"));
    let mut driver = Driver::new(keyring.clone()).map_err(failure)?;
    let listen = listen(&mut driver, &settings.listen)?;
    let config = ServerConfig {
        domain: settings.domain.clone(),
        listen,
        parents: settings.parent.clone(),
        peers: settings.peer.clone(),
        permanent: settings.permanent.clone(),
        seed: getrandom::u64().map_err(|cause| failure(cause.into()))?,
    };
    let (remote, orders) = Remote::new(driver.waker());
    remote.clone().stop_on(signals)?;
    let page = |address| export(address, remote.clone(), keyring.is_some(), listen, log);
    let metrics = settings.metrics.map(page).transpose()?;

    let domain = settings.domain.clone();
    tracing::info!("serving {domain} at {listen}");
    if let Some(address) = metrics {
        tracing::info!("metrics are at http://{address}/metrics");
    }
    match &keyring {
        Some(keyring) => keys::announce(keyring),
        None if listen.ip().to_canonical().is_loopback() => {}
        None => tracing::warn!(
            "there is no key, so whoever reaches {listen} can read and forge the directory: \
             give --key-file"
        ),
    }

    let reloader =
        Reloader { arguments, settings, keyring, config: config.clone(), remote: remote.clone() };
    keys::on_signal(move || reloader.reload())?;
    if let Some(supervisor) = supervisor {
        supervisor.report_on(move || remote.await_turn())?;
    }
    serving::run(driver, config, &orders).map_err(failure)?;
    tracing::info!("no longer serving {domain}");
    Ok(())
}

/// A name stands for the first of its addresses that this host can listen on.
fn listen(driver: &mut Driver, place: &str) -> Result<SocketAddr, Stop> {
    let listened = place.to_socket_addrs().and_then(|addresses| {
        let mut outcome = Err(std::io::ErrorKind::AddrNotAvailable.into());
        for address in addresses {
            outcome = driver.listen(address);
            // Moving on from a port in use would start a second server beside the first.
            if outcome.as_ref().err().is_none_or(|it| it.kind() == std::io::ErrorKind::AddrInUse) {
                break;
            }
        }
        outcome
    });
    listened.map_err(|cause| {
        let cure = "give --listen an address of this host, and a free port";
        Stop::Failed(format!("cannot listen on {place}: {cause}; {cure}"))
    })
}

fn export(
    address: SocketAddr,
    remote: Remote,
    is_encrypted: bool,
    listen: SocketAddr,
    log: &Log,
) -> Result<SocketAddr, Stop> {
    let dropped_scrapes = Arc::<AtomicU64>::default();
    let counters = vec![
        ("log_output_dropped", log.dropped_lines.clone()),
        ("log_repeats_counted", log.repeated_lines.clone()),
        ("metrics_scrapes_dropped", dropped_scrapes.clone()),
    ];
    let page = Page { listen, is_encrypted, counters };
    metrics::export(address, dropped_scrapes, move |limit| {
        remote.status(limit).map(|status| page.render(&status))
    })
}
