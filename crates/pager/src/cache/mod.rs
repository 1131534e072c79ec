//! Versions of pages, in frames of the pool and slots of the file.
//!
//! Each page has a *head* version, and older ones only while a snapshot or savepoint needs them.
//! A version is stamped with the sequence number at which it was born; a reader at `n` takes the
//! newest born at or before `n`. The writer works at a number that no reader has yet, so committing
//! touches no page: it only lets readers have that number.
//!
//! Say commits 3 and 8 changed page 7, snapshots of commits 5 and 11 are open, and the writer has just
//! changed the page again:
//!
//! ```text
//!  page 7    born 3 ──── born 8 ──── born 12 (head)
//!               ▲           ▲           ▲
//!          snapshot 5   snapshot 11   the writer, at 12
//! ```
//!
//! - The writer's first change copied "born 8" into a new frame. Its later ones change that frame. Had no
//!   snapshot been open, and "born 8" been in the file, the writer would have taken its frame instead.
//! - If it rolls back, "born 12" is dropped and "born 8" is the head again.
//! - If it commits, "born 8" stays until snapshot 11 ends, and "born 3" until snapshot 5 does.
//! - If the pool is short, any of the three can leave it. One that has no slot yet is kept as a
//!   [patch](kept_patches) if it is much like what the file has, and else is *spilled* to a slot.
//!
//! The [`PageTable`] lists every version, under a lock for some of its leaves. The frames of each
//! page's two newest versions are also [`published`] in atomics, so that a hit takes no lock.

mod bypass;
mod commit;
mod evict;
mod history;
mod kept_patches;
mod latches;
mod leaves;
mod listing;
mod mapped;
mod memo;
mod number_map;
mod page_ref;
mod page_table;
mod published;
mod read;
mod read_ahead;
mod shard;
mod version;
mod write;

use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use self::bypass::Bypassed;
pub(crate) use self::bypass::bypass_pool;
pub(crate) use self::commit::Commit;
use self::history::History;
pub(crate) use self::history::OldVersions;
pub(crate) use self::kept_patches::KeptPatches;
pub(crate) use self::latches::Latches;
pub(crate) use self::mapped::Mapped;
pub use self::memo::Memo;
pub use self::page_ref::{Hit, PageRef};
pub(crate) use self::page_table::PageTable;
use self::published::Published;
pub use self::read_ahead::MOST_AHEAD_OF_LOOKUPS;
use self::read_ahead::Regions;
pub(crate) use self::read_ahead::read_ahead;
pub(crate) use self::version::{Home, OldVersion, Ticket};
pub(crate) use self::write::{Contents, Superseded};
use crate::counters::Tally;
use crate::format::{Geometry, RadixRoot};
use crate::page_file::PageFile;
use crate::pool::Pool;
use crate::space::Space;
use crate::storage::Disk;
use crate::sync::{self, Mutex, Padded, Striped};
use crate::{Counter, Result, Seq, Settings};

pub(crate) struct Cache {
    geometry: Geometry,
    disk: Arc<Disk>,
    space: Arc<Space>,
    pool: Pool,
    table: PageTable,
    published: Published,
    mapped: Option<Mapped>,
    kept_patches: KeptPatches,
    regions: Regions,
    bypassed: Bypassed,
    /// Those of the transaction that is open, or was last.
    latches: Mutex<Arc<Latches>>,
    history: History,
    open_snapshots: Striped<AtomicUsize>,
    /// The commit of the last checkpoint that has been synced.
    checkpointed: AtomicU64,
    /// No version was born later. It is raised before one that is can be published.
    last_born: Padded<sync::AtomicU64>,
    /// How many have been given out.
    tickets: AtomicU64,
    may_start_threads: bool,
    file: PageFile,
    pub memo: Memo,
}

impl Cache {
    pub(crate) fn new(
        space: Arc<Space>,
        table: RadixRoot,
        mapped: Option<Mapped>,
        kept_patches: KeptPatches,
        settings: &Settings,
    ) -> Result<Arc<Self>> {
        let geometry = space.geometry();
        // A child that is forked as a thread starts or ends may be unable to start one of its own.
        let may_start_threads =
            settings.background_checkpoints && !space.disk().is_copied_by_fork();
        let pool = Pool::new(geometry.page_size(), settings.cache_bytes, may_start_threads)?;
        Ok(Arc::new(Self {
            geometry,
            disk: Arc::clone(space.disk()),
            file: PageFile::new(Arc::clone(space.disk()), geometry, settings),
            table: PageTable::new(Arc::clone(&space), table, settings.page_table_bytes()),
            space,
            published: Published::new(pool.capacity()),
            bypassed: Bypassed::new(pool.capacity()),
            pool,
            memo: Memo::default(),
            kept_patches,
            regions: Regions::default(),
            mapped,
            latches: Mutex::new(Arc::new(Latches::new())),
            history: History::default(),
            open_snapshots: Striped::default(),
            checkpointed: AtomicU64::new(0),
            last_born: Padded::default(),
            tickets: AtomicU64::new(0),
            may_start_threads,
        }))
    }

    #[inline]
    pub(crate) fn geometry(&self) -> Geometry {
        self.geometry
    }

    #[inline]
    pub(crate) fn disk(&self) -> &Disk {
        &self.disk
    }

    pub(crate) fn space(&self) -> &Arc<Space> {
        &self.space
    }

    #[inline]
    pub(crate) fn pool(&self) -> &Pool {
        &self.pool
    }

    pub(crate) fn may_start_threads(&self) -> bool {
        self.may_start_threads
    }

    pub(crate) fn table(&self) -> &PageTable {
        &self.table
    }

    pub(crate) fn open_snapshots(&self) -> &Striped<AtomicUsize> {
        &self.open_snapshots
    }

    /// Whether this process has a snapshot open.
    pub(crate) fn has_snapshots(&self) -> bool {
        self.open_snapshots.iter().any(|count| count.load(Relaxed) > 0)
    }

    #[inline]
    fn last_born(&self) -> Seq {
        Seq(self.last_born.load(SeqCst))
    }

    fn note_birth(&self, born: Seq) {
        if self.last_born() < born {
            self.last_born.store(born.0, SeqCst);
        }
    }

    pub(crate) fn note_checkpointed(&self, commit: Seq) {
        self.checkpointed.store(commit.0, Relaxed);
    }

    pub(crate) fn file(&self) -> &PageFile {
        &self.file
    }

    pub(crate) fn kept_patches(&self) -> &KeptPatches {
        &self.kept_patches
    }

    /// The latches for a transaction that begins, when none is held. They start afresh once they are large.
    pub(crate) fn latches_for_transaction(&self) -> Arc<Latches> {
        const MOST_BYTES: usize = 4 << 20;
        let mut latches = self.latches.lock();
        if latches.bytes() > MOST_BYTES {
            *latches = Arc::new(Latches::new());
        }
        Arc::clone(&latches)
    }

    /// Counts for one transaction and for the database.
    #[inline(always)]
    pub(crate) fn count(&self, tally: &Tally, counter: Counter, amount: u64) {
        if amount != 0 {
            Tally::add_to_all([tally, self.disk.tally()], [(counter, amount)]);
        }
    }
}
