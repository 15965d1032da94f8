use std::fmt;

/// Why a link passes no frames. It displays as one line for a log.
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

    /// One word. The Ethernet links have `link-down`, `no-carrier`, `link-gone`, `mtu-too-small` and
    /// `link-failed`.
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
