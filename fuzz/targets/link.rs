//! See [`xamp_fuzz::link`].

#![no_main]

use xamp_fuzz::{link, plant_seeds};

libfuzzer_sys::fuzz_target!(init: plant_seeds(link::seeds), |input: &[u8]| link::run(input));
