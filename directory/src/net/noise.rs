//! Sets `snow` up with `ring`'s primitives, which the LAN uses too.

use std::sync::Mutex;

use ring::agreement::{EphemeralPrivateKey, UnparsedPublicKey, X25519, agree_ephemeral};
use ring::rand::SystemRandom;
use snow::params::{CipherChoice, DHChoice, HashChoice};
use snow::resolvers::{CryptoResolver, RingResolver};
use snow::types::{Cipher, Dh, Hash, Random};
use snow::{Builder, Error};

/// The pre-shared key proves membership, and two throwaway keys keep old traffic secret.
const PROTOCOL: &str = "Noise_NNpsk0_25519_AESGCM_SHA256";
const KEY_BYTES: usize = 32;
pub(super) const TAG_BYTES: usize = 16;
/// The length of either message of the handshake.
pub(super) const MESSAGE_BYTES: usize = KEY_BYTES + TAG_BYTES;

/// What is derived for the directory from a line of the key file.
pub(super) type Key = [u8; KEY_BYTES];

pub(super) fn builder<'a>(key: &'a Key, prologue: &'a [u8]) -> Result<Builder<'a>, Error> {
    Builder::with_resolver(PROTOCOL.parse()?, Box::new(Primitives)).psk(0, key)?.prologue(prologue)
}

struct Primitives;

impl CryptoResolver for Primitives {
    fn resolve_rng(&self) -> Option<Box<dyn Random>> {
        RingResolver.resolve_rng()
    }

    fn resolve_dh(&self, choice: &DHChoice) -> Option<Box<dyn Dh>> {
        (*choice == DHChoice::Curve25519).then(|| Box::new(Ephemeral::default()) as _)
    }

    fn resolve_hash(&self, choice: &HashChoice) -> Option<Box<dyn Hash>> {
        RingResolver.resolve_hash(choice)
    }

    fn resolve_cipher(&self, choice: &CipherChoice) -> Option<Box<dyn Cipher>> {
        RingResolver.resolve_cipher(choice)
    }
}

/// `snow` leaves out `ring`'s X25519, whose keys can be neither stored nor used twice. This
/// handshake does neither.
#[derive(Default)]
struct Ephemeral {
    private: Mutex<Option<EphemeralPrivateKey>>,
    public: [u8; KEY_BYTES],
}

impl Dh for Ephemeral {
    fn name(&self) -> &'static str {
        "25519"
    }

    fn pub_len(&self) -> usize {
        KEY_BYTES
    }

    fn priv_len(&self) -> usize {
        KEY_BYTES
    }

    fn set(&mut self, _: &[u8]) {
        unreachable!("{PROTOCOL} has no static keys")
    }

    fn generate(&mut self, _: &mut dyn Random) -> Result<(), Error> {
        let private = EphemeralPrivateKey::generate(&X25519, &SystemRandom::new());
        let private = private.map_err(|_| Error::Rng)?;
        self.public.copy_from_slice(private.compute_public_key().map_err(|_| Error::Dh)?.as_ref());
        self.private = Mutex::new(Some(private));
        Ok(())
    }

    fn pubkey(&self) -> &[u8] {
        &self.public
    }

    fn privkey(&self) -> &[u8] {
        unreachable!("{PROTOCOL} has no static keys")
    }

    fn dh(&self, public: &[u8], secret: &mut [u8]) -> Result<(), Error> {
        let private = self.private.lock().ok().and_then(|mut key| key.take()).ok_or(Error::Dh)?;
        let public = UnparsedPublicKey::new(&X25519, &public[..KEY_BYTES]);
        agree_ephemeral(private, &public, |agreed| secret[..KEY_BYTES].copy_from_slice(agreed))
            .map_err(|_| Error::Dh)
    }
}
