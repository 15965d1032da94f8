//! `xamp join`: lines in, messages and views out.

use std::io::{self, BufRead, BufReader, Read};
use std::os::fd::AsFd;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use xamp::{MAX_MESSAGE_BYTES, WhenFull};
use xamp_dialog::{ClientError, Reader};

use super::conversation::{Conversation, Membership, Outlet};
use super::printer::Printer;
use super::rules::RuleFlags;
use super::sending::SendFlags;
use crate::exit::{self, Stop};

const INPUT_BUFFER_BYTES: usize = 64 << 10;

#[derive(clap::Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    membership: Membership,
    /// While this member is behind with its reading: slow the senders, or reject atomic messages
    #[arg(long, value_name = "block|reject", default_value = "block", value_parser = when_full)]
    full: WhenFull,
    /// Stay in the group after the end of the input
    #[arg(long)]
    listen: bool,
    /// Print messages, views and confirmations as JSON, one object a line
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    rules: RuleFlags,
    #[command(flatten)]
    sending: SendFlags,
}

fn when_full(text: &str) -> Result<WhenFull, &'static str> {
    match text.to_lowercase().as_str() {
        "block" => Ok(WhenFull::Block),
        "reject" => Ok(WhenFull::Reject),
        _ => Err("use block or reject"),
    }
}

pub(super) fn run(
    Arguments { membership, full, listen, json, rules, sending }: Arguments,
) -> Result<(), Stop> {
    let (rules, options) = (rules.gather()?, sending.gather()?);
    let mut conversation =
        Conversation::start(membership, options, full, rules.as_ref(), move |outlet| {
            send_lines(outlet, listen)
        })?;
    match print_all(&mut conversation, Printer::new(json)) {
        Ok(()) => conversation.tally.verdict(),
        Err(error) => exit::unless_closed(error).and(conversation.tally.verdict_so_far()),
    }
}

fn send_lines(mut outlet: Outlet, listen: bool) -> Result<(), ClientError> {
    let mut input = BufReader::with_capacity(INPUT_BUFFER_BYTES, io::stdin());
    let mut line = Vec::new();
    for number in 1u64.. {
        line.clear();
        let read = input.by_ref().take(MAX_MESSAGE_BYTES as u64 + 1).read_until(b'\n', &mut line);
        line.pop_if(|last| *last == b'\n');
        let trouble = match read {
            Ok(0) => break,
            Ok(_) if line.len() > MAX_MESSAGE_BYTES => "it is longer than 16 MiB".to_owned(),
            Err(cause) => cause.to_string(),
            Ok(_) => {
                outlet.send(&line)?;
                // Lines that are at hand travel together, but none waits for the next.
                if !input.buffer().contains(&b'\n') {
                    outlet.flush()?;
                }
                continue;
            }
        };
        return outlet.finish(Err(format!("stopped at line {number} of the input: {trouble}")));
    }
    if listen { Ok(()) } else { outlet.finish(Ok(())) }
}

fn print_all(conversation: &mut Conversation, mut printer: Printer) -> io::Result<()> {
    while let Some(incoming) = conversation.next() {
        printer.print(&incoming)?;
        if !conversation.reader.has_buffered() && !conversation.has_ended() {
            printer.flush()?;
            await_station(&conversation.reader)?;
        }
    }
    printer.flush()
}

/// Also watches the output, so that `xamp join | head -1` ends without another message.
pub(super) fn await_station(reader: &Reader) -> io::Result<()> {
    let stdout = io::stdout();
    let mut descriptors = [
        PollFd::new(reader.as_fd(), PollFlags::POLLIN),
        PollFd::new(stdout.as_fd(), PollFlags::empty()),
    ];
    // After a failure the read does the waiting.
    _ = poll(&mut descriptors, PollTimeout::NONE);
    match descriptors[1].revents() {
        Some(events) if events.intersects(PollFlags::POLLERR | PollFlags::POLLHUP) => {
            Err(io::ErrorKind::BrokenPipe.into())
        }
        _ => Ok(()),
    }
}
