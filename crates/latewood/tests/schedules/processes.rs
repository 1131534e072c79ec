//! A reader that shares only the file with the writer. The locks belong to an opening of the file,
//! so two openings in one process meet exactly as two processes do.
#![cfg(all(target_os = "linux", target_pointer_width = "64"))]

use fastrand::Rng;

use crate::explorer::{explore, together};
use crate::ledger::{Ledger, restless};

#[test]
fn another_opening_reads_whole_commits_while_the_writer_checkpoints_and_restarts() {
    explore(300, |rng| {
        // Real syncs would take most of the time, and nothing here cuts the power.
        let directory = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        let (path, options) = (directory.path().join("ledger.lw"), restless(rng));
        let ledger = Ledger::new(rng, 20);
        drop(ledger.start(options.create(&path).unwrap()));
        let write = |rng: &mut Rng| {
            for _ in 0..2 {
                let db = options.open(&path).unwrap();
                (0..5).for_each(|_| ledger.commit(&db, rng).unwrap());
            }
        };
        let follower = options.clone().read_only(true).open(&path).unwrap();
        let read = |_: &mut Rng| (0..4).for_each(|_| ledger.read(&follower));
        let open_and_check = |_: &mut Rng| {
            for _ in 0..2 {
                options.clone().read_only(true).open(&path).unwrap().check().unwrap();
            }
        };
        together(rng, &[&write, &read, &read, &open_and_check]);
        ledger.read(&follower);
    });
}
