//! Asks the station for its status again and again, through its restarts.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use serde_json::Value;
use xamp_dialog::{Client, ClientError};

use super::figures::Figures;

const ANSWER_LIMIT: Duration = Duration::from_secs(3);
/// A status of thousands of groups takes the station a while, in which it moves no message.
const LEAST_PAUSE_PER_WORK: u32 = 10;
const LONGEST_ADDED_PAUSE: Duration = Duration::from_secs(5);

pub(super) struct Watcher {
    socket: PathBuf,
    interval: Duration,
    client: Option<Client>,
    /// Always of the present connection, and so of the same run of the station.
    previous: Option<(Value, Instant)>,
    last_answer_took: Duration,
}

impl Watcher {
    pub(super) fn new(socket: PathBuf, interval: Duration) -> Self {
        Self { socket, interval, client: None, previous: None, last_answer_took: Duration::ZERO }
    }

    /// How long to wait before the next look.
    pub(super) fn pause(&self) -> Duration {
        self.interval.max((LEAST_PAUSE_PER_WORK * self.last_answer_took).min(LONGEST_ADDED_PAUSE))
    }

    pub(super) fn look(&mut self) -> Result<Figures, String> {
        let (previous, asked_at) = (self.previous.take(), Instant::now());
        self.last_answer_took = Duration::ZERO;
        let mut client = match self.client.take() {
            Some(client) => client,
            None => Client::connect(&self.socket).map_err(|cause| cause.to_string())?,
        };
        let status = client.set_timeout(Some(ANSWER_LIMIT)).and_then(|()| client.status());
        let status = status.map_err(|cause: ClientError| cause.to_string())?;
        self.last_answer_took = asked_at.elapsed();
        let earlier = previous.as_ref().map(|(status, at)| (status, asked_at - *at));
        let figures = Figures::new(&status, earlier);
        (self.client, self.previous) = (Some(client), Some((status, asked_at)));
        Ok(figures)
    }
}
