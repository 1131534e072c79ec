//! Snapshots beside a writer, in a pool so small that every thread evicts the others' pages.

use fastrand::Rng;

use crate::explorer::{explore, together};
use crate::ledger::{Ledger, restless, tight};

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
