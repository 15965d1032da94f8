//! See [`xamp_fuzz::frame`].

#![no_main]

use xamp_fuzz::{frame, plant_seeds};

libfuzzer_sys::fuzz_target!(init: plant_seeds(frame::seeds), |input: &[u8]| frame::run(input));
