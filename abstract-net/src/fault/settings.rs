/// The faults that a [`FaultyLink`](crate::FaultyLink) injects. The default is none.
///
/// The builder methods bring a probability into the range 0 to 1.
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
    pub(super) deaf: bool,
    pub(super) dumb: bool,
    pub(super) seed: u64,
}

/// Why [`Faults::set`] refused a setting.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FaultError {
    /// The setting has no `=`.
    #[error("the fault {0:?} has no value: write KEY=VALUE, as in loss=0.1")]
    NoValue(String),
    /// No fault of a link has this key.
    #[error("unknown fault {0:?}: use loss, duplicate, reorder, deaf, dumb or seed")]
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
    /// take `yes` or `no`.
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
        match key {
            "loss" => self.loss = probability()?,
            "duplicate" => self.duplicate = probability()?,
            "reorder" => self.reorder = probability()?,
            "deaf" => self.deaf = flag()?,
            "dumb" => self.dumb = flag()?,
            "seed" => self.seed = value.parse().map_err(|_| bad("a whole number, 0 or more"))?,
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

    /// Whether every frame is left alone.
    pub fn is_none(&self) -> bool {
        *self == Self::default().seed(self.seed)
    }
}

fn within_range(probability: f64) -> f64 {
    if probability.is_nan() { 0.0 } else { probability.clamp(0.0, 1.0) }
}
