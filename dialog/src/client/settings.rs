/// Which confirmations and indications a connection gets. What is not mentioned stays as it was.
/// A [`Confirm`] converts into it.
///
/// ```
/// use xamp_dialog::{Confirm, Settings};
///
/// let settings = Settings::new().confirm(Confirm::Errors).stations(true);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Settings {
    pub(crate) confirm: Option<Confirm>,
    pub(crate) stations: Option<bool>,
}

impl Settings {
    /// No change.
    pub fn new() -> Self {
        Self::default()
    }

    /// Which of the sends that follow are confirmed.
    pub fn confirm(self, confirm: Confirm) -> Self {
        Self { confirm: Some(confirm), ..self }
    }

    /// Whether to be told the [station view](crate::Incoming::Stations), now and when it changes.
    pub fn stations(self, on: bool) -> Self {
        Self { stations: Some(on), ..self }
    }
}

impl From<Confirm> for Settings {
    fn from(confirm: Confirm) -> Self {
        Self::new().confirm(confirm)
    }
}

/// Which sends, and which reports of [consumed](crate::Writer::consumed) messages, are confirmed.
/// Other requests always are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Confirm {
    /// All of them.
    #[default]
    All,
    /// Only those that fail.
    Errors,
}
