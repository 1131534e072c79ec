//! Versions of pages, and the frames that hold them in memory.
//!
//! Each page has a *head* version, and older ones only while a snapshot or savepoint needs them.
//! A version is stamped with the sequence number at which it was born; a reader at `n` takes the
//! newest born at or before `n`. The writer works at a number that no reader has yet, so committing
//! touches no page: it only lets readers have that number.
//!
//! ```text
//!  page 7    born 3 ──── born 8 ──── born 12 (head)
//!               ▲           ▲           ▲
//!          snapshot 5   snapshot 11   the writer, at 12
//! ```
//!
//! The truth is in [`versions`], under one lock for each leaf of the page table. The frames of each
//! page's two newest versions are also published in atomics, so that a hit takes no lock.

mod evict;
mod hazards;
mod history;
mod mapped;
mod pool;
mod published;
mod read;
mod sparse;
mod versions;

use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;

pub(crate) use self::hazards::Token;
use self::history::History;
pub(crate) use self::history::{Commit, OldVersion};
pub(crate) use self::mapped::Mapped;
use self::pool::Pool;
pub(crate) use self::pool::{Blank, Frame};
use self::published::Published;
pub use self::read::PageRef;
use self::sparse::Sparse;
use self::versions::Chunk;
pub(crate) use self::versions::{Contents, Home};
use crate::counters::Tally;
use crate::disk::Disk;
use crate::format::{Geometry, Radix, RadixRoot};
use crate::room::Unwritten;
use crate::space::Space;
use crate::sync::{Latch, Mutex, RwLock};
use crate::{Counter, PageId, Place, Result, Settings};

/// Says whether a page that came from the file is well formed, and if not, why.
pub type Validator = fn(&[u8]) -> Result<(), &'static str>;

pub(crate) struct Cache {
    pub geometry: Geometry,
    pub disk: Disk,
    pub space: Mutex<Space>,
    pub table: Mutex<Radix>,
    /// A spill holds this shared from choosing its slot until it has written it. A checkpoint takes
    /// it to guard its blocks, so that no write into them is still on its way (invariant 1).
    pub spill_gate: RwLock<()>,
    pub unwritten: Unwritten,
    pub pool: Pool,
    /// How many snapshots are open.
    pub snapshots: AtomicUsize,
    validator: Validator,
    mapped: Option<Mapped>,
    chunks: Sparse<OnceLock<Box<Mutex<Chunk>>>>,
    published: Published,
    latches: Sparse<Latch>,
    history: Mutex<History>,
}

impl Cache {
    pub(crate) fn new(
        geometry: Geometry,
        disk: Disk,
        space: Space,
        table: RadixRoot,
        mapped: Option<Mapped>,
        settings: &Settings,
    ) -> Result<Self> {
        Ok(Self {
            geometry,
            disk,
            space: Mutex::new(space),
            table: Mutex::new(Radix::new(geometry, Place::PageTable, table)),
            spill_gate: RwLock::default(),
            unwritten: Unwritten::default(),
            pool: Pool::new(geometry, settings.cache_bytes)?,
            snapshots: AtomicUsize::new(0),
            validator: settings.validator,
            mapped,
            chunks: Sparse::new(),
            published: Published::new(),
            latches: Sparse::new(),
            history: Mutex::default(),
        })
    }

    /// A latch belongs to the page, not to one of its versions.
    #[inline]
    pub(crate) fn latch(&self, page: PageId) -> &Latch {
        self.latches.at(page.get())
    }

    /// Counts for one transaction and for the database.
    #[inline]
    pub(crate) fn count(&self, tally: &Tally, counter: Counter, amount: u64) {
        if amount != 0 {
            tally.add(counter, amount);
            self.disk.tally.add(counter, amount);
        }
    }
}
