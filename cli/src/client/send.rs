//! `xamp send`: joins, sends one message, and leaves.

use std::ffi::OsString;
use std::io::{self, Read};
use std::os::unix::ffi::OsStringExt;

use xamp::{MAX_MESSAGE_BYTES, WhenFull};
use xamp_dialog::{ErrorCode, Incoming};

use super::conversation::{Conversation, Membership};
use crate::exit::{self, Stop};

#[derive(clap::Args)]
#[command(after_help = "Exit status: 0 done; 1 failed; 2 bad usage; 3 unknown whether delivered.")]
pub(super) struct Arguments {
    #[command(flatten)]
    membership: Membership,
    /// The message [default: all of standard input, up to 16 MiB]
    message: Option<OsString>,
}

pub(super) fn run(Arguments { membership, message }: Arguments) -> Result<(), Stop> {
    let payload = message.map_or_else(read_input, |message| Ok(message.into_vec()))?;
    let group = membership.group.clone();
    let mut conversation =
        Conversation::start(membership, WhenFull::Block, None, move |mut outlet| {
            outlet.send(&payload)?;
            outlet.finish(Ok(()))
        })?;

    let (mut alone, mut outcome) = (false, None);
    // Reading on to the end frees the member's name for the next command.
    while let Some(incoming) = conversation.next() {
        match incoming {
            Incoming::View(view) if outcome.is_none() => alone = view.members.len() == 1,
            Incoming::Confirmation { result, .. } => outcome = Some(result.map(drop)),
            _ => {}
        }
    }
    match outcome {
        Some(Ok(())) => {
            if alone {
                exit::say(format_args!("xamp: sent, but {group} has no other member"));
            }
            Ok(())
        }
        Some(Err(refusal)) if refusal.code == ErrorCode::Unknown => {
            Err(Stop::Unknown(refusal.to_string()))
        }
        Some(Err(refusal)) => Err(Stop::Failed(format!("not sent: {refusal}"))),
        None => conversation.tally.verdict(),
    }
}

fn read_input() -> Result<Vec<u8>, Stop> {
    let mut payload = Vec::new();
    (io::stdin().take(MAX_MESSAGE_BYTES as u64 + 1).read_to_end(&mut payload))
        .map_err(|cause| Stop::Failed(format!("cannot read the input: {cause}")))?;
    if payload.len() > MAX_MESSAGE_BYTES {
        return Err(Stop::failed("not sent: the input is over 16 MiB; send it in parts"));
    }
    Ok(payload)
}
