//! MGS with no layer above it.

mod clones;
mod lan;
mod quorums;
mod reconfiguration;
mod symptoms;
