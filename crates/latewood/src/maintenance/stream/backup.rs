//! Writing a snapshot's tables as a stream.

use std::collections::BTreeMap;
use std::io::Write;

use latewood_pager::Place;
use latewood_tree::Stored;

use super::Summary;
use super::chunks::{ChunkWriter, Version};
use crate::catalog::{Pages, StoredTable, not_found};
use crate::encoding::{put_field, put_schema};
use crate::maintenance::copy::for_each_entry;
use crate::maintenance::{Meter, Progress, ProgressReply, entries_in};
use crate::{Compression, Error, ReadTransaction, Result};

impl ReadTransaction {
    /// Writes every table of this snapshot to `out`, for [`Database::restore`](crate::Database::restore).
    /// Writers go on meanwhile.
    ///
    /// `out` needs no buffering, and may compress, encrypt or send what it gets. It is flushed at the
    /// end, but syncing a file is left to the caller. A stream that was not finished cannot be restored.
    /// That of an encrypted database is encrypted under the same secret, so compressing it gains nothing.
    ///
    /// ```
    /// use latewood::{Database, TableDef};
    ///
    /// const HEIGHTS: TableDef<&str, u32> = TableDef::new("heights");
    /// let db = Database::in_memory()?;
    /// db.transact(|txn| txn.open_table(HEIGHTS)?.insert("oak", 40))?;
    ///
    /// let mut saved = Vec::new();
    /// db.begin_read()?.backup_to(&mut saved, |_| {})?;
    /// db.transact(|txn| txn.open_table(HEIGHTS)?.clear())?;
    ///
    /// db.restore(&saved[..], |_| {})?;
    /// assert_eq!(db.begin_read()?.open_table(HEIGHTS)?.get_value("oak")?, Some(40));
    /// # Ok::<(), latewood::Error>(())
    /// ```
    pub fn backup_to<R: ProgressReply>(
        &self,
        out: impl Write,
        progress: impl FnMut(Progress) -> R,
    ) -> Result<()> {
        self.write_stream(&Vec::from_iter(&self.stored_tables()?), true, out, progress)
    }

    /// As [`backup_to`](Self::backup_to), for the tables and multimaps with these `names`. Restoring
    /// the stream leaves all others as they are.
    pub fn backup_tables_to<R: ProgressReply>(
        &self,
        names: impl IntoIterator<Item: AsRef<str>>,
        out: impl Write,
        progress: impl FnMut(Progress) -> R,
    ) -> Result<()> {
        let mut tables = BTreeMap::new();
        for name in names {
            let table = self.find(name.as_ref())?.ok_or_else(|| not_found(name.as_ref()))?;
            tables.insert(table.name.clone(), table);
        }
        self.write_stream(
            &Vec::from_iter(tables.values().map(|table| &table.0)),
            false,
            out,
            progress,
        )
    }

    /// The `tables` are in the order of their names.
    fn write_stream<R: ProgressReply>(
        &self,
        tables: &[&StoredTable],
        is_whole: bool,
        out: impl Write,
        progress: impl FnMut(Progress) -> R,
    ) -> Result<()> {
        let entries = entries_in(tables.iter().copied());
        tables.iter().try_for_each(|table| table.ensure_readable())?;
        let is_plain = tables.iter().all(|table| table.tree.compression() == Compression::None);
        let version = if is_plain { Version::One } else { Version::Two };
        let (mut meter, mut out) = (
            Meter::new(entries, progress)?,
            ChunkWriter::new(out, version, self.view.db.secret().as_ref())?,
        );
        out.put(&Summary { is_whole, tables: tables.len() as u64, entries }.encode())?;
        for table in tables {
            out.put(&heading(table))?;
            let mut written = 0;
            for_each_entry(&table.tree, &self.view.pages, |key, value| {
                // The limits on keys and values are within these widths.
                out.put(&(key.len() as u16).to_le_bytes())?;
                out.put(&(value.len() as u32).to_le_bytes())?;
                out.put(key)?;
                put_value(&mut out, value, &self.view.pages)?;
                written += 1;
                meter.tick(value.len())
            })?;
            if written != table.tree.len() {
                let cause = format!(
                    "it counts {} entries in table {:?}, which has {written}",
                    table.tree.len(),
                    table.name
                );
                return Err(Error::damaged(Place::Catalog, cause));
            }
        }
        out.finish()?;
        meter.finish();
        Ok(())
    }
}

/// A long value is never in memory whole.
fn put_value(out: &mut ChunkWriter<impl Write>, value: Stored<'_>, pages: Pages<'_>) -> Result<()> {
    let (mut reader, mut done) = match value {
        Stored::Inline(bytes) => return out.put(bytes),
        Stored::Blob(blob) => (blob.reader(pages)?, 0),
    };
    while let Some(chunk) = reader.chunk_at(pages, done)? {
        out.put(&chunk)?;
        done += chunk.len();
    }
    Ok(())
}

impl Summary {
    fn encode(&self) -> Vec<u8> {
        [&[self.is_whole.into()][..], &self.tables.to_le_bytes(), &self.entries.to_le_bytes()]
            .concat()
    }
}

fn heading(table: &StoredTable) -> Vec<u8> {
    let mut description = Vec::new();
    put_field(&mut description, table.name.as_bytes());
    put_schema(&mut description, &table.schema);
    put_field(&mut description, table.tree.policy().to_string().as_bytes());
    if table.tree.compression() != Compression::None {
        put_field(&mut description, table.tree.compression().name().as_bytes());
    }
    let len = (description.len() as u32).to_le_bytes();
    [&table.tree.len().to_le_bytes()[..], &len, &description].concat()
}
