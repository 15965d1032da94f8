//! The real programs, run as a user runs them. Every socket is in a temporary folder, and every
//! interface is on a private LAN.

mod alone;
mod demo;
mod directory_server;
mod lan;
mod lead;
mod limits;
mod log;
mod metrics;
mod networks;
mod operators;
mod partitions;
mod privileges;
mod qualities;
mod refusals;
mod sickness;
mod sites;
mod supervisor;
mod support;
mod top;
mod tuning;
