//! Whether to sleep or to spin while nothing happens.
//!
//! Waking a sleeping core costs several network round trips, so spinning wins on latency, but only
//! if it keeps no other thread from running. `Auto` therefore spins for a moment after a message,
//! and offers its core at every turn. A client that wants it for microseconds gets it at once. A
//! thread that keeps it shows that no core is free, and there a sleeper is served sooner, so the
//! station rests from spinning. Heartbeats start no spin, so an idle station always sleeps.

use std::os::fd::BorrowedFd;
use std::str::FromStr;
use std::time::{Duration, Instant};
use std::{fmt, thread};

use nix::poll::{PollFd, PollFlags, ppoll};

/// Long enough for a client to be woken and to answer, on a machine whose cores are shared.
const SPIN_WINDOW: Duration = Duration::from_micros(200);
/// A station that always has work offers its core this often, or its clients and any peers that
/// share the core would each wait for a whole time slice.
const LONGEST_RUN: Duration = Duration::from_micros(100);
/// Less than any time slice. A thread that keeps the core for this long wants all of it.
const LONG_ABSENCE: Duration = Duration::from_micros(700);
/// A rest grows fourfold between these, while long absences follow each other.
const SHORTEST_REST: Duration = Duration::from_millis(2);
const LONGEST_REST: Duration = Duration::from_secs(1);
/// After so many offers that came straight back, a long absence is taken for chance.
const OFFERS_TO_FORGET: u32 = 200;
/// Keeps a timeout within what the system call takes.
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);

/// How a station waits for frames.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wait {
    /// Spins for 200 µs after a message, and yields its core to any other thread meanwhile. It
    /// sleeps when idle, and while another thread wants the whole core.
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
    wait: Wait,
    active: bool,
    spin_until: Option<Instant>,
    /// Since when the station has had work at every turn, and has kept its core.
    busy_since: Option<Instant>,
    /// The last rest, and when it ends.
    rest: Option<(Duration, Instant)>,
    /// Offers of the core since then.
    offers: u32,
}

impl Spinner {
    pub(super) fn new(wait: Wait) -> Self {
        Self { wait, active: false, spin_until: None, busy_since: None, rest: None, offers: 0 }
    }

    pub(super) fn note_activity(&mut self) {
        self.active = true;
    }

    /// The station has work for another turn. Other threads may run first.
    pub(super) fn note_work(&mut self) {
        if self.wait == Wait::Auto {
            let now = Instant::now();
            if now - *self.busy_since.get_or_insert(now) >= LONGEST_RUN && !self.is_resting(now) {
                self.offer_core(now);
            }
        }
    }

    /// Whether to poll again without sleeping. Other threads may run before it says yes.
    pub(super) fn spins(&mut self) -> bool {
        if self.wait != Wait::Auto {
            return self.wait == Wait::Spin;
        }
        self.busy_since = None;
        if !self.active && self.spin_until.is_none() {
            return false;
        }
        let now = Instant::now();
        let spins = self.spins_at(now);
        if spins {
            self.offer_core(now);
        }
        spins
    }

    fn offer_core(&mut self, now: Instant) {
        self.busy_since = None;
        thread::yield_now();
        self.note_absence(now, Instant::now());
    }

    fn is_resting(&self, now: Instant) -> bool {
        self.rest.is_some_and(|(_, end)| now < end)
    }

    fn spins_at(&mut self, now: Instant) -> bool {
        if std::mem::take(&mut self.active) && !self.is_resting(now) {
            self.spin_until = Some(now + SPIN_WINDOW);
        }
        self.spin_until.take_if(|until| now >= *until);
        self.spin_until.is_some()
    }

    fn note_absence(&mut self, left: Instant, back: Instant) {
        self.offers = self.offers.saturating_add(1);
        if back - left >= LONG_ABSENCE {
            let last = self.rest.filter(|_| self.offers <= OFFERS_TO_FORGET);
            let rest = last.map_or(SHORTEST_REST, |(last, _)| (4 * last).min(LONGEST_REST));
            (self.rest, self.offers, self.spin_until) = (Some((rest, back + rest)), 0, None);
        }
    }
}

/// Sleeps until a descriptor is readable, the timeout passes or a signal comes, and returns which
/// are readable. With a timeout of zero it makes no system call, and names none.
pub(crate) fn until_readable<const N: usize>(
    descriptors: [BorrowedFd<'_>; N],
    timeout: Option<Duration>,
) -> [bool; N] {
    if timeout == Some(Duration::ZERO) {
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

    fn spins_after_activity(spinner: &mut Spinner, now: Instant) -> bool {
        spinner.note_activity();
        spinner.spins_at(now)
    }

    #[test]
    fn auto_spins_only_briefly_and_only_after_activity() {
        let (mut spinner, start) = (Spinner::new(Wait::Auto), Instant::now());
        assert!(!spinner.spins_at(start));
        assert!(spins_after_activity(&mut spinner, start));
        assert!(spinner.spins_at(start + SPIN_WINDOW / 2));
        assert!(!spinner.spins_at(start + SPIN_WINDOW));
    }

    #[test]
    fn auto_rests_longer_while_its_core_is_wanted_and_forgets_once_it_is_free() {
        let (mut spinner, mut now) = (Spinner::new(Wait::Auto), Instant::now());
        let mut expect_rest = |spinner: &mut Spinner, milliseconds| {
            spinner.note_absence(now, now + LONG_ABSENCE);
            now += LONG_ABSENCE + Duration::from_millis(milliseconds);
            assert!(!spins_after_activity(spinner, now - Duration::from_nanos(1)));
            assert!(spins_after_activity(spinner, now));
        };
        [2, 8, 32, 128, 512, 1000, 1000].into_iter().for_each(|it| expect_rest(&mut spinner, it));
        let any = Instant::now();
        (0..OFFERS_TO_FORGET).for_each(|_| spinner.note_absence(any, any + SPIN_WINDOW));
        expect_rest(&mut spinner, 2);
    }

    #[test]
    fn sleep_and_spin_ignore_activity() {
        let mut sleeper = Spinner::new(Wait::Sleep);
        sleeper.note_activity();
        assert!(!sleeper.spins() && Spinner::new(Wait::Spin).spins());
    }

    #[test]
    fn names_are_read_in_any_case() {
        assert_eq!("SPIN".parse(), Ok(Wait::Spin));
        let error = "nap\n".parse::<Wait>().unwrap_err();
        assert_eq!(error.to_string(), r#"unknown way to wait "nap\n"; use auto, sleep or spin"#);
    }
}
