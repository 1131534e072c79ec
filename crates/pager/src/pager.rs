//! An open database, as the library holds it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::cache::{Cache, Commit};
use crate::checkpoint::Checkpointer;
use crate::commit::{Queue, Writer};
use crate::format::Superblock;
use crate::log::Log;
use crate::storage::Marks;
use crate::sync::{Condvar, Gate, Mutex, Pass};
use crate::{Counts, Result, Seq, Settings, Snapshot, Transaction, audit};

/// A database that is open for writing. Dropping it without [`checkpoint_and_trim`](Self::checkpoint_and_trim) loses nothing,
/// but leaves a log for the next opening to replay.
pub struct Pager {
    pub(crate) engine: Arc<Engine>,
}

/// What a pager shares with its transaction and its checkpoint thread.
pub(crate) struct Engine {
    pub cache: Arc<Cache>,
    pub settings: Settings,
    pub marks: Marks,
    pub gate: Gate,
    pub writer: Mutex<Writer>,
    pub log: Mutex<Log>,
    pub queue: Mutex<Queue>,
    /// Signalled when a sync of the log ends.
    pub synced: Condvar,
    /// What a new snapshot sees.
    pub visible: Mutex<Arc<Commit>>,
    pub checkpointer: Mutex<Checkpointer>,
    /// The last checkpoint that has ended, for readers, who must not wait for the one being written.
    pub finished: Mutex<Superblock>,
}

/// How the file's bytes are used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileStats {
    /// The size of a page.
    pub page_size: usize,
    /// The size of the file.
    pub file_bytes: u64,
    /// What the last checkpoint does not use: free slots, and the log.
    pub free_bytes: u64,
}

impl FileStats {
    pub(crate) fn new(checkpoint: &Superblock, file_bytes: u64) -> Self {
        let geometry = checkpoint.geometry;
        let used =
            geometry.bytes(geometry.first_slot()) + checkpoint.usage.units * geometry.unit_bytes();
        Self {
            page_size: geometry.page_size(),
            file_bytes,
            free_bytes: file_bytes.saturating_sub(used),
        }
    }
}

impl Pager {
    pub(crate) fn assemble(
        cache: Cache,
        checkpoint: Superblock,
        log: Log,
        marks: Marks,
        settings: Settings,
    ) -> Self {
        let cache = Arc::new(cache);
        let commit = Commit::new(Arc::clone(&cache), Seq(0), checkpoint.summary.clone());
        let engine = Engine {
            settings,
            marks,
            gate: Gate::default(),
            writer: Mutex::new(Writer::new(Arc::clone(&commit), cache.disk.size())),
            queue: Mutex::new(Queue::new(log.end())),
            log: Mutex::new(log),
            synced: Condvar::new(),
            visible: Mutex::new(commit),
            finished: Mutex::new(checkpoint.clone()),
            checkpointer: Mutex::new(Checkpointer::new(checkpoint)),
            cache,
        };
        Self { engine: Arc::new(engine) }
    }

    /// The last commit that was acknowledged.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot::new(self.visible(), None)
    }

    /// The place in the order of commits of what [`snapshot`](Self::snapshot) would give.
    pub fn visible_seq(&self) -> Seq {
        self.engine.visible.lock().seq
    }

    pub(crate) fn visible(&self) -> Arc<Commit> {
        Arc::clone(&self.engine.visible.lock())
    }

    /// Starts the write transaction, once the one before has ended.
    pub fn begin(&self) -> Result<Transaction> {
        self.engine.begin_with(self.engine.gate.enter())
    }

    /// As [`begin`](Self::begin), but gives up after `timeout`.
    pub fn begin_within(&self, timeout: Duration) -> Result<Option<Transaction>> {
        self.engine.begin_within(timeout)
    }

    /// Makes every commit so far durable.
    pub fn sync(&self) -> Result<()> {
        let end = self.engine.log.lock().end();
        self.engine.wait_until_durable(end)?;
        self.engine.cache.disk.ensure_healthy()
    }

    /// The size of the file's pages.
    pub fn page_size(&self) -> usize {
        self.engine.cache.geometry.page_size()
    }

    /// Everything done since opening.
    pub fn counters(&self) -> Counts {
        self.engine.cache.disk.tally.read()
    }

    /// How the file's bytes are used.
    pub fn file_stats(&self) -> FileStats {
        FileStats::new(&self.engine.finished.lock(), self.engine.cache.disk.size())
    }

    /// Verifies the last checkpoint as it is in the file: every checksum, and one owner for each slot.
    /// Checkpoints wait meanwhile.
    pub fn audit(&self) -> Result<()> {
        audit::audit(&self.engine.cache.disk, &self.engine.checkpointer.lock().last)
    }
}

impl Engine {
    pub(crate) fn begin_within(self: &Arc<Self>, timeout: Duration) -> Result<Option<Transaction>> {
        self.gate.enter_within(timeout).map(|pass| self.begin_with(pass)).transpose()
    }

    fn begin_with(self: &Arc<Self>, pass: Pass) -> Result<Transaction> {
        self.cache.disk.ensure_healthy()?;
        let writer = self.writer.lock();
        Ok(Transaction::new(
            Arc::clone(self),
            pass,
            Arc::clone(&writer.latest),
            writer.checkpointed,
        ))
    }

    pub(crate) fn has_readers(&self) -> Result<bool> {
        let generation = self.checkpointer.lock().last.generation;
        let is_pinned = self.marks.is_pinned(Default::default()..generation.next())?;
        Ok(is_pinned || self.cache.snapshots.load(Relaxed) > 0)
    }
}

impl Drop for Pager {
    fn drop(&mut self) {
        // The thread would otherwise keep the file locked.
        self.engine.writer.lock().finish_checkpoint();
    }
}
