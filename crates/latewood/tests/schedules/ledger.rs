//! A database whose commits are numbered, and whose contents follow from the number.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fastrand::Rng;
use latewood::{
    Database, Durability, Options, ReadTransaction, Result, TableDef, WriteTransaction,
};

use crate::disk::Disk;
use crate::explorer::pause;

const ENTRIES: TableDef<u8, &[u8]> = TableDef::new("entries");
pub(crate) const NUMBER: TableDef<u8, u64> = TableDef::new("number");

/// Small pages, and the least pool that there is.
pub(crate) fn tight() -> Options {
    Options::new().page_size(512).cache_size(0)
}

/// As [`tight`], with a checkpoint due every few commits.
pub(crate) fn restless(rng: &mut Rng) -> Options {
    tight().log_limit(16 << 10).dirty_limit(512 << rng.u64(2..5))
}

pub(crate) struct Ledger {
    seed: u64,
    /// The keys that commit 0 stores. Forty take more pages than the pool has.
    keys: u8,
    /// The last commit that has returned, or that a reader has seen.
    shown: AtomicU64,
    pub(crate) disk: Disk,
}

impl Ledger {
    pub(crate) fn new(rng: &mut Rng, keys: u8) -> Self {
        Self { seed: rng.u64(..), keys, shown: AtomicU64::new(0), disk: Disk::default() }
    }

    /// Makes the database on the ledger's disk.
    pub(crate) fn create(&self, options: &Options) -> Database {
        let db = self.start(options.create_in(self.disk.clone()).unwrap());
        self.disk.state().cuts.clear();
        db
    }

    /// Makes commit 0.
    pub(crate) fn start(&self, db: Database) -> Database {
        let txn = db.begin_write().unwrap();
        txn.create_table(ENTRIES, "bplus:order=4".parse().unwrap()).unwrap();
        self.apply(&txn, 0, 0).unwrap();
        txn.commit().unwrap();
        db.checkpoint().unwrap();
        db
    }

    /// A run of neighbouring keys, so that removals free pages. Some values are blobs.
    fn edits(&self, number: u64) -> Vec<(u8, Option<Vec<u8>>)> {
        let mut rng = Rng::with_seed(self.seed ^ number);
        let first = rng.u8(..self.keys);
        let keys = if number == 0 { 0..self.keys } else { first..first + rng.u8(1..7) };
        let is_removal = number > 0 && rng.u8(..3) == 0;
        let mut value = |key| vec![key ^ number as u8; if rng.u8(..12) == 0 { 700 } else { 9 }];
        keys.map(|key| (key, (!is_removal).then(|| value(key)))).collect()
    }

    pub(crate) fn is_synced(&self, number: u64) -> bool {
        Rng::with_seed(!self.seed ^ number).u8(..3) > 0
    }

    /// Makes the edits of commit `like`, under the number `number`.
    fn apply(&self, txn: &WriteTransaction, number: u64, like: u64) -> Result<()> {
        let mut entries = txn.open_table(ENTRIES)?;
        for (key, value) in self.edits(like) {
            match value {
                Some(value) => entries.insert(key, &value[..])?,
                None => entries.remove(key)?,
            };
        }
        txn.open_table(NUMBER)?.insert(0, number).map(drop)
    }

    /// Makes the next commit, now and then by checkpoint or after a savepoint that it rolls back.
    pub(crate) fn commit(&self, db: &Database, rng: &mut Rng) -> Result<()> {
        let mut txn = db.begin_write()?;
        let number = txn.open_table(NUMBER)?.get(0)?.unwrap().value() + 1;
        if rng.u8(..6) == 0 {
            let savepoint = txn.savepoint()?;
            self.apply(&txn, number, rng.u64(1..))?;
            txn.rollback_to(&savepoint)?;
        }
        self.apply(&txn, number, number)?;
        if rng.u8(..8) == 0 {
            txn.open_table(ENTRIES)?.shared()?;
        }
        if !self.is_synced(number) {
            txn.set_durability(Durability::Buffered);
        }
        txn.commit().map(|()| self.note_shown(number))
    }

    /// Makes changes that nobody must see.
    pub(crate) fn roll_back(&self, db: &Database, rng: &mut Rng) {
        let txn = db.begin_write().unwrap();
        (0..2).for_each(|_| self.apply(&txn, 0, rng.u64(1..)).unwrap());
    }

    fn note_shown(&self, number: u64) {
        self.shown.fetch_max(number, Relaxed);
        self.promise((1..=number).rfind(|&number| self.is_synced(number)).unwrap_or(0));
    }

    pub(crate) fn shown(&self) -> u64 {
        self.shown.load(Relaxed)
    }

    /// From now on a power cut must leave this commit or a later one.
    pub(crate) fn promise(&self, number: u64) {
        let mut state = self.disk.state();
        state.promised = state.promised.max(number);
    }

    /// Takes a snapshot, which must have every commit that anybody has been shown.
    pub(crate) fn snapshot(&self, db: &Database) -> ReadTransaction {
        let shown = self.shown();
        let snapshot = db.begin_read().unwrap();
        let number = number_of(&snapshot);
        assert!(number >= shown, "commit {shown} was shown, but a later snapshot has {number}");
        self.note_shown(number);
        snapshot
    }

    pub(crate) fn read(&self, db: &Database) {
        self.assert_whole(&self.snapshot(db));
    }

    /// Checks that a snapshot holds exactly one commit, and returns its number.
    pub(crate) fn assert_whole(&self, snapshot: &ReadTransaction) -> u64 {
        let number = number_of(snapshot);
        let model: BTreeMap<_, _> = (0..=number).flat_map(|number| self.edits(number)).collect();
        let mut expected = model.into_iter().filter_map(|(key, value)| Some((key, value?)));
        for entry in snapshot.open_table(ENTRIES).unwrap().iter().unwrap() {
            let entry = entry.unwrap();
            pause();
            let found = (entry.key(), entry.value().to_vec());
            assert_eq!(Some(found), expected.next(), "in commit {number}");
        }
        assert_eq!(expected.next(), None, "in commit {number}");
        number
    }

    /// Checks a database whose threads are done, and what a few power cuts would have left of it.
    pub(crate) fn finish(&self, db: &Database, rng: &mut Rng) {
        self.assert_cuts_keep_promises(rng);
        self.read(db);
        db.check().unwrap();
    }

    pub(crate) fn assert_cuts_keep_promises(&self, rng: &mut Rng) {
        let mut cuts = std::mem::take(&mut self.disk.state().cuts);
        rng.shuffle(&mut cuts);
        for cut in cuts.into_iter().take(2).chain([self.disk.cut()]) {
            let promised = cut.promised;
            let options = Options::new().cache_size(1 << 20).read_only(true);
            let db = options.create_in(cut.remains(rng)).unwrap();
            let found = self.assert_whole(&db.begin_read().unwrap());
            assert!(found >= promised, "a power cut left commit {found}, not {promised}");
        }
    }
}

pub(crate) fn number_of(snapshot: &ReadTransaction) -> u64 {
    snapshot.open_table(NUMBER).unwrap().get(0).unwrap().unwrap().value()
}
