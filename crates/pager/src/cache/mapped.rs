//! Reading versions in place, from a map of the file.
//!
//! No hazard is needed: a version keeps its slot, unwritten, for as long as a commit sees it.

use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};

use crate::PageId;
use crate::format::Geometry;
use crate::ids::Slot;
use crate::platform::prefetch_item;
use crate::pool::Sparse;
use crate::storage::Mapping;
use crate::sync::AtomicU32;

pub(crate) struct Mapped {
    mapping: Arc<Mapping>,
    geometry: Geometry,
    /// From this offset on a follower's slots are in its overlay, not in the file.
    limit: u64,
    /// Each head's slot, once it has been verified and every snapshot sees it; else 0.
    verified: Sparse<AtomicU32>,
}

impl Mapped {
    pub(crate) fn new(mapping: Arc<Mapping>, geometry: Geometry, limit: u64) -> Self {
        Self { mapping, geometry, limit, verified: Sparse::new() }
    }

    /// The addresses of `slot`, if a file of `file_size` bytes has it and it can be mapped.
    pub(super) fn bytes(&self, slot: Slot, file_size: u64) -> Option<NonNull<[u8]>> {
        let (offset, len) = (self.geometry.offset(slot), self.geometry.page_size());
        self.mapping.page(offset, len).filter(|_| offset + len as u64 <= file_size.min(self.limit))
    }

    /// The addresses of the page's head, if it is published.
    #[inline]
    pub(super) fn published(&self, page: PageId) -> Option<NonNull<[u8]>> {
        let slot = Some(self.verified.at(page.get()).load(Acquire)).filter(|&slot| slot != 0)?;
        self.mapping.page(self.geometry.offset(Slot(slot)), self.geometry.page_size())
    }

    pub(super) fn publish(&self, page: PageId, slot: Slot) {
        self.verified.at(page.get()).store(slot.0, Release);
    }

    pub(super) fn withdraw(&self, page: PageId) {
        self.verified.at(page.get()).store(0, Release);
    }

    /// Starts to load the word that `published` would wait for.
    #[inline]
    pub(super) fn expect(&self, page: PageId) {
        prefetch_item(self.verified.at(page.get()));
    }
}
