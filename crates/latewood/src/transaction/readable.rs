//! Reading in any kind of transaction.

use super::{Access, ConcurrentTransaction, ReadTransaction, WriteTransaction};
use crate::definition::SchemaOf;
use crate::table::Handle;
use crate::{Error, Key, MultimapDef, ReadMultimap, ReadTable, Result, TableDef, Value};

/// A transaction of any kind, for code that only reads. The trait is sealed.
///
/// One that writes sees its own changes. Nothing here makes a table, any number of handles can be open
/// on one table while no [`Table`](crate::Table) is, and `&[u8]` can stand for any stored type.
///
/// ```
/// use latewood::{Database, ReadableTransaction, Result, TableDef};
///
/// const HEIGHTS: TableDef<&str, u32> = TableDef::new("heights");
///
/// fn height(txn: &impl ReadableTransaction, tree: &str) -> Result<Option<u32>> {
///     txn.read_table_or_empty(HEIGHTS)?.get_value(tree)
/// }
///
/// let db = Database::in_memory()?;
/// let txn = db.begin_write()?;
/// txn.open_table(HEIGHTS)?.insert("oak", 40)?;
/// assert_eq!(height(&txn, "oak")?, Some(40));
/// assert_eq!(height(&db.begin_read()?, "oak")?, None);
/// # Ok::<(), latewood::Error>(())
/// ```
pub trait ReadableTransaction: sealed::Open {
    /// Opens a table that exists, or fails with [`Error::TableNotFound`].
    fn read_table<K: Key, V: Value>(
        &self,
        table: TableDef<'_, K, V>,
    ) -> Result<ReadTable<'_, K, V>> {
        Ok(ReadTable::new(self.open_to_read(table.name(), table.types())?.0))
    }

    /// As [`read_table`](Self::read_table), for a multimap.
    fn read_multimap<K: Key, V: Key>(
        &self,
        table: MultimapDef<'_, K, V>,
    ) -> Result<ReadMultimap<'_, K, V>> {
        Ok(ReadMultimap::new(self.open_to_read(table.name(), table.types())?.0))
    }

    /// As [`read_table`](Self::read_table), but a table that does not exist yet reads as empty.
    fn read_table_or_empty<K: Key, V: Value>(
        &self,
        table: TableDef<'_, K, V>,
    ) -> Result<ReadTable<'_, K, V>> {
        let opened = self.open_to_read(table.name(), table.types()).map(|opened| opened.0);
        or_empty(opened, table.types()).map(ReadTable::new)
    }

    /// As [`read_table_or_empty`](Self::read_table_or_empty), for a multimap.
    fn read_multimap_or_empty<K: Key, V: Key>(
        &self,
        table: MultimapDef<'_, K, V>,
    ) -> Result<ReadMultimap<'_, K, V>> {
        let opened = self.open_to_read(table.name(), table.types()).map(|opened| opened.0);
        or_empty(opened, table.types()).map(ReadMultimap::new)
    }
}

pub(super) fn or_empty<'t>(opened: Result<Handle<'t>>, types: SchemaOf) -> Result<Handle<'t>> {
    match opened {
        Err(Error::TableNotFound { name }) => Ok(Handle::Absent(Box::new((name, types())))),
        opened => opened,
    }
}

mod sealed {
    use crate::Result;
    use crate::definition::SchemaOf;
    use crate::table::Handle;

    pub struct Opened<'t>(pub(super) Handle<'t>);

    pub trait Open {
        fn open_to_read(&self, name: &str, types: SchemaOf) -> Result<Opened<'_>>;
    }
}

impl ReadableTransaction for ReadTransaction {}
impl ReadableTransaction for WriteTransaction {}
impl ReadableTransaction for ConcurrentTransaction {}

impl sealed::Open for ReadTransaction {
    fn open_to_read(&self, name: &str, types: SchemaOf) -> Result<sealed::Opened<'_>> {
        self.open(name, types).map(sealed::Opened)
    }
}

impl sealed::Open for WriteTransaction {
    fn open_to_read(&self, name: &str, types: SchemaOf) -> Result<sealed::Opened<'_>> {
        self.open_existing(name, types(), Access::Read).map(sealed::Opened)
    }
}

impl sealed::Open for ConcurrentTransaction {
    fn open_to_read(&self, name: &str, types: SchemaOf) -> Result<sealed::Opened<'_>> {
        self.share_draft(name, types()).map(sealed::Opened)
    }
}
