//! Closing, and giving the end of the file back.

use crate::checkpoint::Relocation;
use crate::format::BLOCK;
use crate::gather::Occupant;
use crate::room::reserve_slots;
use crate::{Pager, Result, Transaction};

/// Moving pages frees the old pages of the maps, into which a further round moves the new ones.
const ROUNDS: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Effort {
    /// Undo what the log and the spare slots of this opening added, if that is worth a checkpoint.
    Closing,
    /// Move all that can be moved, and give up the reserve sooner than end above this many slots.
    Full { ceiling: u64 },
}

impl Pager {
    /// Checkpoints, gives the log back and trims the file. Writes nothing if nothing was written.
    pub fn checkpoint_and_trim(&self) -> Result<()> {
        let txn = self.begin()?;
        if self.engine.writer.lock().untouched_size == Some(self.engine.cache.disk.size()) {
            return Ok(());
        }
        self.shrink_from(txn, Effort::Closing)
    }

    /// Moves pages from the end of the file into its free slots, and trims it: to `ceiling` bytes at
    /// most, if they fit.
    pub fn shrink(&self, ceiling: u64) -> Result<()> {
        // The file keeps the first block of its log.
        let ceiling = self.engine.cache.geometry.slots(ceiling.saturating_sub(BLOCK));
        self.shrink_from(self.begin()?, Effort::Full { ceiling })
    }

    /// Whether a snapshot, here or in another process, keeps slots from being reused.
    pub fn has_readers(&self) -> Result<bool> {
        self.engine.has_readers()
    }

    fn shrink_from(&self, txn: Transaction, effort: Effort) -> Result<()> {
        txn.restart_log(Relocation::default())?;
        let spare = self.engine.cache.space.lock().stored_slots() / 16 + 256;
        while effort != Effort::Closing && self.begin()?.gather(spare)? {}
        for _ in 0..ROUNDS {
            let txn = self.begin()?;
            self.engine.writer.lock().finish_checkpoint();
            let occupants = self.occupants_of_tail(&txn, effort)?;
            // Under a reader a moved page would keep its old slot as well.
            if occupants.is_empty() || self.has_readers()? {
                break;
            }
            txn.relocate(occupants)?;
        }
        let (geometry, disk) = (self.engine.cache.geometry, &self.engine.cache.disk);
        if let Effort::Full { ceiling } = effort
            && disk.size() > geometry.bytes(ceiling) + BLOCK
        {
            self.begin()?
                .restart_log(Relocation { ceiling: Some(ceiling), ..Relocation::default() })?;
        }
        // Another writer may have slipped a commit in, which the next closing must not overlook.
        let txn = self.begin()?;
        if txn.follows_checkpoint() {
            let mut writer = self.engine.writer.lock();
            writer.finish_checkpoint();
            writer.untouched_size = Some(disk.size());
        }
        Ok(())
    }

    /// What to move out of the end of the file.
    fn occupants_of_tail(&self, txn: &Transaction, effort: Effort) -> Result<Vec<Occupant>> {
        let cache = &*self.engine.cache;
        let (geometry, disk) = (cache.geometry, &cache.disk);
        let (end, used) =
            (geometry.slots(disk.size().saturating_sub(BLOCK)), cache.space.lock().stored_slots());
        let packed = geometry.first_slot() + used;
        let mut boundary = packed + reserve_slots(used, geometry);
        let (least_gain, most_moved) = match effort {
            Effort::Full { ceiling } => {
                boundary = ceiling.clamp(packed, boundary);
                (1, u64::MAX)
            }
            Effort::Closing => {
                let settings = &self.engine.settings;
                let added =
                    settings.log_bytes.saturating_add(settings.dirty_cap(geometry.bytes(used)));
                ((end / 64).max(geometry.slots(128 << 10)), geometry.slots(added.saturating_mul(2)))
            }
        };
        if end < boundary + least_gain {
            return Ok(Vec::new());
        }

        let is_searched = |leaf| effort != Effort::Closing || cache.is_loaded(leaf);
        let mut found = txn.occupants(|slot| slot >= boundary, is_searched)?;
        let mut space = cache.space.lock();

        // Work back from the end, and stop at a slot whose occupant was not looked for.
        found.sort_unstable_by_key(|&(slot, _)| std::cmp::Reverse(slot));
        let (mut cleared_from, mut occupants) = (end, Vec::new());
        for (slot, occupant) in found {
            let last = space.last_claimed(disk, boundary..cleared_from, |claims| claims.stored)?;
            if last != Some(slot.0.into()) || occupants.len() as u64 == most_moved {
                break;
            }
            cleared_from = slot.0.into();
            occupants.push(occupant);
        }
        let staying = space.last_claimed(disk, boundary..cleared_from, |claims| claims.stored)?;
        if end < staying.map_or(boundary, |slot| slot + 1) + least_gain {
            occupants.clear();
        }
        occupants.reverse();
        Ok(occupants)
    }
}
