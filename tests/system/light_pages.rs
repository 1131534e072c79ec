//! A page that has changed a little is promised room for its patch, and not a whole slot. That is enough,
//! whenever the disk fills.

use std::collections::BTreeMap;

use fastrand::Rng;
use latewood::{Database, Durability, Error, Options, Policy, Secret, Storage};
use latewood_tests::disk::SimDisk;
use latewood_tests::seeds::{bytes, for_each};

use crate::api::write;
use crate::space::{ROWS, put};

const PAGES: u64 = 600;

struct Rows {
    model: BTreeMap<u64, Vec<u8>>,
    keys: u64,
    value_len: usize,
    rng: Rng,
}

impl Rows {
    /// Fills about [`PAGES`] leaves, and leaves the file with no room to spare.
    fn load(db: &Database, policy: Policy, mut rng: Rng) -> Self {
        let value_len = db.page_size() / [16, 64][rng.usize(..2)];
        let keys = PAGES * (db.page_size() / (value_len + 10)) as u64;
        let keys_loaded = (0..keys).filter(|key| key % 4 != 0);
        let model = BTreeMap::from_iter(keys_loaded.map(|key| (key, bytes(key, value_len))));
        write(db, |txn| {
            txn.create_table(ROWS, policy)?;
            let mut table = txn.open_table(ROWS)?;
            let mut loader = table.bulk_load(0.85)?;
            model.iter().try_for_each(|(&key, value)| loader.push(key, &value[..]))?;
            loader.finish()
        });
        db.checkpoint().unwrap();
        Self { model, keys, value_len, rng }
    }

    /// Commits twenty inserts, updates and removals at random.
    fn change(&mut self, db: &Database) -> latewood::Result<()> {
        let changes = Vec::from_iter((0..20).map(|_| {
            let value = (self.rng.u8(..8) > 0).then(|| bytes(self.rng.u64(..), self.value_len));
            (self.rng.u64(..self.keys), value)
        }));
        let txn = db.begin_write()?;
        let mut table = txn.open_table(ROWS)?;
        for (key, value) in &changes {
            match value {
                Some(value) => table.insert(*key, &value[..])?,
                None => table.remove(*key)?,
            };
        }
        drop(table);
        txn.commit()?;
        for (key, value) in changes {
            self.model.remove(&key);
            self.model.extend(value.map(|value| (key, value)));
        }
        Ok(())
    }

    fn assert_are_in(&self, db: &Database) {
        db.check().unwrap();
        let rows = db.begin_read().unwrap().open_table(ROWS).unwrap().into_range(..);
        let rows = rows.map(Result::unwrap).map(|row| (row.key(), row.value().to_vec()));
        assert!(rows.eq(self.model.clone()));
    }
}

fn options(seed: u64) -> Options {
    let options = Options::new().page_size([512, 1024, 4096][seed as usize % 3]);
    if seed % 6 == 4 { options.secret(Secret::key(&[1; 32])) } else { options }
}

#[test]
fn scattered_changes_keep_far_less_room_than_their_pages_would_take() {
    let disk = SimDisk::empty(0);
    let db = Options::new().create_in(disk.clone()).unwrap();
    let mut rows = Rows::load(&db, Policy::default(), Rng::with_seed(0));
    let (size, before) = (disk.size().unwrap(), db.counters());
    (0..20).for_each(|_| rows.change(&db).unwrap());
    let grown = disk.size().unwrap() - size;
    db.checkpoint().unwrap();
    let changed = (db.counters() - before).patches_written;
    assert!(changed > 250 && grown < changed * 4096 * 2 / 3, "{grown} bytes for {changed} pages");
}

/// The disk after a power cut before the first call that was recorded, or any other. It has room for `size` bytes.
fn cut_at_some_call(disk: &SimDisk, size: u64, rng: &mut Rng) -> SimDisk {
    disk.assert_no_breach();
    let mut moments = disk.take_recording();
    let nth = rng.usize(..moments.len()) * rng.usize(..2);
    let (mut volume, _) = moments.swap_remove(nth);
    volume.cut_power(rng);
    let disk = SimDisk::new(volume, rng.u64(..));
    disk.limit(size);
    disk
}

/// After some rounds, most of the changed pages would get new bases if there were room.
#[test]
fn that_room_is_enough_to_close_or_recover_with_any_cache() {
    let presets = Vec::from_iter(Policy::presets());
    for_each(0..12, |seed| {
        let mut disk = SimDisk::empty(seed);
        let roomy = options(seed).background_checkpoints(false);
        let cramped = roomy.clone().cache_size(0);
        let mut db = roomy.create_in(disk.clone()).unwrap();
        let policy = presets[seed as usize % presets.len()];
        let mut rows = Rows::load(&db, policy, Rng::with_seed(seed));
        for _ in 0..8 {
            (0..rows.rng.usize(10..50)).for_each(|_| rows.change(&db).unwrap());
            let size = disk.size().unwrap();
            disk.limit(size);
            disk.record();
            disk.take_recording();
            db.close().unwrap();
            for _ in 0..rows.rng.usize(..3) {
                disk = cut_at_some_call(&disk, size, &mut rows.rng);
                disk.record();
                drop([&roomy, &cramped][rows.rng.usize(..2)].create_in(disk.clone()).unwrap());
            }
            db = [&roomy, &cramped][rows.rng.usize(..2)].create_in(disk.clone()).unwrap();
            disk.assert_no_breach();
            disk.limit(u64::MAX);
        }
        rows.assert_are_in(&db);
    });
}

/// No value changes its length, so no commit may be refused.
#[test]
fn checkpoints_in_the_background_leave_each_other_that_room() {
    for_each(0..6, |seed| {
        let (disk, page_size) = (SimDisk::empty(seed), [512, 1024, 4096][seed as usize % 3]);
        let options = options(seed).dirty_limit(PAGES / 3 * page_size);
        let options = options.cache_size([64 << 20, 0][seed as usize / 3 % 2]);
        let db = options.create_in(disk.clone()).unwrap();
        let mut rows = Rows::load(&db, Policy::default(), Rng::with_seed(seed));
        let keys = Vec::from_iter(rows.model.keys().copied());
        for round in 0..600 {
            if round % 100 == 40 {
                disk.limit(disk.size().unwrap());
            } else if round % 100 == 0 {
                disk.limit(u64::MAX);
            }
            let value = bytes(round, rows.value_len);
            let some = [(); 8].map(|()| keys[rows.rng.usize(..keys.len())]);
            put(&db, some, &value, Durability::Buffered).unwrap();
            rows.model.extend(some.map(|key| (key, value.clone())));
        }
        db.close().unwrap();
        rows.assert_are_in(&options.create_in(disk).unwrap());
    });
}

/// Makes a table of so many `leaves`, and returns one key of each.
fn one_key_a_leaf(db: &Database, leaves: u64) -> impl Iterator<Item = u64> + Clone + use<> {
    put(db, 0..leaves * 60, &[0; 64], Durability::Synced).unwrap();
    db.checkpoint().unwrap();
    (0..leaves).map(|leaf| leaf * 60)
}

/// A checkpoint finds that patches are far smaller than they might have been, and later commits count on that.
/// If it never ends, recovery knows only what they might have been.
#[test]
#[cfg(not(target_os = "wasi"))] // It has no threads.
fn and_enough_to_recover_from_a_crash_during_one() {
    use crate::stalling::{Checkpoint, Stalling};

    const LEAVES: u64 = 3_000;
    let (disk, options) = (Stalling::new(), Options::new().log_limit(64 << 20));
    let db = options.clone().dirty_limit(LEAVES * 4096).create_in(disk.clone()).unwrap();
    let keys = one_key_a_leaf(&db, LEAVES);
    let value = |round: u8| std::array::from_fn::<u8, 64, _>(|nth| u8::from(nth == 0) * round);
    let some = || keys.clone().skip(10);
    (1..15).for_each(|round| put(&db, some(), &value(round), Durability::Buffered).unwrap());
    disk.stall_at(Checkpoint::ToStallAtSync, || {
        put(&db, keys.clone(), &value(15), Durability::Buffered).unwrap();
    });
    put(&db, some(), &value(16), Durability::Buffered).unwrap();
    let killed = SimDisk::new(disk.0.volume(), 0);
    disk.set(Checkpoint::Free);

    killed.limit(killed.size().unwrap());
    let db = options.cache_size(0).create_in(killed).unwrap();
    let rows = db.begin_read().unwrap().open_table(ROWS).unwrap();
    assert!(some().all(|key| rows.get(key).unwrap().unwrap().value() == value(16)));
    db.check().unwrap();
}

#[test]
fn a_transaction_that_a_full_disk_cannot_take_fails_before_it_fills_memory() {
    let disk = SimDisk::empty(0);
    let db = Options::new().cache_size(0).create_in(disk.clone()).unwrap();
    let mut keys = one_key_a_leaf(&db, 1_000);
    disk.limit(disk.size().unwrap());
    let txn = db.begin_write().unwrap();
    let mut rows = txn.open_table(ROWS).unwrap();
    let error = keys.try_for_each(|key| rows.insert(key, &[1; 64][..]).map(drop)).unwrap_err();
    assert!(matches!(error, Error::Io { .. }), "{error}");
    drop(rows);
    drop(txn);
    assert!(write(&db, |txn| txn.open_table(ROWS)?.remove(0)));
}
