//! `xamp send`: sends one message, from outside or as a member that joins for it.

use std::ffi::OsString;
use std::io::{self, Read};
use std::os::unix::ffi::OsStringExt;

use xamp::{MAX_MESSAGE_BYTES, SendOptions, WhenFull};
use xamp_dialog::{ClientError, ErrorCode, Incoming, Refusal};

use super::conversation::{Conversation, Membership};
use super::sending::SendFlags;
use crate::exit::{self, Stop};

#[derive(clap::Args)]
#[command(after_help = "Exit status: 0 done; 1 failed; 2 bad usage; 3 unknown whether delivered.")]
pub(super) struct Arguments {
    #[command(flatten)]
    membership: Membership,
    /// The message [default: all of standard input, up to 16 MiB]
    message: Option<OsString>,
    /// Do not join the group. Use it with --priority: nothing overtakes the view that a join makes
    #[arg(long, conflicts_with = "name")]
    outside: bool,
    #[command(flatten)]
    sending: SendFlags,
}

pub(super) fn run(
    Arguments { membership, message, outside, sending }: Arguments,
) -> Result<(), Stop> {
    let options = sending.gather()?;
    let payload = message.map_or_else(read_input, |message| Ok(message.into_vec()))?;
    match outside {
        true => send_from_outside(&membership, options, &payload),
        false => send_as_member(membership, options, payload),
    }
}

fn send_from_outside(
    Membership { group, socket, .. }: &Membership,
    options: SendOptions,
    payload: &[u8],
) -> Result<(), Stop> {
    let mut client = socket.connect()?;
    let request = match client.send_from_outside(group, options, payload) {
        // A station that turns a client away has said why, as the answer to request 1.
        Err(ClientError::Closed) => 1,
        request => request?,
    };
    match client.wait(request) {
        Ok(_) => Ok(()),
        Err(ClientError::Refused(refusal)) => Err(judge(&refusal)),
        Err(cause) => {
            Err(Stop::Unknown(format!("the message may or may not have been delivered; {cause}")))
        }
    }
}

fn send_as_member(
    membership: Membership,
    options: SendOptions,
    payload: Vec<u8>,
) -> Result<(), Stop> {
    let group = membership.group.clone();
    let mut conversation =
        Conversation::start(membership, options, WhenFull::Block, None, move |mut outlet| {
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
        Some(Err(refusal)) => Err(judge(&refusal)),
        None => conversation.tally.verdict(),
    }
}

fn judge(refusal: &Refusal) -> Stop {
    match refusal.code {
        ErrorCode::Unknown => Stop::Unknown(refusal.to_string()),
        // Some may have delivered it.
        ErrorCode::NoQuorum => Stop::Failed(format!("not confirmed: {refusal}")),
        _ => Stop::Failed(format!("not sent: {refusal}")),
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
