//! See [`xamp_fuzz::socket`].

#![no_main]

use xamp_fuzz::{plant_seeds, socket};

libfuzzer_sys::fuzz_target!(init: plant_seeds(socket::seeds), |input: &[u8]| socket::run(input));
