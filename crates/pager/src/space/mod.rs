//! Handing out the file's slots, and growing the file ahead of need.
//!
//! [`free_map`] knows what claims each slot, [`pending`] when a slot that was given up may be written
//! again, and [`room`] how many free slots the file must keep.

mod free_map;
mod pending;
mod room;

use std::sync::Arc;

pub(crate) use self::free_map::{Claims, FreeMap};
pub(crate) use self::room::Room;
use crate::Result;
use crate::format::{Geometry, Location};
use crate::ids::Slot;
use crate::storage::Disk;
use crate::sync::{Mutex, MutexGuard, RwLock};

pub(crate) struct Space {
    geometry: Geometry,
    disk: Arc<Disk>,
    free_map: Arc<Mutex<FreeMap>>,
    room: Room,
    /// A spill holds this shared from choosing its slot until it has written it.
    spill_gate: RwLock<()>,
}

impl Space {
    pub(crate) fn new(disk: Arc<Disk>, geometry: Geometry, free_map: FreeMap) -> Arc<Self> {
        let free_map = Arc::new(Mutex::new(free_map));
        let room = Room::new(Arc::clone(&disk), geometry, Arc::clone(&free_map));
        Arc::new(Self { geometry, disk, free_map, room, spill_gate: RwLock::default() })
    }

    #[inline]
    pub(crate) fn geometry(&self) -> Geometry {
        self.geometry
    }

    pub(crate) fn disk(&self) -> &Arc<Disk> {
        &self.disk
    }

    pub(crate) fn free_map(&self) -> MutexGuard<'_, FreeMap> {
        self.free_map.lock()
    }

    pub(crate) fn room(&self) -> &Room {
        &self.room
    }

    /// Writes a page to a free slot, which is then held, but is not part of any checkpoint.
    pub(crate) fn spill(&self, page: &[u8]) -> Result<Location> {
        let _gate = self.spill_gate.read();
        self.room.make_room_beside_checkpoint(1)?;
        let slot = self.free_map().take()?;
        Location::write(page, slot, &self.disk, self.geometry)
            .inspect_err(|_| self.free_map().release(slot))
    }

    /// Spills the pages in `bytes`, each padded to a slot, unless the file has no room to spare for them.
    pub(crate) fn spill_if_spare(
        &self,
        bytes: &mut [u8],
        page_limit: u32,
    ) -> Result<Option<Vec<Location>>> {
        let (_gate, size) = (self.spill_gate.read(), self.geometry.slot_size());
        let (count, mut slots) = (bytes.len() / size, Vec::new());
        let taken = self.room.take_spare(count as u64, page_limit, |free_map| {
            (0..count).try_for_each(|_| free_map.take().map(|slot| slots.push(slot)))
        });
        let write = |()| {
            if slots.is_empty() {
                return Ok(None);
            }
            let locations = Location::prepare_each(bytes, &slots, &self.disk, self.geometry)?;
            self.write_slots(&slots, bytes).map(|()| Some(locations))
        };
        taken
            .and_then(write)
            .inspect_err(|_| slots.iter().for_each(|&slot| self.free_map().release(slot)))
    }

    /// Writes the contents of `slots`, which follow one another in `bytes`. Neighbours go out in one write.
    pub(crate) fn write_slots(&self, slots: &[Slot], mut bytes: &[u8]) -> Result<()> {
        for neighbours in Slot::stretches(slots) {
            let (together, rest) = bytes.split_at(neighbours.len() * self.geometry.slot_size());
            self.disk.write(together, self.geometry.offset(neighbours[0]))?;
            bytes = rest;
        }
        Ok(())
    }

    /// Calls `work` while no spill is on its way to the file, so that it can guard blocks or cut them off
    /// (invariant 1).
    pub(crate) fn between_spills<T>(&self, work: impl FnOnce(&mut FreeMap) -> T) -> T {
        let _gate = self.spill_gate.write();
        work(&mut self.free_map())
    }
}
