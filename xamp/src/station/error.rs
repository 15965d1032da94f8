use std::io;
use std::time::Duration;

use xamp_abstract_net::{MAX_MTU, MAX_STATIONS, MIN_MTU, OpenError};

use crate::{DeleteError, ExpectError, ForceError, NameError};

/// Why a station did not start. Its text is one line, with the cause and the cure.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// The station's name is not valid.
    #[error("bad station name: {0}; choose another")]
    Name(NameError),
    /// No name was given, and the host's name is not a valid one.
    #[error("the host name cannot name the station: {0}; give the station a name")]
    HostName(NameError),
    /// The cluster's name is not valid.
    #[error("bad cluster name: {0}; choose another")]
    Cluster(NameError),
    /// The expected number of stations is out of range.
    #[error("cannot expect {0} stations; give a number from 1 to {MAX_STATIONS}")]
    Expect(usize),
    /// The tie-breaker's name is not valid.
    #[error("bad tie-breaker: {0}; give a station's name")]
    TieBreaker(NameError),
    /// A tie-breaker was given, but no number of stations.
    #[error("a tie-breaker needs the number of stations; give expect too")]
    TieBreakerWithoutExpect,
    /// The silence before a check is out of range.
    #[error("cannot suspect a station after {0:?}; give a time from 5ms to 1h")]
    SuspectAfter(Duration),
    /// The time after which a member is too slow is out of range.
    #[error("cannot remove a slow member after {0:?}; give a time of at least 5ms")]
    RemoveAfter(Duration),
    /// The link's frames are too small or too large.
    #[error("the link's MTU is {0}; set it to between {MIN_MTU} and {MAX_MTU}")]
    Mtu(usize),
    /// The link could not be opened.
    #[error(transparent)]
    Link(#[from] OpenError),
    /// The system refused a descriptor, a thread or random bytes.
    #[error("the system refused {what}: {error}; check this process's limits")]
    #[non_exhaustive]
    System {
        /// What was asked for.
        what: &'static str,
        /// The system's answer.
        error: io::Error,
    },
}

impl StartError {
    pub(crate) fn system<E: Into<io::Error>>(what: &'static str) -> impl FnOnce(E) -> Self {
        move |error| Self::System { what, error: error.into() }
    }
}

/// Why an operator's order did not take effect.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum OrderError {
    /// A station was not deleted.
    #[error(transparent)]
    Delete(#[from] DeleteError),
    /// The expected number of stations was not changed.
    #[error(transparent)]
    Expect(#[from] ExpectError),
    /// The component was not made primary.
    #[error(transparent)]
    Force(#[from] ForceError),
    /// An earlier order has not ended. A [`Handle`](crate::Handle) waits instead.
    #[error("another order is under way; wait for its outcome")]
    Busy,
    /// The station view changed first, and the order was dropped.
    #[error("the stations changed before the order took effect; look at the status, and try again")]
    Overtaken,
    /// The stations did not agree in time, some went out of reach meanwhile, or this one stopped.
    /// It may still take effect, or have done so elsewhere.
    #[error("the order was not confirmed, but may still take effect; look at the status")]
    Unconfirmed,
    /// The station has been told to stop, or has stopped.
    #[error("the station is stopping; ask another")]
    Stopped,
}

/// Why a station did not leave cleanly. It is gone all the same, and the others see a crash.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ShutDownError {
    /// The members' sends or the leave itself took more than 10 s. Sends that were not confirmed
    /// may or may not be delivered.
    #[error("the station could not leave in time; unconfirmed messages may be lost")]
    TimedOut,
    /// The thread of a spawned station panicked, which is a bug in xAMp or in the link it was given.
    #[error("the station's thread panicked; please report this")]
    Panicked,
    /// Another running station of the cluster has this one's name, so this one stopped by itself.
    /// The text names it.
    #[error("{0}")]
    NameInUse(String),
}
