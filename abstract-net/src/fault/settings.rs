use std::time::Duration;

use crate::WireVersions;

/// The global clock's error bound assumes that no oscillator is further off.
const MAX_DRIFT_PPM: f64 = 50_000.0;
const MAX_DELAY: Duration = Duration::from_secs(60);
const NANOSECONDS_PER_UNIT: [(&str, f64); 6] =
    [("ns", 1.0), ("us", 1e3), ("ms", 1e6), ("s", 1e9), ("m", 60e9), ("h", 3600e9)];

/// The faults that a [`FaultyLink`](crate::FaultyLink) injects, and those that a station injects
/// into its own clocks. The default is none.
///
/// The builder methods bring a probability into the range 0 to 1, and cut a delay to a minute.
///
/// ```
/// use xamp_abstract_net::Faults;
///
/// let mut faults = Faults::default();
/// faults.set("loss=0.1")?;
/// assert_eq!(faults, Faults::default().loss(0.1));
/// # Ok::<(), xamp_abstract_net::FaultError>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Faults {
    pub(super) loss: f64,
    pub(super) duplicate: f64,
    pub(super) reorder: f64,
    pub(super) delay: Duration,
    pub(super) jitter: Duration,
    pub(super) deaf: bool,
    pub(super) dumb: bool,
    pub(super) seed: u64,
    clock_offset_nanoseconds: i64,
    clock_drift_ppm: f64,
    wire_versions: WireVersions,
}

/// Why [`Faults::set`] refused a setting.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FaultError {
    /// The setting has no `=`.
    #[error("the fault {0:?} has no value: write KEY=VALUE, as in loss=0.1")]
    NoValue(String),
    /// No fault has this key.
    #[error(
        "unknown fault {0:?}: use loss, duplicate, reorder, delay, jitter, deaf, dumb, seed, \
         clock-offset, clock-drift-ppm or wire-versions"
    )]
    UnknownKey(String),
    /// The value does not suit the key.
    #[error("the fault {setting:?} has a bad value: give {expected}")]
    BadValue {
        /// The whole setting.
        setting: String,
        /// What its key takes.
        expected: &'static str,
    },
}

impl Faults {
    /// Applies one `KEY=VALUE`. The keys are the names of the builder methods; `deaf` and `dumb`
    /// take `yes` or `no`, and `delay` and `jitter` a time, as in `5ms`. The clock's keys are
    /// `clock-offset`, as in `-3600s`, and `clock-drift-ppm`. `wire-versions` takes a range, as in
    /// `1..2`.
    pub fn set(&mut self, setting: &str) -> Result<(), FaultError> {
        let (key, value) =
            setting.split_once('=').ok_or_else(|| FaultError::NoValue(setting.into()))?;
        let bad = |expected| FaultError::BadValue { setting: setting.into(), expected };
        let probability = || {
            (value.parse().ok().filter(|number| (0.0..=1.0).contains(number)))
                .ok_or_else(|| bad("a probability from 0 to 1"))
        };
        let flag = || match value {
            "yes" => Ok(true),
            "no" => Ok(false),
            _ => Err(bad("yes or no")),
        };
        let time = || {
            let nanoseconds = signed_nanoseconds(value).and_then(|it| it.try_into().ok());
            (nanoseconds.map(Duration::from_nanos).filter(|&time| time <= MAX_DELAY)).ok_or_else(
                || bad("a time from 0s to 60s with a unit (ns, us, ms or s), as in 5ms"),
            )
        };
        match key {
            "loss" => self.loss = probability()?,
            "duplicate" => self.duplicate = probability()?,
            "reorder" => self.reorder = probability()?,
            "delay" => self.delay = time()?,
            "jitter" => self.jitter = time()?,
            "deaf" => self.deaf = flag()?,
            "dumb" => self.dumb = flag()?,
            "seed" => self.seed = value.parse().map_err(|_| bad("a whole number, 0 or more"))?,
            "clock-offset" => {
                self.clock_offset_nanoseconds = signed_nanoseconds(value).ok_or_else(|| {
                    bad("a time with a unit (ns, us, ms, s, m or h), as in -3600s")
                })?;
            }
            "clock-drift-ppm" => {
                self.clock_drift_ppm =
                    (value.parse().ok().filter(|ppm: &f64| ppm.abs() <= MAX_DRIFT_PPM))
                        .ok_or_else(|| bad("a number from -50000 to 50000"))?;
            }
            "wire-versions" => {
                let (lowest, highest) = value.split_once("..").unwrap_or((value, value));
                self.wire_versions = (lowest.parse().ok().zip(highest.parse().ok()))
                    .and_then(|(lowest, highest)| WireVersions::new(lowest, highest))
                    .ok_or_else(|| bad("LOW..HIGH, each from 1 to 127, as in 1..2"))?;
            }
            _ => return Err(FaultError::UnknownKey(key.into())),
        }
        Ok(())
    }

    /// Loses this share of the frames that arrive, so each receiver of a multicast fares differently.
    #[must_use]
    pub fn loss(self, probability: f64) -> Self {
        Self { loss: within_range(probability), ..self }
    }

    /// Sends this share of the frames twice.
    #[must_use]
    pub fn duplicate(self, probability: f64) -> Self {
        Self { duplicate: within_range(probability), ..self }
    }

    /// Holds back this share of the frames sent, until a later one has overtaken them.
    #[must_use]
    pub fn reorder(self, probability: f64) -> Self {
        Self { reorder: within_range(probability), ..self }
    }

    /// Holds every frame that is sent for this long, as a longer path would.
    #[must_use]
    pub fn delay(self, delay: Duration) -> Self {
        Self { delay: delay.min(MAX_DELAY), ..self }
    }

    /// Varies each frame's delay by up to this much either way, evenly, so that frames may overtake
    /// each other. A delay that comes out below zero counts as zero.
    #[must_use]
    pub fn jitter(self, jitter: Duration) -> Self {
        Self { jitter: jitter.min(MAX_DELAY), ..self }
    }

    /// Loses every frame that arrives.
    #[must_use]
    pub fn deaf(self, deaf: bool) -> Self {
        Self { deaf, ..self }
    }

    /// Loses every frame that is sent.
    #[must_use]
    pub fn dumb(self, dumb: bool) -> Self {
        Self { dumb, ..self }
    }

    /// Seeds the choice of frames. The link's address is mixed in, so links may share a seed.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Has the station see the wall clock as later than it is.
    #[must_use]
    pub fn clock_ahead(self, offset: Duration) -> Self {
        Self { clock_offset_nanoseconds: offset.as_nanos().try_into().unwrap_or(i64::MAX), ..self }
    }

    /// Has the station see the wall clock as earlier than it is.
    #[must_use]
    pub fn clock_behind(self, offset: Duration) -> Self {
        let ahead = self.clock_ahead(offset);
        Self { clock_offset_nanoseconds: -ahead.clock_offset_nanoseconds, ..ahead }
    }

    /// Has the station's clocks gain so many parts per million, within ±50,000.
    #[must_use]
    pub fn clock_drift_ppm(self, ppm: f64) -> Self {
        let ppm = if ppm.is_nan() { 0.0 } else { ppm.clamp(-MAX_DRIFT_PPM, MAX_DRIFT_PPM) };
        Self { clock_drift_ppm: ppm, ..self }
    }

    /// Has the station pretend to speak these wire versions, to rehearse an upgrade. Their frames
    /// differ from this release's only in the version that they name.
    #[must_use]
    pub fn wire_versions(self, wire_versions: WireVersions) -> Self {
        Self { wire_versions, ..self }
    }

    /// The wire versions that the station is to speak.
    #[doc(hidden)]
    pub fn of_wire(&self) -> WireVersions {
        self.wire_versions
    }

    /// The clock's offset in nanoseconds, and its drift in parts per million.
    #[doc(hidden)]
    pub fn of_clock(&self) -> (i64, f64) {
        (self.clock_offset_nanoseconds, self.clock_drift_ppm)
    }

    /// Whether every frame is left alone.
    #[doc(hidden)]
    pub fn spares_frames(&self) -> bool {
        [self.loss, self.duplicate, self.reorder] == [0.0; 3]
            && !self.deaf
            && !self.dumb
            && !self.delays_frames()
    }

    pub(super) fn delays_frames(&self) -> bool {
        !self.delay.is_zero() || !self.jitter.is_zero()
    }

    /// Whether the frames and the clocks are all left alone.
    #[doc(hidden)]
    pub fn is_none(&self) -> bool {
        *self == Self::default().seed(self.seed)
    }
}

fn signed_nanoseconds(text: &str) -> Option<i64> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic)?);
    let (_, scale) = NANOSECONDS_PER_UNIT.iter().find(|(name, _)| *name == unit)?;
    let nanoseconds = number.parse::<f64>().ok()? * scale;
    (nanoseconds.abs() < i64::MAX as f64).then_some(nanoseconds as i64)
}

fn within_range(probability: f64) -> f64 {
    if probability.is_nan() { 0.0 } else { probability.clamp(0.0, 1.0) }
}
