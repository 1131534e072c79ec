//! Growing the file ahead of need, so that a full disk refuses a commit, and never the checkpoint or
//! recovery that follows one.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use super::FreeMap;
use crate::Result;
use crate::format::Geometry;
use crate::storage::Disk;
use crate::sync::Mutex;

const LEAST_GROWTH: u64 = 64 << 10;

pub(crate) struct Room {
    disk: Arc<Disk>,
    geometry: Geometry,
    free_map: Arc<Mutex<FreeMap>>,
    /// The slots that the checkpoint being written may yet take.
    owed: AtomicU64,
    /// Whether that checkpoint runs beside writers, who must leave it those slots.
    is_beside_writers: AtomicBool,
    /// The slots that are kept for the checkpoint after it.
    kept: AtomicU64,
    /// That checkpoint is a recovery's, so its needs are not known yet.
    is_recovering: AtomicBool,
}

impl Room {
    pub(super) fn new(disk: Arc<Disk>, geometry: Geometry, free_map: Arc<Mutex<FreeMap>>) -> Self {
        let (owed, is_beside_writers, kept, is_recovering) = Default::default();
        Self { disk, geometry, free_map, owed, is_beside_writers, kept, is_recovering }
    }

    /// The free slots kept in a file of `used` slots, so that a delete can commit on a full disk. It may
    /// change a few nodes and, if what it frees is scattered, every page of the two maps.
    pub(crate) fn reserve(&self, used: u64, page_limit: u32) -> u64 {
        let (fanout, unit) = (u64::from(self.geometry.fanout()), self.geometry.unit_slots());
        let leaves =
            u64::from(page_limit).div_ceil(fanout) + used.div_ceil(self.geometry.map_span());
        used.min((20 * unit + leaves + leaves / (fanout - 1)).max(24 * unit))
    }

    /// The slots that a checkpoint of so many pages needs: theirs, those of the leaves of the page
    /// table, and a generous share for the pages above those and for the free map.
    pub(crate) fn slots_for(&self, pages: u64, page_limit: u32) -> u64 {
        pages + self.slots_for_maps(pages, page_limit)
    }

    /// The part of that which is not for the pages. Freed pages count too.
    pub(crate) fn slots_for_maps(&self, changed: u64, page_limit: u32) -> u64 {
        self.table_leaves(changed, page_limit) * 9 / 8 + 4
    }

    /// The most leaves of the page table that so many pages lie in.
    pub(crate) fn table_leaves(&self, pages: u64, page_limit: u32) -> u64 {
        pages.min(u64::from(page_limit / self.geometry.fanout()) + 1)
    }

    /// Notes that the checkpoint which begins now may take `slots`, in place of those that were kept for it.
    pub(crate) fn begin_checkpoint(&self, slots: u64, is_beside_writers: bool) {
        self.is_beside_writers.store(is_beside_writers, Relaxed);
        self.owed.store(slots, Relaxed);
        self.kept.store(0, Relaxed);
        self.is_recovering.store(false, Relaxed);
    }

    /// Lets the running checkpoint take `slots` more, unless that leaves too few for the next and the reserve.
    /// After a recovery even none can be too many: its pages may weigh more than their commits knew.
    pub(crate) fn grant(&self, slots: u64, page_limit: u32) -> Result<bool> {
        // Of this and a commit that makes room at the same time, one sees what the other has added.
        self.owed.fetch_add(slots, Relaxed);
        let has_room = was_there_room(self.make_room_with_reserve(page_limit))?;
        if !has_room {
            self.repay(slots);
        }
        Ok(has_room)
    }

    /// Notes that the checkpoint being written has taken `slots`, or will not need them.
    pub(crate) fn repay(&self, slots: u64) {
        let _ = self.owed.fetch_update(Relaxed, Relaxed, |owed| Some(owed.saturating_sub(slots)));
    }

    /// Makes sure that taking `slots` leaves the running checkpoint the room that it was promised. The next
    /// one's room can be taken, as a commit that is logged makes sure of that again.
    pub(crate) fn make_room_beside_checkpoint(&self, slots: u64) -> Result<()> {
        let owed = self.owed.load(Relaxed);
        if owed == 0 || !self.is_beside_writers.load(Relaxed) {
            return Ok(());
        }
        let size = self.free_map.lock().size_with_room(owed + slots);
        self.disk.grow_to(size)
    }

    /// Whether the file can take a slot that no checkpoint needs.
    pub(crate) fn has_slot_to_spare(&self) -> Result<bool> {
        was_there_room(self.make_room_for_checkpoints(1))
    }

    /// Keeps all the room that there is for the checkpoint that ends a recovery.
    pub(crate) fn begin_recovery(&self) -> Result<()> {
        self.is_recovering.store(true, Relaxed);
        self.free_slots().map(|slots| self.kept.store(slots, Relaxed))
    }

    pub(crate) fn is_recovering(&self) -> bool {
        self.is_recovering.load(Relaxed)
    }

    /// Makes sure of `slots` for the next checkpoint, beside the running one's and the reserve.
    pub(crate) fn keep(&self, slots: u64, page_limit: u32) -> Result<()> {
        let before = self.kept.swap(slots, Relaxed);
        self.make_room_with_reserve(page_limit).inspect_err(|_| self.kept.store(before, Relaxed))
    }

    /// Lets the writer `take` up to so many `slots`, if the file has them beside what checkpoints and the reserve need.
    pub(crate) fn take_spare(
        &self,
        slots: u64,
        page_limit: u32,
        take: impl FnOnce(&mut FreeMap) -> Result<()>,
    ) -> Result<()> {
        // So that none of them is granted to the running checkpoint meanwhile.
        self.kept.fetch_add(slots, Relaxed);
        let outcome =
            was_there_room(self.make_room_with_reserve(page_limit)).and_then(|has_room| {
                // Another thread's spills may have taken some since.
                let mut free_map = self.free_map.lock();
                let needed = free_map.size_with_room(self.owed.load(Relaxed) + slots);
                if has_room && needed <= self.disk.size() { take(&mut free_map) } else { Ok(()) }
            });
        self.kept.fetch_sub(slots, Relaxed);
        outcome
    }

    fn make_room_with_reserve(&self, page_limit: u32) -> Result<()> {
        let promised = self.owed.load(Relaxed) + self.kept.load(Relaxed);
        let used = self.free_map.lock().stored_slots() + promised;
        self.make_room_for_checkpoints(self.reserve(used, page_limit))
    }

    /// Makes sure of room for the running checkpoint, the next and `more` slots.
    fn make_room_for_checkpoints(&self, more: u64) -> Result<()> {
        let free_map = self.free_map.lock();
        let kept = self.kept.load(Relaxed);
        let needed = free_map.size_with_room(self.owed.load(Relaxed) + kept + more);
        drop(free_map);
        let step = self.geometry.bytes(kept) / 2;
        if needed <= self.disk.size() {
            return Ok(());
        }
        // In steps, since a sync that must record a new length is slower.
        let step = step.min(needed / 128).clamp(LEAST_GROWTH, 32 * LEAST_GROWTH);
        self.disk.grow_if_possible((needed + step).next_multiple_of(self.geometry.unit_bytes()))?;
        self.disk.grow_to(needed)
    }

    /// Restores the reserve, counting the slots that the checkpoint being written is about to free.
    /// Only a checkpoint that adds to the file's contents can be refused for want of it, and
    /// `patch_blocks` add nothing.
    pub(crate) fn top_up_reserve(
        &self,
        page_limit: u32,
        patch_blocks: u64,
        may_refuse: bool,
    ) -> Result<()> {
        let free_map = self.free_map.lock();
        let (gained, lost) = free_map.turnover();
        let reserve = self.reserve(free_map.stored_slots(), page_limit);
        drop(free_map);
        match self.ensure(reserve.saturating_sub(lost)) {
            Err(error)
                if error.is_out_of_room() && !(may_refuse && gained > lost + patch_blocks) =>
            {
                Ok(())
            }
            outcome => outcome,
        }
    }

    /// Grows the file if it has no room for `slots` more.
    pub(crate) fn ensure(&self, slots: u64) -> Result<()> {
        let size = self.free_map.lock().size_with_room(slots);
        match self.disk.grow_to(size) {
            Err(error) if error.is_out_of_room() && self.free_slots()? >= slots => Ok(()),
            outcome => outcome,
        }
    }

    /// Tries to make room for `slots` more, and returns how many of them there is room for.
    pub(crate) fn obtain(&self, slots: u64) -> Result<u64> {
        let size = self.free_map.lock().size_with_room(slots);
        self.disk.grow_if_possible(size)?;
        Ok(self.free_slots()?.min(slots))
    }

    fn free_slots(&self) -> Result<u64> {
        self.free_map.lock().room(self.disk.size())
    }
}

/// Turns a lack of room into an answer.
fn was_there_room(outcome: Result<()>) -> Result<bool> {
    match outcome {
        Err(error) if error.is_out_of_room() => Ok(false),
        outcome => outcome.map(|()| true),
    }
}
