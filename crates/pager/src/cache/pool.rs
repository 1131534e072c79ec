//! The frames: an anonymous map, touched only as it is used.
#![allow(unsafe_code, reason = "frames are lent out of one shared map")]

use std::num::NonZeroU32;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::sync::atomic::Ordering::Relaxed;

use memmap2::{MmapMut, MmapOptions};

use super::evict::Queues;
use super::hazards::Hazards;
use super::sparse::Sparse;
use crate::format::Geometry;
use crate::ids::Seq;
use crate::sync::{AtomicBool, AtomicU8, AtomicU32, AtomicU64, Mutex};
use crate::{Error, PageId, Result, platform};

/// A smaller budget is raised to this.
const MIN_FRAMES: usize = 16;

/// Frames beyond the budget, used only while every other is pinned.
const EMERGENCY_FRAMES: usize = 2 * Hazards::MOST;

/// Enough for the slots of a 4 KiB node. Fetching all of it takes longer than a second wait for one cell.
const PREFETCH_BYTES: usize = 1536;

const MAX_HEAT: u8 = 3;

/// A page-sized piece of the pool, numbered from one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Frame(NonZeroU32);

impl Frame {
    #[inline]
    pub(super) fn from_word(word: u32) -> Option<Self> {
        NonZeroU32::new(word).map(Self)
    }

    #[inline]
    pub(super) fn word(self) -> u32 {
        self.0.get()
    }
}

/// What a frame holds. It is written before the frame is published, and read after.
#[derive(Default)]
#[repr(align(32))]
pub(super) struct Label {
    born: AtomicU64,
    /// Meaningful only while the frame is published as a page's previous version.
    died: AtomicU64,
    page: AtomicU32,
    heat: AtomicU8,
    /// The version also has a slot, which a change in place must give up.
    is_on_disk: AtomicBool,
}

impl Label {
    #[inline]
    pub(super) fn born(&self) -> Seq {
        Seq(self.born.load(Relaxed))
    }

    pub(super) fn died(&self) -> Seq {
        Seq(self.died.load(Relaxed))
    }

    pub(super) fn set_died(&self, died: Seq) {
        self.died.store(died.0, Relaxed);
    }

    pub(super) fn page(&self) -> Option<PageId> {
        PageId::new(self.page.load(Relaxed))
    }

    pub(super) fn forget_disk(&self) {
        self.is_on_disk.store(false, Relaxed);
    }

    /// A hot frame is not written to, so readers keep sharing its cache line.
    #[inline]
    pub(super) fn warm(&self) {
        let heat = self.heat.load(Relaxed);
        if heat < MAX_HEAT {
            self.heat.store(heat + 1, Relaxed);
        }
    }

    /// Returns whether there was any heat to lose.
    pub(super) fn cool(&self) -> bool {
        let heat = self.heat.load(Relaxed);
        self.heat.store(heat.saturating_sub(1), Relaxed);
        heat > 0
    }
}

pub(crate) struct Pool {
    base: NonNull<u8>,
    _map: MmapMut,
    page_size: usize,
    capacity: u32,
    labels: Sparse<Label>,
    pub(super) hazards: Hazards,
    pub(super) queues: Mutex<Queues>,
}

// SAFETY: `base` points into the map that the pool owns. Who may touch a frame is settled by
// `Blank`, hazards and latches, from whichever thread.
unsafe impl Send for Pool {}
// SAFETY: as for `Send`.
unsafe impl Sync for Pool {}

impl Pool {
    pub(super) fn new(geometry: Geometry, cache_bytes: usize) -> Result<Self> {
        let page_size = geometry.page_size();
        let most = (isize::MAX as usize / page_size).min(u32::MAX as usize) - EMERGENCY_FRAMES;
        let budget = (cache_bytes / page_size).clamp(MIN_FRAMES, most);
        let capacity = budget + EMERGENCY_FRAMES;
        let map = MmapOptions::new().len(capacity * page_size).no_reserve_swap().map_anon();
        let mut map = map.map_err(Error::io("reserve memory for the cache"))?;
        platform::advise_huge_pages(&map, budget * page_size);
        Ok(Self {
            base: NonNull::from(&mut map[..]).cast(),
            _map: map,
            page_size,
            capacity: capacity as u32,
            labels: Sparse::new(),
            hazards: Hazards::new(),
            queues: Mutex::new(Queues::new(budget as u32, capacity as u32)),
        })
    }

    #[inline]
    pub(super) fn label(&self, frame: Frame) -> &Label {
        self.labels.at(frame.word())
    }

    /// The frame's memory. Whoever follows the pointer must hold the frame (invariant 8).
    #[inline]
    pub(crate) fn bytes(&self, frame: Frame) -> NonNull<[u8]> {
        assert!(frame.word() <= self.capacity);
        // SAFETY: the map has `capacity` frames, so this is within it.
        let start = unsafe { self.base.add((frame.word() as usize - 1) * self.page_size) };
        NonNull::slice_from_raw_parts(start, self.page_size)
    }

    #[inline]
    pub(crate) fn prefetch(&self, frame: Frame) {
        platform::prefetch_item(self.label(frame));
        prefetch_page(self.bytes(frame));
    }

    /// Whether the frame's version is the writer's alone, and has no copy on disk to give up.
    #[inline]
    pub(crate) fn is_draft(&self, frame: Frame, floor: Seq) -> bool {
        let label = self.label(frame);
        label.born() > floor && !label.is_on_disk.load(Relaxed)
    }

    /// Takes back a frame that is no longer published. A reader may still be looking at it.
    pub(super) fn retire(&self, frame: Frame) {
        self.label(frame).page.store(0, Relaxed);
        self.queues.lock().retire(frame);
    }

    /// # Safety
    ///
    /// `frame` must be unpublished, and held by no version, hazard, latch or other `Blank`.
    pub(super) unsafe fn blank(&self, frame: Frame) -> Blank<'_> {
        Blank { pool: self, frame }
    }
}

/// Lookups wait for memory, not for comparisons, so a page's cache lines are fetched together.
#[inline]
pub(super) fn prefetch_page(page: NonNull<[u8]>) {
    platform::prefetch_span(page.cast().as_ptr(), page.len().min(PREFETCH_BYTES));
}

/// A frame that nothing else refers to. It holds whatever its last use left.
pub(crate) struct Blank<'a> {
    pool: &'a Pool,
    frame: Frame,
}

impl Blank<'_> {
    /// Gives the frame to a version.
    pub(super) fn assign(self, page: PageId, born: Seq, is_on_disk: bool) -> Frame {
        let (frame, label) = (self.frame, self.pool.label(self.frame));
        label.born.store(born.0, Relaxed);
        label.page.store(page.get(), Relaxed);
        label.is_on_disk.store(is_on_disk, Relaxed);
        label.heat.store(u8::from(!is_on_disk), Relaxed);
        std::mem::forget(self);
        frame
    }
}

impl Deref for Blank<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        // SAFETY: a blank frame has no other user.
        unsafe { self.pool.bytes(self.frame).as_ref() }
    }
}

impl DerefMut for Blank<'_> {
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: a blank frame has no other user.
        unsafe { self.pool.bytes(self.frame).as_mut() }
    }
}

impl Drop for Blank<'_> {
    fn drop(&mut self) {
        self.pool.retire(self.frame);
    }
}
