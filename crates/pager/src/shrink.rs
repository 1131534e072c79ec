//! Closing, and giving the end of the file back.

use std::sync::atomic::Ordering::Relaxed;

use crate::cache::Home;
use crate::checkpoint::Relocation;
use crate::format::Node;
use crate::ids::Slot;
use crate::room::reserve_slots;
use crate::{PageId, Pager, ReadPages, Result, Seq, Sharing, Transaction};

/// Moving pages frees the old pages of the maps, into which a further round moves the new ones.
const ROUNDS: usize = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Effort {
    /// Undo what the log and the spare slots of this opening added, if that is worth a checkpoint.
    Closing,
    Full,
}

enum Occupant {
    Page(PageId),
    Table(Node),
    Map(Node),
}

impl Pager {
    /// Checkpoints, gives the log back and trims the file. Writes nothing if nothing was written.
    pub fn close(&self) -> Result<()> {
        let txn = self.begin()?;
        if self.engine.writer.lock().untouched_size == Some(self.engine.cache.disk.size()) {
            return Ok(());
        }
        let settled = self.shrink_from(txn, Effort::Closing)?;
        let mut writer = self.engine.writer.lock();
        // Other writers come in between the rounds, and after the last.
        if writer.latest.seq == settled {
            writer.untouched_size = Some(self.engine.cache.disk.size());
        }
        Ok(())
    }

    /// Moves pages from the end of the file into its free slots, and trims it.
    pub fn shrink(&self) -> Result<()> {
        self.shrink_from(self.begin()?, Effort::Full).map(drop)
    }

    /// Whether a snapshot, here or in another process, keeps slots from being reused.
    pub fn has_readers(&self) -> Result<bool> {
        let generation = self.engine.checkpointer.lock().last.generation;
        let is_pinned = self.engine.marks.is_pinned(Default::default()..generation.next())?;
        Ok(is_pinned || self.engine.cache.snapshots.load(Relaxed) > 0)
    }

    /// Returns the last commit that it checkpointed.
    fn shrink_from(&self, txn: Transaction, effort: Effort) -> Result<Seq> {
        let mut settled = txn.seq();
        txn.restart_log(Relocation::default())?;
        for _ in 0..ROUNDS {
            let txn = self.begin()?;
            self.engine.writer.lock().finish_checkpoint();
            let occupants = self.occupants_of_tail(&txn, effort)?;
            // Under a reader a moved page would keep its old slot as well.
            if occupants.is_empty() || self.has_readers()? {
                break;
            }
            let mut relocation = Relocation::default();
            for occupant in occupants {
                match occupant {
                    // Another writer has freed it since the last round, which gives its slot up too.
                    Occupant::Page(page) if is_unused(&txn, page)? => {}
                    // A new version is all it takes: each gets the lowest free slot.
                    Occupant::Page(page) => {
                        _ = txn.operation(Sharing::Alone).exclusive(page)?.bytes_mut()?
                    }
                    Occupant::Table(node) => _ = relocation.table.insert(node),
                    Occupant::Map(node) => _ = relocation.map.insert(node),
                }
            }
            settled = txn.seq();
            txn.restart_log(relocation)?;
        }
        Ok(settled)
    }

    /// What to move out of the end of the file.
    fn occupants_of_tail(&self, txn: &Transaction, effort: Effort) -> Result<Vec<Occupant>> {
        let cache = &*self.engine.cache;
        let (geometry, disk) = (cache.geometry, &cache.disk);
        let (end, used) = (geometry.slots(disk.size()), cache.space.lock().stored_slots());
        let boundary = geometry.first_slot() + used + reserve_slots(used);
        let (least_gain, most_moved) = match effort {
            Effort::Full => (1, u64::MAX),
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

        let mut found: Vec<(Slot, Occupant)> = Vec::new();
        let in_tail = |(slot, _): &(Slot, Occupant)| u64::from(slot.0) >= boundary;
        for leaf in 0..txn.page_limit().div_ceil(geometry.fanout()) {
            if effort == Effort::Full || cache.is_loaded(leaf) {
                let pages = cache.stored_slots(leaf, txn.page_limit())?.into_iter();
                found
                    .extend(pages.map(|(page, slot)| (slot, Occupant::Page(page))).filter(in_tail));
            }
        }
        let table = cache.table.lock().stored_nodes(disk, end)?.into_iter();
        found.extend(table.map(|(node, at)| (at.slot, Occupant::Table(node))).filter(in_tail));
        let mut space = cache.space.lock();
        let map = space.map.stored_nodes(disk, end)?.into_iter();
        found.extend(map.map(|(node, at)| (at.slot, Occupant::Map(node))).filter(in_tail));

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

fn is_unused(txn: &Transaction, page: PageId) -> Result<bool> {
    Ok(matches!(txn.cache().home(page, Seq::NEWEST)?, Home::Unused { .. }))
}
