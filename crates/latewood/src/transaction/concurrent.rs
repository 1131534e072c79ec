//! Optimistic transactions.
//!
//! One reads a snapshot, and keeps its writes and a note of what it read to itself. To commit, it
//! takes the write transaction, checks that no commit since its snapshot wrote anything that it read,
//! and applies its writes. It could then have run entirely at that moment, so the order of commits is
//! a serial order. One that wrote nothing takes its place at its snapshot.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use latewood_pager::{Mutex, PanicWatch, ReadPages};

use super::{Access, Draft, FoundTable, KeyWrite, Poison};
use crate::catalog::{ensure_name_fits, not_found};
use crate::table::Handle;
use crate::{
    CommitNumber, Counters, Database, Durability, Error, Key, Multimap, MultimapDef,
    ReadTransaction, Result, Schema, Table, TableDef, Value, WriteTransaction,
};

/// A serializable transaction that runs beside any number of others, and is checked when it commits.
///
/// It reads a snapshot and its own writes. Its commit fails with [`Error::Conflict`] if a key or a
/// range that it read has been written since; sharing a page is no conflict. Writing a key also reads
/// it. [`Database::transact`] does the retrying.
///
/// Its writes are kept in memory: up to 64 MiB of keys and values, counting 64 bytes more for each key.
///
/// ```
/// use latewood::{Database, Error, TableDef};
///
/// const SEATS: TableDef<u32, &str> = TableDef::new("seats");
/// let db = Database::in_memory()?;
/// let (first, second) = (db.begin_concurrent()?, db.begin_concurrent()?);
/// first.open_table(SEATS)?.insert(7, "taken")?;
/// second.open_table(SEATS)?.insert(7, "taken too")?;
/// first.commit()?;
/// assert!(matches!(second.commit(), Err(Error::Conflict { .. })));
/// # Ok::<(), Error>(())
/// ```
#[must_use = "dropping a transaction rolls it back"]
pub struct ConcurrentTransaction {
    pub(crate) base: ReadTransaction,
    /// `None` while a handle that writes has the draft. Those that only read share it.
    drafts: Mutex<BTreeMap<String, Option<Arc<Draft>>>>,
    /// The tables that were looked for and did not exist, which is a read too.
    missing: Mutex<BTreeSet<String>>,
    size: AtomicUsize,
    is_poisoned: AtomicBool,
    pub(crate) panic_watch: PanicWatch,
    durability: Durability,
}

impl ConcurrentTransaction {
    /// The most bytes of keys and values that one may write, counting 64 more for each key.
    const WRITE_LIMIT: usize = 64 << 20;

    pub(crate) fn new(db: Database) -> Result<Self> {
        let snapshot = db.shared.conflicts.begin(db.pager()?);
        let base = ReadTransaction::new(&db, snapshot);
        let (drafts, missing, size, is_poisoned, durability) = Default::default();
        Ok(Self {
            base,
            drafts,
            missing,
            size,
            is_poisoned,
            panic_watch: PanicWatch::start(),
            durability,
        })
    }

    /// Opens a table. If there is none of that name, the commit makes it with the default policy.
    pub fn open_table<K: Key, V: Value>(
        &self,
        table: TableDef<'_, K, V>,
    ) -> Result<Table<'_, K, V>> {
        self.open(table.name(), table.schema()).map(Table::new)
    }

    /// Opens a multimap. If there is none of that name, the commit makes it with the default policy.
    pub fn open_multimap<K: Key, V: Key>(
        &self,
        table: MultimapDef<'_, K, V>,
    ) -> Result<Multimap<'_, K, V>> {
        self.open(table.name(), table.schema()).map(Multimap::new)
    }

    /// Chooses what the commit must survive. The default is [`Durability::Synced`].
    pub fn set_durability(&mut self, durability: Durability) {
        self.durability = durability;
    }

    /// The work done through this transaction so far.
    pub fn counters(&self) -> Counters {
        self.base.counters()
    }

    /// Makes every change visible at once, or none. It waits for the write transaction, if one is open.
    pub fn commit(self) -> Result<()> {
        self.commit_numbered().map(drop)
    }

    /// As [`commit`](Self::commit), and returns the commit's number. A transaction that wrote nothing has
    /// that of its snapshot.
    pub fn commit_numbered(mut self) -> Result<CommitNumber> {
        let drafts = self.take_drafts()?;
        if drafts.iter().all(|draft| draft.writes.is_empty() && draft.base.is_some()) {
            if self.durability == Durability::Synced {
                self.base.view.db.sync()?;
            }
            return self.base.commit_number();
        }
        let turn = self.base.view.db.begin_write()?;
        self.apply(drafts, turn)
    }

    /// Drops every change, as dropping the transaction does.
    pub fn rollback(self) {}

    pub(crate) fn commit_in(mut self, turn: WriteTransaction) -> Result<CommitNumber> {
        let drafts = self.take_drafts()?;
        self.apply(drafts, turn)
    }

    fn take_drafts(&mut self) -> Result<Vec<Draft>> {
        self.base.view.pages.ensure_own_process()?;
        if self.is_poisoned.load(Relaxed) {
            return Err(Error::Poisoned);
        }
        let drafts = std::mem::take(self.drafts.get_mut()).into_iter();
        drafts
            .map(|(name, draft)| draft.and_then(Arc::into_inner).ok_or(Error::TableOpen { name }))
            .collect()
    }

    fn apply(self, mut drafts: Vec<Draft>, mut turn: WriteTransaction) -> Result<CommitNumber> {
        if let Err(conflict) = self.validate(&mut drafts, &turn) {
            // Once the winner is visible, a retry will not lose to it again.
            turn.set_durability(Durability::Buffered);
            turn.commit()?;
            return Err(conflict);
        }
        for draft in drafts.iter().filter(|draft| !draft.writes.is_empty() || draft.base.is_none())
        {
            let mut table = turn.open(&draft.name, draft.schema.clone())?;
            for (key, value) in &draft.writes {
                table.write(KeyWrite::new(key, value.as_deref()))?;
            }
        }
        turn.set_durability(self.durability);
        // Its snapshot would keep every page that the commit replaces.
        drop(self);
        turn.commit_numbered()
    }

    fn validate(&self, drafts: &mut [Draft], turn: &WriteTransaction) -> Result<()> {
        let view = &self.base.view;
        view.db.shared.conflicts.validate(&turn.pages, view.pages.seq(), drafts)?;
        for table in std::mem::take(&mut *self.missing.lock()) {
            if turn.find_table(&table)?.is_some() {
                return Err(Error::Conflict { table });
            }
        }
        Ok(())
    }

    fn find_readable(&self, name: &str) -> Result<Option<FoundTable>> {
        self.base.find(name)?.map(|table| table.ensure_readable().map(|()| table)).transpose()
    }

    fn open(&self, name: &str, schema: Schema) -> Result<Handle<'_>> {
        let mut drafts = self.drafts.lock();
        if !drafts.contains_key(name) {
            ensure_name_fits(name, self.base.view.pages.page_size())?;
            let draft = Draft::new(name, self.find_readable(name)?, &schema);
            drafts.insert(name.into(), Some(Arc::new(draft)));
        }
        let is_free =
            |draft: &mut Arc<Draft>| draft.schema == schema && Arc::get_mut(draft).is_some();
        match (drafts.get_mut(name).and_then(|held| held.take_if(is_free)), &drafts[name]) {
            (Some(draft), _) => Ok(Handle::Concurrent { txn: self, draft, access: Access::Write }),
            (None, Some(draft)) if draft.schema != schema => Err(draft.mismatch(schema)),
            (None, _) => Err(Error::TableOpen { name: name.into() }),
        }
    }

    /// Opens a table that exists, or that this transaction is to make, only to read it.
    pub(super) fn share_draft(&self, name: &str, requested: Schema) -> Result<Handle<'_>> {
        let mut drafts = self.drafts.lock();
        if !drafts.contains_key(name) {
            let Some(table) = self.find_readable(name)? else {
                self.missing.lock().insert(name.into());
                return Err(not_found(name));
            };
            drafts.insert(name.into(), Some(Arc::new(Draft::new(name, Some(table), &requested))));
        }
        match &drafts[name] {
            Some(draft) if draft.schema.can_be_read_as(&requested) => {
                Ok(Handle::Concurrent { txn: self, draft: Arc::clone(draft), access: Access::Read })
            }
            Some(draft) => Err(draft.mismatch(requested)),
            None => Err(Error::TableOpen { name: name.into() }),
        }
    }

    pub(crate) fn give_back(&self, draft: &Arc<Draft>) {
        self.drafts.lock().insert(draft.name.clone(), Some(Arc::clone(draft)));
    }

    /// Accounts for a write that takes `added` bytes in place of one that took `replaced`.
    pub(crate) fn charge(&self, added: usize, replaced: usize) -> Result<()> {
        let resized = |size: usize| size - replaced + added;
        let within = |size| Some(resized(size)).filter(|&size| size <= Self::WRITE_LIMIT);
        match self.size.fetch_update(Relaxed, Relaxed, within) {
            Ok(_) => Ok(()),
            Err(size) => {
                Err(Error::TransactionTooLarge { size: resized(size), limit: Self::WRITE_LIMIT })
            }
        }
    }
}

impl Poison for ConcurrentTransaction {
    fn poison(&self) {
        self.is_poisoned.store(true, Relaxed);
    }
}

impl Drop for ConcurrentTransaction {
    fn drop(&mut self) {
        if self.base.view.pages.ensure_own_process().is_ok() {
            self.base.view.db.shared.conflicts.end(self.base.view.pages.seq());
        }
    }
}

impl fmt::Debug for ConcurrentTransaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ConcurrentTransaction")
            .field("durability", &self.durability)
            .finish_non_exhaustive()
    }
}
