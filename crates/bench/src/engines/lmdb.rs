use std::ops::Bound::{Included, Unbounded};
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use heed::types::Bytes;
use heed::{
    Comparator, Database, DefaultComparator, Env, EnvFlags, EnvOpenOptions, FlagSetMode,
    IntegerComparator, PutFlags, RwTxn,
};

use super::{Commit, Engine, Setup};
use crate::workload::Entry;

pub const SETTINGS: &str = "NOMEMINIT; INTEGERKEY on ints; APPEND for the sorted load; NOSYNC for \
    unsynced commits, which a loss of power can corrupt. Its cache is the kernel's, without a limit";

/// How keys are stored, and back: LMDB's integer keys are in the machine's byte order.
pub trait KeyForm: Comparator + Send + Sync + 'static {
    fn convert<'a>(key: &'a [u8], buffer: &'a mut [u8; 8]) -> &'a [u8];
}

impl KeyForm for DefaultComparator {
    fn convert<'a>(key: &'a [u8], _: &'a mut [u8; 8]) -> &'a [u8] {
        key
    }
}

impl KeyForm for IntegerComparator {
    fn convert<'a>(key: &'a [u8], buffer: &'a mut [u8; 8]) -> &'a [u8] {
        buffer.copy_from_slice(key);
        *buffer = u64::from_be_bytes(*buffer).to_ne_bytes();
        buffer
    }
}

pub struct Lmdb<C> {
    env: Env,
    table: Database<Bytes, Bytes, C>,
    syncing: AtomicBool,
}

impl<C: KeyForm> Lmdb<C> {
    fn begin(&self, commit: Commit) -> Result<RwTxn<'_>> {
        let txn = self.env.write_txn()?;
        let sync = commit == Commit::Synced;
        if self.syncing.swap(sync, Ordering::Relaxed) != sync {
            let mode = if sync { FlagSetMode::Disable } else { FlagSetMode::Enable };
            // SAFETY: only one thread may set flags at a time, and this one holds the writer's lock.
            unsafe { self.env.set_flags(EnvFlags::NO_SYNC, mode)? };
        }
        Ok(txn)
    }
}

impl<C: KeyForm> Engine for Lmdb<C> {
    const DEFERS_WORK: bool = false;

    fn open(setup: &Setup) -> Result<Self> {
        let mut options = EnvOpenOptions::new();
        // SAFETY: nothing else touches the files, and leaking heap bytes into them is harmless.
        let env =
            unsafe { options.map_size(1 << 38).flags(EnvFlags::NO_MEM_INIT).open(&setup.dir)? };
        let mut txn = env.write_txn()?;
        let table = env.database_options().types().key_comparator().create(&mut txn)?;
        txn.commit()?;
        Ok(Self { env, table, syncing: true.into() })
    }

    fn put<'a>(&self, entries: impl Iterator<Item = Entry<'a>>, commit: Commit) -> Result<()> {
        let mut txn = self.begin(commit)?;
        for (key, value) in entries {
            self.table.put(&mut txn, C::convert(key, &mut [0; 8]), value)?;
        }
        Ok(txn.commit()?)
    }

    fn load_sorted<B: AsRef<[u8]>>(
        &self,
        entries: impl Iterator<Item = (B, B)>,
        _fill: f64,
    ) -> Result<()> {
        let (mut txn, mut buffer) = (self.begin(Commit::Synced)?, [0; 8]);
        for (key, value) in entries {
            let key = C::convert(key.as_ref(), &mut buffer);
            self.table.put_with_flags(&mut txn, PutFlags::APPEND, key, value.as_ref())?;
        }
        Ok(txn.commit()?)
    }

    fn remove<'a>(&self, keys: impl Iterator<Item = &'a [u8]>) -> Result<()> {
        let mut txn = self.begin(Commit::Synced)?;
        for key in keys {
            self.table.delete(&mut txn, C::convert(key, &mut [0; 8]))?;
        }
        Ok(txn.commit()?)
    }

    fn get<'a>(
        &self,
        keys: impl Iterator<Item = &'a [u8]>,
        mut visit: impl FnMut(&[u8]),
    ) -> Result<()> {
        let txn = self.env.read_txn()?;
        for key in keys {
            self.table.get(&txn, C::convert(key, &mut [0; 8]))?.map(&mut visit);
        }
        Ok(())
    }

    fn scan<'a>(
        &self,
        starts: impl Iterator<Item = &'a [u8]>,
        limit: usize,
        mut visit: impl FnMut(&[u8], &[u8]),
    ) -> Result<()> {
        let (txn, mut buffer) = (self.env.read_txn()?, [0; 8]);
        for start in starts {
            let range = (Included(C::convert(start, &mut buffer)), Unbounded);
            for entry in self.table.range(&txn, &range)?.take(limit) {
                let (key, value) = entry?;
                visit(C::convert(key, &mut [0; 8]), value);
            }
        }
        Ok(())
    }

    fn settle(&self) -> Result<()> {
        Ok(self.env.force_sync()?)
    }
}
