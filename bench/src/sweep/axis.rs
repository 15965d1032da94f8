//! What a sweep varies, and what stays the same meanwhile.

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Axis {
    /// Bytes in a message
    Size,
    /// Stations in the group
    Stations,
    /// Members that send at once
    Senders,
    /// Idle groups beside the busy one
    Groups,
    /// Percent of frames that the switch drops, for each receiver
    Loss,
    /// What all members together try to send, in percent of what one can
    Offered,
}

/// One point of a sweep.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Setup {
    pub(super) stations: usize,
    pub(super) size: usize,
    pub(super) senders: usize,
    pub(super) idle_groups: usize,
    pub(super) loss: f64,
    /// As a multiple of one sender's flood.
    pub(super) offered: Option<f64>,
}

impl Axis {
    pub(super) fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    pub(super) fn unit(self) -> &'static str {
        match self {
            Self::Size => "bytes in a message",
            Self::Stations => "stations",
            Self::Senders => "senders",
            Self::Groups => "idle groups",
            Self::Loss => "% of frames lost",
            Self::Offered => "% of one sender's peak, offered by all",
        }
    }

    pub(super) fn timing(self) -> &'static str {
        match self {
            Self::Offered => {
                "Latency is of every delivery, from when it was due. Under overload it only grows."
            }
            _ => "Latency is of one message at a time, to the last member. The rest is of a flood.",
        }
    }

    pub(super) fn usual_steps(self, stations: usize) -> Vec<f64> {
        match self {
            Self::Size => vec![8.0, 64.0, 256.0, 1024.0, 4096.0, 65536.0],
            Self::Stations => vec![2.0, 4.0, 8.0, 16.0, 32.0],
            Self::Senders => (1..=stations).map(|senders| senders as f64).collect(),
            Self::Groups => vec![0.0, 10.0, 100.0, 1000.0],
            Self::Loss => vec![0.0, 0.1, 1.0, 5.0],
            Self::Offered => vec![1.0, 10.0, 50.0, 100.0, 1000.0],
        }
    }

    /// The setup at one step, or why there can be none.
    pub(super) fn apply(self, step: f64, base: Setup) -> Result<Setup, String> {
        let (least, most) = match self {
            Self::Size => (crate::trial::SMALLEST_BYTES, xamp::MAX_MESSAGE_BYTES),
            Self::Stations => (2, xamp_abstract_net::MAX_STATIONS),
            Self::Senders => (1, base.stations),
            Self::Groups => (0, xamp::MAX_GROUPS - 1),
            Self::Loss => (0, 10),
            Self::Offered => (1, 10_000),
        };
        let is_whole = step.fract() == 0.0 || matches!(self, Self::Loss | Self::Offered);
        if !(is_whole && (least as f64..=most as f64).contains(&step)) {
            return Err(format!("{step} is no step of {}: use {least} to {most}", self.name()));
        }
        Ok(match self {
            Self::Size => Setup { size: step as usize, ..base },
            Self::Stations => Setup { stations: step as usize, ..base },
            Self::Senders => Setup { senders: step as usize, ..base },
            Self::Groups => Setup { idle_groups: step as usize, ..base },
            Self::Loss => Setup { loss: step / 100.0, ..base },
            Self::Offered => Setup { offered: Some(step / 100.0), senders: base.stations, ..base },
        })
    }
}
