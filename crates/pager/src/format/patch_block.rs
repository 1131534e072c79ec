//! A slot that holds the patches of several pages, all of them in one leaf of the page table.

use twox_hash::XxHash3_64;

use super::{Hash, put, read_u16, read_u64};

mod at {
    pub(super) const CHECKSUM: usize = 0;
    pub(super) const COUNT: usize = 8;
    pub(super) const PATCHES: usize = 10;
}

/// One page's patch in a block.
#[derive(Clone, Copy)]
pub(crate) struct StoredPatch<B> {
    /// The page's place in its leaf of the page table.
    pub index: u16,
    /// The bytes of the earlier patches that were written for the same base.
    pub spent: u16,
    /// The checksum of the base alone, with which the patch can be verified without reading that.
    pub base: Hash,
    pub bytes: B,
}

impl StoredPatch<&[u8]> {
    pub(crate) fn to_owned(self) -> StoredPatch<Box<[u8]>> {
        let Self { index, spent, base, bytes } = self;
        StoredPatch { index, spent, base, bytes: bytes.into() }
    }
}

impl<B: AsRef<[u8]>> StoredPatch<B> {
    /// The index, `spent`, the length, and the base's checksum.
    pub(crate) const HEADER: usize = 14;

    /// What it takes of a block.
    pub(crate) fn size(&self) -> usize {
        Self::HEADER + self.bytes.as_ref().len()
    }
}

pub(crate) struct PatchBlock<'a>(pub &'a [u8]);

impl<'a> PatchBlock<'a> {
    /// The room for patches in a block.
    pub(crate) fn capacity(page_size: usize) -> usize {
        page_size - at::PATCHES
    }

    /// Fills `block` with patches that fit.
    pub(crate) fn encode(patches: &[StoredPatch<impl AsRef<[u8]>>], block: &mut [u8]) {
        put(block, at::COUNT, (patches.len() as u16).to_le_bytes());
        let mut end = at::PATCHES;
        for patch in patches {
            let (out, bytes) = (&mut block[end..end + patch.size()], patch.bytes.as_ref());
            put(out, 0, patch.index.to_le_bytes());
            put(out, 2, patch.spent.to_le_bytes());
            put(out, 4, (bytes.len() as u16).to_le_bytes());
            put(out, 6, patch.base.0.to_le_bytes());
            out[patch.size() - bytes.len()..].copy_from_slice(bytes);
            end += patch.size();
        }
        block[end..].fill(0);
        put(block, at::CHECKSUM, XxHash3_64::oneshot(&block[at::COUNT..]).to_le_bytes());
    }

    /// A reader of one page need not ask, as that page's checksum covers its patch.
    pub(crate) fn matches_its_checksum(&self) -> bool {
        read_u64(self.0, at::CHECKSUM) == XxHash3_64::oneshot(&self.0[at::COUNT..])
    }

    /// The patches, as far as they lie within the block.
    pub(crate) fn patches(&self) -> impl Iterator<Item = StoredPatch<&'a [u8]>> + use<'a> {
        let mut rest = &self.0[at::PATCHES..];
        (0..read_u16(self.0, at::COUNT)).map_while(move |_| {
            let header = rest.split_off(..StoredPatch::<&[u8]>::HEADER)?;
            let bytes = rest.split_off(..usize::from(read_u16(header, 4)))?;
            let (index, spent) = (read_u16(header, 0), read_u16(header, 2));
            Some(StoredPatch { index, spent, base: Hash(read_u64(header, 6)), bytes })
        })
    }
}
