use std::fmt;

/// What keeps frames from passing a link. It displays as one line for a log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LinkTrouble {
    symptom: &'static str,
    detail: String,
}

impl LinkTrouble {
    /// A trouble from its one-word name, and a sentence with the cause and the cure.
    pub fn new(symptom: &'static str, detail: impl Into<String>) -> Self {
        Self { symptom, detail: detail.into() }
    }

    /// One word. Such as `link-down` or `wrong-key`; `docs/links.md` has them all.
    pub fn symptom(&self) -> &'static str {
        self.symptom
    }

    /// The cause and the cure.
    pub fn detail(&self) -> &str {
        &self.detail
    }
}

impl fmt::Display for LinkTrouble {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.symptom, self.detail)
    }
}
