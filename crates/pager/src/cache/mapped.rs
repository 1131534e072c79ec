//! Reading versions in place, from a map of the file.
//!
//! No hazard is needed: a version keeps its slot, unwritten, for as long as a commit sees it.
#![allow(unsafe_code, reason = "turns a slot of the map into a slice")]

use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};

use super::pool::prefetch_page;
use super::{Cache, PageRef};
use crate::ids::{Seq, Slot};
use crate::storage::Mapping;
use crate::{Error, PageId, Place, Result};

pub(crate) struct Mapped {
    pub mapping: Arc<Mapping>,
    /// From here on a follower's slots are in its memory, not in the file.
    pub limit: u64,
}

impl Cache {
    #[inline]
    pub(super) fn verified_bytes(&self, page: PageId) -> Option<NonNull<[u8]>> {
        let mapping = &self.mapped.as_ref()?.mapping;
        let slot = Some(self.published.mapped(page).load(Acquire)).filter(|&slot| slot != 0)?;
        mapping.page(self.geometry.offset(Slot(slot)), self.geometry.page_size())
    }

    /// The head, for a caller that holds a commit, if it has been verified.
    #[inline]
    pub(super) fn read_verified(&self, page: PageId) -> Option<PageRef<'_>> {
        let bytes = self.verified_bytes(page)?;
        prefetch_page(bytes);
        // SAFETY: the slot was published while every live commit saw its version, and is withdrawn
        // before any later commit can see another. So the caller's commit sees it.
        Some(unsafe { PageRef::mapped(bytes) })
    }

    /// Verifies and publishes the version that the live commit `seq` sees, if it is the page's only
    /// one and is only in the file. Any other goes through the pool.
    pub(super) fn read_mapped(&self, page: PageId, seq: Seq) -> Result<Option<PageRef<'_>>> {
        let Some(Mapped { mapping, limit }) = &self.mapped else { return Ok(None) };
        let Some(location) = self.chunk_of(page)?.only_copy(page, seq) else { return Ok(None) };
        let (offset, len) = (self.geometry.offset(location.slot), self.geometry.page_size());
        let is_in_file = offset + len as u64 <= self.disk.size().min(*limit);
        let Some(bytes) = mapping.page(offset, len).filter(|_| is_in_file) else { return Ok(None) };
        // SAFETY: `seq` sees the version.
        let found = unsafe { PageRef::mapped(bytes) };
        location.verify(&found, offset, Place::Page(page.get().into()))?;
        (self.validator)(&found).map_err(|cause| Error::damaged_page(page, cause))?;
        let mut chunk = self.chunk_of(page)?;
        if chunk.only_copy(page, seq) == Some(location) {
            self.published.mapped(page).store(location.slot.0, Release);
        }
        Ok(Some(found))
    }
}
