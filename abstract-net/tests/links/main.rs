//! The links, as a station uses them.

mod back_pressure;
mod contract;
mod faults;
mod healing;
mod host;
mod log;
mod memory;
mod netlink;
mod opening;
mod outages;
mod sharing;
mod support;
mod tap;
mod timing;
mod traffic;
mod udp;
mod wrappers;
