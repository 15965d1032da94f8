//! What the fuzz targets do with their input. `docs/fuzzing.md` describes them.

mod script;
mod tree;

pub use self::script::{node_seeds, try_nodes};
pub use crate::net::fuzzing::{transport_seeds, try_transport};
use crate::summarize;
use crate::wire::Message;

/// Any bytes are refused, or are a message that reads back the same once written.
pub fn try_message(input: &[u8]) {
    summarize(input);
    if let Ok(message) = Message::decode(input) {
        assert_eq!(Message::decode(&message.encode()), Ok(message));
    }
}

/// The latest message of each kind that passes in the tree's own stories.
pub fn message_seeds() -> Vec<Vec<u8>> {
    let seen = node_seeds().into_iter().flat_map(|seed| script::play(&seed).seen);
    std::collections::BTreeMap::from_iter(seen).into_values().map(|it| it.1.to_vec()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Plays the seeds, and then `count` inputs that differ from one in some bytes.
    fn mutate(seeds: Vec<Vec<u8>>, count: u64, changes: usize, target: fn(&[u8])) {
        seeds.iter().for_each(|seed| target(seed));
        for seed in 0..count {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut input = random.choice(&seeds).unwrap().clone();
            for _ in 0..random.usize(1..=changes) {
                let at = random.usize(..input.len());
                input[at] = random.u8(..);
            }
            input.extend((0..random.usize(..changes)).map(|_| random.u8(..)));
            let outcome = std::panic::catch_unwind(|| target(&input));
            assert!(outcome.is_ok(), "input {seed}: {input:?}");
        }
    }

    #[test]
    fn mutated_messages_are_refused_or_read_back() {
        mutate(message_seeds(), 20_000, 4, try_message);
    }

    #[test]
    fn mutated_streams_deliver_nothing_false() {
        mutate(transport_seeds(), 1_000, 4, try_transport);
    }

    #[test]
    fn forged_messages_panic_no_node() {
        mutate(node_seeds(), 150, 120, try_nodes);
    }
}
