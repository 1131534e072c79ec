//! The file's layout. docs/file-format.md describes it byte by byte.

mod attachment;
mod entry;
mod features;
mod fragment;
mod patch_block;
mod position;
mod radix;
mod superblock;

use std::sync::Arc;

pub(crate) use self::attachment::Attachment;
pub(crate) use self::entry::{Entry, Hash, Location};
pub use self::features::Feature;
pub(crate) use self::features::Features;
pub(crate) use self::fragment::Fragment;
pub(crate) use self::patch_block::{PatchBlock, StoredPatch};
pub(crate) use self::position::{Ahead, Extent, Position, random};
pub(crate) use self::radix::{MapPage, Radix, RadixRoot};
pub(crate) use self::superblock::{Copies, MAX_ROOT, Superblock, Usage};
use crate::ids::Slot;
use crate::storage::BLOCK;
use crate::{Envelope, Error, PageId, Result, SEAL_LEN};

/// The smallest page size of an encrypted file.
pub const LEAST_ENCRYPTED_PAGE_SIZE: usize = 1024;

/// The two superblocks.
pub(crate) const HEADER_BYTES: u64 = 2 * BLOCK;

/// A version of the file format. A file keeps the one that it was made with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Format {
    /// Whole pages, under CRC-32.
    One = 1,
    /// Adds patches, checksums that are not linear, and a log that names two extents ahead.
    Two = 2,
}

/// The sizes that follow from the page size and the format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Geometry {
    shift: u32,
    format: Format,
    is_encrypted: bool,
}

impl Geometry {
    pub(crate) fn new(page_size: usize, format: Format) -> Result<Self> {
        if !page_size.is_power_of_two() || !(512..=65536).contains(&page_size) {
            return Err(Error::InvalidPageSize(page_size));
        }
        Ok(Self { shift: page_size.trailing_zeros(), format, is_encrypted: false })
    }

    /// The same for an encrypted file, each of whose slots ends in a seal.
    pub(crate) fn encrypted(self) -> Result<Self> {
        if self.format == Format::One {
            return Err(Error::CannotEncrypt("a file of format 1 cannot be encrypted"));
        } else if self.slot_size() < LEAST_ENCRYPTED_PAGE_SIZE {
            // Three of the longest keys would no longer fit a node.
            return Err(Error::CannotEncrypt(
                "an encrypted file needs a page size of at least 1024",
            ));
        }
        Ok(Self { is_encrypted: true, ..self })
    }

    pub(crate) fn is_encrypted(self) -> bool {
        self.is_encrypted
    }

    pub(crate) fn format(self) -> Format {
        self.format
    }

    /// The length of an [`Entry`].
    pub(crate) fn entry_bytes(self) -> usize {
        if self.format == Format::One { 8 } else { 16 }
    }

    /// What the user knows as the page size.
    #[inline]
    pub(crate) fn slot_size(self) -> usize {
        1 << self.shift
    }

    /// The bytes of a slot that a page can use.
    #[inline]
    pub(crate) fn page_size(self) -> usize {
        self.slot_size() - if self.is_encrypted { SEAL_LEN } else { 0 }
    }

    pub(crate) fn offset(self, slot: Slot) -> u64 {
        self.bytes(slot.0.into())
    }

    pub(crate) fn bytes(self, slots: u64) -> u64 {
        slots << self.shift
    }

    /// The number of whole slots in `bytes`.
    pub(crate) fn slots(self, bytes: u64) -> u64 {
        bytes >> self.shift
    }

    /// Slots are set aside in units of a block or a page, whichever is larger.
    pub(crate) fn unit_slots(self) -> u64 {
        self.slots(BLOCK).max(1)
    }

    pub(crate) fn unit_bytes(self) -> u64 {
        self.bytes(self.unit_slots())
    }

    pub(crate) fn first_slot(self) -> u64 {
        self.slots(HEADER_BYTES).max(1)
    }

    /// Slots and blocks are both numbered in 32 bits.
    pub(crate) fn slot_limit(self) -> u64 {
        self.slots(BLOCK << 32).min(1 << 32) - self.unit_slots()
    }

    /// The entries in a page of the page table, and in an interior page of the free map.
    pub(crate) fn fanout(self) -> u32 {
        (self.page_size() / self.entry_bytes()) as u32
    }

    /// The slots that one leaf of the free map covers.
    pub(crate) fn map_span(self) -> u64 {
        8 * self.page_size() as u64
    }
}

/// What one commit says beyond its pages.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Summary {
    /// Every page number in use, or on the list of unused ones, is below this.
    pub page_limit: u32,
    pub first_unused: Option<PageId>,
    pub features: Features,
    /// The keys of an encrypted file.
    pub envelope: Option<Arc<Envelope>>,
    /// What the library needs to find its trees. The pager only stores it.
    pub root: Box<[u8]>,
}

fn take<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[at + index])
}

pub(crate) fn read_u16(bytes: &[u8], at: usize) -> u16 {
    u16::from_le_bytes(take(bytes, at))
}

pub(crate) fn read_u32(bytes: &[u8], at: usize) -> u32 {
    u32::from_le_bytes(take(bytes, at))
}

pub(crate) fn read_u64(bytes: &[u8], at: usize) -> u64 {
    u64::from_le_bytes(take(bytes, at))
}

pub(crate) fn put<const N: usize>(bytes: &mut [u8], at: usize, value: [u8; N]) {
    bytes[at..at + N].copy_from_slice(&value);
}
