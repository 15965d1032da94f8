//! What SIGHUP does. It runs beside the loop, since a file may block.

use xamp::Keyring;
use xamp_directory::ServerConfig;

use super::Arguments;
use super::serving::Remote;
use super::settings::Settings;
use crate::daemon::keys;

pub(super) struct Reloader {
    pub(super) arguments: Arguments,
    /// Those of the start.
    pub(super) settings: Settings,
    pub(super) config: ServerConfig,
    pub(super) keyring: Option<Keyring>,
    pub(super) remote: Remote,
}

impl Reloader {
    pub(super) fn reload(&self) {
        if let Err(cause) = self.try_reload() {
            tracing::error!("keeping the settings and the keys as they were: {cause}");
        }
    }

    /// Changes nothing until all has been read.
    fn try_reload(&self) -> Result<(), String> {
        let (old, new) = (&self.settings, Settings::gather(&self.arguments)?);
        if new.domain != old.domain {
            // The rest is meant for that domain.
            return Err(format!("serving {} needs a restart", new.domain));
        }
        let newer_keys = new.key_file.as_ref().map(Keyring::read).transpose();
        let newer_keys = newer_keys.map_err(|cause| cause.to_string())?;

        for (is_changed, what) in [
            (new.listen != old.listen, "changing listen"),
            (newer_keys.is_some() != self.keyring.is_some(), "adding or removing key-file"),
            (new.log_level != old.log_level, "changing log-level"),
            (new.log_format != old.log_format, "changing log-format"),
            (new.metrics != old.metrics, "changing metrics"),
        ] {
            if is_changed {
                tracing::warn!("{what} needs a restart");
            }
        }
        if let Some((keyring, newer)) = self.keyring.as_ref().zip(newer_keys) {
            keyring.replace(&newer);
            keys::announce(keyring);
        }
        let (parents, peers, permanent) = (new.parent, new.peer, new.permanent);
        self.remote.reconfigure(ServerConfig { parents, peers, permanent, ..self.config.clone() });
        Ok(())
    }
}
