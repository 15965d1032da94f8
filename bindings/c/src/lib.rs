//! The C library for the socket of an xAMp station. `docs/c.md` describes it, and the header is
//! generated from this crate.
//!
//! # Safety
//!
//! Each pointer that a function takes is NULL, or valid for what the header says of it.

#[cfg(not(panic = "unwind"))]
compile_error!("a panic must unwind, so that it can be turned into XAMP_INTERNAL");

mod connection;
mod error;
mod event;
#[allow(unsafe_code, clippy::missing_safety_doc)]
mod ffi;
mod request;

pub use ffi::*;
