//! Encryption. A [`Keyring`] holds a cluster's keys, and a [`Guard`] seals and opens frames with
//! them. A [`SealedLink`] puts one around any link; the UDP link has its own, below its own talk.

#![forbid(unsafe_code)]

mod cipher;
mod file;
#[cfg(test)]
mod golden;
mod guard;
mod header;
mod keyring;
mod link;
mod queue;
mod session;
#[cfg(test)]
mod tests;

pub use self::file::KeyError;
pub(crate) use self::guard::Guard;
pub(crate) use self::header::{Kind, SEAL_BYTES, is_sealed};
pub use self::keyring::Keyring;
pub use self::link::SealedLink;
pub(crate) use self::queue::SealQueue;
