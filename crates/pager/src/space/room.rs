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
    /// The slots that the checkpoint being written has yet to take.
    owed: AtomicU64,
    /// What that was when it began, or 0 once it has ended.
    owed_at_first: AtomicU64,
    /// Whether that checkpoint's commits have returned, so that it must not fail for want of room.
    is_promised: AtomicBool,
}

impl Room {
    pub(super) fn new(disk: Arc<Disk>, geometry: Geometry, free_map: Arc<Mutex<FreeMap>>) -> Self {
        let (owed, owed_at_first, is_promised) = Default::default();
        Self { disk, geometry, free_map, owed, owed_at_first, is_promised }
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
        self.slots_with_freed(pages, pages, page_limit)
    }

    /// The same if the pages that are freed too make `changed` in all. Those change only the page table.
    pub(crate) fn slots_with_freed(&self, written: u64, changed: u64, page_limit: u32) -> u64 {
        let table_leaves = u64::from(page_limit / self.geometry.fanout()) + 1;
        written + changed.min(table_leaves) * 9 / 8 + 4
    }

    /// Notes that the checkpoint which begins now will take `slots`.
    pub(crate) fn owe(&self, slots: u64, is_promised: bool) {
        self.is_promised.store(is_promised, Relaxed);
        self.owed.store(slots, Relaxed);
        self.owed_at_first.store(slots, Relaxed);
    }

    /// How many of its pages the running checkpoint has placed, from 0 to 1; `None` if none is running.
    pub(crate) fn progress(&self) -> Option<f64> {
        let at_first = Some(self.owed_at_first.load(Relaxed)).filter(|&slots| slots > 0)?;
        Some(1.0 - self.owed.load(Relaxed) as f64 / at_first as f64)
    }

    /// Notes that the checkpoint being written has taken `slots`, or will not need them.
    pub(crate) fn repay(&self, slots: u64) {
        let _ = self.owed.fetch_update(Relaxed, Relaxed, |owed| Some(owed.saturating_sub(slots)));
    }

    /// Makes sure that taking `slots` leaves the running checkpoint the room that it was promised.
    pub(crate) fn make_room_beside_checkpoint(&self, slots: u64) -> Result<()> {
        let owed = self.owed.load(Relaxed);
        if owed == 0 || !self.is_promised.load(Relaxed) {
            return Ok(());
        }
        let size = self.free_map.lock().size_with_room(owed + slots);
        self.disk.grow_to(size)
    }

    /// Makes sure of room for the running checkpoint, for one of `slots` after it, and for the reserve.
    pub(crate) fn make_room_for_checkpoint(&self, slots: u64, page_limit: u32) -> Result<()> {
        let step = self.geometry.bytes(slots) / 2;
        let slots = slots + self.owed.load(Relaxed);
        let free_map = self.free_map.lock();
        let needed = free_map
            .size_with_room(slots + self.reserve(free_map.stored_slots() + slots, page_limit));
        drop(free_map);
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
