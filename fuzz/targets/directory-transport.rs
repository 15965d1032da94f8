//! See [`try_transport`].

#![no_main]

use xamp_directory::fuzzing::{transport_seeds, try_transport};
use xamp_fuzz::plant_seeds;

libfuzzer_sys::fuzz_target!(init: plant_seeds(transport_seeds), |input: &[u8]| try_transport(input));
