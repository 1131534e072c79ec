//! With `background_checkpoints(false)`, nothing starts a thread.

use std::thread;

use latewood::{Options, Secret, TableDef};
use latewood_tests::child;

const VALUES: TableDef<u32, &[u8]> = TableDef::new("values");

/// Threads are numbered in the order in which they are made.
fn next_thread_number() -> u64 {
    let id = format!("{:?}", thread::spawn(|| thread::current().id()).join().unwrap());
    id.trim_matches(|c: char| !c.is_ascii_digit()).parse().unwrap()
}

fn threads_started_by<T>(work: impl FnOnce() -> latewood::Result<T>) -> u64 {
    let before = next_thread_number();
    work().unwrap();
    next_thread_number() - before - 1
}

#[test]
fn a_large_encrypted_file_is_loaded_copied_and_salvaged_without_a_thread() {
    child::run_alone(|path| {
        for has_threads in [true, false] {
            let name = |role: &str| path.with_extension(format!("{role}-{has_threads}"));
            let options =
                Options::new().secret(Secret::key(&[1; 32])).background_checkpoints(has_threads);
            let db = options.create(name("source")).unwrap();
            let load = threads_started_by(|| {
                db.transact(|txn| {
                    let mut values = txn.open_table(VALUES)?;
                    (0..20_000).try_for_each(|key| values.insert(key, &[7; 1000][..]).map(drop))
                })
            });
            let backup = threads_started_by(|| db.backup(name("backup"), |_| ()));
            db.close().unwrap();
            let salvage =
                threads_started_by(|| options.salvage(name("source"), name("salvaged"), |_| ()));
            assert_eq!([load, backup, salvage].map(|count| count > 0), [has_threads; 3]);
        }
    });
}
