//! The settings in effect.

use std::fmt;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use humantime::format_duration;
use tracing::level_filters::LevelFilter;
use xamp::{Faults, LinkChoice, Listen, Peer, Wait};
use xamp_abstract_net::Network;
use xamp_directory::limits::MAX_SERVERS;

use super::printing::{self, list, text};
use super::{LogFormat, Options, reader};
use crate::exit::Stop;

/// Every value has been checked, and what is unset is left to the station's builder. It displays as
/// a config file that gives the same settings.
#[derive(Debug, PartialEq)]
pub(crate) struct Settings {
    pub(crate) interface: Vec<String>,
    pub(crate) peer: Vec<Peer>,
    pub(crate) listen: Option<Listen>,
    pub(crate) key_file: Option<PathBuf>,
    pub(crate) directory: Vec<String>,
    pub(crate) directory_key_file: Option<PathBuf>,
    pub(crate) socket: PathBuf,
    pub(crate) socket_group: Option<String>,
    pub(crate) max_connections: Option<usize>,
    pub(crate) max_members: Option<usize>,
    pub(crate) max_buffered: Option<usize>,
    pub(crate) user: Option<String>,
    pub(crate) name: Option<String>,
    pub(crate) cluster: Option<String>,
    pub(crate) link: LinkChoice,
    pub(crate) wait: Wait,
    pub(crate) busy_poll: bool,
    pub(crate) cpu: Option<usize>,
    pub(crate) lock_memory: bool,
    pub(crate) expect: Option<usize>,
    pub(crate) tie_breaker: Option<String>,
    pub(crate) suspect_after: Option<Duration>,
    pub(crate) remove_after: Option<Duration>,
    pub(crate) log_level: LevelFilter,
    pub(crate) log_format: LogFormat,
    pub(crate) metrics: Option<SocketAddr>,
    pub(crate) fault: Vec<String>,
}

impl Settings {
    pub(crate) fn gather(flags: Options, config: Option<&Path>) -> Result<Self, Stop> {
        let file = config.map(reader::read).transpose().map_err(Stop::Usage)?;
        Self::merge(flags, file.unwrap_or_default()).map_err(Stop::Usage)
    }

    pub(super) fn merge(flags: Options, file: Options) -> Result<Self, String> {
        let settings = Self {
            interface: either(flags.interface, file.interface),
            peer: either(flags.peer, file.peer),
            listen: flags.listen.or(file.listen),
            key_file: flags.key_file.or(file.key_file),
            directory: either(flags.directory, file.directory),
            directory_key_file: flags.directory_key_file.or(file.directory_key_file),
            socket: flags.socket.or(file.socket).unwrap_or(xamp_dialog::DEFAULT_PATH.into()),
            socket_group: flags.socket_group.or(file.socket_group),
            max_connections: flags.max_connections.or(file.max_connections),
            max_members: flags.max_members.or(file.max_members),
            max_buffered: flags.max_buffered.or(file.max_buffered),
            user: flags.user.or(file.user),
            name: flags.name.or(file.name),
            cluster: flags.cluster.or(file.cluster),
            link: flags.link.or(file.link).unwrap_or_default(),
            wait: flags.wait.or(file.wait).unwrap_or_default(),
            busy_poll: flags.busy_poll.or(file.busy_poll).unwrap_or(false),
            cpu: flags.cpu.or(file.cpu),
            lock_memory: flags.lock_memory.or(file.lock_memory).unwrap_or(false),
            expect: flags.expect.or(file.expect),
            tie_breaker: flags.tie_breaker.or(file.tie_breaker),
            suspect_after: flags.suspect_after.or(file.suspect_after),
            remove_after: flags.remove_after.or(file.remove_after),
            log_level: flags.log_level.or(file.log_level).unwrap_or(LevelFilter::INFO),
            log_format: flags.log_format.or(file.log_format).unwrap_or_default(),
            metrics: flags.metrics.or(file.metrics),
            fault: either(flags.fault, file.fault),
        };
        let mut network = Network::default();
        (network.interfaces, network.choice) = (settings.interface.clone(), settings.link);
        (network.peers, network.listen) = (settings.peer.clone(), settings.listen);
        network.check().map_err(|cause| cause.to_string())?;
        if settings.tie_breaker.is_some() && settings.expect.is_none() {
            return Err("a tie-breaker needs the number of stations: add --expect".to_owned());
        }
        if settings.directory.len() > MAX_SERVERS {
            return Err(format!(
                "a domain has at most {MAX_SERVERS} servers: give fewer --directory"
            ));
        }
        if settings.directory_key_file.is_some() && settings.directory.is_empty() {
            return Err("a directory key file needs a server: add --directory".to_owned());
        }
        Ok(settings)
    }

    /// The station's key file and the directory's own.
    pub(crate) fn key_files(&self) -> [Option<&Path>; 2] {
        [self.key_file.as_deref(), self.directory_key_file.as_deref()]
    }

    pub(crate) fn faults(&self) -> Faults {
        let mut faults = Faults::default();
        for setting in &self.fault {
            faults.set(setting).expect("it was tried when it was read");
        }
        faults
    }
}

/// A flag replaces the file's whole list.
pub(crate) fn either<T>(flagged: Vec<T>, filed: Vec<T>) -> Vec<T> {
    if flagged.is_empty() { filed } else { flagged }
}

impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = |time| text(&format_duration(time));
        let lines = [
            ("interface", list(&self.interface)),
            ("peer", list(&Vec::from_iter(self.peer.iter().map(Peer::to_string)))),
            ("listen", self.listen.and_then(|place| text(&place))),
            ("key-file", self.key_file.as_ref().and_then(|path| text(&path.display()))),
            ("directory", list(&self.directory)),
            (
                "directory-key-file",
                self.directory_key_file.as_ref().and_then(|it| text(&it.display())),
            ),
            ("socket", text(&self.socket.display())),
            ("socket-group", self.socket_group.as_ref().and_then(|group| text(group))),
            ("max-connections", self.max_connections.map(|count| count.to_string())),
            ("max-members", self.max_members.map(|count| count.to_string())),
            ("max-buffered", self.max_buffered.and_then(|it| text(&format!("{}MiB", it >> 20)))),
            ("user", self.user.as_ref().and_then(|user| text(user))),
            ("name", self.name.as_ref().and_then(|name| text(name))),
            ("cluster", self.cluster.as_ref().and_then(|cluster| text(cluster))),
            ("link", text(&self.link)),
            ("wait", text(&self.wait)),
            ("busy-poll", Some(self.busy_poll.to_string())),
            ("cpu", self.cpu.map(|cpu| cpu.to_string())),
            ("lock-memory", Some(self.lock_memory.to_string())),
            ("expect", self.expect.map(|stations| stations.to_string())),
            ("tie-breaker", self.tie_breaker.as_ref().and_then(|station| text(station))),
            ("suspect-after", self.suspect_after.and_then(time)),
            ("remove-after", self.remove_after.and_then(time)),
            ("log-level", text(&self.log_level)),
            ("log-format", text(&self.log_format)),
            ("metrics", self.metrics.and_then(|address| text(&address))),
            ("fault", list(&self.fault)),
        ];
        printing::write(f, lines)
    }
}
