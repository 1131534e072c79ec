//! What is logged, and what becomes of a log that has lost a part.

use latewood::{
    Database, Durability, Error, MemoryStorage, Options, Place, Secret, TableDef, WriteTransaction,
};
use latewood_tests::format::Layout;

use crate::space::{ROWS, put};

type Sweep = fn(&WriteTransaction) -> latewood::Result<()>;

/// Each with the tables that it leaves of 2,000 rows, and their lengths.
const SWEEPS: [(Sweep, &[(&str, u64)]); 5] = [
    (|txn| txn.open_table(ROWS)?.remove_range(100..300).map(drop), &[("rows", 1_800)]),
    (|txn| txn.open_table(ROWS)?.clear(), &[("rows", 0)]),
    (|txn| txn.delete_table("rows").map(drop), &[]),
    (|txn| txn.rename_table("rows", "old"), &[("old", 2_000)]),
    (
        |txn| {
            txn.open_table(ROWS)?.remove_range(..=999)?;
            txn.rename_table("rows", "old")?;
            txn.open_table(TableDef::<u8, u8>::new("rows"))?.insert(1, 1).map(drop)
        },
        &[("old", 1_000), ("rows", 1)],
    ),
];

fn loaded(options: &Options) -> (MemoryStorage, Database) {
    let storage = MemoryStorage::new();
    let db = options.create_in(storage.clone()).unwrap();
    put(&db, 0..2_000, &[0; 100], Durability::Synced).unwrap();
    db.checkpoint().unwrap();
    (storage, db)
}

#[test]
fn removing_ranges_and_deleting_and_renaming_tables_cost_a_few_bytes_and_no_sync() {
    for (sweep, expected) in SWEEPS {
        for is_first_format in [false, true] {
            let (storage, db) = loaded(&Options::new().first_format(is_first_format));
            // The first record makes room for the log.
            put(&db, [0], &[0; 100], Durability::Buffered).unwrap();
            let (mut txn, before) = (db.begin_write().unwrap(), db.counters());
            txn.set_durability(Durability::Buffered);
            sweep(&txn).unwrap();
            txn.commit().unwrap();
            let (cost, file) = (db.counters() - before, storage.to_vec());
            assert_eq!(cost.syncs, if is_first_format { 3 } else { 0 });
            assert!(is_first_format || Layout::of(&file).fragments[1].len() < 150);

            for is_read_only in [true, false] {
                let killed = Options::new()
                    .read_only(is_read_only)
                    .create_in(MemoryStorage::from(file.clone()))
                    .unwrap();
                let tables = killed.begin_read().unwrap().list_tables().unwrap();
                assert_eq!(
                    Vec::from_iter(tables.iter().map(|table| (&*table.name, table.entries))),
                    expected
                );
                killed.check().unwrap();
            }
        }
    }
}

#[test]
fn each_of_those_conflicts_with_a_transaction_that_read_what_it_removed() {
    for (sweep, _) in SWEEPS {
        let (_, db) = loaded(&Options::new());
        let racer = db.begin_concurrent().unwrap();
        racer.open_table(ROWS).unwrap().insert(200, &b"raced"[..]).unwrap();
        crate::api::write(&db, sweep);
        assert!(matches!(racer.commit(), Err(Error::Conflict { .. })));
    }
}

#[test]
fn salvage_reports_the_losses_of_a_table_under_the_name_that_the_log_gives_it() {
    let ((storage, db), folder) = (loaded(&Options::new()), tempfile::tempdir().unwrap());
    crate::api::write(&db, SWEEPS[4].0);
    let (mut file, from) = (storage.to_vec(), folder.path().join("from.lw"));
    let last_leaf = Layout::of(&file).pages[0].clone();
    file[last_leaf.start] ^= 1;
    std::fs::write(&from, file).unwrap();
    let report = Options::new().salvage(&from, folder.path().join("to.lw"), drop).unwrap();
    let losses = Vec::from_iter(report.tables.iter().map(|table| (&*table.name, table.lost.len())));
    assert_eq!(losses, [("old", 1), ("rows", 0)]);
}

#[test]
fn an_extent_of_the_log_that_is_lost_whole_is_not_taken_for_its_end() {
    // Each extent has two blocks, and each commit takes one.
    let (storage, db) = loaded(&Options::new().log_limit(64 << 10));
    (0..12).for_each(|key| put(&db, [key], b"new", Durability::Synced).unwrap());
    let sound = storage.to_vec();
    let fragments = Layout::of(&sound).fragments;
    assert_eq!(fragments.len(), 12);
    for extent in fragments.chunks(2).take(5) {
        let mut file = sound.clone();
        file[extent[0].start..extent[1].end].fill(0);
        let opened = Options::new().create_in(MemoryStorage::from(file));
        assert!(matches!(opened, Err(Error::Damaged { place: Place::Log, .. })), "{opened:?}");
    }
}

/// A large commit leaves no record, so nothing but the salt shows that the records after it need it.
#[test]
fn records_are_not_replayed_on_a_checkpoint_that_lacks_a_commit_before_them() {
    let secret = Options::new().secret(Secret::key(&[1; 32]));
    for options in [Options::new(), Options::new().first_format(true), secret] {
        let (storage, db) = loaded(&options);
        let mut file = storage.to_vec();
        put(&db, [1], &vec![1; 2 << 20], Durability::Synced).unwrap();
        let before = storage.to_vec();
        put(&db, [2], b"later", Durability::Synced).unwrap();
        let after = storage.to_vec();
        let logged = (0..before.len()).filter(|&at| before[at] != after[at]);
        logged.for_each(|at| file[at] = after[at]);

        let db = options.create_in(MemoryStorage::from(file)).unwrap();
        let rows = db.begin_read().unwrap().open_table(ROWS).unwrap();
        assert_eq!([1, 2].map(|key| rows.get(key).unwrap().unwrap().value().len()), [100, 100]);
    }
}
