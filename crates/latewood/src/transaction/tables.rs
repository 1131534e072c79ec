//! The write transaction: opening, making, renaming and deleting tables.

use std::sync::Arc;

use latewood_pager::ReadPages;

use super::write::Tables;
use super::{Access, OpenTable, WriteTransaction};
use crate::catalog::{StoredTable, ensure_name_fits, not_found};
use crate::record::Change;
use crate::table::Handle;
use crate::types::Framing;
use crate::{
    Compression, Error, Key, Multimap, MultimapDef, Policy, ReadMultimap, ReadTable, Result,
    Schema, Table, TableDef, TableInfo, Value,
};

type Bytes = &'static [u8];

impl WriteTransaction {
    /// Opens a table, making it with the default policy if there is none of that name.
    ///
    /// Different tables can be open together, but each only once.
    pub fn open_table<K: Key, V: Value>(
        &self,
        table: TableDef<'_, K, V>,
    ) -> Result<Table<'_, K, V>> {
        self.open(table.name(), table.schema()).map(Table::new)
    }

    /// Opens a multimap, making it with the default policy if there is none of that name.
    pub fn open_multimap<K: Key, V: Key>(
        &self,
        table: MultimapDef<'_, K, V>,
    ) -> Result<Multimap<'_, K, V>> {
        self.open(table.name(), table.schema()).map(Multimap::new)
    }

    /// Opens an existing table only to read it, with this transaction's changes, as a snapshot would.
    ///
    /// Any number of these can be open on one table, while no [`Table`] is.
    pub fn read_table<K: Key, V: Value>(
        &self,
        table: TableDef<'_, K, V>,
    ) -> Result<ReadTable<'_, K, V>> {
        self.open_existing(table.name(), table.schema(), Access::Read).map(ReadTable::new)
    }

    /// As [`read_table`](Self::read_table), for a multimap.
    pub fn read_multimap<K: Key, V: Key>(
        &self,
        table: MultimapDef<'_, K, V>,
    ) -> Result<ReadMultimap<'_, K, V>> {
        self.open_existing(table.name(), table.schema(), Access::Read).map(ReadMultimap::new)
    }

    /// Makes a table with `policy`. If it exists with the same types and policy, this does nothing.
    pub fn create_table<K: Key, V: Value>(
        &self,
        table: TableDef<'_, K, V>,
        policy: Policy,
    ) -> Result<()> {
        self.create_raw(table.name(), table.schema(), policy)
    }

    /// Makes a multimap with `policy`. If it exists with the same types and policy, this does nothing.
    pub fn create_multimap<K: Key, V: Key>(
        &self,
        table: MultimapDef<'_, K, V>,
        policy: Policy,
    ) -> Result<()> {
        self.create_raw(table.name(), table.schema(), policy)
    }

    /// As [`create_table`](Self::create_table), for types that are known only by name.
    pub fn create_raw(&self, name: &str, schema: Schema, policy: Policy) -> Result<()> {
        let table = self.find_or_create(&mut self.tables.lock(), name, schema, policy)?;
        let stored = table.stored.tree.policy();
        if stored != policy {
            return Err(Error::PolicyMismatch {
                name: name.into(),
                stored: stored.into(),
                requested: policy.into(),
            });
        }
        Ok(())
    }

    /// Opens an existing table of any types as raw bytes. Bytes that are not of those types will be
    /// an error to whoever reads them as such.
    pub fn open_raw_table(&self, name: &str) -> Result<Table<'_, Bytes, Bytes>> {
        self.open_existing(name, Schema::table(Bytes::name(), Bytes::name()), Access::Write)
            .map(Table::new)
    }

    /// As [`open_raw_table`](Self::open_raw_table), for a multimap.
    pub fn open_raw_multimap(&self, name: &str) -> Result<Multimap<'_, Bytes, Bytes>> {
        let bytes = Schema::multimap(Bytes::name(), Bytes::name(), Framing::Escaped);
        self.open_existing(name, bytes, Access::Write).map(Multimap::new)
    }

    /// Every table and multimap, in the order of their names.
    pub fn list_tables(&self) -> Result<Vec<TableInfo>> {
        self.pages.ensure_sound()?;
        let tables = self.tables.lock();
        let current = |listed: &StoredTable| {
            tables.opened.get(&listed.name).map_or(listed, |open| &open.stored).info()
        };
        Ok(tables.catalog.list(&self.pages)?.iter().map(current).collect())
    }

    /// The table or multimap with this name, if there is one.
    pub fn table_info(&self, name: &str) -> Result<Option<TableInfo>> {
        Ok(self.find(&mut self.tables.lock(), name)?.map(|table| table.stored.info()))
    }

    /// Deletes a table or multimap, and frees its pages. Returns whether there was one.
    pub fn delete_table(&self, name: &str) -> Result<bool> {
        let mut tables = self.tables.lock();
        let Some(table) = self.find_idle(&mut tables, name)? else { return Ok(false) };
        self.guarded(|pages| table.stored.tree.destroy(pages))?;
        self.replace(&mut tables, name, None)?;
        self.log(name, &Change::Delete, name.len());
        Ok(true)
    }

    /// Renames a table or multimap. No other may have the new name.
    pub fn rename_table(&self, name: &str, new_name: &str) -> Result<()> {
        ensure_name_fits(new_name, self.pages.page_size())?;
        let mut tables = self.tables.lock();
        let table = self.find_idle(&mut tables, name)?.ok_or_else(|| not_found(name))?;
        if self.find(&mut tables, new_name)?.is_some() {
            return Err(Error::TableExists { name: new_name.into() });
        }
        let StoredTable { schema, tree, .. } = &table.stored;
        let renamed =
            StoredTable { name: new_name.into(), schema: schema.clone(), tree: tree.clone() };
        self.replace(&mut tables, name, Some(renamed))?;
        self.log(name, &Change::Rename { new_name }, name.len() + new_name.len());
        Ok(())
    }

    /// Builds a table or multimap again, tightly packed, under `policy`. The file needs room for both
    /// copies until the commit.
    ///
    /// A table that is compressed with Zstandard gets a new dictionary.
    pub fn rebuild_table(&self, name: &str, policy: Policy) -> Result<()> {
        let mut tables = self.tables.lock();
        let table = self.find_idle(&mut tables, name)?.ok_or_else(|| not_found(name))?;
        self.rebuild(&mut tables, &table, policy, table.stored.tree.compression())
    }

    /// Chooses how a table stores its values, and keeps that in the file. If it has that compression, this does
    /// nothing. Otherwise it is [rebuilt](Self::rebuild_table), which costs nothing while it is empty.
    ///
    /// Reading and writing go on as before. A table that uses Zstandard gets its dictionary by itself, in a
    /// bulk load or once it has 4 MiB of values, and [`compact`](crate::Database::compact) trains it again.
    ///
    /// ```
    /// use latewood::{Compression, Database, Policy, TableDef};
    ///
    /// const NOTES: TableDef<u64, &str> = TableDef::new("notes");
    /// # if !Compression::Zstd.is_available() { return Ok(()) }
    /// let db = Database::in_memory()?;
    /// let txn = db.begin_write()?;
    /// txn.create_table(NOTES, Policy::default())?;
    /// txn.set_compression(NOTES.name(), Compression::Zstd)?;
    /// txn.open_table(NOTES)?.insert(1, &"a good year for oaks; ".repeat(100))?;
    /// assert!(txn.open_table(NOTES)?.stats()?.stored_value_bytes < 100);
    /// txn.commit()?;
    /// # Ok::<(), latewood::Error>(())
    /// ```
    pub fn set_compression(&self, name: &str, compression: Compression) -> Result<()> {
        let mut tables = self.tables.lock();
        let table = self.find_idle(&mut tables, name)?.ok_or_else(|| not_found(name))?;
        if table.stored.tree.compression() == compression {
            return Ok(());
        }
        table.stored.ensure_compressible(compression, self.pages.format())?;
        self.rebuild(&mut tables, &table, table.stored.tree.policy(), compression)
    }

    fn rebuild(
        &self,
        tables: &mut Tables,
        table: &OpenTable,
        policy: Policy,
        compression: Compression,
    ) -> Result<()> {
        table.stored.ensure_readable()?;
        self.stop_logging();
        let StoredTable { name, tree, .. } = &table.stored;
        let tree =
            self.guarded(|pages| tree.rebuild_compressed(pages, policy, compression, 1.0))?;
        let rebuilt = StoredTable { name: name.into(), schema: table.stored.schema.clone(), tree };
        self.replace(tables, name, Some(rebuilt))
    }

    /// Takes `name` out of the catalog, and puts `successor` in.
    fn replace(
        &self,
        tables: &mut Tables,
        name: &str,
        successor: Option<StoredTable>,
    ) -> Result<()> {
        tables.opened.remove(name);
        tables.changed.insert(name.into());
        tables.catalog.remove(&self.pages, name).inspect_err(|_| self.pages.poison())?;
        successor.map_or(Ok(()), |table| self.enter(tables, table).map(drop))
    }

    fn enter(&self, tables: &mut Tables, table: StoredTable) -> Result<Arc<OpenTable>> {
        tables.catalog.put(&self.pages, &table).inspect_err(|_| self.pages.poison())?;
        tables.changed.insert(table.name.clone());
        Ok(tables.keep_open(table))
    }

    pub(crate) fn find_table(&self, name: &str) -> Result<Option<Arc<OpenTable>>> {
        self.find(&mut self.tables.lock(), name)
    }

    fn find(&self, tables: &mut Tables, name: &str) -> Result<Option<Arc<OpenTable>>> {
        self.pages.ensure_sound()?;
        if let Some(table) = tables.opened.get(name) {
            return Ok(Some(Arc::clone(table)));
        }
        let stored = match tables.recent.iter().position(|table| table.name == name) {
            Some(index) => Some(tables.recent.swap_remove(index)),
            None => tables.catalog.get(&self.pages, name)?,
        };
        Ok(stored.map(|table| tables.keep_open(table)))
    }

    fn find_idle(&self, tables: &mut Tables, name: &str) -> Result<Option<Arc<OpenTable>>> {
        match self.find(tables, name)? {
            Some(table) if !table.lending.is_idle() => Err(Error::TableOpen { name: name.into() }),
            found => Ok(found),
        }
    }

    fn find_or_create(
        &self,
        tables: &mut Tables,
        name: &str,
        schema: Schema,
        policy: Policy,
    ) -> Result<Arc<OpenTable>> {
        match self.find(tables, name)? {
            Some(table) if table.stored.schema == schema => Ok(table),
            Some(table) => Err(table.stored.mismatch(schema)),
            None => {
                ensure_name_fits(name, self.pages.page_size())?;
                let table = StoredTable::create(&self.pages, name, schema.clone(), policy);
                let table = self.enter(tables, table.inspect_err(|_| self.pages.poison())?)?;
                let size = name.len() + schema.key_type().len() + schema.value_type().len();
                self.log(name, &Change::Create { schema, policy }, size);
                Ok(table)
            }
        }
    }

    pub(crate) fn open(&self, name: &str, schema: Schema) -> Result<Handle<'_>> {
        let mut tables = self.tables.lock();
        self.lend(self.find_or_create(&mut tables, name, schema, Policy::default())?, Access::Write)
    }

    pub(super) fn open_existing(
        &self,
        name: &str,
        requested: Schema,
        access: Access,
    ) -> Result<Handle<'_>> {
        let mut tables = self.tables.lock();
        let table = self.find(&mut tables, name)?.ok_or_else(|| not_found(name))?;
        if !table.stored.schema.can_be_read_as(&requested) {
            return Err(table.stored.mismatch(requested));
        }
        self.lend(table, access)
    }

    fn lend(&self, table: Arc<OpenTable>, access: Access) -> Result<Handle<'_>> {
        table.stored.ensure_readable()?;
        if !table.lending.lend(access) {
            return Err(Error::TableOpen { name: table.stored.name.clone() });
        }
        Ok(Handle::Write { txn: self, table, access })
    }
}

impl Tables {
    fn keep_open(&mut self, stored: StoredTable) -> Arc<OpenTable> {
        let (lending, is_changed) = Default::default();
        let table =
            Arc::new(OpenTable { descriptor: stored.tree.encode(), stored, lending, is_changed });
        self.opened.insert(table.stored.name.clone(), Arc::clone(&table));
        table
    }
}
