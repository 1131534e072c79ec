//! A checkpoint that runs in the background has been promised its room, and no writer can take that.

use latewood::{Database, Durability, Options, Storage, TableDef};

use crate::api::write;
use crate::space::{ROWS, count, put};
use crate::stalling::{Checkpoint, Stalling};

const OLD: TableDef<u64, &[u8]> = TableDef::new("old");

fn stall_on_a_full_disk(disk: &Stalling, commit: impl FnOnce()) {
    disk.stall(commit);
    disk.0.limit(disk.0.size().unwrap());
}

fn assert_finishes(disk: &Stalling, db: Database, rows: u64) {
    disk.set(Checkpoint::Free);
    db.close().unwrap();
    assert_eq!(count(&Options::new().create_in(disk.0.clone()).unwrap()).unwrap(), rows);
}

/// Spills pages until there is no room for more, and keeps that room while the checkpoint ends.
fn fill_with_spills(disk: &Stalling, db: &Database) {
    let (txn, ended) = (db.begin_write().unwrap(), db.counters().checkpoints);
    let mut rows = txn.open_table(ROWS).unwrap();
    (1 << 20..).try_for_each(|key| rows.insert(key, &[2; 100][..]).map(drop)).unwrap_err();
    disk.set(Checkpoint::Free);
    while db.counters().checkpoints == ended {
        db.sync().unwrap();
        std::thread::yield_now();
    }
}

#[test]
fn a_large_transaction_cannot_take_the_room_of_a_running_checkpoint() {
    let disk = Stalling::new();
    let options = Options::new().cache_size(2 << 20).dirty_limit(512 << 10);
    let db = options.create_in(disk.clone()).unwrap();
    stall_on_a_full_disk(&disk, || put(&db, 0..3_000, &[1; 300], Durability::Buffered).unwrap());
    fill_with_spills(&disk, &db);
    assert_finishes(&disk, db, 3_000);
}

/// A freed page takes no slot, but changes its leaf of the page table, which does.
#[test]
fn nor_the_room_of_one_that_frees_many_pages() {
    for (page_size, rows) in [(4096, 8_000), (512, 10)] {
        let disk = Stalling::new();
        let options =
            Options::new().page_size(page_size).cache_size(2 << 20).dirty_limit(512 << 10);
        let db = options.create_in(disk.clone()).unwrap();
        write(&db, |txn| txn.open_table(OLD)?.insert(0, &vec![1; 12 << 20][..]));
        db.checkpoint().unwrap();
        stall_on_a_full_disk(&disk, || {
            write(&db, |txn| {
                let mut table = txn.open_table(ROWS)?;
                (0..rows).try_for_each(|key| table.insert(key, &[1; 100][..]).map(drop))?;
                txn.delete_table(OLD.name()).map(drop)
            })
        });
        fill_with_spills(&disk, &db);
        assert_finishes(&disk, db, rows);
    }
}

#[test]
fn nor_can_the_log_take_it_for_a_moment() {
    let disk = Stalling::new();
    let options = Options::new().dirty_limit(3 << 20).log_limit(64 << 20);
    let db = options.create_in(disk.clone()).unwrap();
    stall_on_a_full_disk(&disk, || {
        (0..4).for_each(|nth| {
            put(&db, nth * 3_000..(nth + 1) * 3_000, &[1; 300], Durability::Buffered).unwrap();
        });
    });
    disk.set(Checkpoint::StalledUntilRefusal);
    while disk.state() != Checkpoint::Free {
        put(&db, [0; 3_000], &[2; 300], Durability::Buffered).unwrap();
    }
    assert_finishes(&disk, db, 12_000);
}
