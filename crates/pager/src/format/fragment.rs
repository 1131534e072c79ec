//! One fragment of the log.

use std::borrow::Cow;

use twox_hash::XxHash3_64;

use super::{Ahead, Format, Geometry, put, read_u16, read_u32, read_u64};
use crate::ids::{Lsn, MAX_COUNT};
use crate::storage::Disk;
use crate::{Binding, Result, SEAL_LEN};

mod at {
    pub(super) const CRC: usize = 0;
    pub(super) const PREVIOUS_CRC: usize = 4;
    pub(super) const LSN: usize = 8;
    pub(super) const SYNCED: usize = 16;
    pub(super) const AHEAD: [usize; 2] = [24, 40];
    pub(super) const NONCE: usize = 32;
    pub(super) const LEN: usize = 36;
    pub(super) const FLAGS: usize = 38;
}

const ENDS_RECORD: u16 = 1;
const IS_ABRIDGED: u16 = 2;

/// In an encrypted file a fragment is sealed whole, and comes after its sealed length in so many bytes.
const SEALED_AT: usize = 2;

pub(crate) struct Fragment<'a> {
    pub previous_crc: u32,
    pub lsn: Lsn,
    /// Every fragment before this one was durable when the fragment was written.
    pub synced: Lsn,
    pub ahead: Ahead,
    /// New at every opening. Without it, making a lost commit again would give the same checksum, and
    /// the fragments that had followed the lost one would seem to follow the new one.
    pub nonce: u32,
    pub ends_record: bool,
    /// Whether its record has [attachments](super::Attachment).
    pub is_abridged: bool,
    pub payload: Cow<'a, [u8]>,
}

impl<'a> Fragment<'a> {
    /// All that a fragment takes beside its payload.
    pub(crate) fn header_len(geometry: Geometry) -> usize {
        Self::fields_len(geometry) + if geometry.is_encrypted() { SEALED_AT + SEAL_LEN } else { 0 }
    }

    fn fields_len(geometry: Geometry) -> usize {
        if geometry.format() == Format::One { 40 } else { 48 }
    }

    /// Appends the fragment to `out`, and returns its checksum.
    pub(crate) fn encode(
        &self,
        salt: u32,
        disk: &Disk,
        geometry: Geometry,
        out: &mut Vec<u8>,
    ) -> Result<u32> {
        let Some(cipher) = disk.cipher() else { return Ok(self.encode_plain(salt, geometry, out)) };
        let start = out.len();
        out.extend(((self.len(geometry) - SEALED_AT) as u16).to_le_bytes());
        let crc = self.encode_plain(salt, geometry, out);
        out.extend([0; SEAL_LEN]);
        let sealed = cipher.seal(&mut out[start + SEALED_AT..], Binding::Log(salt));
        sealed.inspect_err(|_| out.truncate(start)).map(|()| crc)
    }

    fn encode_plain(&self, salt: u32, geometry: Geometry, out: &mut Vec<u8>) -> u32 {
        let start = out.len();
        out.resize(start + Self::fields_len(geometry), 0);
        out.extend_from_slice(&self.payload);
        let bytes = &mut out[start..];
        put(bytes, at::PREVIOUS_CRC, self.previous_crc.to_le_bytes());
        put(bytes, at::LSN, self.lsn.0.to_le_bytes());
        put(bytes, at::SYNCED, self.synced.0.to_le_bytes());
        self.ahead.encode(bytes, at::AHEAD);
        put(bytes, at::NONCE, self.nonce.to_le_bytes());
        put(bytes, at::LEN, (self.payload.len() as u16).to_le_bytes());
        let flag = |is_set, flag| if is_set { flag } else { 0 };
        let flags = flag(self.ends_record, ENDS_RECORD) | flag(self.is_abridged, IS_ABRIDGED);
        put(bytes, at::FLAGS, flags.to_le_bytes());
        let crc = checksum(salt, bytes, geometry);
        put(bytes, at::CRC, crc.to_le_bytes());
        crc
    }

    /// The fragment at the start of `bytes`, with its checksum, if one of this log is there.
    pub(crate) fn decode(
        bytes: &'a [u8],
        salt: u32,
        disk: &Disk,
        geometry: Geometry,
    ) -> Option<(Self, u32)> {
        let Some(cipher) = disk.cipher() else { return Self::decode_plain(bytes, salt, geometry) };
        let (len, rest) = bytes.split_first_chunk::<SEALED_AT>()?;
        let mut sealed = rest.get(..u16::from_le_bytes(*len).into())?.to_vec();
        let plain = cipher.open(&mut sealed, Binding::Log(salt))?;
        let (fragment, crc) = Fragment::decode_plain(plain, salt, geometry)?;
        Some((Fragment { payload: fragment.payload.into_owned().into(), ..fragment }, crc))
    }

    fn decode_plain(bytes: &'a [u8], salt: u32, geometry: Geometry) -> Option<(Self, u32)> {
        let header = bytes.get(..Self::fields_len(geometry))?;
        let bytes = bytes.get(..header.len() + usize::from(read_u16(header, at::LEN)))?;
        let flags = read_u16(header, at::FLAGS);
        let fragment = Self {
            previous_crc: read_u32(header, at::PREVIOUS_CRC),
            lsn: Lsn(read_u64(header, at::LSN)),
            synced: Lsn(read_u64(header, at::SYNCED)),
            ahead: Ahead::decode(header, at::AHEAD, geometry)?,
            nonce: read_u32(header, at::NONCE),
            ends_record: flags & ENDS_RECORD != 0,
            is_abridged: flags & IS_ABRIDGED != 0 && geometry.format() > Format::One,
            payload: bytes[header.len()..].into(),
        };
        let crc = read_u32(header, at::CRC);
        (fragment.lsn.0 < MAX_COUNT && crc == checksum(salt, bytes, geometry))
            .then_some((fragment, crc))
    }

    /// The bytes that [`glance`](Self::glance) needs.
    pub(crate) const GLANCE: usize = at::SYNCED;

    /// The checksum and the number that a fragment would have, if `bytes` are the start of one.
    pub(crate) fn glance(bytes: &[u8; at::SYNCED]) -> (u32, Lsn) {
        (read_u32(bytes, at::CRC), Lsn(read_u64(bytes, at::LSN)))
    }

    pub(crate) fn len(&self, geometry: Geometry) -> usize {
        Self::header_len(geometry) + self.payload.len()
    }
}

/// A CRC would pass a torn fragment whose stale sectors differ only by values that end in their own CRC.
fn checksum(salt: u32, fragment: &[u8], geometry: Geometry) -> u32 {
    let covered = &fragment[at::PREVIOUS_CRC..];
    if geometry.format() > Format::One {
        return XxHash3_64::oneshot_with_seed(salt.into(), covered) as u32;
    }
    let mut hasher = crc32fast::Hasher::new_with_initial(salt);
    hasher.update(covered);
    hasher.finalize()
}
