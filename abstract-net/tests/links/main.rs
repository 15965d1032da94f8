//! The links, as a station uses them.

mod contract;
mod faults;
mod host;
mod memory;
mod opening;
mod outages;
mod support;
mod tap;
mod traffic;
