//! The station's settings. The flags and the config file each give [`Options`], read by the same
//! rules (`value`); laid over each other, they make the [`Settings`].

mod file;
#[cfg(feature = "unstable-fuzzing")]
pub(crate) mod fuzzing;
pub(crate) mod printing;
pub(crate) mod reader;
mod settings;
#[cfg(test)]
mod tests;
pub(crate) mod value;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use tracing::level_filters::LevelFilter;
use xamp::{LinkChoice, Listen, Peer, Wait};

pub(crate) use self::settings::{Settings, either};
use super::log::LogFormat;

/// What one source says. A new setting needs a field here, a key in `file` and one in `settings`.
#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
#[command(about = None, long_about = None)]
pub(crate) struct Options {
    /// The interface; twice for redundant links [default: none; with no --peer either, the station
    /// serves this host alone]
    #[arg(long, value_name = "IF", value_parser = value::interface)]
    interface: Vec<String>,
    /// A station to reach by UDP unicast; one is enough to find the rest; repeatable [default:
    /// multicast; port 7450]
    #[arg(long, value_name = "HOST[:PORT]", value_parser = value::peer)]
    peer: Vec<Peer>,
    /// Where the udp link listens: a port, an address, or both [default: every address of the
    /// interface or else of the host, and the
    /// first free port from 7450]
    #[arg(long, value_name = "[ADDRESS:]PORT", value_parser = value::word::<Listen>)]
    listen: Option<Listen>,
    /// Encrypt and authenticate every frame with the keys in this file; see `xamp keygen`
    #[arg(long, value_name = "PATH", value_parser = value::key_file)]
    key_file: Option<PathBuf>,
    /// A directory server of this station's domain; one is enough to find the rest; repeatable
    #[arg(long, value_name = "HOST:PORT", value_parser = value::server)]
    directory: Vec<String>,
    /// The keys for the directory's connections [default: those of --key-file]
    #[arg(long, value_name = "PATH", value_parser = value::key_file)]
    directory_key_file: Option<PathBuf>,
    /// The Unix socket to create [default: /run/xamp.sock]
    #[arg(long, value_name = "PATH", value_parser = value::socket)]
    socket: Option<PathBuf>,
    /// The Unix group, by name or number, that may use the socket [default: xampd's own]
    #[arg(long, value_name = "GROUP", value_parser = value::group)]
    socket_group: Option<String>,
    /// The most connections to the socket; an ordinary user gets half [default: 4096]
    #[arg(long, value_name = "N", value_parser = value::count, allow_negative_numbers = true)]
    max_connections: Option<usize>,
    /// The most members of all connections; an ordinary user gets half [default: 65536]
    #[arg(long, value_name = "N", value_parser = value::count, allow_negative_numbers = true)]
    max_members: Option<usize>,
    /// The memory for clients' messages; an ordinary user gets half [default: 1GiB]
    #[arg(long, value_name = "SIZE", value_parser = value::buffer_size)]
    max_buffered: Option<usize>,
    /// Become this user, by name or number, once the socket and the link are open; a re-created
    /// Ethernet interface then needs a restart
    #[arg(long, value_name = "USER", value_parser = value::user)]
    user: Option<String>,
    /// The station's name, unique in its cluster [default: the host name]
    #[arg(long, value_parser = value::name)]
    name: Option<String>,
    /// Stations of other clusters are ignored [default: xamp]
    #[arg(long, value_name = "NAME", value_parser = value::name)]
    cluster: Option<String>,
    /// How frames travel; xdp and packet mix freely, and udp needs no privilege [default: auto]
    #[arg(long, value_name = "auto|xdp|packet|udp", value_parser = value::word::<LinkChoice>)]
    link: Option<LinkChoice>,
    /// How to wait for frames [default: auto]
    #[arg(long, value_name = "auto|sleep|spin", value_parser = value::word::<Wait>)]
    wait: Option<Wait>,
    /// With the xdp link: run the card's driver on the station's thread, not by interrupt
    #[arg(long, value_name = "yes|no", value_parser = value::switch)]
    #[arg(num_args = 0..=1, default_missing_value = "yes")]
    busy_poll: Option<bool>,
    /// Keep the station's thread on this CPU, counting from 0 [default: any]
    #[arg(long, value_name = "N", value_parser = value::cpu, allow_negative_numbers = true)]
    cpu: Option<usize>,
    /// Keep all of the station's memory in RAM
    #[arg(long, value_name = "yes|no", value_parser = value::switch)]
    #[arg(num_args = 0..=1, default_missing_value = "yes")]
    lock_memory: Option<bool>,
    /// The stations in the whole cluster; only a majority of them is primary [default: unset; every
    /// part of a split network goes on alone]
    #[arg(long, value_name = "N", value_parser = value::expect, allow_negative_numbers = true)]
    expect: Option<usize>,
    /// With --expect: exactly half of the stations is primary if this one is among them
    #[arg(long, value_name = "NAME", value_parser = value::name)]
    tie_breaker: Option<String>,
    /// The silence after which a station is checked [default: 250ms]
    #[arg(long, value_name = "TIME", value_parser = value::suspect_after)]
    suspect_after: Option<Duration>,
    /// How long a member with no room may go without reading before it is removed [default: 5s]
    #[arg(long, value_name = "TIME", value_parser = value::remove_after)]
    remove_after: Option<Duration>,
    /// How much to log: off, error, warn, info, debug or trace [default: info]
    #[arg(long, value_name = "LEVEL", value_parser = value::level)]
    log_level: Option<LevelFilter>,
    /// How to log: lines of text, or one JSON object a line [default: text]
    #[arg(long, value_name = "text|json", value_parser = value::word::<LogFormat>)]
    pub(super) log_format: Option<LogFormat>,
    /// Serve Prometheus metrics over HTTP here, as in 127.0.0.1:9745 [default: nowhere]
    #[arg(long, value_name = "ADDRESS:PORT", value_parser = value::metrics)]
    metrics: Option<SocketAddr>,
    /// A fault to inject, for tests, such as loss=0.1; repeatable
    #[arg(long, value_name = "KEY=VALUE", value_parser = value::fault)]
    fault: Vec<String>,
}
