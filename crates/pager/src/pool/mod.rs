//! The buffer pool: frames of memory, and which to reuse next. It knows nothing of the file.
#![allow(unsafe_code, reason = "frames are lent out of shared memory")]

mod hazards;
mod label;
mod memory;
mod prefetch;
mod replacement;
mod spare;
mod sparse;
mod supply;

use std::num::NonZeroU32;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

pub(crate) use self::hazards::{Hazard, Hazards};
pub(crate) use self::label::Label;
use self::label::Labels;
use self::memory::Memory;
pub(crate) use self::prefetch::Prefetch;
pub use self::prefetch::prefetch_rest;
use self::replacement::{Choice, Queues};
pub use self::spare::{Source, Spare};
pub(crate) use self::sparse::Sparse;
use self::supply::Supply;
use crate::ids::Seq;
use crate::platform::{Extras, System};
use crate::sync::Mutex;
use crate::{Error, PageId, Result, platform};

/// A smaller budget is raised to this.
const MIN_FRAMES: usize = 16;

/// Frames beyond the budget, used only while every other is pinned.
const EMERGENCY_FRAMES: usize = 3 * Hazards::MOST;

/// A page-sized piece of the pool, numbered from one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Frame(NonZeroU32);

impl Frame {
    #[inline]
    pub(crate) fn from_word(word: u32) -> Option<Self> {
        NonZeroU32::new(word).map(Self)
    }

    #[inline]
    pub(crate) fn word(self) -> u32 {
        self.0.get()
    }
}

pub(crate) struct Pool {
    memory: Memory,
    labels: Labels,
    hazards: Hazards,
    queues: Mutex<Queues>,
    spare: Spare,
    /// Half of the budget has been used, so it is time to learn which frames are worth keeping.
    is_half_full: AtomicBool,
}

impl Pool {
    pub(crate) fn new(
        page_size: usize,
        cache_bytes: usize,
        may_start_threads: bool,
    ) -> Result<Self> {
        let frame_size = page_size.next_power_of_two();
        let most = (isize::MAX as usize / frame_size).min(i32::MAX as usize) - EMERGENCY_FRAMES;
        let budget = (cache_bytes / frame_size).clamp(MIN_FRAMES, most) as u32;
        let capacity = budget + EMERGENCY_FRAMES as u32;
        let memory = Memory::new(page_size, budget, capacity);
        memory
            .reserve(Frame(NonZeroU32::MIN))
            .map_err(Error::io("reserve memory for the cache", None))?;
        let supply = (may_start_threads && System::can_populate()).then(Supply::default);
        let queues = Mutex::new(Queues::new(budget, capacity, supply));
        let spare = Spare::new(memory.bytes_of(budget));
        Ok(Self {
            memory,
            labels: Labels::new(),
            hazards: Hazards::new(),
            queues,
            spare,
            is_half_full: AtomicBool::new(false),
        })
    }

    pub(crate) fn spare(&self) -> &Spare {
        &self.spare
    }

    /// How many frames it may have in use.
    pub(crate) fn budget(&self) -> usize {
        self.capacity() as usize - EMERGENCY_FRAMES
    }

    /// No frame has a higher number.
    pub(crate) fn capacity(&self) -> u32 {
        self.memory.capacity()
    }

    #[inline]
    pub(crate) fn label(&self, frame: Frame) -> &Label {
        self.labels.of(frame)
    }

    /// Warms a frame that a reader has found, unless no eviction is in sight.
    #[inline(always)]
    pub(crate) fn note_use(&self, frame: Frame) {
        if self.is_half_full.load(Relaxed) {
            self.label(frame).warm();
        }
    }

    /// Names `frame` as in use, unless this thread has no hazard left. The caller must then make sure
    /// that the frame still is what it wants.
    #[inline(always)]
    pub(crate) fn protect(&self, frame: Frame) -> Option<Hazard<'_>> {
        self.hazards.protect(frame.word())
    }

    /// The frames in use. One that was unpublished before this call and is not among them cannot
    /// come into use: its reader would see, after naming it, that it is gone.
    pub(crate) fn protected(&self) -> impl Iterator<Item = Frame> {
        self.hazards.protected().filter_map(Frame::from_word)
    }

    /// A frame for a version of `wanted`. One beyond the budget is used only if the caller `is_desperate`.
    pub(crate) fn offer(&self, wanted: PageId, is_desperate: bool) -> Offer<'_> {
        let choice = self.queues.lock().choose(self, wanted, is_desperate);
        match choice {
            // The frame was never used, or no hazard has named it since it was retired.
            Choice::Free(frame) => Offer::Free(Blank { pool: self, frame }),
            Choice::Victim(frame) => Offer::Victim(frame),
        }
    }

    /// The frame's memory. Whoever follows the pointer must hold the frame (invariant 8).
    #[inline]
    pub(crate) fn bytes(&self, frame: Frame) -> NonNull<[u8]> {
        self.memory.bytes(frame)
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, frame: Frame, prefetch: Prefetch) {
        if prefetch != Prefetch::Nothing {
            platform::prefetch_item(self.label(frame));
            prefetch.of(self.bytes(frame));
        }
    }

    /// Takes back a frame that is no longer published. A reader may still be looking at it.
    pub(crate) fn retire(&self, frame: Frame) {
        self.label(frame).clear();
        self.queues.lock().retire(frame);
    }

    /// # Safety
    ///
    /// `frame` must be unpublished, and held by no version, hazard, latch or other `Blank`.
    pub(crate) unsafe fn blank(&self, frame: Frame) -> Blank<'_> {
        Blank { pool: self, frame }
    }
}

pub(crate) enum Offer<'a> {
    Free(Blank<'a>),
    /// In use, but cold: the caller may try to take it from its version.
    Victim(Frame),
}

/// A frame that nothing else refers to. It holds whatever its last use left.
pub(crate) struct Blank<'a> {
    pool: &'a Pool,
    frame: Frame,
}

impl Blank<'_> {
    /// Gives the frame to a version.
    pub(crate) fn assign(self, page: PageId, born: Seq, is_on_disk: bool) -> Frame {
        let frame = self.frame;
        self.pool.label(frame).assign(page, born, is_on_disk);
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

// Only Linux supplies memory ahead, and qemu ignores the advice.
#[cfg(all(test, target_os = "linux", not(qemu)))]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    /// How many MiB of a pool of 40 are resident, once so many are in use. Each frame must keep its bytes.
    fn resident_with(in_use: usize, may_start_threads: bool) -> usize {
        let pool = Pool::new(MIB / 16, 40 * MIB, may_start_threads).unwrap();
        let (page, mut frames) = (PageId::new(1).unwrap(), Vec::new());
        for _ in 0..16 * in_use {
            let Offer::Free(mut blank) = pool.offer(page, false) else { panic!("it is not full") };
            blank.fill(7);
            frames.push(blank.assign(page, Seq(1), false));
        }
        pool.queues.lock().supply.iter_mut().for_each(Supply::finish);
        // SAFETY: no other thread has the pool.
        let is_intact = |&frame| unsafe { pool.bytes(frame).as_ref() } == [7; MIB / 16];
        assert!(frames.iter().all(is_intact));

        let is_resident = |&frame: &Frame| {
            let mut state = 0;
            pool.memory.reserve(frame).unwrap();
            // SAFETY: the frame is mapped, and one byte of it has one byte of state.
            let outcome =
                unsafe { libc::mincore(pool.bytes(frame).cast().as_ptr(), 1, &mut state) };
            assert_eq!(outcome, 0);
            state & 1 == 1
        };
        (1..=16 * 60).filter_map(Frame::from_word).filter(is_resident).count() / 16
    }

    #[test]
    fn memory_is_supplied_ahead_of_a_large_pool_and_within_its_budget() {
        // A huge page may come with the last frame.
        assert!((8..=10).contains(&resident_with(8, true)));
        assert!((17..=19).contains(&resident_with(17, false)));
        let supplied = if System::can_populate() { 23..=26 } else { 17..=19 };
        assert!(supplied.contains(&resident_with(17, true)));
        assert!((39..=42).contains(&resident_with(39, true)));
    }
}
