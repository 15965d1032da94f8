//! The log: lines on standard error, written by a thread of its own so that a pipe that nobody
//! reads never stalls the station. Lines that find the queue full are dropped and counted.

mod line;
mod repeats;
mod subscriber;

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{env, mem};

use tracing::Level;
use tracing::level_filters::LevelFilter;

use self::line::Line;
pub(crate) use self::line::LogFormat;
use self::repeats::{Place, Repeats};
use self::subscriber::Subscriber;
use super::resources::start_thread;
use crate::exit::Stop;

const QUEUE_BYTES: usize = 256 << 10;
/// How long the end of the program waits for its last lines to be read.
const FLUSH_LIMIT: Duration = Duration::from_secs(1);

pub(crate) struct Log {
    level: LevelFilter,
    format: LogFormat,
    is_coloured: bool,
    queue: Mutex<Queue>,
    changed: Condvar,
    pub(crate) dropped_lines: Arc<AtomicU64>,
    pub(crate) repeated_lines: Arc<AtomicU64>,
}

#[derive(Default)]
struct Queue {
    lines: String,
    /// How many lines were dropped behind these. Later ones follow them, so that there is one gap.
    gap_lines: u64,
    repeats: Repeats,
    is_writing: bool,
}

impl Queue {
    fn is_empty(&self) -> bool {
        self.lines.is_empty() && self.gap_lines == 0
    }
}

impl Log {
    pub(crate) fn start(level: LevelFilter, format: LogFormat) -> Result<Arc<Self>, Stop> {
        let log = Arc::new(Self {
            level,
            format,
            is_coloured: io::stderr().is_terminal()
                && env::var_os("NO_COLOR").is_none_or(|no| no.is_empty()),
            queue: Mutex::default(),
            changed: Condvar::new(),
            dropped_lines: Arc::default(),
            repeated_lines: Arc::default(),
        });
        let writer = Arc::clone(&log);
        start_thread("xamp-log", move || writer.write_for_ever())?;
        tracing::subscriber::set_global_default(Subscriber(Arc::clone(&log)))
            .map_err(Stop::failed)?;
        Ok(log)
    }

    /// Queues what is still being counted, and then the program's last line if it has one.
    pub(crate) fn finish(&self, last_line: Option<&str>) {
        let mut queue = self.lock();
        for line in queue.repeats.finish(Instant::now()) {
            self.put(&mut queue, &self.render(&line));
        }
        last_line.iter().for_each(|line| self.put(&mut queue, &self.format.last_line(line)));
        let is_busy = |queue: &mut Queue| queue.is_writing || !queue.is_empty();
        drop(self.changed.wait_timeout_while(queue, FLUSH_LIMIT, is_busy));
    }

    fn note(&self, place: Place, line: &Line) {
        // Whoever debugs wants every line.
        let may_be_counted = line.level <= Level::WARN && self.level < LevelFilter::DEBUG;
        let mut queue = self.lock();
        if may_be_counted && !queue.repeats.admit(place, line, Instant::now()) {
            self.repeated_lines.fetch_add(1, Ordering::Relaxed);
        } else {
            self.put(&mut queue, &self.render(line));
        }
    }

    fn render(&self, line: &Line) -> String {
        match self.format {
            LogFormat::Text => line.text(self.is_coloured),
            LogFormat::Json => line.json(),
        }
    }

    fn put(&self, queue: &mut Queue, line: &str) {
        if queue.gap_lines == 0 && queue.lines.len() + line.len() <= QUEUE_BYTES {
            queue.lines.push_str(line);
        } else {
            queue.gap_lines += 1;
            self.dropped_lines.fetch_add(1, Ordering::Relaxed);
        }
        self.changed.notify_all();
    }

    fn write_for_ever(&self) {
        loop {
            let (mut lines, gap_lines) = self.take();
            if gap_lines > 0 {
                let gap = format!("dropped {gap_lines} lines here; the log was not read");
                lines += &self.render(&Line::new(Level::WARN, gap));
            }
            // One at a time, so that they stay whole on a pipe that others write to as well.
            for line in lines.split_inclusive('\n') {
                if io::stderr().write_all(line.as_bytes()).is_err() {
                    self.dropped_lines.fetch_add(1, Ordering::Relaxed);
                }
            }
        }
    }

    /// Waits for lines, and returns them with the size of the gap behind them.
    fn take(&self) -> (String, u64) {
        let mut queue = self.lock();
        queue.is_writing = false;
        self.changed.notify_all();
        loop {
            let now = Instant::now();
            for line in queue.repeats.sum_up(now) {
                self.put(&mut queue, &self.render(&line));
            }
            if !queue.is_empty() {
                queue.is_writing = true;
                return (mem::take(&mut queue.lines), mem::take(&mut queue.gap_lines));
            }
            let limit = queue.repeats.due().map_or(Duration::MAX, |due| due - now);
            let waited = self.changed.wait_timeout(queue, limit);
            queue = waited.unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
