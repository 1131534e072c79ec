//! Snapshots.

use std::fmt;
use std::sync::Arc;

use latewood_pager::{ReadPages, Snapshot};

use super::found::{FoundTable, FoundTables};
use super::readable::or_empty;
use crate::catalog::{Catalog, StoredTable, not_found};
use crate::database::StandIn;
use crate::definition::SchemaOf;
use crate::table::Handle;
use crate::{
    CommitNumber, Counters, Database, Key, MultimapDef, ReadMultimap, ReadTable, Result, TableDef,
    TableInfo, TableStats, Value,
};

/// The database as one commit left it, unchanged by later ones. Clones share the snapshot.
///
/// It holds no lock. While it or one of its tables lives, the database keeps at most one old copy of
/// each page that changes, on disk if the cache is short.
///
/// ```
/// # use latewood::{Database, TableDef};
/// # const HEIGHTS: TableDef<&str, u32> = TableDef::new("heights");
/// # let db = Database::in_memory()?;
/// db.transact(|txn| txn.open_table(HEIGHTS)?.insert("oak", 38))?;
/// let before = db.begin_read()?;
/// db.transact(|txn| txn.open_table(HEIGHTS)?.insert("oak", 40))?;
/// assert_eq!(before.open_table(HEIGHTS)?.get("oak")?.map(|found| found.value()), Some(38));
/// # Ok::<(), latewood::Error>(())
/// ```
#[derive(Clone)]
pub struct ReadTransaction {
    pub(crate) view: Arc<View>,
}

pub(crate) struct View {
    pub pages: Snapshot,
    /// Last, so that the snapshot is gone by the time the database closes.
    pub db: StandIn,
}

impl ReadTransaction {
    #[inline(always)]
    pub(crate) fn new(db: &Database, pages: Snapshot) -> Self {
        Self { view: Arc::new(View { pages, db: db.stand_in() }) }
    }

    /// Opens a table, which keeps the snapshot alive. `&[u8]` can stand for any stored type.
    pub fn open_table<K: Key, V: Value>(
        &self,
        table: TableDef<'_, K, V>,
    ) -> Result<ReadTable<'static, K, V>> {
        self.open(table.name(), table.types()).map(ReadTable::new)
    }

    /// Opens a multimap, which keeps the snapshot alive. `&[u8]` can stand for any stored type.
    pub fn open_multimap<K: Key, V: Key>(
        &self,
        table: MultimapDef<'_, K, V>,
    ) -> Result<ReadMultimap<'static, K, V>> {
        self.open(table.name(), table.types()).map(ReadMultimap::new)
    }

    /// As [`open_table`](Self::open_table), but a table that no commit has made yet reads as empty.
    pub fn open_table_or_empty<K: Key, V: Value>(
        &self,
        table: TableDef<'_, K, V>,
    ) -> Result<ReadTable<'static, K, V>> {
        or_empty(self.open(table.name(), table.types()), table.types()).map(ReadTable::new)
    }

    /// As [`open_table_or_empty`](Self::open_table_or_empty), for a multimap.
    pub fn open_multimap_or_empty<K: Key, V: Key>(
        &self,
        table: MultimapDef<'_, K, V>,
    ) -> Result<ReadMultimap<'static, K, V>> {
        or_empty(self.open(table.name(), table.types()), table.types()).map(ReadMultimap::new)
    }

    #[inline]
    pub(super) fn open(&self, name: &str, types: SchemaOf) -> Result<Handle<'static>> {
        let table = match self.found()?.opened(name, types) {
            Some(table) => table,
            None => self.open_afresh(name, types)?,
        };
        Ok(Handle::Snapshot { view: Arc::clone(&self.view), table })
    }

    fn open_afresh(&self, name: &str, types: SchemaOf) -> Result<FoundTable> {
        let (table, requested) = (self.find(name)?.ok_or_else(|| not_found(name))?, types());
        if !table.schema.can_be_read_as(&requested) {
            return Err(table.mismatch(requested));
        }
        table.ensure_readable()?;
        self.found()?.note_opened(&table, types);
        Ok(table)
    }

    /// Every table and multimap, in the order of their names.
    pub fn list_tables(&self) -> Result<Vec<TableInfo>> {
        Ok(self.stored_tables()?.iter().map(StoredTable::info).collect())
    }

    /// The table or multimap with this name, if there is one.
    pub fn table_info(&self, name: &str) -> Result<Option<TableInfo>> {
        Ok(self.find(name)?.map(|table| table.info()))
    }

    /// The number of the commit that this snapshot shows; see [`Database::last_commit`].
    pub fn commit_number(&self) -> Result<CommitNumber> {
        let View { pages, db } = &*self.view;
        db.pager().map(|_| db.shared.opening.number(pages.seq()))
    }

    /// The work done through this snapshot.
    pub fn counters(&self) -> Counters {
        Counters::new(self.view.pages.counters())
    }

    pub(crate) fn find(&self, name: &str) -> Result<Option<FoundTable>> {
        self.found()?.find(name, || self.catalog()?.get(&self.view.pages, name))
    }

    #[inline]
    fn found(&self) -> Result<&FoundTables> {
        self.view.pages.ensure_own_process()?;
        Ok(self.view.pages.memo())
    }

    pub(crate) fn catalog(&self) -> Result<Catalog> {
        Catalog::from_root(self.view.pages.root(), self.view.pages.page_size())
    }

    pub(crate) fn stored_tables(&self) -> Result<Vec<StoredTable>> {
        self.catalog()?.list(&self.view.pages)
    }

    pub(crate) fn table_stats(&self) -> Result<Vec<TableStats>> {
        self.stored_tables()?.iter().map(|table| table.stats(&self.view.pages)).collect()
    }
}

impl fmt::Debug for ReadTransaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadTransaction").finish_non_exhaustive()
    }
}
