//! All of the cryptography. `docs/encryption.md` says what it protects against.
//!
//! ```text
//! passphrase ─ Argon2id ─┐
//!                        ├─ opens the envelope ─► the file's random keys ─► every slot, fragment and superblock
//! key of 32 bytes ───────┘
//! ```
//!
//! To *seal* bytes is to encrypt them with XAES-256-GCM, and put the nonce and the tag after them.
//! Every nonce comes from the operating system: anything that the file counts would repeat after a crash, or in a copy.

#[cfg(not(feature = "encryption"))]
mod absent;
#[cfg(feature = "encryption")]
mod cipher;
#[cfg(feature = "encryption")]
mod envelope;
#[cfg(feature = "encryption")]
mod secret;

#[cfg(not(feature = "encryption"))]
pub use self::absent::{Cipher, Secret};
#[cfg(feature = "encryption")]
pub use self::{cipher::Cipher, secret::Secret};

const NONCE_LEN: usize = 24;
const TAG_LEN: usize = 16;

/// What sealing adds to the end of some bytes.
pub const SEAL_LEN: usize = NONCE_LEN + TAG_LEN;

/// Where sealed bytes belong. It is authenticated with them, so they open nowhere else.
#[derive(Clone, Copy)]
pub enum Binding<'a> {
    /// In this slot.
    Slot(u32),
    /// In the log with this salt.
    Log(u32),
    /// In this copy of the superblock, whose bytes in the clear are these.
    Superblock(u8, &'a [u8]),
    /// In an envelope that starts with these bytes.
    Envelope(&'a [u8]),
    /// At this place in a backup stream or a scratch file, each of which has keys of its own.
    Sequence(u64),
}

/// The keys of a [`Cipher`], sealed under a [`Secret`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Envelope(pub [u8; Envelope::LEN]);

impl Envelope {
    /// How to get from the secret to a key, two keys, and a seal.
    pub const LEN: usize = 32 + 64 + SEAL_LEN;
}

/// The start of the tag of sealed bytes. Without the key nobody can make other bytes that have it and open.
pub(crate) fn short_tag(sealed: &[u8]) -> u64 {
    u64::from_le_bytes(std::array::from_fn(|index| sealed[sealed.len() - TAG_LEN + index]))
}
