//! Checkpoints whose pages are written by two threads.

use latewood::{Database, Durability, Error, Options, Result, Secret};
use latewood_tests::disk::{Fault, SimDisk, Volume};
use latewood_tests::seeds::for_each;

use crate::space::{ROWS, put};
use crate::stalling::{Checkpoint, Stalling};

/// About 2,000 pages.
const KEYS: u64 = 8_000;

fn value(round: u8) -> [u8; 100] {
    std::array::from_fn(|index| if index == 0 { round } else { 0 })
}

/// The rounds of the first and the last row. Every row must have one of them, the later first.
fn rounds(db: &Database) -> Result<[u8; 2]> {
    db.check()?;
    let rows = db.begin_read()?.open_table(ROWS)?.into_range(..);
    let found = rows.map(|row| Ok(row?.value()[0])).collect::<Result<Vec<_>>>()?;
    assert!(found.len() == KEYS as usize && found.iter().rev().is_sorted());
    assert!(found.chunk_by(u8::eq).count() <= 2);
    Ok([found[0], found[found.len() - 1]])
}

fn rounds_after_a_cut(options: &Options, mut volume: Volume, seed: u64) -> [u8; 2] {
    volume.cut_power(&mut fastrand::Rng::with_seed(seed));
    rounds(&options.create_in(SimDisk::new(volume, seed)).unwrap()).unwrap()
}

fn small_pages() -> Options {
    Options::new().page_size(512).dirty_limit(1900 * 512)
}

/// Round 1 has been committed, and its checkpoint has stopped at its first write.
fn behind_a_stalled_checkpoint() -> (Stalling, Database) {
    let disk = Stalling::new();
    let db = small_pages().create_in(disk.clone()).unwrap();
    put(&db, 0..KEYS, &value(0), Durability::Synced).unwrap();
    db.checkpoint().unwrap();
    disk.stall(|| put(&db, 0..KEYS, &value(1), Durability::Synced).unwrap());
    (disk, db)
}

/// Nearly makes the next checkpoint due.
fn outrun(db: &Database) -> Result<()> {
    put(db, 0..KEYS * 7 / 8, &value(2), Durability::Synced)
}

#[test]
fn a_commit_that_outruns_the_checkpoint_writes_pages_for_it() {
    let (disk, db) = behind_a_stalled_checkpoint();
    let before = db.counters();
    disk.0.record();
    outrun(&db).unwrap();
    let work = db.counters() - before;
    assert!(work.patches_written > 0 && work.checkpoints == 0, "{work:?}");
    let unpromised = disk.0.take_recording();
    disk.set(Checkpoint::Free);
    db.checkpoint().unwrap();
    assert_eq!(rounds(&db).unwrap(), [2, 1]);
    disk.0.assert_no_breach();

    for (moments, least) in [(unpromised, 1), (disk.0.take_recording(), 2)] {
        for_each(0..8, |seed| {
            let volume = moments[seed as usize % 8 * moments.len() / 8].0.clone();
            let [first, last] = rounds_after_a_cut(&small_pages(), volume, seed);
            assert!(first >= least && last == 1, "rounds {first} and {last}");
        });
    }
}

#[test]
fn a_failure_while_it_does_stops_the_checkpoint_and_loses_nothing() {
    // The commit reads nothing from the file, but making patches for a page that changed so often does.
    let (disk, db) = behind_a_stalled_checkpoint();
    disk.set(Checkpoint::StalledAndFailingAfterRead);
    let error = outrun(&db).unwrap_err();
    assert!(matches!(error, Error::NeedsReopen { .. }), "{error}");
    disk.set(Checkpoint::Free);
    drop(db);
    assert_eq!(disk.0.writes_since_harm(), Some(1), "only the one that was stalled");
    let [first, last] = rounds_after_a_cut(&small_pages(), disk.0.volume(), 0);
    assert!(first >= 1 && last == 1, "rounds {first} and {last}");
}

#[test]
fn a_failure_while_two_threads_seal_a_large_commit_loses_nothing() {
    let options = Options::new().secret(Secret::key(&[1; 32])).page_size(1024).log_limit(64 << 10);
    let disk = SimDisk::empty(1);
    let db = options.create_in(disk.clone()).unwrap();
    put(&db, 0..KEYS, &value(0), Durability::Synced).unwrap();
    db.close().unwrap();
    for_each(0..12, |seed| {
        let disk = SimDisk::new(disk.volume(), seed);
        let db = options.create_in(disk.clone()).unwrap();
        let txn = db.begin_write().unwrap();
        let rows = (0..KEYS).map(|key| (key, [1; 100].to_vec()));
        txn.open_table(ROWS).unwrap().extend(rows).unwrap();
        disk.arm(1 << (seed % 12), Fault::Fails);
        let outcome = txn.commit();
        assert!(matches!(outcome, Ok(()) | Err(Error::Io { .. } | Error::NeedsReopen { .. })));
        disk.assert_no_breach();
        let found = rounds_after_a_cut(&options, disk.volume(), seed);
        assert!(found == [1, 1] || found == [0, 0] && outcome.is_err(), "{found:?}, {outcome:?}");
        assert_eq!(outcome.is_err(), disk.writes_since_harm().is_some());
    });
}
