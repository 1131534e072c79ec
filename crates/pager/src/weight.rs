//! How much room the next checkpoint may need for a changed page.
//!
//! The file must have that room before the page's commit returns. A whole slot for each would make it large,
//! or checkpoints frequent. But a checkpoint that is short of room can store a page as a patch however many
//! it has had, so one that has changed a little needs only room for that.

use crate::format::{Geometry, StoredPatch};

/// A bound on the size of a page's patch, in 256ths of a slot. A page whose weight is not
/// [`WHOLE`](Self::WHOLE) is *light*.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Weight(pub u8);

/// The room for some pages, in 256ths of a slot.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Load(pub u64);

const PARTS: usize = 256;

impl Weight {
    /// The page may need a slot of its own.
    pub(crate) const WHOLE: Self = Self(u8::MAX);

    /// It leaves a margin below half a block, up to which a light page's patch is accepted.
    const HEAVIEST_LIGHT: usize = PARTS * 3 / 8;

    /// That of a page whose patch has `len` bytes. One that has none would get at least a byte of flags.
    pub(crate) fn of_patch(len: usize, geometry: Geometry) -> Self {
        Self(0).plus(StoredPatch::<&[u8]>::HEADER + len.max(1), geometry)
    }

    #[inline]
    pub(crate) fn is_light(self) -> bool {
        self != Self::WHOLE
    }

    /// The weight once the patch has grown by so many `bytes`.
    #[inline]
    pub(crate) fn plus(self, bytes: usize, geometry: Geometry) -> Self {
        let part = geometry.slot_size() / PARTS;
        let parts = usize::from(self.0) + (bytes.saturating_add(part - 1) >> part.trailing_zeros());
        if parts <= Self::HEAVIEST_LIGHT { Self(parts as u8) } else { Self::WHOLE }
    }

    /// Patches of at most half a block fill all blocks but the last to two thirds. With a block's
    /// header and seal, that is no less than eight thirteenths of a slot.
    #[inline]
    pub(crate) fn load(self) -> Load {
        Load(if self.is_light() { (u64::from(self.0) * 13).div_ceil(8) } else { PARTS as u64 })
    }
}

impl Load {
    /// The slots that hold it, if it is that of so many `pages` in so many `leaves` of the page table.
    pub(crate) fn slots(self, pages: u64, leaves: u64) -> u64 {
        pages.min(self.0 / PARTS as u64 + leaves)
    }
}

impl std::ops::Add for Load {
    type Output = Self;

    fn add(self, more: Self) -> Self {
        Self(self.0 + more.0)
    }
}
