//! See [`xamp_fuzz::config`].

#![no_main]

use xamp_fuzz::{config, plant_seeds};

libfuzzer_sys::fuzz_target!(init: plant_seeds(config::seeds), |input: &[u8]| config::run(input));
