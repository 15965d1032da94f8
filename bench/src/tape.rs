//! The contents of messages. Each starts with as much of its number as fits, and goes on with a
//! stretch of random bytes that depends on the number, so a receiver can check every byte.

/// A prime, so that messages which are a power of two apart differ too.
const OFFSETS: u64 = 251;

#[derive(Clone, Default)]
pub(crate) struct Tape(Vec<u8>);

impl Tape {
    pub(crate) const NUMBER_BYTES: usize = 8;

    /// For messages of up to this size. It is the same on every host.
    pub(crate) fn new(message_bytes: usize) -> Self {
        let mut bytes = vec![0; message_bytes + OFFSETS as usize];
        fastrand::Rng::with_seed(1).fill(&mut bytes);
        Self(bytes)
    }

    #[inline]
    pub(crate) fn number_of(payload: &[u8]) -> u64 {
        match payload.first_chunk() {
            Some(&number) => u64::from_le_bytes(number),
            None => payload.iter().rfold(0, |number, &byte| number << 8 | u64::from(byte)),
        }
    }

    #[inline]
    pub(crate) fn write(&self, number: u64, payload: &mut [u8]) {
        match payload.split_first_chunk_mut() {
            Some((head, rest)) => {
                *head = number.to_le_bytes();
                rest.copy_from_slice(self.stretch(number, rest.len()));
            }
            None => payload.copy_from_slice(&number.to_le_bytes()[..payload.len()]),
        }
    }

    #[inline]
    pub(crate) fn matches(&self, number: u64, payload: &[u8]) -> bool {
        match payload.split_first_chunk() {
            Some((head, rest)) => {
                *head == number.to_le_bytes() && rest == self.stretch(number, rest.len())
            }
            None => number.to_le_bytes().starts_with(payload),
        }
    }

    fn stretch(&self, number: u64, bytes: usize) -> &[u8] {
        &self.0[(number % OFFSETS) as usize..][..bytes]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_wrong_byte_shows() {
        for size in [1, 7, 8, 9, 64] {
            let (tape, mut payload) = (Tape::new(size), vec![0; size]);
            tape.write(200, &mut payload);
            assert!(Tape::number_of(&payload) == 200 && tape.matches(200, &payload));
            for at in 0..size {
                payload[at] ^= 1;
                assert!(!tape.matches(200, &payload), "byte {at} of {size}");
                payload[at] ^= 1;
            }
        }
    }
}
