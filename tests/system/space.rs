//! The file does not grow without cause, and free space costs nothing.

use latewood::{Counters, Database, Durability, Options, Storage, TableDef};
use latewood_tests::disk::SimDisk;
use latewood_tests::seeds::for_each;
use latewood_tests::session::Session;
use latewood_tests::workload::{Step, Workload};

use crate::api::write;

pub(crate) const ROWS: TableDef<u64, &[u8]> = TableDef::new("rows");

fn options() -> Options {
    Options::new()
        .cache_size(256 << 10)
        .log_limit(128 << 10)
        .dirty_limit(128 << 10)
        .background_checkpoints(false)
}

pub(crate) fn put(
    db: &Database,
    keys: impl IntoIterator<Item = u64>,
    value: &[u8],
    durability: Durability,
) -> latewood::Result<()> {
    let mut txn = db.begin_write()?;
    txn.set_durability(durability);
    let mut rows = txn.open_table(ROWS)?;
    keys.into_iter().try_for_each(|key| rows.insert(key, value).map(drop))?;
    drop(rows);
    txn.commit()
}

/// The number of rows in the last commit.
pub(crate) fn count(db: &Database) -> latewood::Result<u64> {
    Ok(db.begin_read()?.open_table(ROWS)?.len())
}

fn with_rows(count: u64, value_len: usize) -> (SimDisk, Database) {
    let disk = SimDisk::empty(0);
    let db = options().create_in(disk.clone()).unwrap();
    put(&db, 0..count, &vec![0; value_len], Durability::Synced).unwrap();
    (disk, db)
}

/// The first third of the rounds must reach the size that the file then keeps, give or take a tenth.
#[track_caller]
fn assert_plateau(disk: &SimDisk, rounds: u64, mut round: impl FnMut(u64)) -> u64 {
    let sizes = Vec::from_iter((0..rounds).map(|number| (round(number), disk.size().unwrap()).1));
    let (early, late) = sizes.split_at(sizes.len() / 3);
    let (early, late) = (*early.iter().max().unwrap(), *late.iter().max().unwrap());
    assert!(late <= early + early / 10, "the file went on from {early} to {late} bytes");
    late
}

fn churn(db: &Database, round: u64) {
    let keys = (0..5).map(|nth| (round * 5 + nth) * 7919 % 5000);
    put(db, keys, &[round as u8; 100], Durability::Buffered).unwrap();
}

fn cost(db: &Database, work: impl FnOnce()) -> Counters {
    let before = db.counters();
    work();
    db.counters() - before
}

#[test]
#[cfg_attr(any(qemu, target_os = "wasi"), ignore = "too slow in an emulator")]
fn a_hundred_thousand_unsynced_overwrites_reach_a_plateau() {
    let (disk, db) = with_rows(5, 8);
    let size = assert_plateau(&disk, 100_000, |round| {
        put(&db, [round % 5], &round.to_le_bytes(), Durability::Buffered).unwrap();
    });
    assert!(size < 512 << 10, "{size}");
}

#[test]
fn churn_under_one_old_snapshot_costs_one_old_copy() {
    let (disk, db) = with_rows(5000, 100);
    let (old, loaded) = (db.begin_read().unwrap(), disk.size().unwrap());
    let size = assert_plateau(&disk, 1500, |round| churn(&db, round));
    assert!(size < 2 * loaded + (512 << 10), "{size} from {loaded}");
    let rows = old.open_table(ROWS).unwrap().into_range(..);
    assert_eq!(rows.filter(|row| row.as_ref().unwrap().value() == [0; 100]).count(), 5000);
}

#[test]
fn churn_under_snapshots_that_always_overlap_reaches_a_plateau() {
    let (disk, db) = with_rows(5000, 100);
    let mut snapshots = [None, None, None];
    assert_plateau(&disk, 1500, |round| {
        snapshots[round as usize % 3] = Some(db.begin_read().unwrap());
        churn(&db, round);
    });
}

#[test]
fn space_that_was_freed_or_spilled_to_before_a_crash_is_reused_after_it() {
    let (mut rng, (mut disk, mut db)) = (fastrand::Rng::with_seed(0), with_rows(5000, 100));
    let loaded = disk.size().unwrap();
    for round in 1..10 {
        write(&db, |txn| txn.open_table(ROWS)?.clear());
        let txn = db.begin_write().unwrap();
        (0..5000)
            .for_each(|key| _ = txn.open_table(ROWS).unwrap().insert(key, &[0; 100][..]).unwrap());
        let mut volume = disk.volume();
        volume.cut_power(&mut rng);
        disk = SimDisk::new(volume, round);
        db = options().create_in(disk.clone()).unwrap();
        put(&db, 0..5000, &[round as u8; 100], Durability::Synced).unwrap();
        assert!(disk.size().unwrap() <= loaded + (128 << 10), "{:?} from {loaded}", disk.size());
    }
}

#[test]
fn after_a_mass_delete_a_one_key_commit_writes_no_more_than_before() {
    let (_, db) = with_rows(50_000, 100);
    let one_key = |stamp| {
        // The first makes room for the log.
        put(&db, [0], &[0; 100], Durability::Synced).unwrap();
        let logged = cost(&db, || put(&db, [0], &[stamp; 100], Durability::Synced).unwrap());
        let by_checkpoint = |txn: &latewood::WriteTransaction| {
            txn.open_table(ROWS)?.shared()?.insert(0, &[9; 100][..])
        };
        [logged, cost(&db, || _ = write(&db, by_checkpoint))].map(|cost| cost.bytes_written)
    };
    let before = one_key(1);
    write(&db, |txn| txn.open_table(ROWS)?.retain(|key, _| key / 500 % 10 == 0));
    let after = one_key(2);
    assert!(after[0] <= before[0] && after[1] <= before[1], "{after:?} against {before:?}");
}

#[test]
fn large_values_fill_scattered_free_slots_at_no_more_cost() {
    let costs = [|key| key < 500, |key| key % 2 == 0].map(|keeps: fn(u64) -> bool| {
        let (disk, db) = with_rows(1000, 4000);
        write(&db, |txn| txn.open_table(ROWS)?.retain(|key, _| keeps(key)));
        // So that both look the table up afresh.
        db.begin_write().unwrap().rollback();
        let size = disk.size().unwrap();
        let cost =
            cost(&db, || put(&db, 2000..2003, &vec![1; 500_000], Durability::Synced).unwrap());
        assert_eq!(disk.size().unwrap(), size, "the free slots went unused");
        [cost.bytes_written, cost.bytes_read + (64 << 10), cost.page_writes, cost.syncs]
    });
    for (together, scattered) in costs[0].into_iter().zip(costs[1]) {
        assert!(scattered <= together + together / 10, "{costs:?}");
    }
}

#[test]
fn a_finished_compaction_never_leaves_a_larger_file() {
    for_each(0..60, |seed| {
        let (Workload { setup, steps }, disk) = (Workload::seeded(seed, 400), SimDisk::empty(seed));
        let mut session = Session::new(&setup, &disk);
        session.run(&steps);
        session.close();
        for _ in 0..2 {
            let before = disk.size().unwrap();
            session.run(&[Step::Compact]);
            assert!(
                disk.size().unwrap() <= before,
                "{:?} from {before} with {setup:?}",
                disk.size()
            );
        }
        session.verify();
    });
}

/// With no snapshot open, a page that the file has is changed in its own frame.
#[test]
fn rewriting_pages_takes_no_second_frame_and_still_hides_the_changes() {
    let db = Options::new().cache_size(1 << 20).in_memory().unwrap();
    put(&db, 0..7_000, &[1; 100], Durability::Synced).unwrap();
    db.checkpoint().unwrap();
    let is_as_committed = || {
        let rows = db.begin_read().unwrap().open_table(ROWS).unwrap().into_range(..);
        rows.filter(|row| row.as_ref().unwrap().value() == [1; 100]).count() == 7_000
    };
    assert!(is_as_committed());
    let (txn, before) = (db.begin_write().unwrap(), db.counters());
    let mut rows = txn.open_table(ROWS).unwrap();
    (0..7_000).for_each(|key| assert!(rows.insert(key, &[2; 100][..]).unwrap()));
    assert_eq!((db.counters() - before).cache_evictions, 0);
    assert!(is_as_committed());
    drop(rows);
    txn.rollback();
    assert!(is_as_committed());
}
