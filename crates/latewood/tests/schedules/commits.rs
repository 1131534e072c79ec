//! Group commit and checkpoints, on a disk that knows what is durable.

use fastrand::Rng;
use latewood::{Durability, Error, Options, TableDef};

use crate::disk::Disk;
use crate::explorer::{explore, together};
use crate::ledger::{Ledger, restless, tight};

#[test]
fn commits_show_in_order_and_synced_ones_only_once_durable() {
    explore(600, |rng| {
        let ledger = Ledger::new(rng, 6);
        let db = ledger.create(&tight());
        let write = |rng: &mut Rng| {
            for _ in 0..2 {
                ledger.commit(&db, rng).unwrap();
                ledger.snapshot(&db);
            }
        };
        let watch = |_: &mut Rng| (0..12).for_each(|_| drop(ledger.snapshot(&db)));
        let sync = |_: &mut Rng| {
            let shown = ledger.shown();
            db.sync().unwrap();
            ledger.promise(shown);
        };
        together(rng, &[&write, &write, &write, &watch, &sync]);
        assert_eq!(ledger.shown(), 6);
        ledger.finish(&db, rng);
    });
}

#[test]
fn a_failed_sync_wakes_every_committer_and_shows_nothing_that_it_lost() {
    explore(500, |rng| {
        let ledger = Ledger::new(rng, 6);
        let db = ledger.create(&if rng.bool() { tight() } else { restless(rng) });
        ledger.disk.state().syncs_before_failure = Some(rng.usize(..4));
        let write = |rng: &mut Rng| {
            match (0..3).try_for_each(|_| ledger.commit(&db, rng)) {
                Ok(()) | Err(Error::Io { .. } | Error::NeedsReopen { .. }) => {}
                Err(other) => panic!("{other}"),
            }
            ledger.read(&db);
        };
        together(rng, &[&write, &write, &write]);
        ledger.assert_cuts_keep_promises(rng);
    });
}

#[test]
fn a_background_checkpoint_holds_one_commit_beside_commits_and_spills() {
    explore(1200, |rng| {
        let ledger = Ledger::new(rng, 40);
        let db = ledger.create(&restless(rng));
        let write = |rng: &mut Rng| (0..4).for_each(|_| ledger.commit(&db, rng).unwrap());
        let spill = |rng: &mut Rng| (0..2).for_each(|_| ledger.roll_back(&db, rng));
        let read = |_: &mut Rng| (0..3).for_each(|_| ledger.read(&db));
        together(rng, &[&write, &write, &spill, &read]);
        ledger.finish(&db, rng);
    });
}

#[test]
fn an_explicit_checkpoint_makes_every_commit_before_it_durable() {
    explore(400, |rng| {
        let ledger = Ledger::new(rng, 6);
        let db = ledger.create(&tight());
        let write = |rng: &mut Rng| (0..2).for_each(|_| ledger.commit(&db, rng).unwrap());
        let checkpoint = |_: &mut Rng| {
            let shown = ledger.shown();
            db.checkpoint().unwrap();
            ledger.promise(shown);
        };
        write(rng);
        together(rng, &[&write, &checkpoint]);
        checkpoint(rng);
        ledger.finish(&db, rng);
    });
}

#[test]
fn compacting_and_checking_go_on_beside_commits() {
    explore(200, |rng| {
        let ledger = Ledger::new(rng, 40);
        let db = ledger.create(&restless(rng));
        let write = |rng: &mut Rng| (0..10).for_each(|_| ledger.commit(&db, rng).unwrap());
        let compact = |_: &mut Rng| match db.compact(|_| {}) {
            Ok(()) | Err(Error::SnapshotOpen { .. }) => {}
            Err(other) => panic!("{other}"),
        };
        let check = |_: &mut Rng| db.check().unwrap();
        // An old snapshot makes the file grow, so that there are pages to move.
        let old = ledger.snapshot(&db);
        write(rng);
        drop(old);
        together(rng, &[&write, &compact, &check]);
        ledger.finish(&db, rng);
    });
}

#[test]
fn a_disk_that_fills_during_a_background_checkpoint_has_room_for_recovery() {
    const VALUES: TableDef<u32, &[u8]> = TableDef::new("values");
    const BATCH: u32 = 30;
    explore(100, |rng| {
        let disk = Disk::default();
        disk.state().capacity = Some(rng.u64(150..400) * 4096);
        let options = Options::new().log_limit(1 << 20).dirty_limit(80 * 4096);
        let db = options.create_in(disk.clone()).unwrap();
        // Each entry is logged in half the room that its page takes.
        let insert = |batch: u32| {
            let mut txn = db.begin_write()?;
            txn.set_durability(Durability::Buffered);
            for key in batch * BATCH..(batch + 1) * BATCH {
                txn.open_table(VALUES)?.insert(key, &[7; 2100][..])?;
            }
            txn.commit()
        };
        let stored = (0..1000).take_while(|&batch| insert(batch).is_ok()).count() as u64;
        assert!(stored < 1000, "the disk never filled");
        drop(db);
        let db = options.create_in(disk).unwrap();
        assert!(
            db.begin_read().unwrap().open_table(VALUES).unwrap().len() >= stored * u64::from(BATCH)
        );
    });
}
