use std::fmt::Display;
use std::sync::Arc;

use xamp_mgs::Ballot;

/// The stations that agree that they are there. It is cheap to clone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StationView {
    id: Ballot,
    stations: Arc<[String]>,
    is_primary: bool,
}

impl StationView {
    pub(crate) fn unless_known(view: &xamp_mgs::StationView, known: Option<&Self>) -> Option<Self> {
        let (id, is_primary) = (view.id(), view.is_primary());
        known.is_none_or(|known| (known.id, known.is_primary) != (id, is_primary)).then(|| Self {
            id,
            stations: view.names().map(str::to_owned).collect(),
            is_primary,
        })
    }

    /// One word, equal at all of its stations.
    pub fn id(&self) -> impl Display + use<> {
        self.id
    }

    /// The stations' names, oldest first.
    pub fn stations(&self) -> &[String] {
        &self.stations
    }

    /// Whether this is the primary component.
    pub fn is_primary(&self) -> bool {
        self.is_primary
    }
}
