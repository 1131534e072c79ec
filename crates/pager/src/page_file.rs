//! Pages as the file has them: a *base*, which is a whole page, and perhaps a *patch* with every change since.
//!
//! ```text
//! page table entry ──► base: the whole page, in a slot                  written seldom
//!                  └─► patch: all that has changed, in a shared block   written at each checkpoint
//! ```
//!
//! A patch is merged as its page enters the pool, so nothing above the cache meets one.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;

use crate::format::{Format, Geometry, Hash, Location, PatchBlock, StoredPatch};
use crate::ids::Slot;
use crate::platform::prefetch;
use crate::storage::Disk;
use crate::trail::Trail;
use crate::weight::Weight;
use crate::{Counter, Error, PageId, Patcher, Place, Result, Settings, Validator};

const MOST_BLOCK_BYTES: usize = 256 << 10;

/// How a version differs from a base in the file.
#[derive(Clone)]
pub(crate) struct Patch {
    pub over: Location,
    pub bytes: Box<[u8]>,
    /// The bytes of the patches that have been written for the same base.
    pub spent: u16,
}

/// When a patch is preferred to a new base.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Thrift {
    /// While that writes less in the long run: up to a quarter of a page, and until those for one base add up
    /// to five eighths, which with the cost of carrying them is a whole page.
    Usual,
    /// While two fit a block. That takes the least room now.
    Tight,
}

pub(crate) struct PageFile {
    disk: Arc<Disk>,
    geometry: Geometry,
    validator: Validator,
    patcher: Option<Patcher>,
    /// Damage has been found, so no patch is made without reading its base.
    doubts_bases: AtomicBool,
}

/// A page that is at `stored` in the file and `bytes` in the pool.
#[derive(Clone, Copy)]
pub(crate) struct Changed<'a> {
    pub page: PageId,
    pub stored: Location,
    pub bytes: &'a [u8],
    /// What leads from the one to the other.
    pub trail: Trail,
}

/// A page's patch in the file, if it has one, which has matched the page's checksum.
struct Verified<'a> {
    base: Hash,
    patch: Option<&'a [u8]>,
    /// Its bytes, and those of the earlier ones for the same base.
    spent: usize,
}

/// Room to read a page's parts into. It keeps the patch blocks, which serve that page's neighbours too, so
/// it must forget them before the caller's hold on them ends.
#[derive(Default)]
pub(crate) struct Buffers {
    base: Vec<u8>,
    patch: Vec<u8>,
    blocks: Blocks,
}

impl Buffers {
    pub(crate) fn forget_blocks(&mut self) {
        self.blocks.slots.clear();
    }
}

/// Patch blocks as they were read.
#[derive(Default)]
struct Blocks {
    slots: SmallVec<[Slot; 2]>,
    /// In the same order. What follows them means nothing.
    bytes: Vec<u8>,
}

impl Blocks {
    /// Where the next `count` blocks of this `size` go.
    fn room(&mut self, count: usize, size: usize) -> &mut [u8] {
        let (start, end) = (self.slots.len() * size, (self.slots.len() + count) * size);
        self.bytes.resize(end.max(self.bytes.len()), 0);
        &mut self.bytes[start..end]
    }
}

impl PageFile {
    pub(crate) fn new(disk: Arc<Disk>, geometry: Geometry, settings: &Settings) -> Self {
        let Settings { validator, patcher, .. } = *settings;
        Self { disk, geometry, validator, patcher, doubts_bases: AtomicBool::new(false) }
    }

    /// Call this with any error from reading what the file must have. Once one is damage, a page that
    /// changes replaces a base that has gone bad.
    pub(crate) fn note_error(&self, error: &Error) {
        self.doubts_bases.fetch_or(matches!(error, Error::Damaged { .. }), Relaxed);
    }

    pub(crate) fn validate(&self, page: PageId, bytes: &[u8]) -> Result<()> {
        (self.validator)(bytes).map_err(|cause| Error::damaged_page(page, cause))
    }

    /// Reads, verifies and validates the page that is at `location`. Returns its weight.
    pub(crate) fn read(
        &self,
        page: PageId,
        location: Location,
        bytes: &mut [u8],
    ) -> Result<Weight> {
        let (base, mut blocks) = (self.read_base(page, location, bytes)?, Blocks::default());
        let Some(patch) = self.read_patch(page, location, Some(base), &mut blocks)?.patch else {
            return self.validate(page, bytes).map(|()| self.weight_with(&[]));
        };
        self.disk.tally().add(Counter::PatchesApplied, 1);
        self.apply(page, patch, bytes).map(|()| self.weight_with(patch))
    }

    /// Whether changed pages can be stored as patches.
    pub(crate) fn has_patches(&self) -> bool {
        self.patcher.is_some() && self.geometry.format() > Format::One
    }

    /// The weight of a page that is stored with this `patch`, which is empty if it has none.
    pub(crate) fn weight_with(&self, patch: &[u8]) -> Weight {
        if self.has_patches() {
            Weight::of_patch(patch.len(), self.geometry)
        } else {
            Weight::WHOLE
        }
    }

    /// As `read`, in one go, for pages that have no patch and lie side by side. Calls `visit` with each.
    pub(crate) fn read_neighbours(
        &self,
        pages: &[(PageId, Location)],
        buffer: &mut Vec<u8>,
        visit: &mut dyn FnMut(PageId, &[u8]),
    ) -> Result<()> {
        let (geometry, slot_size) = (self.geometry, self.geometry.slot_size());
        let len = pages.len() * slot_size;
        buffer.resize(len.max(buffer.len()), 0);
        let found = self.disk.read(&mut buffer[..len], geometry.offset(pages[0].1.slot))?;
        let mut slots = buffer[..found].chunks_exact_mut(slot_size);
        for &(page, location) in pages {
            let bytes = location.open(slots.next(), &self.disk, geometry, place_of(page))?;
            self.validate(page, bytes)?;
            visit(page, bytes);
        }
        Ok(())
    }

    /// As `read`, for a version that is kept as a patch.
    pub(crate) fn read_patched(&self, page: PageId, patch: &Patch, bytes: &mut [u8]) -> Result<()> {
        // As in the file, only what a patch makes of its base has to be valid.
        patch.over.read(&self.disk, self.geometry, bytes, place_of(page))?;
        self.apply(page, &patch.bytes, bytes)
    }

    /// The patch to store in place of the one that the page has.
    ///
    /// `None` if the page is better written whole, or if the base or the old patch is needed and cannot be read.
    pub(crate) fn patch_for_base(
        &self,
        Changed { page, stored, bytes, trail }: Changed<'_>,
        thrift: Thrift,
        buffers: &mut Buffers,
    ) -> Option<Patch> {
        let (patcher, Buffers { base, patch, blocks }) = (self.patcher?, buffers);
        let traces = trail.traces().filter(|_| !self.doubts_bases.load(Relaxed));
        let traces = traces.map(SmallVec::<[_; 2]>::from_iter);
        let mut base_hash = None;
        if traces.is_none() {
            prefetch(bytes);
            base.resize(bytes.len(), 0);
            base_hash = Some(self.read_base(page, stored, base).ok()?);
        }
        let old = self.read_patch(page, stored, base_hash, blocks).ok()?;
        let limit = match thrift {
            Thrift::Usual => (bytes.len() * 5 / 8).saturating_sub(old.spent).min(bytes.len() / 4),
            Thrift::Tight => PatchBlock::capacity(bytes.len()) / 2 - StoredPatch::<&[u8]>::HEADER,
        };
        let is_made = match traces {
            Some(traces) => (patcher.amend)(old.patch, &traces, bytes, limit, patch),
            None => (patcher.make)(base, bytes, limit, patch),
        };
        let over = Location { slot: stored.slot, patch: None, hash: old.base };
        is_made.then(|| Patch {
            over,
            bytes: patch[..].into(),
            spent: old.spent.try_into().unwrap_or(u16::MAX),
        })
    }

    /// The bytes of a patch block, which are not verified.
    pub(crate) fn block<'a>(
        &self,
        slot: Slot,
        place: Place,
        buffers: &'a mut Buffers,
    ) -> Result<PatchBlock<'a>> {
        self.load_block(slot, place, &mut buffers.blocks)
    }

    fn load_block<'a>(
        &self,
        slot: Slot,
        place: Place,
        blocks: &'a mut Blocks,
    ) -> Result<PatchBlock<'a>> {
        let size = self.geometry.page_size();
        let index = match blocks.slots.iter().position(|&loaded| loaded == slot) {
            Some(index) => index,
            None => {
                if blocks.slots.len() * size >= MOST_BLOCK_BYTES {
                    blocks.slots.clear();
                }
                Location::read_slot(slot, &self.disk, self.geometry, blocks.room(1, size), place)?;
                blocks.slots.push(slot);
                blocks.slots.len() - 1
            }
        };
        Ok(PatchBlock(&blocks.bytes[index * size..][..size]))
    }

    /// Reads those of these patch blocks that lie side by side, which takes fewer calls than reading each
    /// as it is needed. Errors are left to those reads, and so are encrypted blocks.
    pub(crate) fn load_blocks(&self, mut slots: Vec<Slot>, Buffers { blocks, .. }: &mut Buffers) {
        if self.geometry.is_encrypted() {
            return;
        }
        let size = self.geometry.page_size();
        slots.sort_unstable();
        slots.dedup();
        slots.truncate(MOST_BLOCK_BYTES / size);
        for stretch in Slot::stretches(&slots).filter(|stretch| stretch.len() > 1) {
            let room = blocks.room(stretch.len(), size);
            let read = self.disk.read(room, self.geometry.offset(stretch[0])).unwrap_or(0);
            blocks.slots.extend_from_slice(&stretch[..read / size]);
        }
    }

    /// Returns the checksum of what was read, for [`read_patch`](Self::read_patch) to verify.
    fn read_base(&self, page: PageId, location: Location, bytes: &mut [u8]) -> Result<Hash> {
        Location::read_hashed(location.slot, &self.disk, self.geometry, bytes, place_of(page))
    }

    /// Reads the page's patch and verifies it, together with the `base` if that has been read.
    fn read_patch<'a>(
        &self,
        page: PageId,
        location: Location,
        base: Option<Hash>,
        blocks: &'a mut Blocks,
    ) -> Result<Verified<'a>> {
        let (geometry, place) = (self.geometry, place_of(page));
        let Some(slot) = location.patch else {
            location.verify(base.unwrap_or(location.hash), geometry, place)?;
            return Ok(Verified { base: location.hash, patch: None, spent: 0 });
        };
        let index = page.get() % geometry.fanout();
        let mut patches = self.load_block(slot, place, blocks)?.patches();
        let found = patches.find(|patch| u32::from(patch.index) == index).ok_or_else(|| {
            let offset = geometry.offset(slot);
            Error::damaged(place, format!("its patch is not in the block at offset {offset}"))
        })?;
        let base = base.unwrap_or(found.base);
        location.verify(base.with_patch(found.bytes, &self.disk), geometry, place)?;
        let spent = usize::from(found.spent) + found.size();
        Ok(Verified { base, patch: Some(found.bytes), spent })
    }

    /// Applies `patch` to the base in `bytes`.
    fn apply(&self, page: PageId, patch: &[u8], bytes: &mut [u8]) -> Result<()> {
        let patcher = self.patcher.ok_or("it has a patch");
        let applied = patcher.and_then(|patcher| (patcher.apply)(bytes, patch));
        applied.map_err(|cause| Error::damaged_page(page, cause))?;
        self.validate(page, bytes)
    }
}

pub(crate) fn place_of(page: PageId) -> Place {
    Place::Page(page.get().into())
}
