//! Sealing and opening bytes.

use blake2::Blake2bMac;
use blake2::digest::Mac;
use blake2::digest::consts::U8;
use smallvec::SmallVec;
use xaes_256_gcm::Xaes256Gcm;
use xaes_256_gcm::aead::{AeadInOut, KeyInit};
use zeroize::Zeroizing;

use super::{Binding, NONCE_LEN, SEAL_LEN, Secret};
use crate::{Error, Result};

pub(super) const KEY_LEN: usize = 32;

/// The keys of one file or stream: one that seals, and one that hashes patches. They are zeroed on drop.
pub struct Cipher {
    pub(super) keys: Box<Zeroizing<[[u8; KEY_LEN]; 2]>>,
}

impl Cipher {
    /// New random keys, for something that `_secret` is to protect.
    pub fn for_holder_of(_secret: &Secret) -> Result<Self> {
        let mut cipher = Self::blank();
        fill_randomly(cipher.keys.as_flattened_mut()).map(|()| cipher)
    }

    pub(super) fn blank() -> Self {
        Self { keys: Box::new(Zeroizing::new([[0; KEY_LEN]; 2])) }
    }

    /// Encrypts all but the last [`SEAL_LEN`] of `bytes`, and writes the nonce and the tag over those.
    pub fn seal(&self, bytes: &mut [u8], binding: Binding<'_>) -> Result<()> {
        seal(&self.keys[0], bytes, binding)
    }

    /// As [`seal`](Self::seal) for each. They share the setting up of the key, and one call for their nonces.
    pub(crate) fn seal_each<'a>(
        &self,
        parts: impl ExactSizeIterator<Item = (&'a mut [u8], Binding<'a>)>,
    ) -> Result<()> {
        let (aead, mut nonces) =
            (Xaes256Gcm::new((&self.keys[0]).into()), vec![[0; NONCE_LEN]; parts.len()]);
        fill_randomly(nonces.as_flattened_mut())?;
        parts
            .zip(&nonces)
            .for_each(|((bytes, binding), nonce)| seal_with(&aead, nonce, bytes, binding));
        Ok(())
    }

    /// Decrypts `sealed` in place, unless it is not exactly what [`seal`](Self::seal) gave for this binding.
    pub fn open<'a>(&self, sealed: &'a mut [u8], binding: Binding<'_>) -> Option<&'a [u8]> {
        open(&self.keys[0], sealed, binding)
    }

    /// The checksum of a base with a patch. A patch moves from block to block, so this cannot be a tag. It is
    /// keyed, or whoever chose a page's values could make an old patch collide with a new one.
    pub(crate) fn hash_patch(&self, base: u64, patch: &[u8]) -> u64 {
        let mac = <Blake2bMac<U8> as KeyInit>::new_from_slice(&self.keys[1]);
        let mac = mac.expect("BLAKE2b takes keys of up to 64 bytes");
        let mac = mac.chain_update(base.to_le_bytes()).chain_update(patch);
        u64::from_le_bytes(mac.finalize().into_bytes().into())
    }
}

pub(super) fn seal(key: &[u8; KEY_LEN], bytes: &mut [u8], binding: Binding<'_>) -> Result<()> {
    let mut nonce = [0; NONCE_LEN];
    fill_randomly(&mut nonce)
        .map(|()| seal_with(&Xaes256Gcm::new(key.into()), &nonce, bytes, binding))
}

/// The `nonce` must be fresh from [`fill_randomly`].
fn seal_with(aead: &Xaes256Gcm, nonce: &[u8; NONCE_LEN], bytes: &mut [u8], binding: Binding<'_>) {
    let (text, seal) = bytes.split_last_chunk_mut::<SEAL_LEN>().expect("the caller leaves room");
    let tag = aead.encrypt_inout_detached(nonce.into(), &binding.encode(), text.into());
    seal[..NONCE_LEN].copy_from_slice(nonce);
    seal[NONCE_LEN..].copy_from_slice(&tag.expect("nothing that is sealed comes near 64 GiB"));
}

pub(super) fn open<'a>(
    key: &[u8; KEY_LEN],
    sealed: &'a mut [u8],
    binding: Binding<'_>,
) -> Option<&'a [u8]> {
    let (text, seal) = sealed.split_last_chunk_mut::<SEAL_LEN>()?;
    let (nonce, tag) = seal.split_first_chunk::<NONCE_LEN>()?;
    let opened = Xaes256Gcm::new(key.into()).decrypt_inout_detached(
        nonce.into(),
        &binding.encode(),
        (&mut *text).into(),
        tag.try_into().ok()?,
    );
    opened.ok().map(|()| &*text)
}

/// From the operating system each time. A generator of our own would repeat itself in a copy of the process.
pub(super) fn fill_randomly(bytes: &mut [u8]) -> Result<()> {
    getrandom::fill(bytes).map_err(|error| Error::io("get random bytes", None)(error.into()))
}

impl Binding<'_> {
    /// The associated data. Its first byte keeps the kinds apart.
    fn encode(self) -> SmallVec<[u8; 16]> {
        let (kind, number, bytes) = match self {
            Self::Slot(slot) => (1, slot.into(), &[][..]),
            Self::Log(salt) => (2, salt.into(), &[][..]),
            Self::Superblock(copy, clear) => (3, copy.into(), clear),
            Self::Envelope(start) => (4, 0, start),
            Self::Sequence(number) => (5, number, &[][..]),
        };
        [kind].into_iter().chain(u64::to_le_bytes(number)).chain(bytes.iter().copied()).collect()
    }
}
