//! The flags, and the config file's keys.

use std::net::SocketAddr;
use std::path::PathBuf;

use tracing::level_filters::LevelFilter;
use xamp_directory::limits::{MAX_PERMANENT_GROUPS, MAX_SERVERS};
use xamp_directory::{Domain, DomainError};

use crate::daemon::config::reader::{Key, Keyed, list, single};
use crate::daemon::log::LogFormat;
use crate::daemon::value;

/// What one source says.
#[derive(Clone, Default, clap::Args)]
#[command(about = None, long_about = None)]
pub(super) struct Options {
    /// The domain to serve, such as / or /eu/paris; required
    #[arg(long, value_parser = domain)]
    pub(super) domain: Option<Domain>,
    /// Where to listen for stations, child domains and peers; required
    #[arg(long, value_name = "HOST:PORT", value_parser = listen)]
    pub(super) listen: Option<String>,
    /// A server of the domain just above; repeatable [default: none; this is the top of its tree]
    #[arg(long, value_name = "HOST:PORT", value_parser = value::server)]
    pub(super) parent: Vec<String>,
    /// Another server of this domain; repeatable; its own address is harmless
    #[arg(long, value_name = "HOST:PORT", value_parser = value::server)]
    pub(super) peer: Vec<String>,
    /// A group of this scope that exists even with no members; repeatable
    #[arg(long, value_name = "NAME", value_parser = value::name)]
    pub(super) permanent: Vec<String>,
    /// Encrypt and authenticate every link with the keys in this file; see `xamp keygen`
    #[arg(long, value_name = "PATH", value_parser = value::key_file)]
    pub(super) key_file: Option<PathBuf>,
    /// How much to log: off, error, warn, info, debug or trace [default: info]
    #[arg(long, value_name = "LEVEL", value_parser = value::level)]
    pub(super) log_level: Option<LevelFilter>,
    /// How to log: lines of text, or one JSON object a line [default: text]
    #[arg(long, value_name = "text|json", value_parser = value::word::<LogFormat>)]
    pub(super) log_format: Option<LogFormat>,
    /// Serve Prometheus metrics over HTTP here, as in 127.0.0.1:9746 [default: nowhere]
    #[arg(long, value_name = "ADDRESS:PORT", value_parser = value::metrics)]
    pub(super) metrics: Option<SocketAddr>,
}

impl Keyed for Options {
    const KEYS: &[Key<Self>] = &[
        single("domain", |to, text| domain(text).map(|it| to.domain = Some(it))),
        single("listen", |to, text| listen(text).map(|it| to.listen = Some(it))),
        list("parent", |to, text| value::server(text).map(|it| to.parent.push(it))),
        list("peer", |to, text| value::server(text).map(|it| to.peer.push(it))),
        list("permanent", |to, text| value::name(text).map(|it| to.permanent.push(it))),
        single("key-file", |to, text| value::key_file(text).map(|it| to.key_file = Some(it))),
        single("log-level", |to, text| value::level(text).map(|it| to.log_level = Some(it))),
        single("log-format", |to, text| value::word(text).map(|it| to.log_format = Some(it))),
        single("metrics", |to, text| value::metrics(text).map(|it| to.metrics = Some(it))),
    ];
    const LIST_EXAMPLE: &str = r#"peer = ["a:7460", "b:7460"]"#;

    fn check(&self) -> Result<(), String> {
        let lists = [
            (&self.parent, "parents", MAX_SERVERS),
            (&self.peer, "peers", MAX_SERVERS),
            (&self.permanent, "permanent groups", MAX_PERMANENT_GROUPS),
        ];
        match lists.into_iter().find(|(items, _, limit)| items.len() > *limit) {
            Some((items, what, limit)) => {
                Err(format!("there are {} {what}: give at most {limit}", items.len()))
            }
            None => Ok(()),
        }
    }
}

fn domain(text: &str) -> Result<Domain, String> {
    text.parse().map_err(|cause: DomainError| cause.to_string())
}

fn listen(text: &str) -> Result<String, String> {
    match (text.parse::<SocketAddr>(), text.strip_suffix(":0")) {
        (Ok(address), _) if !address.ip().is_multicast() => Ok(address.to_string()),
        (_, Some(host)) => value::server(&format!("{host}:1")).map(|_| text.to_owned()),
        _ => value::server(text),
    }
}
