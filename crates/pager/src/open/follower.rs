//! Reading a database that another process may be writing.
//!
//! A follower builds a private cache on the last checkpoint and replays the log into it. What that cannot
//! hold goes to an overlay, by spills and checkpoints as in a writer. Each snapshot pins that checkpoint's
//! generation; the handle pins nothing. The log needs no pin: its extents and attachments are reused only
//! after a newer checkpoint, so a follower that finds the generation unchanged after reading it has read
//! it whole.

use std::sync::Arc;

use super::FileStats;
use super::unlock::{ensure_unlocked, unlock};
use crate::cache::{Cache, KeptPatches, Mapped};
use crate::checkpoint::audit;
use crate::commit::Committer;
use crate::counters::Tally;
use crate::format::{Copies, Position, Superblock};
use crate::log::{Log, Lookahead, Record, Tail, is_still_logged, is_unchanged, read_tail};
use crate::messages::{Messages, Pin};
use crate::page_file::{PageFile, Thrift};
use crate::space::{FreeMap, Space};
use crate::storage::Disk;
use crate::sync::Mutex;
use crate::{Counts, Error, Medium, Result, Secret, Settings, Snapshot, Transaction};

/// A database that is open for reading only. It never writes to its storage.
pub struct Follower {
    medium: Medium,
    messages: Arc<Messages>,
    disk: Arc<Disk>,
    settings: Settings,
    view: Mutex<Option<View>>,
}

struct View {
    checkpoint: Superblock,
    committer: Committer,
    /// How far the log has been replayed.
    position: Position,
    /// Where the last fragment replayed is.
    last_fragment: Option<Position>,
}

impl View {
    /// Replays one or more records.
    fn replay<E: From<Error>>(
        &mut self,
        records: &[Record],
        replay: impl FnOnce(&Transaction, &[Record]) -> Result<Vec<u8>, E>,
    ) -> Result<(), E> {
        let (txn, last) = (self.committer.begin()?, &records[records.len() - 1]);
        let root = replay(&txn, records)?;
        self.committer.commit_replayed(txn, &root)?;
        (self.position, self.last_fragment) = (last.end, Some(last.last_fragment));
        Ok(())
    }
}

/// What is left of a database that may be damaged.
pub struct Remains {
    /// The last checkpoint.
    pub checkpoint: Snapshot,
    /// The commits after it that can be read.
    pub records: Vec<Record>,
    /// Set if later commits are lost, or may have been cut off.
    pub log_damage: Option<Error>,
}

impl Follower {
    /// Fails unless the storage holds a database of a known format.
    pub fn open(medium: Medium, settings: Settings, secret: Option<&Secret>) -> Result<Self> {
        let disk = Disk::new(&medium, Arc::new(Tally::new()))?;
        unlock(&disk, secret)?;
        let page_size = read_copies(&disk)?.newest().geometry.slot_size();
        ensure_unlocked(&disk, secret)?;
        let settings = Settings { page_size, log_bytes: None, ..settings };
        Ok(Self { messages: Messages::on(&disk), medium, disk, settings, view: Mutex::new(None) })
    }

    /// A snapshot with every commit that was acknowledged before this call. `replay` is as for
    /// [`Pager::open`](super::Pager::open), and is given a few records at a time.
    pub fn snapshot<E: From<Error>>(
        &self,
        mut replay: impl FnMut(&Transaction, &[Record]) -> Result<Vec<u8>, E>,
    ) -> Result<Snapshot, E> {
        let mut current = self.view.lock();
        // Nothing can be told from a few bytes of an encrypted file.
        if let Some(view) = current.as_ref().filter(|_| self.disk.cipher().is_none())
            && let Some(pin) = self.pin_if_unchanged(view)?
        {
            return Ok(Snapshot::new(view.committer.visible(), Some(pin)));
        }
        // After a failed sync the system can show a record and then drop it, and a new writer replace it.
        if let Some(View { checkpoint, position, last_fragment: Some(last), .. }) = &*current
            && !is_still_logged(&self.disk, checkpoint.geometry, *last, *position)?
        {
            *current = None;
        }
        let (checkpoint, pin, tail) = self.pin_and_read_log(current.as_ref())?;
        if let Some(damage) = tail.damage {
            return Err(damage.into());
        }
        let view = match &mut *current {
            Some(view) if view.checkpoint == checkpoint => view,
            outdated => {
                checkpoint.ensure_whole(self.disk.size_in_storage()?)?;
                outdated.insert(self.view_of(checkpoint)?)
            }
        };
        let replayed = in_portions(&tail.records, self.settings.replay_bytes())
            .try_for_each(|records| view.replay(records, &mut replay));
        let snapshot = replayed.map(|()| Snapshot::new(view.committer.visible(), Some(pin)));
        // A failure may have stopped all writing to the overlay, so the next try starts afresh.
        snapshot.inspect_err(|_| *current = None)
    }

    /// The cheap way to a snapshot, in the same order as [`pin_and`](Self::pin_and).
    fn pin_if_unchanged(&self, view: &View) -> Result<Option<Pin>> {
        let View { checkpoint, position, last_fragment, .. } = view;
        let pin = self.messages.pin(checkpoint.generation, checkpoint.map)?;
        // The full way may get by without a block that cannot be read.
        let is_unchanged = is_unchanged(&self.disk, *last_fragment, *position).unwrap_or(false)
            && checkpoint.is_in_first_copy(&self.disk).unwrap_or(false);
        Ok(is_unchanged.then_some(pin))
    }

    /// The last checkpoint and its log, apart, for a caller that expects damage in either.
    pub fn remains(&self) -> Result<Remains> {
        let (checkpoint, pin, tail) = self.pin_and_read_log(None)?;
        // A file that has lost its end may have lost its log with it, and nothing would show that.
        let size = self.disk.size_in_storage()?;
        let log_end = tail.records.last().map_or(checkpoint.log, |record| record.end);
        let is_cut = size < log_end.reach();
        let log_damage = tail.damage.or(checkpoint.ensure_whole(size).err().filter(|_| is_cut));
        let checkpoint = Snapshot::new(self.view_of(checkpoint)?.committer.visible(), Some(pin));
        Ok(Remains { checkpoint, records: tail.records, log_damage })
    }

    /// Fails in a forked child.
    pub fn ensure_own_process(&self) -> Result<()> {
        self.disk.ensure_own_process()
    }

    /// What the database was opened on.
    pub fn medium(&self) -> &Medium {
        &self.medium
    }

    /// The size of the file's pages.
    pub fn page_size(&self) -> usize {
        self.settings.page_size
    }

    /// Everything done since opening.
    pub fn counters(&self) -> Counts {
        self.disk.tally().read()
    }

    /// How the file's bytes are used.
    pub fn file_stats(&self) -> Result<FileStats> {
        Ok(FileStats::new(&self.checkpoint()?, self.disk.size_in_storage()?))
    }

    /// As [`Pager::audit`](super::Pager::audit), but the writer does not wait.
    pub fn audit(&self, go_on: &mut dyn FnMut() -> bool) -> Result<()> {
        let (checkpoint, _pin, tail) = self.pin_and_read_log(None)?;
        let file = PageFile::new(Arc::clone(&self.disk), checkpoint.geometry, &self.settings);
        audit(&self.disk, &file, &checkpoint, go_on)?;
        tail.damage.map_or(Ok(()), Err)
    }

    /// The newest checkpoint that the writer has made durable.
    fn checkpoint(&self) -> Result<Superblock> {
        let copies = read_copies(&self.disk)?;
        Ok(match copies.older() {
            Some(older) if self.messages.is_unconfirmed(copies.newest().generation)? => {
                older.clone()
            }
            _ => copies.newest().clone(),
        })
    }

    /// Pins a checkpoint that is still the newest after `read` has run: a writer that replaces it
    /// later will see the pin.
    fn pin_and<T>(
        &self,
        mut read: impl FnMut(&Superblock) -> Result<T>,
    ) -> Result<(Superblock, Pin, T)> {
        let mut checkpoint = self.checkpoint()?;
        loop {
            let pin = self.messages.pin(checkpoint.generation, checkpoint.map)?;
            let found = read(&checkpoint)?;
            let newest = self.checkpoint()?;
            if newest == checkpoint {
                return Ok((checkpoint, pin, found));
            }
            checkpoint = newest;
        }
    }

    /// Reads the acknowledged records that `known` lacks.
    fn pin_and_read_log(&self, known: Option<&View>) -> Result<(Superblock, Pin, Tail)> {
        self.pin_and(|checkpoint| {
            let (start, lookahead) = match known.filter(|view| view.checkpoint == *checkpoint) {
                Some(view) => (view.position, Lookahead::Near),
                None => (checkpoint.log, Lookahead::All),
            };
            let mut tail = read_tail(&self.disk, checkpoint.geometry, start, lookahead);
            let end = tail.records.last().map_or(start, |record| record.end);
            // A fragment that is there on a second look was only being written.
            if tail.has_gap
                && read_tail(&self.disk, checkpoint.geometry, end, Lookahead::Near).stop > tail.stop
            {
                tail.damage = None;
            }
            if !tail.records.is_empty() {
                let confirmed = self.messages.first_unconfirmed_fragment(end.lsn)?;
                tail.records.retain(|record| record.end.lsn <= confirmed);
            }
            Ok(tail)
        })
    }

    /// The bytes of patches, and the number of changed pages, at which a checkpoint moves them to the overlay.
    fn changes_in_memory(&self) -> (usize, u64) {
        /// What a changed page takes beside its frame or its patch.
        const BYTES_A_PAGE: usize = 150;
        /// With less, checkpoints would find too few changes in each leaf of the page table.
        const LEAST: usize = 1 << 20;
        let bytes = self.settings.kept_patch_bytes().max(LEAST);
        match self.medium.file() {
            Some(_) => (bytes, (bytes / 2 / BYTES_A_PAGE) as u64),
            // The overlay is memory too, and they would take more of it there.
            None => (usize::MAX, u32::MAX.into()),
        }
    }

    fn view_of(&self, checkpoint: Superblock) -> Result<View> {
        let geometry = checkpoint.geometry;
        let boundary = geometry.bytes(checkpoint.usage.end).next_multiple_of(geometry.unit_bytes());
        let disk = Disk::new(&self.medium.overlaid_from(boundary), Arc::clone(self.disk.tally()))?;
        self.disk.cipher().inspect(|cipher| disk.set_cipher(Arc::clone(cipher)));
        let free_map = FreeMap::private(Arc::clone(&disk), geometry, boundary);
        let space = Space::new(disk, geometry, free_map);
        let limit = boundary.min(self.disk.size_in_storage()?);
        let mapped = self
            .medium
            .mapping()
            .filter(|_| !geometry.is_encrypted())
            .map(|mapping| Mapped::new(mapping, geometry, limit));
        let log = Log::new(Arc::clone(&space), checkpoint.log, self.settings.most_log_bytes());
        let (patch_bytes, pages) = self.changes_in_memory();
        let kept_patches = KeptPatches::new(patch_bytes, Thrift::Tight);
        let cache = Cache::new(space, checkpoint.table, mapped, kept_patches, &self.settings)?;
        let dirty_bytes = self.settings.dirty_bytes.unwrap_or(u64::MAX).min(geometry.bytes(pages));
        let settings = Settings { dirty_bytes: Some(dirty_bytes), ..self.settings };
        let committer = Committer::new(cache, checkpoint.clone(), log, Messages::none(), settings);
        Ok(View { position: checkpoint.log, last_fragment: None, checkpoint, committer })
    }
}

/// Cuts `records` wherever they have reached so many `bytes`.
fn in_portions(records: &[Record], bytes: usize) -> impl Iterator<Item = &[Record]> {
    let mut so_far = 0;
    records.split_inclusive(move |record| {
        so_far += record.bytes.len();
        let is_enough = so_far >= bytes;
        so_far = if is_enough { 0 } else { so_far };
        is_enough
    })
}

/// With a writer at work, each copy in turn can be caught half written.
fn read_copies(disk: &Disk) -> Result<Copies> {
    Copies::read_either(disk).or_else(|error| match error {
        Error::Damaged { .. } => Copies::read_either(disk),
        error => Err(error),
    })
}
