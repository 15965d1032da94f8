use std::time::Duration;

/// The largest message: 16 MiB.
pub const MAX_MESSAGE_BYTES: usize = 16 << 20;

/// The most groups in which one station has members.
pub const MAX_GROUPS: usize = 4096;

/// The most members that one station has in one group.
pub const MAX_MEMBERS: usize = 1024;

/// The most members that a survive rule or a merge rule names.
pub const MAX_REQUIRED_MEMBERS: usize = 16;

/// The most members that one send names as its recipients, and the most that it names as needed.
pub const MAX_NAMED_MEMBERS: usize = 128;

/// The longest time from the sending of a delta message to its delivery: 60 s.
pub const MAX_DELTA: Duration = Duration::from_secs(60);

pub(crate) const MAX_VIEW_MEMBERS: usize = xamp_abstract_net::MAX_STATIONS * MAX_MEMBERS;

/// The highest number of a [call](crate::SendOptions::call). Every language's numbers hold it exactly.
pub const MAX_CALL_NUMBER: u64 = 1 << 53;
