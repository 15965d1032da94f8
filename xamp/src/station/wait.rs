//! Whether to sleep or to spin while nothing happens.
//!
//! Waking a sleeping thread on another core costs several network round trips, so spinning wins
//! on latency, but only if the threads that it waits for have cores of their own. `Auto` therefore
//! spins for a moment after a message, and only while the machine has cores to spare. Heartbeats
//! start no spin, so an idle station always sleeps.

use std::os::fd::BorrowedFd;
use std::str::FromStr;
use std::time::{Duration, Instant};
use std::{fmt, fs, hint, thread};

use nix::poll::{PollFd, PollFlags, ppoll};

/// About what one sleep and wake-up would cost.
const SPIN_WINDOW: Duration = Duration::from_micros(100);
/// With fewer, a station, its peer and their clients already compete.
const FEWEST_CORES_TO_SPIN: usize = 4;
/// How long one look at the machine's load is trusted.
const LOAD_LIFETIME: Duration = Duration::from_millis(50);
/// Keeps a timeout within what the system call takes.
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);

/// How a station waits for frames.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wait {
    /// Spins for 100 µs after a send or an event, if the process has at least 4 cores and at most
    /// half of them are busy. Otherwise it sleeps.
    #[default]
    Auto,
    /// Always sleeps: the least CPU.
    Sleep,
    /// Never sleeps: the least latency, for one whole core.
    Spin,
}

impl fmt::Display for Wait {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Auto => "auto",
            Self::Sleep => "sleep",
            Self::Spin => "spin",
        })
    }
}

/// A text that names no [`Wait`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown way to wait {0:?}; use auto, sleep or spin")]
pub struct UnknownWait(String);

impl FromStr for Wait {
    type Err = UnknownWait;

    /// Reads a name in any letter case.
    fn from_str(name: &str) -> Result<Self, UnknownWait> {
        [Self::Auto, Self::Sleep, Self::Spin]
            .into_iter()
            .find(|wait| wait.to_string().eq_ignore_ascii_case(name))
            .ok_or_else(|| UnknownWait(name.to_owned()))
    }
}

/// Applies a [`Wait`].
pub(super) struct Spinner {
    /// `Auto` only on a machine with enough cores.
    wait: Wait,
    cores: usize,
    count_runnable: fn() -> Option<usize>,
    /// When the load was last looked at, and whether it left cores to spare.
    load: Option<(Instant, bool)>,
    active: bool,
    spin_until: Option<Instant>,
}

impl Spinner {
    pub(super) fn new(wait: Wait) -> Self {
        Self::on_machine(wait, thread::available_parallelism().map_or(1, usize::from), runnable)
    }

    fn on_machine(wait: Wait, cores: usize, count_runnable: fn() -> Option<usize>) -> Self {
        let wait =
            if wait == Wait::Auto && cores < FEWEST_CORES_TO_SPIN { Wait::Sleep } else { wait };
        Self { wait, cores, count_runnable, load: None, active: false, spin_until: None }
    }

    pub(super) fn note_activity(&mut self) {
        self.active = true;
    }

    pub(super) fn always_spins(&self) -> bool {
        self.wait == Wait::Spin
    }

    pub(super) fn spins_at(&mut self, now: Instant) -> bool {
        if self.wait != Wait::Auto {
            return self.always_spins();
        }
        if std::mem::take(&mut self.active) {
            self.spin_until = self.has_spare_cores(now).then(|| now + SPIN_WINDOW);
        }
        self.spin_until.is_some_and(|until| now < until)
    }

    fn has_spare_cores(&mut self, now: Instant) -> bool {
        match self.load {
            Some((seen, spare)) if now < seen + LOAD_LIFETIME => spare,
            _ => {
                let spare = (self.count_runnable)().is_some_and(|busy| busy <= self.cores / 2);
                self.load = Some((now, spare));
                spare
            }
        }
    }
}

/// The threads that run or want to, on the whole machine, this one among them.
fn runnable() -> Option<usize> {
    let load = fs::read_to_string("/proc/loadavg").ok()?;
    load.split(' ').nth(3)?.split_once('/')?.0.parse().ok()
}

/// Sleeps until a descriptor is readable, the timeout passes or a signal comes, and returns which
/// are readable. With a timeout of zero it makes no system call, and names none.
pub(crate) fn until_readable<const N: usize>(
    descriptors: [BorrowedFd<'_>; N],
    timeout: Option<Duration>,
) -> [bool; N] {
    if timeout == Some(Duration::ZERO) {
        hint::spin_loop();
        return [false; N];
    }
    let mut polled = descriptors.map(|descriptor| PollFd::new(descriptor, PollFlags::POLLIN));
    // A failure is just an early return, which every caller allows for.
    _ = ppoll(&mut polled, timeout.map(|timeout| timeout.min(LONGEST_SLEEP).into()), None);
    polled.map(|polled| polled.any() == Some(true))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spins_after_activity(mut spinner: Spinner) -> bool {
        spinner.note_activity();
        spinner.spins_at(Instant::now())
    }

    #[test]
    fn auto_spins_only_with_cores_to_spare() {
        assert!(spins_after_activity(Spinner::on_machine(Wait::Auto, 8, || Some(4))));
        assert!(!spins_after_activity(Spinner::on_machine(Wait::Auto, 8, || Some(5))));
        assert!(!spins_after_activity(Spinner::on_machine(Wait::Auto, 8, || None)));
        assert!(!spins_after_activity(Spinner::on_machine(Wait::Auto, 2, || Some(1))));
    }

    #[test]
    fn auto_spins_only_briefly_and_only_after_activity() {
        let mut spinner = Spinner::on_machine(Wait::Auto, 8, || Some(1));
        let start = Instant::now();
        assert!(!spinner.spins_at(start));
        spinner.note_activity();
        assert!(spinner.spins_at(start));
        assert!(spinner.spins_at(start + SPIN_WINDOW / 2));
        assert!(!spinner.spins_at(start + SPIN_WINDOW));
    }

    #[test]
    fn sleep_and_spin_ignore_the_machine() {
        assert!(!spins_after_activity(Spinner::on_machine(Wait::Sleep, 64, || Some(1))));
        assert!(Spinner::on_machine(Wait::Spin, 1, || Some(9)).spins_at(Instant::now()));
    }

    #[test]
    fn the_kernel_counts_at_least_this_thread() {
        assert!(runnable().is_some_and(|threads| threads >= 1));
    }

    #[test]
    fn names_are_read_in_any_case() {
        assert_eq!("SPIN".parse(), Ok(Wait::Spin));
        let error = "nap\n".parse::<Wait>().unwrap_err();
        assert_eq!(error.to_string(), r#"unknown way to wait "nap\n"; use auto, sleep or spin"#);
    }
}
