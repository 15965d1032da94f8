//! The log: plain lines on standard error, written by a thread of its own so that a pipe that
//! nobody reads never stalls the station. Lines that find the queue full are dropped and counted.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{env, mem, thread};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::fmt::format::debug_fn;

use crate::exit::Stop;
use crate::text::Escaped;

const QUEUE_BYTES: usize = 256 << 10;
/// How long the end of the program waits for its last lines to be read.
const FLUSH_LIMIT: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Log {
    queue: Mutex<Queue>,
    changed: Condvar,
    pub(super) dropped_lines: Arc<AtomicU64>,
}

#[derive(Default)]
struct Queue {
    lines: Vec<u8>,
    /// How many lines were dropped behind these. Later ones follow them, so that there is one gap.
    gap_lines: u64,
    is_writing: bool,
}

impl Queue {
    fn is_empty(&self) -> bool {
        self.lines.is_empty() && self.gap_lines == 0
    }
}

impl Log {
    pub(super) fn start(level: LevelFilter) -> Result<Arc<Self>, Stop> {
        let log = Arc::<Self>::default();
        let writer = Arc::clone(&log);
        (thread::Builder::new().name("xamp-log".into()).spawn(move || writer.write_for_ever()))
            .map_err(|cause| Stop::Failed(format!("cannot start a thread: {cause}")))?;
        let colour =
            io::stderr().is_terminal() && env::var_os("NO_COLOR").is_none_or(|no| no.is_empty());
        tracing_subscriber::fmt()
            .with_max_level(level)
            .with_target(false)
            .with_ansi(colour)
            .fmt_fields(debug_fn(|line, _, text| {
                write!(line, "{}", Escaped(format!("{text:?}").as_bytes()))
            }))
            .with_writer(Arc::clone(&log))
            .init();
        Ok(log)
    }

    /// Queues one line, with its line end.
    pub(super) fn put(&self, line: &[u8]) {
        let mut queue = self.lock();
        if queue.gap_lines == 0 && queue.lines.len() + line.len() <= QUEUE_BYTES {
            queue.lines.extend_from_slice(line);
        } else {
            queue.gap_lines += 1;
            self.dropped_lines.fetch_add(1, Ordering::Relaxed);
        }
        self.changed.notify_all();
    }

    pub(super) fn await_written(&self) {
        let is_busy = |queue: &mut Queue| queue.is_writing || !queue.is_empty();
        drop(self.changed.wait_timeout_while(self.lock(), FLUSH_LIMIT, is_busy));
    }

    fn write_for_ever(&self) {
        loop {
            let Queue { mut lines, gap_lines, .. } = self.take();
            if gap_lines > 0 {
                _ = writeln!(lines, "xampd: dropped {gap_lines} lines here; the log was not read");
            }
            // One at a time, so that they stay whole on a pipe that others write to as well.
            for line in lines.split_inclusive(|&byte| byte == b'\n') {
                if io::stderr().write_all(line).is_err() {
                    self.dropped_lines.fetch_add(1, Ordering::Relaxed);
                }
            }
        }
    }

    fn take(&self) -> Queue {
        let mut queue = self.lock();
        queue.is_writing = false;
        self.changed.notify_all();
        let waited = self.changed.wait_while(queue, |queue| queue.is_empty());
        let mut queue = waited.unwrap_or_else(PoisonError::into_inner);
        mem::replace(&mut *queue, Queue { is_writing: true, ..Queue::default() })
    }

    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The subscriber writes each line in one call.
impl Write for &Log {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.put(line);
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
