//! The flags that say how `join` and `send` send their messages.

use std::time::Duration;

use xamp::{MemberName, OptionError, Qos, SendOptions};

use crate::exit::Stop;

#[derive(clap::Args)]
#[command(next_help_heading = "How to send")]
pub(super) struct SendFlags {
    /// best-effort, at-least, reliable, causal, atomic, tight or delta
    #[arg(long, default_value = "atomic")]
    qos: Qos,
    /// Only these members get the message, each as member@station [default: all]
    #[arg(long, value_name = "MEMBER,...", value_delimiter = ',')]
    to: Vec<MemberName>,
    /// best-effort, at-least: how many members must hold it, this one included [default: all]
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    acks: Option<u32>,
    /// best-effort, at-least: members that must hold it
    #[arg(long, value_name = "MEMBER,...", value_delimiter = ',')]
    need: Vec<MemberName>,
    /// tight: a higher one overtakes what no member has been handed [default: 0]
    #[arg(long, value_name = "0..255", allow_negative_numbers = true)]
    priority: Option<u8>,
    /// delta: the time from sending to delivery, as in 20ms; at most 60s
    #[arg(long, value_name = "TIME", value_parser = time, allow_hyphen_values = true)]
    delta: Option<Duration>,
}

fn time(text: &str) -> Result<Duration, &'static str> {
    xamp_dialog::parse_time(text).or(Err("give a time with its unit, as in 20ms or 1.5s"))
}

impl SendFlags {
    pub(super) fn gather(self) -> Result<SendOptions, Stop> {
        let mut options = SendOptions::new(self.qos);
        if !self.to.is_empty() {
            options = options.to(self.to);
        }
        if !self.need.is_empty() {
            options = options.need(self.need);
        }
        options = self.acks.into_iter().fold(options, SendOptions::acks);
        options = self.priority.into_iter().fold(options, SendOptions::priority);
        options = self.delta.into_iter().fold(options, SendOptions::delta);
        options.check().map_err(|error| Stop::Usage(explain(&error)))?;
        Ok(options)
    }
}

fn explain(error: &OptionError) -> String {
    match error {
        OptionError::Misplaced { .. } => format!("--{error}; leave it out, or change --qos"),
        OptionError::NoDelta => {
            "--qos delta needs a time; add --delta 20ms, for example".to_owned()
        }
        OptionError::NeededLeftOut(name) => format!("--need names {name}; add it to --to"),
        _ => format!("--{error}"),
    }
}
