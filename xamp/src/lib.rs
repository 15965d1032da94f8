//! Group communication for Linux, straight over Ethernet.

#![forbid(unsafe_code)]

#[cfg(feature = "unstable-engine")]
pub mod engine;
#[cfg(not(feature = "unstable-engine"))]
#[allow(unreachable_pub)]
mod engine;
mod error;
mod event;
mod limits;
mod member;
mod qos;
mod status;
mod view;

pub use error::{DeleteError, JoinError, SendError};
pub use event::{Confirmation, Event, Failure, Message, Removal};
pub use limits::{MAX_GROUPS, MAX_MEMBERS, MAX_MESSAGE_BYTES};
pub use member::{JoinOptions, MemberId, MemberName, RequestId, WhenFull};
pub use qos::{Qos, SendOptions, UnknownQos};
pub use status::{GroupStatus, PeerStatus, Status};
pub use view::{View, ViewId};
pub use xamp_lse::NameError;
