//! Collects pages so that neighbouring slots go out in one write.

use super::{Job, Manner};
use crate::Result;
use crate::format::Location;
use crate::ids::Slot;
use crate::space::Space;

const BYTES_AT_ONCE: usize = 256 << 10;

/// How much a paced checkpoint writes between syncs, and how much if the system is already sending it.
const BYTES_BETWEEN_SYNCS: usize = 4 << 20;
const BYTES_BETWEEN_SYNCS_IF_SENT: usize = 16 << 20;

pub(super) struct SlotWriter<'a> {
    space: &'a Space,
    slots: Vec<Slot>,
    bytes: Vec<u8>,
    job: &'a Job,
    is_beside_another: bool,
    /// The bytes written since the system was last asked to send them, and since the last sync.
    unsent: usize,
    unsynced: usize,
}

impl<'a> SlotWriter<'a> {
    pub(super) fn new(job: &'a Job) -> Self {
        let space = job.commit.cache.space();
        let (slots, bytes) = Default::default();
        Self { space, slots, bytes, job, is_beside_another: false, unsent: 0, unsynced: 0 }
    }

    /// One that is not the only writer of its checkpoint.
    pub(super) fn beside_another(job: &'a Job) -> Self {
        Self { is_beside_another: true, ..Self::new(job) }
    }

    /// Takes the lowest free slots, which stay held. Taken together, they are not mingled with another writer's.
    pub(super) fn take_slots(&self, count: usize) -> Result<Vec<Slot>> {
        let mut free_map = self.space.free_map();
        let slots = (0..count).map(|_| free_map.take()).collect::<Result<Vec<_>>>()?;
        drop(free_map);
        // A write beyond the end would first fill the other writer's slots with zeros.
        if let Some(&last) = slots.iter().max().filter(|_| self.is_beside_another) {
            let geometry = self.space.geometry();
            self.space.disk().grow_if_possible(geometry.offset(last) + geometry.bytes(1))?;
        }
        Ok(slots)
    }

    pub(super) fn push(&mut self, slot: Slot, page: &[u8]) -> Result<Location> {
        let (disk, geometry) = (self.space.disk(), self.space.geometry());
        Location::prepare(page, slot, disk, geometry, &mut self.bytes)
            .inspect(|_| self.slots.push(slot))
    }

    /// Takes a slot for a patch block or a leaf of the page table, which stays held.
    pub(super) fn place(&mut self, page: &[u8]) -> Result<Location> {
        // Unless more checkpoints are to come, it would stay there, and keep the file from shrinking.
        let slot = match self.job.fell_due() {
            true => self.space.free_map().take_short_lived(self.space.disk().size())?,
            false => self.space.free_map().take()?,
        };
        let location = self.push(slot, page)?;
        self.flush_if_full().map(|()| location)
    }

    pub(super) fn flush_if_full(&mut self) -> Result<()> {
        if self.bytes.len() >= BYTES_AT_ONCE { self.flush() } else { Ok(()) }
    }

    pub(super) fn flush(&mut self) -> Result<()> {
        self.space.write_slots(&self.slots, &self.bytes)?;
        self.unsynced += self.bytes.len();
        self.unsent += self.bytes.len();
        self.slots.clear();
        self.bytes.clear();
        if self.unsent < BYTES_AT_ONCE || self.job.is_followers() {
            return Ok(());
        }
        self.unsent = 0;
        let disk = self.space.disk();
        let most =
            if disk.write_behind()? { BYTES_BETWEEN_SYNCS_IF_SENT } else { BYTES_BETWEEN_SYNCS };
        if self.job.manner == Manner::Paced && !self.is_beside_another && self.unsynced >= most {
            self.unsynced = 0;
            disk.sync()?;
        }
        Ok(())
    }
}
