use std::time::Duration;

use anyhow::Result;
use fjall::{Database, Keyspace, KeyspaceCreateOptions, PersistMode};

use super::{Commit, Engine, Setup};
use crate::workload::Entry;

pub const SETTINGS: &str = "an LSM tree; write batches, which cost less than its transactions, with \
    fdatasync; reads outside a snapshot, after flushes and compactions have finished";

pub struct Fjall {
    db: Database,
    table: Keyspace,
}

impl Engine for Fjall {
    const DEFERS_WORK: bool = true;

    fn open(setup: &Setup) -> Result<Self> {
        let db = Database::builder(&setup.dir).cache_size(setup.cache as u64).open()?;
        let options = || KeyspaceCreateOptions::default().expect_point_read_hits(true);
        Ok(Self { table: db.keyspace("main", options)?, db })
    }

    fn put<'a>(&self, entries: impl Iterator<Item = Entry<'a>>, commit: Commit) -> Result<()> {
        let mode = match commit {
            Commit::Synced => PersistMode::SyncData,
            Commit::Unsynced => PersistMode::Buffer,
        };
        let mut batch = self.db.batch().durability(Some(mode));
        entries.for_each(|(key, value)| batch.insert(&self.table, key, value));
        Ok(batch.commit()?)
    }

    fn remove<'a>(&self, keys: impl Iterator<Item = &'a [u8]>) -> Result<()> {
        let mut batch = self.db.batch().durability(Some(PersistMode::SyncData));
        keys.for_each(|key| batch.remove(&self.table, key));
        Ok(batch.commit()?)
    }

    fn get<'a>(
        &self,
        keys: impl Iterator<Item = &'a [u8]>,
        mut visit: impl FnMut(&[u8]),
    ) -> Result<()> {
        for key in keys {
            self.table.get(key)?.as_deref().map(&mut visit);
        }
        Ok(())
    }

    fn scan<'a>(
        &self,
        starts: impl Iterator<Item = &'a [u8]>,
        limit: usize,
        mut visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<()> {
        for entry in starts.flat_map(|start| self.table.range(start..).take(limit)) {
            entry.into_inner().map(|(key, value)| visit(&key, &value))?;
        }
        Ok(())
    }

    fn settle(&self) -> Result<()> {
        self.table.rotate_memtable_and_wait()?;
        loop {
            std::thread::sleep(Duration::from_millis(50));
            if self.db.outstanding_flushes() + self.db.active_compactions() == 0 {
                return Ok(());
            }
        }
    }
}
