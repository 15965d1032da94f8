//! One group's members, each on another station, all read by the calling thread.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use nix::poll::{PollFd, PollFlags, poll};
use xamp::Qos;
use xamp_dialog::{ClientError, Incoming, Reader, Writer};

use crate::cluster::{Cluster, Doom};

pub(super) const GROUP: &str = "bench";
const MESSAGE_BYTES: usize = 64;
/// So few that a write never waits for the station.
const WINDOW_MESSAGES: usize = 128;
/// Looking at every process is too dear for each turn.
const WATCH_EVERY: Duration = Duration::from_millis(100);

pub(super) struct Listener {
    pub(super) station: usize,
    writer: Writer,
    reader: Reader,
    doom: Doom,
    view: String,
    members: usize,
    view_read_at: Instant,
    /// Requests that are not confirmed yet.
    pub(super) open: usize,
    pub(super) delivered: u64,
    /// A hash of all that it was delivered, in order.
    order: DefaultHasher,
}

pub(super) struct Audience {
    pub(super) listeners: Vec<Listener>,
    /// The ids of the views that any of them has read since they were gathered.
    pub(super) views: BTreeSet<String>,
    load: Option<Load>,
    next_watch: Instant,
}

struct Load {
    start: Instant,
    messages_per_s: usize,
    /// The turns to send that have been given. One that finds its member's window full is lost.
    turns: u64,
}

impl Audience {
    pub(super) fn gather(cluster: &mut Cluster<'_>, stations: &[usize]) -> Result<Self> {
        let mut listeners = Vec::new();
        for &station in stations {
            let (mut writer, reader) = cluster.connect(station)?.split();
            writer.join(GROUP)?;
            writer.flush()?;
            listeners.push(Listener {
                station,
                writer,
                reader,
                doom: cluster.stations[station].doom().unwrap_or_default(),
                view: String::new(),
                members: 0,
                view_read_at: Instant::now(),
                open: 1,
                delivered: 0,
                order: DefaultHasher::new(),
            });
        }
        let (views, next_watch) = (BTreeSet::new(), Instant::now());
        let mut audience = Self { listeners, views, load: None, next_watch };
        audience.await_view(stations, cluster)?;
        audience.views.clear();
        Ok(audience)
    }

    /// Has the members send atomic messages by turns while they are listened to, or stop that.
    pub(super) fn set_load(&mut self, messages_per_s: Option<usize>) {
        let start = Instant::now();
        self.load = messages_per_s.map(|messages_per_s| Load { start, messages_per_s, turns: 0 });
    }

    pub(super) fn listen_for(&mut self, length: Duration, cluster: &mut Cluster<'_>) -> Result<()> {
        let start = Instant::now();
        while start.elapsed() < length {
            self.turn(cluster)?;
        }
        Ok(())
    }

    /// Waits until the members on `stations` share a view of just as many, and returns when the
    /// last of them read it.
    pub(super) fn await_view(
        &mut self,
        stations: &[usize],
        cluster: &mut Cluster<'_>,
    ) -> Result<Instant> {
        self.until(
            &format!("common view of {}", stations.len()),
            cluster,
            |Self { listeners, .. }| {
                let concerned = || listeners.iter().filter(|it| stations.contains(&it.station));
                let last = concerned().max_by_key(|listener| listener.view_read_at)?;
                let agree =
                    concerned().all(|it| it.view == last.view && it.members == stations.len());
                agree.then_some(last.view_read_at)
            },
        )
    }

    pub(super) fn until<T>(
        &mut self,
        awaited: &str,
        cluster: &mut Cluster<'_>,
        outcome: impl Fn(&Self) -> Option<T>,
    ) -> Result<T> {
        let (start, patience) = (Instant::now(), cluster.patience());
        loop {
            if let Some(outcome) = outcome(self) {
                return Ok(outcome);
            }
            ensure!(start.elapsed() < patience, "no {awaited} after {} s", patience.as_secs());
            self.turn(cluster)?;
        }
    }

    fn turn(&mut self, cluster: &mut Cluster<'_>) -> Result<()> {
        if Instant::now() >= self.next_watch {
            self.next_watch = Instant::now() + WATCH_EVERY;
            cluster.watch()?;
        }
        self.listeners.retain(|listener| !listener.doom.has_come());
        self.send_what_is_due()?;
        let mut sockets: Vec<_> = self
            .listeners
            .iter()
            .map(|it| PollFd::new(it.reader.as_fd(), PollFlags::POLLIN))
            .collect();
        poll(&mut sockets, 1u8)?;
        let ready: Vec<_> = sockets.iter().map(|socket| socket.any() != Some(false)).collect();
        for (listener, _) in self.listeners.iter_mut().zip(ready).filter(|(_, ready)| *ready) {
            listener.read(&mut self.views)?;
        }
        Ok(())
    }

    fn send_what_is_due(&mut self) -> Result<()> {
        let Some(Load { start, messages_per_s, turns }) = &mut self.load else { return Ok(()) };
        let due = (start.elapsed().as_secs_f64() * *messages_per_s as f64) as u64;
        let count = self.listeners.len() as u64;
        for turn in (*turns).max(due.saturating_sub(count * WINDOW_MESSAGES as u64))..due {
            let listener = &mut self.listeners[(turn % count) as usize];
            if listener.open < WINDOW_MESSAGES {
                let mut payload = [0; MESSAGE_BYTES];
                payload[..8].copy_from_slice(&turn.to_le_bytes());
                listener.writer.send(GROUP, Qos::Atomic, &payload)?;
                listener.open += 1;
            }
        }
        *turns = due;
        Ok(self.listeners.iter_mut().try_for_each(|listener| listener.writer.flush())?)
    }
}

impl Listener {
    pub(super) fn order(&self) -> u64 {
        self.order.finish()
    }

    fn read(&mut self, views: &mut BTreeSet<String>) -> Result<()> {
        loop {
            match self.reader.receive()?.ok_or(ClientError::Closed)? {
                Incoming::View(view) => {
                    self.view_read_at = Instant::now();
                    (self.view, self.members) = (view.id.to_owned(), view.members.len());
                    views.insert(self.view.clone());
                }
                Incoming::Message(message) => {
                    (message.sender, message.payload).hash(&mut self.order);
                    self.delivered += 1;
                }
                Incoming::Confirmation { .. } => self.open = self.open.saturating_sub(1),
                other => bail!("the member on s{} is told {other:?}", self.station),
            }
            if !self.reader.has_buffered() {
                return Ok(());
            }
        }
    }
}
