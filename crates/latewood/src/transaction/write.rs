//! The write transaction: changing entries, and committing.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::Bound;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use latewood_pager::{Format, Mutex, ReadPages, Transaction, Writers};
use latewood_tree::{Bookmark, Encoded, KeyRange, Mode};

use super::Unfinished;
use super::conflicts::Footprint;
use super::lending::Lending;
use super::savepoint::Mark;
use crate::catalog::{Catalog, StoredTable};
use crate::record::{Change, Recorder};
use crate::{CommitNumber, Counters, Database, Durability, Result};

/// A transaction whose record would be larger commits by checkpoint.
const MAX_RECORD: u64 = 1 << 20;

/// How many of its tables a commit leaves to the next writer.
const MOST_RECENT: usize = 8;

/// The one transaction that may change pages. Dropping it rolls it back.
///
/// It can be of any size, and can be shared by threads or committed on another. An error or panic that
/// leaves an operation half done *poisons* it: it can then only be rolled back, as a whole or to a
/// [`Savepoint`](crate::Savepoint). Refused input, such as a key that is too long, does not.
///
/// Its cursors and iterators hold latches. If one is leaked, as with [`std::mem::forget`], writes to its
/// pages fail until the next savepoint, rollback or commit.
///
/// ```
/// use latewood::{Database, Durability, TableDef};
///
/// const HEIGHTS: TableDef<&str, u32> = TableDef::new("heights");
/// let db = Database::in_memory()?;
/// let mut txn = db.begin_write()?;
/// txn.set_durability(Durability::Buffered);
/// txn.open_table(HEIGHTS)?.insert("oak", 40)?;
/// txn.commit()?;
/// # Ok::<(), latewood::Error>(())
/// ```
#[must_use = "dropping a transaction rolls it back"]
pub struct WriteTransaction {
    pub(crate) pages: Transaction,
    pub(super) tables: Mutex<Tables>,
    pub(super) recorder: Mutex<Recorder>,
    /// Cleared for good by the first change that the record does not hold.
    is_logged: AtomicBool,
    pub(crate) record_limit: usize,
    /// Bulk loads and streamed values that have not finished. A leaked one has no destructor to poison the transaction.
    pub(crate) open_loads: AtomicUsize,
    pub(super) savepoints: Vec<Mark>,
    durability: Durability,
    /// Last, so that the pages are rolled back by the time the database closes.
    db: Database,
}

pub(super) struct Tables {
    pub catalog: Catalog,
    /// The tables that have been opened, whose trees may be ahead of their entries in the catalog.
    pub opened: BTreeMap<String, Arc<OpenTable>>,
    /// Some that the last commit used, as the catalog has them. Opening one takes it from here.
    pub recent: Vec<StoredTable>,
    /// The names under which anything has changed, as of the last `flush`.
    pub changed: BTreeSet<String>,
}

/// What one writer leaves to the next. Decoding it again would be a quarter of a small commit's work.
struct Baton {
    catalog: Catalog,
    recent: Vec<StoredTable>,
}

pub(crate) struct OpenTable {
    pub stored: StoredTable,
    pub lending: Lending,
    pub(super) is_changed: AtomicBool,
    /// What the catalog has for its tree.
    pub(super) descriptor: Encoded,
}

impl OpenTable {
    fn note_change(&self) {
        // Threads that share the table should not keep writing to this line.
        if !self.is_changed.load(Relaxed) {
            self.is_changed.store(true, Relaxed);
        }
    }
}

impl WriteTransaction {
    pub(crate) fn new(db: Database, mut pages: Transaction) -> Result<Self> {
        let Baton { catalog, recent } = match pages.take_baton() {
            Some(baton) => baton,
            None => {
                let catalog = Catalog::from_root(pages.root(), pages.page_size())?;
                Baton { catalog, recent: Vec::new() }
            }
        };
        let (opened, changed) = Default::default();
        Ok(Self {
            pages,
            tables: Mutex::new(Tables { catalog, opened, recent, changed }),
            recorder: Mutex::new(Recorder::new()),
            is_logged: AtomicBool::new(true),
            record_limit: (db.shared.options.settings.most_log_bytes() / 4).min(MAX_RECORD)
                as usize,
            open_loads: AtomicUsize::new(0),
            savepoints: Vec::new(),
            durability: Durability::default(),
            db,
        })
    }

    /// Chooses what the commit must survive. The default is [`Durability::Synced`].
    pub fn set_durability(&mut self, durability: Durability) {
        self.durability = durability;
    }

    /// The work done through this transaction so far.
    pub fn counters(&self) -> Counters {
        Counters::new(self.pages.counters())
    }

    /// Makes every change visible at once, and as durable as was chosen.
    ///
    /// Most transactions append one record to the log. If they are [`Synced`](Durability::Synced), they share
    /// one sync with whichever others are committing. These write their pages instead, and sync three
    /// times even if they are [`Buffered`](Durability::Buffered):
    ///
    /// - one whose keys and values pass 1 MiB, or a quarter of a [`log_limit`](crate::Options::log_limit) that was set;
    /// - one that shares a table between threads, bulk loads, rebuilds, compresses or settles one, or merges its
    ///   underfull nodes;
    /// - the first to give a file a policy that the first release lacks;
    /// - any for whose record the disk has no room;
    /// - in a file of format 1, one that deletes or renames a table, or removes a range of 128 entries or more.
    pub fn commit(self) -> Result<()> {
        self.commit_numbered().map(drop)
    }

    /// As [`commit`](Self::commit), and returns the commit's number. A transaction that changed nothing
    /// has that of the commit before it.
    pub fn commit_numbered(mut self) -> Result<CommitNumber> {
        self.store_tables()?;
        let mut seq = self.pages.seq();
        let Tables { catalog, opened, mut recent, changed } = self.tables.into_inner();
        let used = opened.into_values().filter_map(Arc::into_inner).take(MOST_RECENT);
        recent.clear();
        recent.extend(used.map(|table| table.stored));
        let root = catalog.root();
        let (recorder, is_logged) = (self.recorder.into_inner(), self.is_logged.into_inner());
        let (pager, conflicts) = (self.db.pager()?, &self.db.shared.conflicts);
        // They only save a write, so a failure to find them does not stop the commit.
        let least = pager.least_to_attach(self.durability);
        let excerpts = is_logged.then(|| recorder.excerpts(&self.pages, &catalog, least).ok());
        let excerpts = excerpts.flatten().unwrap_or_default();
        self.pages.pass_baton(Baton { catalog, recent });
        let (swept, record) = (recorder.swept_tables(), recorder.finish());
        let committed = if !is_logged {
            conflicts.remember(pager, &self.pages, Footprint { record: None, tables: changed });
            pager.commit_by_checkpoint(self.pages, &root)
        } else if record.is_empty() {
            seq = self.pages.previous_seq();
            pager.commit_unchanged(self.pages, self.durability)
        } else {
            let record = Arc::new(record);
            conflicts.remember(
                pager,
                &self.pages,
                Footprint { record: Some(Arc::clone(&record)), tables: swept },
            );
            pager.commit_logged(self.pages, &root, (&record, &excerpts), self.durability)
        };
        committed?;
        Ok(self.db.shared.opening.number(seq))
    }

    /// Undoes every change, as dropping the transaction does.
    pub fn rollback(self) {}

    pub(crate) fn database(&self) -> &Database {
        &self.db
    }

    /// Stores the tables and closes them.
    pub(super) fn flush(&mut self) -> Result<()> {
        self.store_tables().map(|()| self.tables.get_mut().opened.clear())
    }

    /// Brings the catalog up to date with the tables, none of which is lent.
    fn store_tables(&mut self) -> Result<()> {
        if *self.open_loads.get_mut() > 0 {
            self.pages.poison();
        }
        self.pages.ensure_sound()?;
        let tables = self.tables.get_mut();
        for (name, table) in &tables.opened {
            if table.stored.tree.encode() != table.descriptor {
                tables
                    .catalog
                    .put(&self.pages, &table.stored)
                    .inspect_err(|_| self.pages.poison())?;
            }
            if table.is_changed.load(Relaxed) {
                tables.changed.insert(name.clone());
            }
        }
        Ok(())
    }

    /// Runs an operation of a tree, and poisons the transaction if it fails half done.
    #[inline]
    pub(crate) fn guarded<T>(
        &self,
        operation: impl FnOnce(&Transaction) -> latewood_tree::Result<T>,
    ) -> Result<T> {
        self.pages.ensure_sound()?;
        let unfinished = Unfinished::new(&self.pages);
        let outcome = operation(&self.pages);
        if outcome.as_ref().err().is_none_or(latewood_tree::Error::changed_nothing) {
            unfinished.finish();
        }
        Ok(outcome?)
    }

    /// Gives `key` a value, or removes it. Returns whether it was there.
    #[inline]
    pub(crate) fn write(
        &self,
        table: &OpenTable,
        writers: Writers,
        write: KeyWrite<'_>,
    ) -> Result<bool> {
        let KeyWrite { key, value, mode, old } = write;
        let tree = &table.stored.tree;
        if value.is_some_and(|value| value.len() > self.record_limit) {
            self.pages.expect_checkpoint();
        }
        let report = self.guarded(|pages| match value {
            Some(value) => tree.insert(pages, writers, key, value, mode, old),
            None => tree.remove(pages, writers, key, old),
        })?;
        let has_changed =
            if value.is_some() { mode == Mode::Replace || !report.existed } else { report.existed };
        if has_changed {
            table.note_change();
            self.log(
                &table.stored.name,
                &Change::Entry { key, value },
                key.len() + value.map_or(0, <[u8]>::len),
            );
        }
        Ok(report.existed)
    }

    /// As [`write`](Self::write), for a key whose place is known.
    pub(crate) fn put_at(
        &self,
        table: &OpenTable,
        bookmark: Bookmark,
        key: &[u8],
        value: &[u8],
    ) -> Result<()> {
        self.guarded(|pages| table.stored.tree.insert_at(pages, bookmark, key, value))?;
        table.note_change();
        self.log(
            &table.stored.name,
            &Change::Entry { key, value: Some(value) },
            key.len() + value.len(),
        );
        Ok(())
    }

    /// Removes a range of entries, freeing whole subtrees, and counts them.
    pub(crate) fn remove_range(&self, table: &OpenTable, range: KeyRange<'_>) -> Result<u64> {
        table.note_change();
        let removed = self.guarded(|pages| table.stored.tree.remove_range(pages, range))?;
        let len = |bound: Bound<&[u8]>| {
            if let Bound::Included(key) | Bound::Excluded(key) = bound { key.len() } else { 0 }
        };
        self.log(&table.stored.name, &Change::RemoveRange(range), len(range.0) + len(range.1));
        Ok(removed)
    }

    /// Adds a change of about `size` bytes to the record.
    #[inline]
    pub(super) fn log(&self, table: &str, change: &Change<'_>, size: usize) {
        if self.is_logged.load(Relaxed) {
            let mut recorder = self.recorder.lock();
            if recorder.len() + size > self.record_limit
                || change.is_sweeping() && self.pages.format() == Format::One
            {
                self.stop_logging();
                *recorder = Recorder::new();
            } else {
                recorder.push(table, change);
            }
        }
    }

    /// Makes the transaction commit by checkpoint.
    pub(crate) fn stop_logging(&self) {
        self.is_logged.store(false, Relaxed);
        self.pages.expect_checkpoint();
    }

    /// Declares changes to the entries of `table` that will not be logged one by one.
    pub(crate) fn change_unlogged(&self, table: &OpenTable) {
        table.note_change();
        self.stop_logging();
    }
}

/// One change to one key.
pub(crate) struct KeyWrite<'a> {
    pub key: &'a [u8],
    /// `None` removes the key.
    pub value: Option<&'a [u8]>,
    pub mode: Mode,
    /// Receives the value that was there.
    pub old: Option<&'a mut Vec<u8>>,
}

impl<'a> KeyWrite<'a> {
    #[inline]
    pub(crate) fn new(key: &'a [u8], value: Option<&'a [u8]>) -> Self {
        Self { key, value, mode: Mode::Replace, old: None }
    }
}

impl fmt::Debug for WriteTransaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WriteTransaction")
            .field("durability", &self.durability)
            .finish_non_exhaustive()
    }
}
