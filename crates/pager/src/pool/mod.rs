//! The buffer pool: frames of memory, and which to reuse next. It knows nothing of the file.
#![allow(unsafe_code, reason = "frames are lent out of shared memory")]

mod hazards;
mod label;
mod memory;
mod replacement;
mod spare;
mod sparse;

use std::num::NonZeroU32;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

pub(crate) use self::hazards::{Hazard, Hazards};
pub(crate) use self::label::Label;
use self::label::Labels;
use self::memory::Memory;
use self::replacement::{Choice, Queues};
pub use self::spare::{Source, Spare};
pub(crate) use self::sparse::Sparse;
use crate::ids::Seq;
use crate::sync::Mutex;
use crate::{Error, PageId, Result, platform};

/// A smaller budget is raised to this.
const MIN_FRAMES: usize = 16;

/// Frames beyond the budget, used only while every other is pinned.
const EMERGENCY_FRAMES: usize = 3 * Hazards::MOST;

/// The least that is worth touching ahead of need, and the most: what a full log adds by default.
const TOUCHED_AHEAD: [usize; 2] = [1 << 20, 16 << 20];

/// The smallest unit in which any system supplies memory.
const SYSTEM_PAGE: usize = 4096;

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
}

impl Pool {
    pub(crate) fn new(page_size: usize, cache_bytes: usize) -> Result<Self> {
        let frame_size = page_size.next_power_of_two();
        let most = (isize::MAX as usize / frame_size).min(i32::MAX as usize) - EMERGENCY_FRAMES;
        let budget = (cache_bytes / frame_size).clamp(MIN_FRAMES, most) as u32;
        let capacity = budget + EMERGENCY_FRAMES as u32;
        let memory = Memory::new(page_size, budget, capacity);
        memory
            .reserve(Frame(NonZeroU32::MIN))
            .map_err(Error::io("reserve memory for the cache", None))?;
        let queues = Mutex::new(Queues::new(budget, capacity));
        let spare = Spare::new(memory.bytes_of(budget));
        Ok(Self { memory, labels: Labels::new(), hazards: Hazards::new(), queues, spare })
    }

    pub(crate) fn spare(&self) -> &Spare {
        &self.spare
    }

    /// No frame has a higher number.
    pub(crate) fn capacity(&self) -> u32 {
        self.memory.capacity()
    }

    #[inline]
    pub(crate) fn label(&self, frame: Frame) -> &Label {
        self.labels.of(frame)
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

    /// Touches the memory that a growing pool is about to need. The system is slow to supply it, and a
    /// thread with time to spare can wait for that in the writer's place.
    pub(crate) fn touch_ahead(&self) {
        let [least, most] = TOUCHED_AHEAD.map(|bytes| bytes / self.memory.bytes_of(1));
        let growth = self.queues.lock().take_growth();
        let shortfall = growth.min(most).saturating_sub(self.queues.lock().unused());
        if shortfall < least {
            return;
        }
        // One at a time, so that a writer never lacks the frames that are held here.
        for frame in (0..shortfall).map_while(|_| self.queues.lock().take_untouched(self)) {
            Blank { pool: self, frame }.iter_mut().step_by(SYSTEM_PAGE).for_each(|byte| *byte = 0);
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

/// How many bytes of a page to ask the processor for. Lookups wait for memory, not for comparisons, so a
/// page's cache lines are fetched together.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Prefetch {
    Nothing = 0,
    Header = 128,
    /// What a search reads first in a 4 KiB page. Fetching the whole page would cost more than waiting once
    /// more for the cell that is found.
    ForSearch = 1536,
}

impl Prefetch {
    #[inline(always)]
    pub(crate) fn of(self, page: NonNull<[u8]>) {
        // With a constant length there is no loop.
        if page.len() >= self as usize {
            platform::prefetch_span(page.cast().as_ptr(), self as usize);
        } else {
            platform::prefetch_span(page.cast().as_ptr(), page.len());
        }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pool_is_touched_as_far_ahead_as_it_has_grown_and_within_its_budget() {
        let (pool, page) = (Pool::new(4096, 2500 * 4096).unwrap(), PageId::new(1).unwrap());
        let unused_after_taking = |count| {
            for _ in 0..count {
                let Offer::Free(blank) = pool.offer(page, false) else { panic!("it is not full") };
                blank.assign(page, Seq(1), false);
            }
            pool.touch_ahead();
            pool.queues.lock().unused()
        };
        assert_eq!([10, 1000, 0, 1000].map(unused_after_taking), [0, 1000, 1000, 490]);
    }
}
