//! The flags that say how to send.

use std::fmt;
use std::time::Duration;

use xamp::{Qos, SendOptions};

#[derive(Clone, Debug, clap::Args)]
pub(crate) struct Sending {
    /// The quality of service: best-effort, at-least, reliable, causal, atomic, tight or delta
    #[arg(long, value_name = "Q", default_value_t = Qos::Atomic)]
    pub(crate) qos: Qos,

    /// For best-effort and at-least: how many members must hold a message [default: all]
    #[arg(long, value_name = "N")]
    acks: Option<u32>,

    /// For tight: 0 to 255 [default: 0]
    #[arg(long, value_name = "P")]
    priority: Option<u8>,

    /// For delta: the time from sending to delivery [default: 0s]
    #[arg(long, value_name = "TIME", value_parser = xamp_dialog::parse_time)]
    delta: Option<Duration>,
}

impl Sending {
    pub(crate) fn options(&self) -> SendOptions {
        let delta = self.delta.or((self.qos == Qos::Delta).then_some(Duration::ZERO));
        let mut options = SendOptions::new(self.qos);
        options = self.acks.into_iter().fold(options, SendOptions::acks);
        options = self.priority.into_iter().fold(options, SendOptions::priority);
        delta.into_iter().fold(options, SendOptions::delta)
    }

    pub(crate) fn keeps_order(&self) -> bool {
        !matches!(self.qos, Qos::BestEffort | Qos::AtLeast)
    }

    /// Whether members beyond a quorum may go without a message.
    pub(crate) fn may_lose(&self) -> bool {
        self.acks.is_some()
    }

    /// Whether the sender delivers it before anybody else has it.
    pub(crate) fn delivers_at_once(&self) -> bool {
        !matches!(self.qos, Qos::Atomic | Qos::Tight | Qos::Delta)
    }
}

impl fmt::Display for Sending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.options().fmt(f)
    }
}
