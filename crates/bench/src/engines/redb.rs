use anyhow::Result;
use redb::{Database, Durability, Key, ReadableDatabase, ReadableTable, TableDefinition, Value};

use super::{Commit, Engine, Setup};
use crate::workload::Entry;

pub const SETTINGS: &str = "fixed-width types where the workload has them; one-phase commits \
    without quick repair; Durability::None for unsynced commits, which a crash of the process loses";

pub struct Redb<K: Key + 'static, V: Value + 'static> {
    db: Database,
    table: TableDefinition<'static, K, V>,
}

impl<K: Key + Sync + 'static, V: Value + Sync + 'static> Engine for Redb<K, V> {
    const DEFERS_WORK: bool = false;

    fn open(setup: &Setup) -> Result<Self> {
        let db = Database::builder().set_cache_size(setup.cache).create(setup.dir.join("redb"))?;
        Ok(Self { db, table: TableDefinition::new("main") })
    }

    fn put<'a>(&self, entries: impl Iterator<Item = Entry<'a>>, commit: Commit) -> Result<()> {
        let mut txn = self.db.begin_write()?;
        if commit == Commit::Unsynced {
            txn.set_durability(Durability::None)?;
        }
        let mut table = txn.open_table(self.table)?;
        for (key, value) in entries {
            table.insert(K::from_bytes(key), V::from_bytes(value))?;
        }
        drop(table);
        Ok(txn.commit()?)
    }

    fn remove<'a>(&self, keys: impl Iterator<Item = &'a [u8]>) -> Result<()> {
        let txn = self.db.begin_write()?;
        let mut table = txn.open_table(self.table)?;
        for key in keys {
            table.remove(K::from_bytes(key))?;
        }
        drop(table);
        Ok(txn.commit()?)
    }

    fn get<'a>(
        &self,
        keys: impl Iterator<Item = &'a [u8]>,
        mut visit: impl FnMut(&[u8]),
    ) -> Result<()> {
        let table = self.db.begin_read()?.open_table(self.table)?;
        for key in keys {
            if let Some(found) = table.get(K::from_bytes(key))? {
                visit(V::as_bytes(&found.value()).as_ref());
            }
        }
        Ok(())
    }

    fn scan<'a>(
        &self,
        starts: impl Iterator<Item = &'a [u8]>,
        limit: usize,
        mut visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<()> {
        let table = self.db.begin_read()?.open_table(self.table)?;
        for start in starts {
            Self::show(table.range(K::from_bytes(start)..)?, limit, &mut visit)?;
        }
        Ok(())
    }

    fn scan_all(&self, visit: impl FnMut(&[u8], &[u8])) -> Result<()> {
        Self::show(self.db.begin_read()?.open_table(self.table)?.iter()?, usize::MAX, visit)
    }

    fn settle(&self) -> Result<()> {
        Ok(self.db.begin_write()?.commit()?)
    }
}

impl<K: Key, V: Value> Redb<K, V> {
    fn show(
        range: redb::Range<'_, K, V>,
        limit: usize,
        mut visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<()> {
        for entry in range.take(limit) {
            let (key, value) = entry?;
            visit(K::as_bytes(&key.value()).as_ref(), V::as_bytes(&value.value()).as_ref());
        }
        Ok(())
    }
}
