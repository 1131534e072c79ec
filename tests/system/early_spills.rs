//! A large transaction writes the pages that it has finished with before it commits.

use std::collections::BTreeMap;
use std::ops::Range;

use latewood::{Database, Error, Options, Result, Secret, Storage, WriteTransaction};
use latewood_tests::disk::{Fault, SimDisk};
use latewood_tests::seeds::for_each;

use crate::space::ROWS;

/// It makes batches of 16 pages.
const CACHE: usize = 2 << 20;

type Rows = BTreeMap<u64, Vec<u8>>;

/// In turn with and without a second thread, and with and without encryption.
fn options(seed: u64) -> Options {
    let options = Options::new().page_size(1024).cache_size(CACHE).log_limit(16 << 10);
    let options = options.background_checkpoints(seed & 1 == 1);
    if seed & 2 == 0 { options } else { options.secret(Secret::key(&[1; 32])) }
}

/// One that can allocate room without writing it.
fn disk(seed: u64) -> SimDisk {
    SimDisk::empty(seed | 1)
}

fn rows(keys: Range<u64>, len: usize, byte: u8) -> Rows {
    keys.map(|key| (key, vec![byte ^ key as u8; len])).collect()
}

fn insert(txn: &WriteTransaction, rows: &Rows) -> Result<()> {
    let mut table = txn.open_table(ROWS)?;
    rows.iter().try_for_each(|(key, value)| table.insert(key, &value[..]).map(drop))
}

fn commit(db: &Database, rows: &Rows) -> Result<()> {
    let txn = db.begin_write()?;
    insert(&txn, rows).and_then(|()| txn.commit())
}

fn contents(db: &Database) -> Result<Rows> {
    db.check()?;
    let table = db.begin_read()?.open_table_or_empty(ROWS)?;
    table.iter()?.map(|row| row.map(|row| (row.key(), row.value().to_vec()))).collect()
}

/// What the file has, without the help of any frame.
fn stored(options: &Options, disk: &SimDisk) -> Result<Rows> {
    disk.assert_no_breach();
    contents(&options.create_in(SimDisk::new(disk.volume(), 1))?)
}

#[test]
fn rising_keys_large_values_and_bulk_loads_are_written_once_and_mostly_before_the_commit()
-> Result<()> {
    for (rows, is_bulk) in [
        (rows(0..3000, 100, 1), false),
        (rows(0..30, 10_000, 1), false),
        (rows(0..1, 300_000, 1), false),
        (rows(0..3000, 100, 1), true),
    ] {
        let (options, disk) = (options(0), disk(0));
        let db = options.create_in(disk.clone())?;
        let (txn, start) = (db.begin_write()?, db.counters());
        if is_bulk {
            let mut table = txn.open_table(ROWS)?;
            let mut loader = table.bulk_load(1.0)?;
            rows.iter().try_for_each(|(key, value)| loader.push(key, &value[..]))?;
            loader.finish()?;
        } else {
            insert(&txn, &rows)?;
        }
        let early = db.counters() - start;
        assert!(txn.counters().bytes_written > 250_000);
        txn.commit()?;
        let all = db.counters() - start;
        assert!(early.bytes_written > 250_000 && early.cache_misses == 0, "{early:?}");
        assert!(all.bytes_written < 450_000, "{all:?}");
        assert_eq!(stored(&options, &disk)?, rows);
    }
    Ok(())
}

#[test]
fn a_load_larger_than_the_pool_evicts_nothing() -> Result<()> {
    let db = options(0).create_in(disk(0))?;
    commit(&db, &rows(0..30_000, 100, 1))?;
    let work = db.counters();
    assert!(work.bytes_written > CACHE as u64 && work.cache_evictions == 0, "{work:?}");
    Ok(())
}

#[test]
fn storage_that_grows_only_by_writing_is_not_written_twice() -> Result<()> {
    let db = options(0).page_size(4096).create_in(SimDisk::empty(0))?;
    commit(&db, &rows(0..12_000, 100, 1))?;
    assert!(db.counters().bytes_written < 2_000_000, "{:?}", db.counters());
    Ok(())
}

#[test]
fn a_page_that_changes_or_is_made_again_never_takes_its_old_copy() {
    for_each(0..24, |seed| {
        let (options, disk, mut rng) = (options(seed), disk(seed), fastrand::Rng::with_seed(seed));
        let db = options.create_in(disk.clone()).unwrap();
        let (mut txn, mut expected, mut next) = (db.begin_write().unwrap(), Rows::new(), 0);
        for round in 0..30 {
            let (count, len) = if rng.bool() { (rng.u64(60..120), 100) } else { (1, 4000) };
            let (rising, lately) = (next..next + count, next + rng.u64(..count));
            // The second try gets the page numbers of the first, which may be in the same batch.
            let savepoint = txn.savepoint().unwrap();
            insert(&txn, &rows(rising.clone(), len, !round)).unwrap();
            txn.rollback_to(&savepoint).unwrap();
            txn.release(savepoint).unwrap();
            for rows in [rows(rising, len, round), rows(lately..lately + 1, len, round + 100)] {
                insert(&txn, &rows).unwrap();
                expected.extend(rows);
            }
            next += count;
        }
        txn.commit().unwrap();
        assert!(stored(&options, &disk).unwrap() == expected);
    });
}

#[test]
fn a_rollback_frees_what_was_written() {
    for_each(0..4, |seed| {
        let disk = disk(seed);
        let db = options(seed).create_in(disk.clone()).unwrap();
        for _ in 0..10 {
            insert(&db.begin_write().unwrap(), &rows(0..3000, 100, 1)).unwrap();
        }
        assert!((200_000..600_000).contains(&disk.size().unwrap()));
        db.close().unwrap();
        assert!(disk.size().unwrap() < 50_000);
    });
}

#[test]
fn a_power_cut_at_any_call_leaves_the_load_whole_or_absent() {
    for_each(0..4, |seed| {
        let (options, disk, mut rng) = (options(seed), disk(seed), fastrand::Rng::with_seed(seed));
        let (db, old, new) =
            (options.create_in(disk.clone()).unwrap(), rows(0..20, 100, 1), rows(0..1500, 100, 2));
        commit(&db, &old).unwrap();
        disk.record();
        commit(&db, &new).unwrap();
        let moments = disk.take_recording().into_iter().map(|(volume, _)| (volume, false));
        for (mut volume, is_promised) in moments.chain([(disk.volume(), true)]) {
            volume.cut_power(&mut rng);
            let found = stored(&options, &SimDisk::new(volume, 1)).unwrap();
            assert!(found == new || found == old && !is_promised);
        }
    });
}

#[test]
fn the_commit_reports_an_early_write_that_failed() {
    for_each(0..4, |seed| {
        let (options, old, new) = (options(seed), rows(0..20, 100, 1), rows(0..3000, 100, 2));
        let is_harmed_after = |calls| {
            let disk = disk(seed);
            let db = options.create_in(disk.clone()).unwrap();
            commit(&db, &old).unwrap();
            let txn = db.begin_write().unwrap();
            disk.arm(calls, Fault::Fails);
            insert(&txn, &new).unwrap();
            let outcome = txn.commit();
            // A failure to allocate harms nothing.
            assert_eq!(outcome.is_err(), disk.writes_since_harm().is_some());
            assert!(matches!(outcome, Ok(()) | Err(Error::Io { .. })), "{outcome:?}");
            assert!(&stored(&options, &disk).unwrap() == if outcome.is_ok() { &new } else { &old });
            outcome.is_err()
        };
        assert!((0..6).filter(|&calls| is_harmed_after(calls)).count() > 0);
    });
}

#[test]
fn a_load_that_outgrows_the_disk_leaves_the_room_that_was_promised() {
    for_each(0..4, |seed| {
        let (options, disk, old) = (options(seed), disk(seed), rows(0..20, 100, 1));
        let db = options.create_in(disk.clone()).unwrap();
        commit(&db, &old).unwrap();
        disk.limit(disk.size().unwrap() + 100_000);
        let txn = db.begin_write().unwrap();
        insert(&txn, &rows(0..3000, 100, 2)).unwrap();
        txn.rollback();
        assert!(db.counters().bytes_written > 50_000);
        db.transact(|txn| txn.open_table(ROWS)?.remove(0)).unwrap();
        db.close().unwrap();
        assert_eq!(stored(&options, &disk).unwrap(), rows(1..20, 100, 1));
    });
}
