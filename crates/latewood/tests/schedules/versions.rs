//! Snapshots beside a writer, in a pool so small that every thread evicts the others' pages.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use fastrand::Rng;
use latewood::TableDef;

use crate::explorer::{explore, together, wait_for_disk};
use crate::ledger::{Ledger, NUMBER, restless, tight};

#[test]
fn snapshots_stay_whole_while_the_writer_commits_rolls_back_and_evicts() {
    explore(400, |rng| {
        let ledger = Ledger::new(rng, 40);
        let db = ledger.create(&tight());
        let write = |rng: &mut Rng| {
            for _ in 0..5 {
                match rng.u8(..3) {
                    0 => ledger.roll_back(&db, rng),
                    _ => ledger.commit(&db, rng).unwrap(),
                }
            }
        };
        let read = |_: &mut Rng| (0..3).for_each(|_| ledger.read(&db));
        let read_late = |rng: &mut Rng| {
            let mut snapshots = Vec::new();
            for _ in 0..3 {
                snapshots.push(ledger.snapshot(&db));
                ledger.assert_whole(&snapshots[0]);
            }
            rng.shuffle(&mut snapshots);
            snapshots.into_iter().for_each(|snapshot| _ = ledger.assert_whole(&snapshot));
        };
        together(rng, &[&write, &read, &read_late]);
        ledger.finish(&db, rng);
    });
}

#[test]
fn pages_are_read_whole_while_checkpoints_write_and_clean_their_patches() {
    let totals = Arc::new((AtomicU64::new(0), AtomicU64::new(0)));
    let counted = Arc::clone(&totals);
    explore(100, move |rng| {
        let ledger = Ledger::new(rng, 60);
        let db = ledger.create(&restless(rng));
        let write = |rng: &mut Rng| (0..12).for_each(|_| ledger.commit(&db, rng).unwrap());
        let read_twice = |_: &mut Rng| {
            let snapshot = ledger.snapshot(&db);
            (0..2).for_each(|_| _ = ledger.assert_whole(&snapshot));
            ledger.read(&db);
        };
        together(rng, &[&write, &read_twice, &read_twice]);
        counted.0.fetch_add(db.counters().patches_written, Relaxed);
        counted.1.fetch_add(db.counters().patches_applied, Relaxed);
        ledger.finish(&db, rng);
    });
    assert!(totals.0.load(Relaxed) > 0 && totals.1.load(Relaxed) > 0, "no schedule had a patch");
}

#[test]
fn a_reader_that_glances_at_a_draft_is_not_given_the_next_page_in_its_frame() {
    explore(600, |rng| {
        let ledger = Ledger::new(rng, 40);
        let db = ledger.create(&tight());
        let scribble = |_: &mut Rng| {
            for _ in 0..3 {
                let txn = db.begin_write().unwrap();
                txn.open_table(NUMBER).unwrap().insert(0, 1).unwrap();
                ledger.read(&db);
                txn.rollback();
                ledger.read(&db);
            }
        };
        let glance = |_: &mut Rng| {
            let number = db.begin_read().unwrap().open_table(NUMBER).unwrap();
            (0..200).for_each(|_| assert_eq!(number.get(0).unwrap().unwrap().value(), 0));
        };
        together(rng, &[&scribble, &glance, &glance, &|_| ledger.read(&db)]);
    });
}

#[test]
fn a_snapshot_that_begins_as_the_writer_takes_a_frame_does_not_see_it_change() {
    explore(1_000, |rng| {
        let (ledger, changing) = (Ledger::new(rng, 4), shuttle::sync::Mutex::new(()));
        let db = ledger.create(&tight());
        let scribble = |_: &mut Rng| {
            for _ in 0..30 {
                let txn = db.begin_write().unwrap();
                let mut number = txn.open_table(NUMBER).unwrap();
                let _changing = changing.lock();
                number.insert(0, 1).unwrap();
            }
        };
        let glance = |_: &mut Rng| {
            for _ in 0..30 {
                wait_for_disk();
                let number = db.begin_read().unwrap().open_table(NUMBER).unwrap();
                let found = number.get(0).unwrap().unwrap();
                drop(changing.lock());
                assert_eq!(found.value(), 0);
            }
        };
        together(rng, &[&scribble, &glance]);
    });
}

#[test]
fn pages_that_are_spilled_early_race_with_changes_evictions_and_a_checkpoint() {
    const VALUES: TableDef<u8, &[u8]> = TableDef::new("values");
    explore(300, |rng| {
        let ledger = Ledger::new(rng, 40);
        ledger.disk.state().can_allocate = true;
        let options = restless(rng).cache_size(512 << rng.u8(4..8));
        let db = ledger.create(&options);
        let expected = |key: u8| vec![key; if key.is_multiple_of(16) { 2000 } else { 100 }];
        let load = |rng: &mut Rng| {
            ledger.commit(&db, rng).unwrap();
            let txn = db.begin_write().unwrap();
            let mut values = txn.open_table(VALUES).unwrap();
            for keys in [0..60, 60..80, 80..100] {
                for key in keys.clone() {
                    values.insert(key, &vec![!key; expected(key).len()][..]).unwrap();
                }
                keys.rev().for_each(|key| _ = values.insert(key, &expected(key)[..]).unwrap());
            }
            drop(values);
            txn.commit().unwrap();
        };
        together(rng, &[&load, &|_| (0..3).for_each(|_| ledger.read(&db))]);
        let copy = options.create_in(ledger.disk.cut().remains(rng)).unwrap();
        copy.check().unwrap();
        let values = copy.begin_read().unwrap().open_table(VALUES).unwrap();
        (0..100)
            .for_each(|key| assert_eq!(values.get(key).unwrap().unwrap().value(), expected(key)));
    });
}

#[test]
fn a_reader_waits_for_no_transaction_sync_or_checkpoint() {
    explore(150, |rng| {
        let ledger = Ledger::new(rng, 40);
        let db = ledger.create(&restless(rng));
        let write = |rng: &mut Rng| (0..3).for_each(|_| ledger.commit(&db, rng).unwrap());
        // Whoever reaches a sync stays in it until the read is done, so waiting is a deadlock.
        let read = |_: &mut Rng| {
            for _ in 0..3 {
                let _stalled = ledger.disk.stall.lock();
                ledger.read(&db);
                db.stats().unwrap();
            }
        };
        together(rng, &[&write, &write, &read]);
    });
}
