//! The settings in effect.

use std::fmt;
use std::net::SocketAddr;
use std::path::PathBuf;

use tracing::level_filters::LevelFilter;
use xamp_directory::Domain;

use super::Arguments;
use super::options::Options;
use crate::daemon::config::either;
use crate::daemon::config::printing::{self, list, text};
use crate::daemon::config::reader::{self, Keyed};
use crate::daemon::log::LogFormat;

/// Every value has been checked. It displays as a config file that gives the same settings.
pub(super) struct Settings {
    pub(super) domain: Domain,
    pub(super) listen: String,
    pub(super) parent: Vec<String>,
    pub(super) peer: Vec<String>,
    pub(super) permanent: Vec<String>,
    pub(super) key_file: Option<PathBuf>,
    pub(super) log_level: LevelFilter,
    pub(super) log_format: LogFormat,
    pub(super) metrics: Option<SocketAddr>,
}

impl Settings {
    pub(super) fn gather(arguments: &Arguments) -> Result<Self, String> {
        let flags = arguments.options.clone();
        flags.check()?;
        let file: Options =
            arguments.config.as_deref().map_or(Ok(Options::default()), reader::read)?;
        let missing = |key: &str, example: &str| match &arguments.config {
            Some(path) => format!("{} sets no {key}: add {key} = {example:?}", path.display()),
            None => format!("--{key} is required: add one such as --{key} {example}"),
        };
        let settings = Self {
            domain: flags.domain.or(file.domain).ok_or_else(|| missing("domain", "/eu"))?,
            listen: (flags.listen.or(file.listen))
                .ok_or_else(|| missing("listen", "127.0.0.1:7460"))?,
            parent: either(flags.parent, file.parent),
            peer: either(flags.peer, file.peer),
            permanent: either(flags.permanent, file.permanent),
            key_file: flags.key_file.or(file.key_file),
            log_level: flags.log_level.or(file.log_level).unwrap_or(LevelFilter::INFO),
            log_format: flags.log_format.or(file.log_format).unwrap_or_default(),
            metrics: flags.metrics.or(file.metrics),
        };
        if settings.domain.parent().is_none() && !settings.parent.is_empty() {
            return Err("the root / has no parent: give its other servers as --peer".into());
        }
        let is_of_this_domain =
            |it: &&String| settings.peer.contains(it) || **it == settings.listen;
        if let Some(both) = settings.parent.iter().find(is_of_this_domain) {
            let cure = "give --parent a server of the domain just above";
            return Err(format!("{both} serves this domain, so it is no parent: {cure}"));
        }
        Ok(settings)
    }
}

impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines = [
            ("domain", text(&self.domain)),
            ("listen", text(&self.listen)),
            ("parent", list(&self.parent)),
            ("peer", list(&self.peer)),
            ("permanent", list(&self.permanent)),
            ("key-file", self.key_file.as_ref().and_then(|path| text(&path.display()))),
            ("log-level", text(&self.log_level)),
            ("log-format", text(&self.log_format)),
            ("metrics", self.metrics.and_then(|address| text(&address))),
        ];
        printing::write(f, lines)
    }
}
