//! Decrypting a file apart from the engine's own code, going by `docs/encryption.md`.

use xaes_256_gcm::Xaes256Gcm;
use xaes_256_gcm::aead::{AeadInOut, KeyInit};

/// The secret of every encrypted workload.
pub const KEY: [u8; 32] = *b"the key to every simulated disk.";

/// A nonce and a tag.
pub const SEAL: usize = 40;

/// Where a superblock has its envelope.
pub const ENVELOPE: std::ops::Range<usize> = 3956..4092;

/// What a superblock has in the clear at its start.
const START: usize = 24;

/// The key that a file's contents are sealed with.
pub struct FileKey([u8; 32]);

fn open(key: &[u8; 32], sealed: &[u8], kind: u8, number: usize, more: &[u8]) -> Option<Vec<u8>> {
    let (text, seal) = sealed.split_last_chunk::<SEAL>()?;
    let (nonce, tag) = (seal[..24].try_into().ok()?, seal[24..].try_into().ok()?);
    let (mut text, bound) =
        (text.to_vec(), [&[kind], &(number as u64).to_le_bytes()[..], more].concat());
    let cipher = Xaes256Gcm::new(key.into());
    cipher
        .decrypt_inout_detached(nonce, &bound, text.as_mut_slice().into(), tag)
        .ok()
        .map(|()| text)
}

impl FileKey {
    /// Whether a superblock has the flag of encryption.
    pub fn is_needed_for(superblock: &[u8]) -> bool {
        superblock[17] & 2 != 0
    }

    /// The key, and the superblock's fields at their usual offsets.
    pub fn open_superblock(superblock: &[u8]) -> Option<(Self, Vec<u8>)> {
        let (start, envelope) = (&superblock[..START], &superblock[ENVELOPE]);
        let key = *open(&KEY, &envelope[32..], 4, 0, &envelope[..32])?.first_chunk()?;
        let (sealed, clear) = (&superblock[START..ENVELOPE.start], [start, envelope].concat());
        let fields = (0..2).find_map(|copy| open(&key, sealed, 3, copy, &clear))?;
        Some((Self(key), [start, &fields].concat()))
    }

    /// The page in a slot, and its checksum.
    pub fn open_slot(&self, sealed: &[u8], slot: usize) -> Option<(Vec<u8>, Vec<u8>)> {
        Some((open(&self.0, sealed, 1, slot, &[])?, sealed[sealed.len() - 16..][..8].to_vec()))
    }

    /// The fragment with which `bytes` start.
    pub fn open_fragment(&self, bytes: &[u8], salt: usize) -> Option<Vec<u8>> {
        let (len, rest) = bytes.split_first_chunk()?;
        open(&self.0, rest.get(..u16::from_le_bytes(*len).into())?, 2, salt, &[])
    }
}
