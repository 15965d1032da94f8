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
