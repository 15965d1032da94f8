//! The local support environment: the few things that xAMp's protocols need and std lacks.
//!
//! Nothing here reads a clock or does I/O, so the simulator can run whatever is built on it.
//!
//! This crate is a part of xAMp's inside. Its interface may change in any release, except for what
//! `xamp` exports.

#![forbid(unsafe_code)]

mod buffer;
mod call_numbers;
mod counters;
mod name;
mod text;
mod time;
mod wire;

pub use buffer::{Buffer, Pool};
pub use call_numbers::CallNumbers;
pub use name::{MAX_NAME_BYTES, NameError, check_name};
pub use text::{NotText, decode_text};
pub use time::{Time, earliest};
pub use wire::{LONGEST_LEAP, Malformed, Put, Reader};
