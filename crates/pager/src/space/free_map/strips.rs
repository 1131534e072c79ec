//! Taking slots side by side, so that they go out in few writes.
//!
//! A *strip* is 32 KiB of slots that starts at a multiple of that. None is sought beyond the end of the file.

use super::{FreeMap, SEARCH_WORDS};
use crate::Result;
use crate::ids::Slot;

/// A disk writes this in little more time than one block. It is at most a word of the map.
const STRIP_BYTES: u64 = 32 << 10;

/// Where each kind of search goes on, until a checkpoint next frees slots.
#[derive(Default)]
pub(super) struct Cursors {
    short_lived: u64,
    attached: u64,
}

/// How a search ended.
struct Search {
    first: Option<u64>,
    cursor: u64,
}

impl FreeMap {
    /// Holds a slot for what one of the next few checkpoints will give up, beside the last such slot if a
    /// strip is free. Those are then written together, and come free together.
    pub(crate) fn take_short_lived(&mut self, file_size: u64) -> Result<Slot> {
        let Search { first, cursor } =
            self.search_strips(self.cursors.short_lived, 1, file_size)?;
        self.cursors.short_lived = cursor;
        let Some(slot) = first.map(|slot| Slot(slot as u32)) else { return self.take() };
        self.hold(slot).map(|()| slot)
    }

    /// Holds up to `count` slots in strips, and adds them to `slots`. They make whole units, so that no later
    /// write shares a block with them (invariant 4).
    pub(crate) fn take_for_attachments(
        &mut self,
        count: u64,
        file_size: u64,
        slots: &mut Vec<Slot>,
    ) -> Result<()> {
        let unit = self.geometry.unit_slots();
        for _ in 0..count / unit {
            let Search { first, cursor } =
                self.search_strips(self.cursors.attached, unit, file_size)?;
            self.cursors.attached = cursor;
            let Some(first) = first else { break };
            self.hold_extent(first..cursor)?;
            slots.extend((first..cursor).map(|slot| Slot(slot as u32)));
        }
        Ok(())
    }

    /// Looks for `count` free slots: at `cursor` if that is inside a strip, or else at the start of a free one.
    fn search_strips(&mut self, cursor: u64, count: u64, file_size: u64) -> Result<Search> {
        let found = |first| Search { first: Some(first), cursor: first + count };
        let width = self.geometry.slots(STRIP_BYTES).max(1);
        let end = self.geometry.slots(file_size).min(self.geometry.slot_limit());
        if !cursor.is_multiple_of(width) && self.are_free(cursor, count, end)? {
            return Ok(found(cursor));
        }
        // The room that the file keeps for checkpoints is at its end.
        let nearest = end.saturating_sub(SEARCH_WORDS * 64).max(self.first_free).max(self.floor);
        let mut slot = cursor.max(nearest).next_multiple_of(width);
        while slot + width <= end {
            if self.are_free(slot, width, end)? {
                return Ok(found(slot));
            }
            slot += width;
        }
        Ok(Search { first: None, cursor: slot })
    }

    /// The slots must lie in one word of the map.
    fn are_free(&mut self, first: u64, count: u64, end: u64) -> Result<bool> {
        Ok(first + count <= end && u64::from(self.free_from(first)?.trailing_ones()) >= count)
    }
}
