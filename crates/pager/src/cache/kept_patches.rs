//! Changed pages that have left the pool, kept in memory as patches.
//!
//! Writing such a page whole would undo all that patches save when the data is larger than the cache. Its
//! patch is a small part of a frame, and is what the next checkpoint will write.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::page_file::{Buffers, Changed, PageFile, Patch, Thrift};

/// What a patch and its version take beyond the patch's bytes.
const OVERHEAD: usize = 160;

pub(crate) struct KeptPatches {
    /// Beyond so many bytes, pages are spilled whole.
    budget: usize,
    thrift: Thrift,
    bytes: Arc<AtomicUsize>,
    /// The bytes of those made since a checkpoint last began.
    fresh_bytes: AtomicUsize,
}

impl KeptPatches {
    pub(crate) fn new(budget: usize, thrift: Thrift) -> Self {
        Self { budget, thrift, bytes: Arc::default(), fresh_bytes: AtomicUsize::new(0) }
    }

    /// Which patches to keep, unless there is no room for more.
    pub(super) fn thrift(&self) -> Option<Thrift> {
        (self.bytes.load(Relaxed) < self.budget).then_some(self.thrift)
    }

    /// A patch for a page, if one is worthwhile.
    pub(super) fn make(
        &self,
        file: &PageFile,
        changed: Changed<'_>,
        thrift: Thrift,
    ) -> Option<Arc<KeptPatch>> {
        let patch = file.patch_for_base(changed, thrift, &mut Buffers::default())?;
        let kept = KeptPatch { patch, total: Arc::clone(&self.bytes) };
        self.bytes.fetch_add(kept.size(), Relaxed);
        self.fresh_bytes.fetch_add(kept.size(), Relaxed);
        Some(Arc::new(kept))
    }

    /// How much of its half of the budget the next checkpoint has used, from 0 to 1 or more. The other
    /// half is for the checkpoint that is being written.
    pub(crate) fn pressure(&self) -> f64 {
        let used = self.fresh_bytes.load(Relaxed).min(self.bytes.load(Relaxed));
        used as f64 / (self.budget / 2).max(1) as f64
    }

    pub(crate) fn begin_checkpoint(&self) {
        self.fresh_bytes.store(0, Relaxed);
    }
}

pub(crate) struct KeptPatch {
    patch: Patch,
    total: Arc<AtomicUsize>,
}

impl KeptPatch {
    fn size(&self) -> usize {
        OVERHEAD + self.patch.bytes.len()
    }
}

impl Deref for KeptPatch {
    type Target = Patch;

    fn deref(&self) -> &Patch {
        &self.patch
    }
}

impl PartialEq for KeptPatch {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Drop for KeptPatch {
    fn drop(&mut self) {
        self.total.fetch_sub(self.size(), Relaxed);
    }
}
