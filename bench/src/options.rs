//! The flags of `latency` and `throughput`.

use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use clap::builder::RangedU64ValueParser;
use clap::{ArgGroup, Args, ValueEnum};
use xamp::{Keyring, LinkChoice, MAX_MESSAGE_BYTES, Wait};
use xamp_abstract_net::MAX_STATIONS;

use crate::sending::Sending;

#[derive(Clone, Debug, Args)]
#[command(group = ArgGroup::new("lan").required(true))]
pub(crate) struct Options {
    #[arg(skip)]
    pub(crate) measure: Measure,

    /// Run N stations on a private LAN on this machine
    #[arg(long, value_name = "N", group = "lan", value_parser = within(2, MAX_STATIONS))]
    lab: Option<usize>,

    /// Run one station of a real LAN; start the same command on each host
    #[arg(long, value_name = "IF", group = "lan")]
    pub(crate) interface: Option<String>,

    /// With --interface: how many hosts take part
    #[arg(long, value_name = "N", default_value_t = 2, conflicts_with = "lab")]
    #[arg(value_parser = within(2, MAX_STATIONS))]
    stations: usize,

    #[command(flatten)]
    pub(crate) sending: Sending,

    /// The size of each message
    #[arg(long, value_name = "BYTES", default_value_t = 64)]
    #[arg(value_parser = within(0, MAX_MESSAGE_BYTES))]
    pub(crate) size: usize,

    /// The link: auto, xdp, packet or udp
    #[arg(long, value_name = "L", default_value_t = LinkChoice::Auto)]
    pub(crate) link: LinkChoice,

    /// With --lab: encrypt and authenticate every frame, with a random key
    #[arg(long, conflicts_with = "interface")]
    key: bool,

    /// Encrypt and authenticate every frame, with the key in this file
    #[arg(long, value_name = "PATH", conflicts_with = "key")]
    key_file: Option<PathBuf>,

    /// How to wait for frames: auto, sleep or spin
    #[arg(long, value_name = "W", default_value_t = Wait::Auto)]
    pub(crate) wait: Wait,

    /// For latency: send so many messages a second, and time each from when it was due
    #[arg(long, value_name = "N", value_parser = within(1, 100_000_000))]
    pub(crate) rate: Option<usize>,

    /// How the members reach their stations
    #[arg(long, default_value = "crate")]
    pub(crate) via: Via,

    /// How many times to measure the floor and then xAMp
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = within(1, 1000))]
    pub(crate) rounds: usize,

    /// How long each of them is measured in a round
    #[arg(long, value_name = "MS", default_value_t = 200, value_parser = within(1, 10_000))]
    round_ms: usize,

    /// Print one JSON object
    #[arg(long)]
    pub(crate) json: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Measure {
    #[default]
    Latency,
    Throughput,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Via {
    /// Each drives its station from its own loop
    Crate,
    /// Each is a client of its station's Unix socket
    Socket,
}

pub(crate) fn within(least: usize, most: usize) -> RangedU64ValueParser<usize> {
    (least as u64..=most as u64).into()
}

pub(crate) fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

impl Options {
    pub(crate) fn measuring(self, measure: Measure) -> Self {
        Self { measure, ..self }
    }

    pub(crate) fn stations(&self) -> usize {
        self.lab.unwrap_or(self.stations)
    }

    pub(crate) fn has_key(&self) -> bool {
        self.key || self.key_file.is_some()
    }

    /// With `--key`, each call draws another.
    pub(crate) fn keyring(&self) -> Result<Option<Keyring>> {
        match &self.key_file {
            Some(path) => Ok(Some(Keyring::read(path)?)),
            None => self.key.then(crate::lab_key::draw).transpose(),
        }
    }

    pub(crate) fn round_time(&self) -> Duration {
        Duration::from_millis(self.round_ms as u64)
    }

    /// How long to run unmeasured first, for caches, windows and round-trip estimates to settle.
    pub(crate) fn warm_up_time(&self) -> Duration {
        self.round_time() / 5
    }

    /// The flags that all hosts of a run must agree on.
    pub(crate) fn shared_flags(&self) -> String {
        let Self { measure, sending, size, via, rounds, round_ms, .. } = self;
        let (stations, rate) = (self.stations(), self.rate.unwrap_or(0));
        format!(
            "{measure:?} --stations {stations} --qos {sending} --size {size} --via {via:?} \
             --rounds {rounds} --round-ms {round_ms} --rate {rate}"
        )
        .to_lowercase()
    }
}
