//! First inputs, made by code so that they follow the formats.

use std::path::PathBuf;

/// Writes the seeds to the folder that `XAMP_FUZZ_SEEDS` names, before libFuzzer reads its corpus.
pub fn plant_seeds(seeds: fn() -> Vec<Vec<u8>>) {
    let Some(folder) = std::env::var_os("XAMP_FUZZ_SEEDS").map(PathBuf::from) else { return };
    for (index, seed) in seeds().iter().enumerate() {
        std::fs::write(folder.join(format!("seed-{index}")), seed).expect("the folder is writable");
    }
}
