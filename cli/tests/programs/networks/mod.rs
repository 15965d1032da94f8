//! Stations on every kind of network: UDP, unicast only, mixed, redundant and encrypted.

mod addresses;
mod capture;
mod directory;
mod dissector;
mod doctor;
mod golden;
mod key_files;
mod keys;
mod matrix;
mod mixed;
mod peers;
mod redundant;
mod replay;
mod support;
mod udp;
mod versions;
