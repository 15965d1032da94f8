//! Every wait. They decide only when things happen: no guarantee rests on one.

use std::time::Duration;

const fn milliseconds(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// A link that has carried nothing for this long carries a keep-alive.
pub const KEEP_ALIVE: Duration = milliseconds(500);
/// A link that has been silent for this long is closed.
pub const SILENCE: Duration = milliseconds(2_500);
/// How long whoever lost its link has to come back, through any server, before it counts as gone.
pub const GRACE: Duration = milliseconds(3_000);
/// How long a server that has taken over waits for the children before it answers for them.
pub const SETTLING: Duration = milliseconds(2_500);
/// How long connecting may take, with the handshake.
pub const DIALLING: Duration = milliseconds(2_500);
/// How long an address has to answer before the next is tried beside it.
pub const HEAD_START: Duration = milliseconds(250);
/// The first wait before an address is tried again. It doubles up to [`LONGEST_BACK_OFF`].
pub const FIRST_BACK_OFF: Duration = milliseconds(50);
/// The longest wait before an address is tried again.
pub const LONGEST_BACK_OFF: Duration = milliseconds(1_000);
/// How long a token or a phase of an agreement may take before it is started again.
pub const RETRY: Duration = milliseconds(1_500);
/// How long a request waits for a station's first server.
pub const FIRST_CONTACT: Duration = milliseconds(5_000);
