//! Growing the file ahead of need, so that a full disk refuses a commit and never its aftermath.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crate::cache::Cache;
use crate::format::Geometry;
use crate::pager::Engine;
use crate::{ReadPages, Result, Transaction};

const LEAST_GROWTH: u64 = 64 << 10;

/// The free slots kept in a file of `used` slots, so that a delete can commit on a full disk.
pub(crate) fn reserve_slots(used: u64, geometry: Geometry) -> u64 {
    used.min(24 * geometry.unit_slots())
}

/// The slots that the checkpoint being written has yet to take.
#[derive(Default)]
pub(crate) struct Unwritten {
    slots: AtomicU64,
    /// Whether its commits have returned, so that it must not fail for want of room.
    is_promised: AtomicBool,
}

impl Unwritten {
    pub(crate) fn begin(&self, slots: u64, is_promised: bool) {
        self.is_promised.store(is_promised, Relaxed);
        self.slots.store(slots, Relaxed);
    }

    pub(crate) fn place_one(&self) {
        self.slots.store(self.slots().saturating_sub(1), Relaxed);
    }

    pub(crate) fn end(&self) {
        self.slots.store(0, Relaxed);
    }

    fn slots(&self) -> u64 {
        self.slots.load(Relaxed)
    }
}

impl Cache {
    /// Makes sure that spilling a version leaves the running checkpoint the room that it was promised.
    pub(crate) fn make_room_to_spill(&self) -> Result<()> {
        let promised = self.unwritten.slots();
        if promised == 0 || !self.unwritten.is_promised.load(Relaxed) {
            return Ok(());
        }
        let size = self.space.lock().size_with_room(promised + 1);
        self.disk.grow_to(size)
    }
}

impl Engine {
    /// The slots that a checkpoint of so many pages needs: theirs, those of the leaves of the page
    /// table, and a generous share for the pages above those and for the free map.
    pub(crate) fn slots_for(&self, pages: u64, page_limit: u32) -> u64 {
        let table_leaves = u64::from(page_limit / self.cache.geometry.fanout()) + 1;
        pages + pages.min(table_leaves) * 9 / 8 + 4
    }

    /// Makes sure that the file has room for a record, and for the checkpoints that must follow it.
    /// So neither they nor recovery can find the disk full.
    pub(crate) fn make_room(&self, record: usize, txn: &Transaction) -> Result<()> {
        let (cache, geometry) = (&*self.cache, self.cache.geometry);
        self.log.lock().reserve(record, &cache.disk, &cache.space)?;
        let pages = txn.newly_dirty() + self.writer.lock().dirty;
        let slots = self.slots_for(pages, txn.page_limit()) + cache.unwritten.slots();
        let space = cache.space.lock();
        let needed =
            space.size_with_room(slots + reserve_slots(space.stored_slots() + slots, geometry));
        drop(space);
        if needed <= cache.disk.size() {
            return Ok(());
        }
        // In steps, since a sync that must record a new length is slower.
        let step = (geometry.bytes(pages) / 2).clamp(LEAST_GROWTH, 32 * LEAST_GROWTH);
        self.grow_if_possible((needed + step).next_multiple_of(geometry.unit_bytes()))?;
        cache.disk.grow_to(needed)
    }

    /// Restores the reserve, counting the slots that the checkpoint being written is about to free.
    /// Only a checkpoint that adds to the file's contents can be refused for want of it.
    pub(crate) fn top_up_reserve(&self, may_refuse: bool) -> Result<()> {
        let space = self.cache.space.lock();
        let (gained, lost) = space.cooling.turnover();
        let reserve = reserve_slots(space.stored_slots(), self.cache.geometry);
        drop(space);
        match self.ensure_room(reserve.saturating_sub(lost)) {
            Err(error) if error.is_out_of_room() && !(may_refuse && gained > lost) => Ok(()),
            outcome => outcome,
        }
    }

    /// Grows the file if it has no room for `slots` more.
    pub(crate) fn ensure_room(&self, slots: u64) -> Result<()> {
        let (space, disk) = (&self.cache.space, &self.cache.disk);
        let size = space.lock().size_with_room(slots);
        match disk.grow_to(size) {
            Err(error) if error.is_out_of_room() && space.lock().room(disk)? >= slots => Ok(()),
            outcome => outcome,
        }
    }

    pub(crate) fn grow_if_possible(&self, size: u64) -> Result<()> {
        match self.cache.disk.grow_to(size) {
            Err(error) if error.is_out_of_room() => Ok(()),
            outcome => outcome,
        }
    }
}
