//! Why an operator's order was refused.

/// Why a station was not deleted from the table of short addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DeleteError {
    /// The table has no such name. The status lists the names that it has.
    #[error("no station has that name")]
    Unknown,
    /// The station is in the station view. Stop it first.
    #[error("that station is running; stop it first")]
    Present,
}

/// Why the expected number of stations was not changed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ExpectError {
    /// The number is not from 1 to 128.
    #[error("a cluster has from 1 to 128 stations")]
    OutOfRange,
    /// Only a primary view can change it safely.
    #[error("this station is not primary; ask one that is, or force this component to be")]
    NotPrimary,
    /// This many stations are in the view, which is more than the number.
    #[error("{0} stations are running; stop those that are to go first")]
    FewerThanPresent(usize),
    /// The stations in the view, which are this many, would not be primary.
    #[error("the {0} running stations would not be a majority; raise it in steps, adding stations")]
    NoMajority(usize),
    /// The tie-breaker is not a station of the view.
    #[error("the tie-breaker must be a station that is running")]
    TieBreakerAbsent,
}

/// Why a component was not made primary.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ForceError {
    /// It is primary already.
    #[error("this station is primary already")]
    AlreadyPrimary,
    /// The station has only just started, and is still looking for others.
    #[error("this station has no view yet; try again in a moment")]
    NoView,
}
