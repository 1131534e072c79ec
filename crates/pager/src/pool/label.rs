//! What each frame holds, and how much it is used.

use std::sync::atomic::Ordering::Relaxed;

use super::{Frame, Sparse};
use crate::ids::{PageId, Seq};
use crate::sync::{AtomicBool, AtomicU8, AtomicU32, AtomicU64};
use crate::trail::Trail;
use crate::weight::Weight;

const MAX_HEAT: u8 = 3;

pub(super) struct Labels(Sparse<Label>);

impl Labels {
    pub(super) fn new() -> Self {
        Self(Sparse::new())
    }

    #[inline]
    pub(super) fn of(&self, frame: Frame) -> &Label {
        self.0.at(frame.word())
    }
}

/// What a frame holds. All but the heat, the trail and the weight is written before the frame is published.
#[derive(Default)]
#[repr(align(32))]
pub(crate) struct Label {
    born: AtomicU64,
    /// Meaningful only while the frame is published as a page's previous version.
    died: AtomicU64,
    /// Meaningful only while the version has no other home. Only the holder of its latch writes it.
    trail: AtomicU64,
    page: AtomicU32,
    heat: AtomicU8,
    /// It grows under the latch while the version is new, and is set under the page's lock otherwise.
    weight: AtomicU8,
    /// The version also has a slot, or is about to, which a change in place must give up.
    is_on_disk: AtomicBool,
}

impl Label {
    #[inline]
    pub(crate) fn born(&self) -> Seq {
        Seq(self.born.load(Relaxed))
    }

    pub(crate) fn died(&self) -> Seq {
        Seq(self.died.load(Relaxed))
    }

    pub(crate) fn set_died(&self, died: Seq) {
        self.died.store(died.0, Relaxed);
    }

    #[inline]
    pub(crate) fn trail(&self) -> Trail {
        Trail(self.trail.load(Relaxed))
    }

    #[inline]
    pub(crate) fn set_trail(&self, trail: Trail) {
        self.trail.store(trail.0, Relaxed);
    }

    #[inline]
    pub(crate) fn weight(&self) -> Weight {
        Weight(self.weight.load(Relaxed))
    }

    #[inline]
    pub(crate) fn set_weight(&self, weight: Weight) {
        self.weight.store(weight.0, Relaxed);
    }

    pub(crate) fn page(&self) -> Option<PageId> {
        PageId::new(self.page.load(Relaxed))
    }

    #[inline]
    pub(crate) fn is_on_disk(&self) -> bool {
        self.is_on_disk.load(Relaxed)
    }

    pub(super) fn assign(&self, page: PageId, born: Seq, is_on_disk: bool) {
        self.born.store(born.0, Relaxed);
        self.set_trail(Trail::LOST);
        self.set_weight(Weight::WHOLE);
        self.page.store(page.get(), Relaxed);
        self.is_on_disk.store(is_on_disk, Relaxed);
        self.heat.store(u8::from(!is_on_disk), Relaxed);
    }

    pub(super) fn clear(&self) {
        self.page.store(0, Relaxed);
    }

    /// Passes the frame, with its bytes and its heat, to the page's next version.
    pub(crate) fn pass_to(&self, born: Seq) {
        self.born.store(born.0, Relaxed);
        self.forget_disk();
    }

    pub(crate) fn note_disk(&self) {
        self.is_on_disk.store(true, Relaxed);
    }

    pub(crate) fn forget_disk(&self) {
        self.is_on_disk.store(false, Relaxed);
    }

    /// Notes a use. At the top heat nothing is written, so readers keep sharing the cache line.
    #[inline]
    pub(crate) fn warm(&self) {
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
