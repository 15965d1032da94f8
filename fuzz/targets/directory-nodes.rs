//! See [`try_nodes`].

#![no_main]

use xamp_directory::fuzzing::{node_seeds, try_nodes};
use xamp_fuzz::plant_seeds;

libfuzzer_sys::fuzz_target!(init: plant_seeds(node_seeds), |input: &[u8]| try_nodes(input));
