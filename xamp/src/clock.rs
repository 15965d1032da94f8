use std::time::{Duration, SystemTime};

use xamp_sync::{DialReader, NoDial};

use crate::station::LocalClock;

/// Reads a station's global clock, from any thread, with no message and no lock.
///
/// The stations of a cluster keep one time, which starts from their wall clocks and then runs at
/// their median rate. Setting a system clock does not move it, and it sets none.
///
/// ```
/// let station = xamp::Station::builder().spawn()?;
/// let clock = station.clock();
/// let (first, second) = (clock.now()?, clock.now()?);
/// assert!(second.base() != first.base() || second.nanoseconds() >= first.nanoseconds());
/// println!("{} ns, give or take {:?}", second.nanoseconds(), second.error());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Clock {
    pub(crate) local: LocalClock,
    pub(crate) dial: DialReader,
}

/// One reading of the global clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GlobalTime {
    nanoseconds: u64,
    error: Duration,
    base: u64,
    is_agreed: bool,
}

/// Why the global clock cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ClockError {
    /// The station has just started.
    #[error(
        "the clock is not synchronised yet: the station is still finding the others and agreeing \
         on the time with them; try again in a moment"
    )]
    Starting,
    /// The station has stopped, or has been dropped.
    #[error("the clock is no longer synchronised: its station has stopped")]
    Stopped,
}

impl Clock {
    /// The global time. It is never less than an earlier reading with the same
    /// [base](GlobalTime::base).
    pub fn now(&self) -> Result<GlobalTime, ClockError> {
        match self.dial.read(|| self.local.now()) {
            Ok((dial, reading)) => Ok(GlobalTime {
                nanoseconds: reading.nanoseconds,
                error: reading.error,
                base: dial.base(),
                is_agreed: dial.is_agreed(),
            }),
            Err(NoDial::NotYet) => Err(ClockError::Starting),
            Err(NoDial::Closed) => Err(ClockError::Stopped),
        }
    }
}

impl GlobalTime {
    /// Nanoseconds since the Unix epoch.
    pub fn nanoseconds(self) -> u64 {
        self.nanoseconds
    }

    /// The most by which it is off the time of its station view: at one instant, two stations of a
    /// view differ by no more than the sum of their errors. It says nothing about UTC.
    pub fn error(self) -> Duration {
        self.error
    }

    /// Names the time base. Only readings with the same base can be compared. It changes when the
    /// station adopts another's time in a merge, which is the only time that the clock steps back.
    pub fn base(self) -> u64 {
        self.base
    }

    /// Whether the station has taken up the time of its present station view. For a moment after
    /// each new one it has not: its reading goes on from the last, and may be about to step.
    pub fn is_agreed(self) -> bool {
        self.is_agreed
    }
}

impl From<GlobalTime> for SystemTime {
    fn from(time: GlobalTime) -> Self {
        Self::UNIX_EPOCH + Duration::from_nanos(time.nanoseconds)
    }
}
