//! From a cluster's key to the AES-256-GCM keys that seal frames, by HKDF-SHA-256.

use ring::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, Tag};
use ring::hkdf::{HKDF_SHA256, KeyType, Prk, Salt};

use super::header::{Header, TAG_BYTES};
use crate::Address;

pub(super) const KEY_BYTES: usize = 32;
/// A derived key seals 2²⁸ frames, far fewer than GCM allows, and then the next takes over.
const EPOCH_BITS: u32 = 28;
const SHORT: &str = "HKDF gives up to 255 hashes";

/// A line of the key file.
#[derive(Clone)]
pub(super) struct Key {
    /// Names it in frames and in the status, and tells nothing about it.
    pub(super) id: u32,
    secret: Prk,
}

struct IdLength;

impl KeyType for IdLength {
    fn len(&self) -> usize {
        size_of::<u32>()
    }
}

impl Key {
    pub(super) fn new(bytes: &[u8; KEY_BYTES]) -> Self {
        let (secret, mut id) = (Salt::new(HKDF_SHA256, b"xamp key 1").extract(bytes), [0; 4]);
        secret.expand(&[b"id"], IdLength).and_then(|it| it.fill(&mut id)).expect(SHORT);
        Self { id: u32::from_le_bytes(id), secret }
    }

    /// The directory's key. Its own label keeps it apart from every key of the LAN.
    pub(super) fn for_directory(&self) -> [u8; KEY_BYTES] {
        let mut key = [0; KEY_BYTES];
        let derived = self.secret.expand(&[b"directory"], HKDF_SHA256);
        derived.and_then(|it| it.fill(&mut key)).expect(SHORT);
        key
    }

    /// The cipher for the frames of this header's session and epoch.
    pub(super) fn cipher(&self, session: u64, counter: u64) -> Cipher {
        let epoch = counter >> EPOCH_BITS;
        let info = [b"frames".as_slice(), &session.to_le_bytes(), &epoch.to_le_bytes()];
        let key = LessSafeKey::new(self.secret.expand(&info, &AES_256_GCM).expect(SHORT).into());
        Cipher { key_id: self.id, epoch, key }
    }
}

pub(super) struct Cipher {
    pub(super) key_id: u32,
    epoch: u64,
    key: LessSafeKey,
}

impl Cipher {
    /// Whether it is for this frame of its session.
    pub(super) fn fits(&self, key_id: u32, counter: u64) -> bool {
        (self.key_id, self.epoch) == (key_id, counter >> EPOCH_BITS)
    }

    /// Encrypts `text` in place, and returns the tag.
    pub(super) fn seal(&self, header: Header, sender: Address, text: &mut [u8]) -> Tag {
        (self.key.seal_in_place_separate_tag(nonce(header), vouched(header, sender), text))
            .expect("GCM takes gigabytes")
    }

    /// Decrypts `text` in place, and returns whether it is authentic.
    pub(super) fn open(
        &self,
        header: Header,
        sender: Address,
        text: &mut [u8],
        tag: [u8; TAG_BYTES],
    ) -> bool {
        let (nonce, vouched) = (nonce(header), vouched(header, sender));
        self.key.open_in_place_separate_tag(nonce, vouched, tag.into(), text, 0..).is_ok()
    }
}

fn nonce(header: Header) -> Nonce {
    let mut nonce = [0; 12];
    nonce[..8].copy_from_slice(&header.salt.to_le_bytes());
    nonce[8..].copy_from_slice(&(header.counter as u32).to_le_bytes());
    Nonce::assume_unique_for_key(nonce)
}

/// One block is quickest. The rest of the header is in the cipher's key, its nonce and its length.
fn vouched(header: Header, sender: Address) -> Aad<[u8; 15]> {
    let mut bytes = [header.kind; 15];
    bytes[1..5].copy_from_slice(&header.key_id.to_le_bytes());
    bytes[5..9].copy_from_slice(&header.tick.to_le_bytes());
    bytes[9..].copy_from_slice(&sender.0);
    Aad::from(bytes)
}
