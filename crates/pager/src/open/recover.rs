//! Opening a database for writing, which recovers it.

use std::sync::Arc;

use super::create::{create, is_unborn};
use super::old_readers;
use super::unlock::{ensure_unlocked, unlock};
use crate::cache::{Cache, KeptPatches, Mapped};
use crate::checkpoint::Relocation;
use crate::commit::Committer;
use crate::counters::Tally;
use crate::format::Copies;
use crate::log::{Log, Lookahead, Record, read_tail};
use crate::messages::Messages;
use crate::page_file::Thrift;
use crate::space::{FreeMap, Space};
use crate::storage::Disk;
use crate::{Creation, Error, Medium, Place, Result, Secret, Settings, Transaction};

pub(super) fn open<E: From<Error>>(
    medium: &Medium,
    creation: Creation,
    settings: Settings,
    secret: Option<&Secret>,
    replay: impl FnOnce(&Transaction, &[Record]) -> Result<Vec<u8>, E>,
) -> Result<Committer, E> {
    let disk = Disk::new(medium, Arc::new(Tally::new()))?;
    let messages = Messages::on(&disk);
    let is_new = match unlock(&disk, secret) {
        // Creations that were cut short can each have left a copy of the superblock.
        Err(Error::NotEncrypted | Error::Damaged { .. })
            if is_unborn(&disk, medium.grows_with_zeros())? =>
        {
            true
        }
        unlocked => unlocked.and_then(|()| is_unborn(&disk, medium.grows_with_zeros()))?,
    };
    if is_new {
        if creation == Creation::Never {
            return Err(Error::NotADatabase.into());
        }
        create(&disk, &settings, secret)?;
    }
    let copies = Copies::read(&disk)?;
    ensure_unlocked(&disk, secret)?;
    let mut checkpoint = copies.newest().clone();
    let geometry = checkpoint.geometry;
    checkpoint.ensure_whole(disk.size())?;
    let tail = read_tail(&disk, geometry, checkpoint.log, Lookahead::All);
    if let Some(damage) = tail.damage {
        return Err(damage.into());
    }
    if !is_new {
        checkpoint = copies.mend(&disk)?;
    }

    let mut free_map = FreeMap::new(Arc::clone(&disk), geometry, checkpoint.map, checkpoint.usage);
    let knows_readers =
        old_readers::guard_their_slots(&disk, &messages, &checkpoint, &mut free_map)?;
    let end = tail.records.last().map_or(checkpoint.log, |record| record.end);
    let start = end.within_reach(disk.size(), geometry);
    let is_in_sight = end.size_in_sight() <= disk.size();
    let space = Space::new(disk, geometry, free_map);
    let log = Log::new(Arc::clone(&space), start, settings.most_log_bytes())
        .after(tail.filled, Vec::from_iter(tail.attached));
    let is_clear_of_readers = hold_slots(&log, &space)? && knows_readers;
    let is_oversized = log.is_larger_than_new();
    let mapped = medium
        .mapping()
        .filter(|_| !geometry.is_encrypted())
        .map(|mapping| Mapped::new(mapping, geometry, u64::MAX));
    let kept_patches = KeptPatches::new(settings.kept_patch_bytes(), Thrift::Usual);
    let cache = Cache::new(space, checkpoint.table, mapped, kept_patches, &settings)?;
    let committer = Committer::new(cache, checkpoint, log, messages, settings);

    // A used log is never continued: after a failed sync its end may be only in the system's cache.
    // Nor is one that may lie over the pages of an old reader, that lies beyond the file, or that holds
    // room which a full disk would need.
    if tail.is_used || !is_clear_of_readers || start != end || !is_in_sight || is_oversized {
        let txn = committer.begin()?;
        committer.cache().space().room().begin_recovery()?;
        let root = replay(&txn, &tail.records)?;
        committer.commit_restarting_log(txn, &root, Relocation::default(), None)?;
    }
    Ok(committer)
}

/// Claims the log's slots, which the free map in the file does not list. Returns false if an old reader
/// has any of them too.
fn hold_slots(log: &Log, space: &Space) -> Result<bool> {
    let (mut free_map, mut is_clear) = (space.free_map(), true);
    for slots in log.slots() {
        if free_map.last_claimed(slots.clone(), |claims| claims.stored | claims.held)?.is_some() {
            return Err(Error::damaged(Place::Log, "it lies over slots that have another use"));
        }
        is_clear &= free_map.last_claimed(slots.clone(), |claims| claims.guarded)?.is_none();
        free_map.hold_extent(slots)?;
    }
    Ok(is_clear)
}
