//! MGS with no layer above it.

mod clones;
mod forks;
mod lan;
mod quorums;
mod reconfiguration;
mod surveys;
mod symptoms;
