//! One member of the demo's group. It talks to its station as any program would, and keeps a log.

use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use serde_json::Value;
use xamp::Qos;
use xamp_dialog::{Client, ClientError, ErrorCode, Incoming, Join, Names, Reader, View, Writer};
use xamp_sim::{Digest, Entry, MemberLog, Outcome, ViewRecord};

use crate::exit::Stop;

const GROUP: &str = "demo";
const JOIN_REQUEST: u64 = 1;
/// Few enough that the station always takes them, so that writing never blocks.
const MOST_UNCONFIRMED: usize = 1000;
const ANSWER_LIMIT: Duration = Duration::from_secs(20);

/// One line of a member's history, as it is shown.
#[derive(Hash)]
pub(super) enum Step {
    Message(String),
    /// A view, by its members' first names.
    View(String),
}

pub(super) struct Member {
    writer: Writer,
    reader: Reader,
    /// A connection of its own keeps the member's requests numbered like its sends.
    inspector: Client,
    first_name: &'static str,
    pub(super) log: MemberLog,
    /// What it was told from its first message on.
    pub(super) steps: Vec<Step>,
    pub(super) last_view_at: Instant,
    pub(super) status: Value,
    confirmed: usize,
}

impl Member {
    pub(super) fn join(
        first_name: &'static str,
        station: &str,
        [mut client, mut inspector]: [Client; 2],
    ) -> Result<Self, Stop> {
        client.set_timeout(Some(ANSWER_LIMIT))?;
        inspector.set_timeout(Some(ANSWER_LIMIT))?;
        client.join(Join::new(GROUP).name(first_name))?;
        client.flush()?;
        let (writer, reader) = client.split();
        Ok(Self {
            writer,
            reader,
            inspector,
            first_name,
            log: MemberLog::new(GROUP, format!("{first_name}@{station}")),
            steps: Vec::new(),
            last_view_at: Instant::now(),
            status: Value::Null,
            confirmed: 0,
        })
    }

    pub(super) fn name(&self) -> &str {
        &self.log.name
    }

    pub(super) fn link(&self) -> &str {
        self.status["link"].as_str().unwrap_or("unknown")
    }

    pub(super) fn is_alive(&self) -> bool {
        !self.log.crashed
    }

    pub(super) fn unconfirmed(&self) -> usize {
        self.log.sends.len().saturating_sub(self.confirmed)
    }

    pub(super) fn view(&self) -> Option<&ViewRecord> {
        self.log.views().next_back()
    }

    pub(super) fn into_log(self) -> MemberLog {
        self.log
    }

    pub(super) fn refresh_status(&mut self) -> Result<(), Stop> {
        self.status = self.inspector.status()?;
        Ok(())
    }

    /// Each message is its name and the next number. It holds back while it is far ahead of the group.
    pub(super) fn send(&mut self, messages: usize) -> Result<(), ClientError> {
        for _ in 0..messages.min(MOST_UNCONFIRMED - self.unconfirmed()) {
            let text = format!("{} {}", self.first_name, self.log.sends.len() + 1);
            self.log.record_send(Qos::Atomic, text.as_bytes());
            self.writer.send(GROUP, Qos::Atomic, text.as_bytes())?;
        }
        self.writer.flush()
    }

    /// Reads what has come, and waits for no more.
    pub(super) fn read(&mut self) -> Result<(), ClientError> {
        while self.reader.has_buffered() || self.is_readable() {
            let entry = match self.reader.receive()?.ok_or(ClientError::Closed)? {
                Incoming::Message(message) => {
                    self.steps.push(Step::Message(String::from_utf8_lossy(message.payload).into()));
                    let qos =
                        message.qos.parse().map_err(|_| ClientError::Malformed("a bad QoS"))?;
                    let payload = Digest::of(message.payload);
                    Entry::Delivery {
                        sender: message.sender.into(),
                        qos,
                        payload,
                        marks: Default::default(),
                    }
                }
                Incoming::View(view) => {
                    self.last_view_at = Instant::now();
                    if !self.steps.is_empty() {
                        self.steps.push(Step::View(first_names(view.members)));
                    }
                    Entry::View(Box::new(record(&view)))
                }
                Incoming::Confirmation { request: JOIN_REQUEST, result } => {
                    result?;
                    continue;
                }
                Incoming::Confirmation { request, result } => {
                    self.confirmed += 1;
                    let outcome = outcome(result.map_err(|refusal| refusal.code).err());
                    Entry::Confirmation { request: request - JOIN_REQUEST, outcome }
                }
                Incoming::Removed { reason: "too-slow", .. } => Entry::Removed,
                _ => return Err(ClientError::Closed),
            };
            self.log.events.push(entry);
        }
        Ok(())
    }

    /// Closes the log, after the last words of its dead station.
    pub(super) fn crash(&mut self) {
        // The stream ends, perhaps in the middle of a line.
        _ = self.read();
        self.log.crashed = true;
    }

    fn is_readable(&self) -> bool {
        let mut socket = [PollFd::new(self.reader.as_fd(), PollFlags::POLLIN)];
        poll(&mut socket, PollTimeout::ZERO) == Ok(1)
    }
}

fn first_names(members: Names<'_>) -> String {
    members.iter().filter_map(|name| name.split('@').next()).collect::<Vec<_>>().join(" ")
}

fn outcome(refusal: Option<ErrorCode>) -> Outcome {
    match refusal {
        None => Outcome::Ok,
        Some(ErrorCode::Rejected) => Outcome::Rejected,
        Some(ErrorCode::NotPrimary) => Outcome::NotPrimary,
        Some(_) => Outcome::Unknown,
    }
}

fn record(view: &View<'_>) -> ViewRecord {
    let list = |names: Names<'_>| names.iter().map(str::to_owned).collect();
    ViewRecord {
        id: view.id.to_owned(),
        number: view.id.split('.').next().and_then(|number| number.parse().ok()).unwrap_or(0),
        primary: view.primary,
        starts_history: view.starts_history,
        members: list(view.members),
        joined: list(view.joined),
        left: list(view.left),
        failed: list(view.failed),
        came_along: list(view.came_along),
        behind: list(view.behind),
        ..ViewRecord::default()
    }
}
