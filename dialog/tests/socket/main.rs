//! Stories of clients and servers, on stations that share a LAN in memory.

mod binding;
mod calls;
mod client;
mod device;
mod directory;
mod ending;
mod flow;
mod harness;
mod limits;
mod orders;
mod outside;
mod prefetch;
mod qualities;
mod requests;
mod resources;
mod rules;
mod sickness;
mod state;
mod stations;
mod tags;
mod tasks;
