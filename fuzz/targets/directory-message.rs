//! See [`try_message`].

#![no_main]

use xamp_directory::fuzzing::{message_seeds, try_message};
use xamp_fuzz::plant_seeds;

libfuzzer_sys::fuzz_target!(init: plant_seeds(message_seeds), |input: &[u8]| try_message(input));
