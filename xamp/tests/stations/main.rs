//! Whole stations, used through the crate's public interface.

mod back_pressure;
mod calls;
mod circles;
mod clocks;
mod delivery;
mod driven;
mod endings;
mod operators;
mod qualities;
mod real_links;
mod rules;
mod starting;
mod status;
mod support;
mod tasks;
