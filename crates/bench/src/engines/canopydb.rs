use anyhow::{Context, Result};
use canopydb::{Database, DbOptions, EnvOptions, Tree, TreeOptions};

use super::{Commit, Engine, Setup};
use crate::workload::{Entry, Workload};

pub const SETTINGS: &str = "fixed-width entries on ints; half the cache for a transaction before \
    it spills; page checksums off, as by default";

const TABLE: &[u8] = b"main";

pub struct Canopydb {
    db: Database,
    tree: TreeOptions,
}

impl Canopydb {
    fn write(&self, commit: Commit, change: impl FnOnce(&mut Tree) -> Result<()>) -> Result<()> {
        let txn = self.db.begin_write()?;
        change(&mut txn.get_or_create_tree_with(TABLE, self.tree.clone())?)?;
        txn.commit_with(commit == Commit::Synced)?;
        Ok(())
    }

    fn read(&self, read: impl FnOnce(&Tree) -> Result<()>) -> Result<()> {
        read(&self.db.begin_read()?.get_tree(TABLE)?.context("the table is missing")?)
    }
}

impl Engine for Canopydb {
    const DEFERS_WORK: bool = true;

    fn open(setup: &Setup) -> Result<Self> {
        let (mut env, mut db) = (EnvOptions::new(&setup.dir), DbOptions::new());
        env.page_cache_size = setup.cache;
        db.write_txn_memory_limit = setup.cache / 2;
        let mut tree = TreeOptions::new();
        if setup.workload == Workload::Ints {
            (tree.fixed_key_len, tree.fixed_value_len) = (8, 8);
        }
        Ok(Self { db: Database::with_options(env, db)?, tree })
    }

    fn put<'a>(&self, mut entries: impl Iterator<Item = Entry<'a>>, commit: Commit) -> Result<()> {
        self.write(commit, |tree| Ok(entries.try_for_each(|(key, value)| tree.insert(key, value))?))
    }

    fn remove<'a>(&self, mut keys: impl Iterator<Item = &'a [u8]>) -> Result<()> {
        self.write(Commit::Synced, |tree| Ok(keys.try_for_each(|key| tree.delete(key).map(drop))?))
    }

    fn get<'a>(
        &self,
        keys: impl Iterator<Item = &'a [u8]>,
        mut visit: impl FnMut(&[u8]),
    ) -> Result<()> {
        self.read(|tree| {
            for key in keys {
                tree.get(key)?.as_deref().map(&mut visit);
            }
            Ok(())
        })
    }

    fn scan<'a>(
        &self,
        starts: impl Iterator<Item = &'a [u8]>,
        limit: usize,
        mut visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<()> {
        self.read(|tree| {
            for start in starts {
                for entry in tree.range(start..)?.take(limit) {
                    entry.map(|(key, value)| visit(&key, &value))?;
                }
            }
            Ok(())
        })
    }

    fn settle(&self) -> Result<()> {
        Ok(self.db.checkpoint()?)
    }
}
