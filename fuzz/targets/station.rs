//! See [`xamp_fuzz::station`].

#![no_main]

use xamp_fuzz::{plant_seeds, station};

libfuzzer_sys::fuzz_target!(init: plant_seeds(station::seeds), |input: &[u8]| station::run(input));
