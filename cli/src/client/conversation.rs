//! What `join` and `send` share: being a member that sends and reads at once.
//!
//! A station stops reading from a member that does not read, so sending has a thread of its own.
//! It counts the sends, the main thread counts their confirmations, and the difference tells, when
//! the connection ends, whether any message's fate is unknown.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread;

use xamp::{Rules, SendOptions};
use xamp_dialog::{ClientError, ErrorCode, Incoming, Join, Reader, Writer};

use super::Socket;
use crate::daemon::value;
use crate::exit::Stop;

/// The join is request 1, so a send's request is its number plus this.
const REQUESTS_BEFORE_SENDS: u64 = 1;

#[derive(clap::Args)]
pub(super) struct Membership {
    /// The group
    #[arg(value_parser = value::name)]
    pub(super) group: String,
    /// This member's name [default: one that the station chooses]
    #[arg(long = "as", value_name = "NAME", value_parser = value::name)]
    name: Option<String>,
    #[command(flatten)]
    pub(super) socket: Socket,
}

#[derive(Default)]
struct Progress {
    sent: AtomicU64,
    /// Set before the station is told that nothing more comes.
    input_end: OnceLock<Result<(), String>>,
}

/// The sending thread's side.
pub(super) struct Outlet {
    writer: Writer,
    group: String,
    options: SendOptions,
    progress: Arc<Progress>,
}

impl Outlet {
    pub(super) fn send(&mut self, payload: &[u8]) -> Result<(), ClientError> {
        self.progress.sent.fetch_add(1, Ordering::SeqCst);
        self.writer.send(&self.group, &self.options, payload).map(drop)
    }

    pub(super) fn flush(&mut self) -> Result<(), ClientError> {
        self.writer.flush()
    }

    /// Has the station finish the sends, leave the group and close the connection.
    pub(super) fn finish(mut self, input_end: Result<(), String>) -> Result<(), ClientError> {
        self.progress.input_end.get_or_init(|| input_end);
        self.writer.finish()
    }
}

/// The main thread's side.
pub(super) struct Conversation {
    pub(super) reader: Reader,
    pub(super) tally: Tally,
}

/// How the sends have ended so far.
#[derive(Default)]
pub(super) struct Tally {
    progress: Arc<Progress>,
    done: u64,
    failed: u64,
    unknown: u64,
    /// Why this member can no longer send or receive.
    cut_off: Option<String>,
    removed: bool,
}

impl Conversation {
    /// Joins, and then runs `speak` on its own thread. If that loses the connection, so does the
    /// reader, which reports it.
    pub(super) fn start(
        Membership { group, name, socket }: Membership,
        options: SendOptions,
        when_full: xamp::WhenFull,
        rules: Option<&Rules>,
        speak: impl FnOnce(Outlet) -> Result<(), ClientError> + Send + 'static,
    ) -> Result<Self, Stop> {
        let mut client = socket.connect()?;
        let join = Join::new(&group).when_full(when_full);
        let join = rules.map_or(join, |rules| join.rules(rules));
        let request = client.join(name.as_deref().map_or(join, |name| join.name(name)))?;
        client.wait(request).map_err(|why| Stop::Failed(format!("cannot join {group}: {why}")))?;

        let (writer, reader) = client.split();
        let tally = Tally::default();
        let outlet = Outlet { writer, group, options, progress: tally.progress.clone() };
        thread::Builder::new()
            .spawn(move || speak(outlet))
            .map_err(|cause| Stop::Failed(format!("cannot start a thread: {cause}")))?;
        Ok(Self { reader, tally })
    }

    /// Whether [`next`](Self::next) has nothing more, although the connection may be open.
    pub(super) fn has_ended(&self) -> bool {
        self.tally.removed
    }

    /// The next thing that the station says, or `None` at the end. A confirmation carries the
    /// number of its send, from 1.
    pub(super) fn next(&mut self) -> Option<Incoming<'_>> {
        let tally = &mut self.tally;
        if tally.removed {
            return None;
        }
        let mut incoming = match self.reader.receive() {
            Ok(Some(incoming)) => incoming,
            Ok(None) if tally.progress.input_end.get().is_some() => return None,
            end => {
                tally.cut_off = Some(end.err().unwrap_or(ClientError::Closed).to_string());
                return None;
            }
        };
        match &mut incoming {
            Incoming::Confirmation { request, result } => {
                *request = request.saturating_sub(REQUESTS_BEFORE_SENDS);
                match result {
                    Ok(_) => tally.done += 1,
                    Err(refusal) if refusal.code == ErrorCode::Unknown => tally.unknown += 1,
                    Err(_) => tally.failed += 1,
                }
            }
            Incoming::Removed { group, reason } => {
                tally.removed = true;
                tally.cut_off = Some(explain_removal(group, reason));
            }
            _ => {}
        }
        Some(incoming)
    }
}

fn explain_removal(group: &str, reason: &str) -> String {
    let cure = match reason {
        "stopping" => return format!("the station is stopping; join {group} when it is back"),
        "too-slow" => " as too slow; read the output faster",
        "not-primary" => {
            " outside the primary component; join again when the station is back in it"
        }
        "survive-rule" => ", whose remaining members do not meet its survive rule; join again",
        "rules-conflict" => ", which merged with a part that has other rules; join with those",
        _ => &format!(" ({reason}); join it again"),
    };
    format!("removed from {group}{cure}")
}

impl Tally {
    /// Judges a conversation that has come to its end.
    pub(super) fn verdict(mut self) -> Result<(), Stop> {
        let sent = self.progress.sent.load(Ordering::SeqCst);
        let unanswered = sent.saturating_sub(self.done + self.failed + self.unknown);
        if self.removed {
            // Whatever the station had taken, it answered before the removal.
            self.failed += unanswered;
        } else if unanswered > 0 {
            self.unknown += unanswered;
            self.cut_off.get_or_insert_with(|| ClientError::Closed.to_string());
        }
        self.verdict_so_far()
    }

    /// Judges only what has been answered.
    pub(super) fn verdict_so_far(self) -> Result<(), Stop> {
        let answered = self.done + self.failed + self.unknown;
        let share = |count, fate| match (count, answered) {
            (0, _) => None,
            (_, 1) => Some(format!("the message {fate}")),
            _ => Some(format!("{count} of {answered} messages {fate}")),
        };
        let complaints = [
            share(self.failed, "failed"),
            share(self.unknown, "may or may not have been delivered"),
            self.progress.input_end.get().and_then(|end| end.clone().err()),
            self.cut_off,
        ];
        let complaints: Vec<_> = complaints.into_iter().flatten().collect();
        match complaints.join("; ") {
            text if text.is_empty() => Ok(()),
            text if self.unknown > 0 => Err(Stop::Unknown(text)),
            text => Err(Stop::Failed(text)),
        }
    }
}
