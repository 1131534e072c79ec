//! Creating a file, and opening one for writing, which recovers it.

use std::sync::Arc;

use crate::cache::{Cache, Mapped};
use crate::checkpoint::Relocation;
use crate::counters::Tally;
use crate::disk::Disk;
use crate::format::{Copies, Geometry, HEADER_BYTES, RadixRoot, Summary, Superblock};
use crate::ids::{Generation, Lsn};
use crate::log::{Log, Lookahead, Position, Record, read_tail};
use crate::space::{Space, Usage};
use crate::{Error, Medium, MemoryStorage, Pager, Place, Result, Settings, Transaction, Validator};

/// Whether opening may make a database.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Creation {
    /// It must exist.
    Never,
    /// A missing or empty file becomes an empty database.
    IfMissing,
}

/// The size of a file while it is being created. A crash can leave any bytes in such a file, so its
/// size is the only thing that can tell it from somebody else's. No finished file has this size.
const UNBORN_SIZE: u64 = HEADER_BYTES + 1733;

impl Pager {
    /// An empty database in memory.
    pub fn in_memory(page_size: usize, cache_bytes: usize, validator: Validator) -> Result<Self> {
        let settings = Settings { page_size, cache_bytes, ..Settings::new(validator) };
        let medium = Medium::new(MemoryStorage::new());
        Self::open(medium, Creation::IfMissing, settings, |txn, _| Ok(txn.root().to_vec()))
    }

    /// Opens a database for writing. If it was not closed, `replay` is given the commits that are
    /// only in the log, must make their changes again, and returns the new root.
    pub fn open<E: From<Error>>(
        medium: Medium,
        creation: Creation,
        settings: Settings,
        replay: impl FnOnce(&Transaction, &[Record]) -> Result<Vec<u8>, E>,
    ) -> Result<Self, E> {
        let Medium { storage, marks, mapping, .. } = medium;
        let disk = Disk::new(storage, Arc::new(Tally::for_database()))?;
        let is_new = is_unborn(&disk)?;
        if is_new {
            if creation == Creation::Never {
                return Err(Error::NotADatabase.into());
            }
            create(&disk, &settings)?;
        }
        let copies = Copies::read(&disk)?;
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

        let mut space = Space::new(geometry, checkpoint.map, checkpoint.usage);
        let has_old_readers = marks.is_pinned(Generation(0)..checkpoint.generation)?;
        if has_old_readers {
            space.set_floor(disk.size());
            space.cooling.unknown_before = Some(checkpoint.generation);
        }
        let end = tail.records.last().map_or(checkpoint.log, |record| record.end);
        let start = end.within_reach(disk.size(), geometry);
        let is_in_sight = end.size_in_sight() <= disk.size();
        let log = Log::new(start, tail.filled, geometry, settings.log_bytes);
        for slots in log.extents().map(|extent| extent.slots(geometry)) {
            if space.last_claimed(&disk, slots.clone(), |claims| claims.any())?.is_some() {
                return Err(
                    Error::damaged(Place::Log, "it lies over slots that have another use").into()
                );
            }
            space.hold_run(&disk, slots)?;
        }
        let mapped = mapping.map(|mapping| Mapped { mapping, limit: u64::MAX });
        let cache = Cache::new(geometry, disk, space, checkpoint.table, mapped, &settings)?;
        let pager = Self::assemble(cache, checkpoint, log, marks, settings);

        // A used log is never continued: after a failed sync its end may be only in the system's cache.
        // Nor is one that may lie over the pages of an old reader, or that was out of reach or sight.
        if tail.is_used || has_old_readers || start != end || !is_in_sight {
            let txn = pager.begin()?;
            let root = replay(&txn, &tail.records)?;
            txn.checkpoint(&root, true, Relocation::default())?;
        }
        Ok(pager)
    }
}

fn is_unborn(disk: &Disk) -> Result<bool> {
    if disk.size() != UNBORN_SIZE {
        return Ok(disk.size() == 0);
    }
    let mut bytes = vec![0; UNBORN_SIZE as usize];
    disk.read(&mut bytes, 0)?;
    let is_text = !bytes.contains(&0) && str::from_utf8(&bytes).is_ok();
    match Copies::read(disk) {
        Ok(copies) => Ok(copies.newest().generation == Generation(0)),
        Err(Error::NotADatabase | Error::Damaged { .. }) => Ok(!is_text),
        Err(error) => Err(error),
    }
}

fn create(disk: &Disk, settings: &Settings) -> Result<()> {
    let geometry = Geometry::new(settings.page_size)?;
    let empty = Superblock {
        geometry,
        generation: Generation(0),
        summary: Summary { page_limit: 1, first_unused: None, root: Box::default() },
        table: RadixRoot::default(),
        map: RadixRoot::default(),
        usage: Usage::empty(geometry),
        log: Position::fresh(geometry.first_slot(), Lsn(0), geometry, settings.log_bytes),
    };
    disk.resize(UNBORN_SIZE)?;
    disk.sync()?;
    empty.write(disk, 0)?;
    empty.write(disk, 1)?;
    disk.sync()?;
    disk.grow_to(empty.log.size_in_sight())?;
    disk.sync()
}
