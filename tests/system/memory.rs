//! Work on ten times the pool stays within the pool. Each test measures a process of its own.
// Only Linux has the file that says how much memory a process has had.
#![cfg(target_os = "linux")]

use std::io::{Read, Write};

use latewood::{Compression, Database, Durability, Options, Policy};
use latewood_tests::child;

use crate::api::write;
use crate::space::{ROWS, put};

const POOL: u64 = 4 << 20;

/// Write buffers, a log record, the page table, and a value or two in flight.
const BESIDE_THE_POOL: u64 = 4864 << 10;

/// Without the program's own code, which comes in as it is first run and grows with every test added.
fn peak_resident_bytes() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let [peak, code] = ["VmHWM:", "RssFile:"].map(|field| {
        let line = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
        line.trim().trim_end_matches(" kB").parse::<u64>().unwrap() << 10
    });
    peak - code
}

fn assert_stays_within_the_pool(work: impl FnOnce(&Database)) {
    child::run_alone(|path| {
        let before = peak_resident_bytes();
        let db = Options::new().cache_size(POOL as usize).create(path).unwrap();
        work(&db);
        let grown = peak_resident_bytes() - before;
        assert!(path.metadata().unwrap().len() >= 10 * POOL);
        assert!(grown < POOL + BESIDE_THE_POOL, "the process grew by {grown} bytes");
    });
}

#[test]
#[cfg_attr(qemu, ignore = "it would measure the emulator's memory")]
fn a_transaction_and_a_scan_of_ten_times_the_pool_stay_within_it() {
    assert_stays_within_the_pool(|db| {
        let rows = 10 * POOL / 500;
        put(db, 0..rows, &[1; 500], Durability::Synced).unwrap();
        // Under a snapshot, so that every page has two versions.
        let old = db.begin_read().unwrap().open_table(ROWS).unwrap();
        put(db, 0..rows, &[2; 500], Durability::Synced).unwrap();
        let is_old = |row: &latewood::Result<latewood::Entry<_, &[u8]>>| {
            row.as_ref().unwrap().value() == [1; 500]
        };
        assert_eq!(old.iter().unwrap().filter(is_old).count() as u64, rows);
    });
}

#[test]
#[cfg_attr(qemu, ignore = "it would measure the emulator's memory")]
fn a_run_of_large_values_ten_times_the_pool_stays_within_it() {
    assert_stays_within_the_pool(|db| {
        let (value, values) = (vec![3; POOL as usize / 10], 102);
        (0..values / 2).for_each(|key| put(db, [key], &value, Durability::Buffered).unwrap());
        put(db, values / 2..values, &value, Durability::Synced).unwrap();
        let rows = db.begin_read().unwrap().open_table(ROWS).unwrap();
        (0..values).for_each(|key| assert!(rows.get(key).unwrap().unwrap().value() == value));
    });
}

#[test]
#[cfg_attr(qemu, ignore = "it would measure the emulator's memory")]
fn a_reader_of_a_live_log_keeps_to_its_cache_and_that_log() {
    const CACHE: u64 = 1 << 20;
    const LOADED: u64 = 200_000;
    const LOGGED: u64 = 20_000;
    let key = |nth: u64| nth.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    if let Some(path) = child::file() {
        let before = peak_resident_bytes();
        let db = Options::new().read_only(true).cache_size(CACHE as usize).open(path).unwrap();
        let rows = db.begin_read().unwrap().open_table(ROWS).unwrap();
        for nth in (0..LOADED + LOGGED).step_by(7) {
            assert!(rows.get(key(nth)).unwrap().unwrap().value() == [u8::from(nth >= LOADED); 150]);
        }
        let (grown, log) = (peak_resident_bytes() - before, LOGGED * 170);
        return assert!(grown < CACHE + log + BESIDE_THE_POOL, "the process grew by {grown} bytes");
    }
    for is_first_format in [false, true] {
        let folder = tempfile::tempdir().unwrap();
        let (path, options) = (folder.path().join("live.lw"), Options::new().dirty_limit(1 << 40));
        let db = options.first_format(is_first_format).create(&path).unwrap();
        put(&db, (0..LOADED).map(key), &[0; 150], Durability::Synced).unwrap();
        let checkpoints = db.counters().checkpoints;
        for first in (LOADED..LOADED + LOGGED).step_by(500) {
            put(&db, (first..first + 500).map(key), &[1; 150], Durability::Buffered).unwrap();
        }
        assert_eq!(db.counters().checkpoints, checkpoints);
        child::run_on(&path);
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
}

#[test]
#[cfg_attr(qemu, ignore = "it would measure the emulator's memory")]
fn decompressed_values_take_only_what_pages_leave_of_the_cache() {
    const CACHE: u64 = 32 << 20;
    const PACKED: latewood::TableDef<u64, &[u8]> = latewood::TableDef::new("packed");
    let value = |key: u64| key.to_le_bytes().repeat(10_000);
    child::run_alone(|path| {
        let before = peak_resident_bytes();
        let db = Options::new().cache_size(CACHE as usize).create(path).unwrap();
        write(&db, |txn| {
            txn.create_table(PACKED, Policy::default())?;
            txn.set_compression(PACKED.name(), Compression::Zstd)?;
            txn.open_table(PACKED)?.extend((0..1000).map(|key| (key, value(key))))
        });
        let read_each_twice = || {
            let packed = db.begin_read().unwrap().open_table(PACKED).unwrap();
            for key in (0..2000).map(|nth| nth / 2) {
                assert!(packed.get(key).unwrap().unwrap().value() == value(key));
            }
            peak_resident_bytes() - before
        };
        let grown = read_each_twice();
        assert!(grown > CACHE * 3 / 4, "values were not kept: the process grew by {grown} bytes");
        put(&db, 0..CACHE / 400, &[1; 500], Durability::Synced).unwrap();
        let grown = read_each_twice();
        assert!(grown < CACHE + 2 * BESIDE_THE_POOL, "the process grew by {grown} bytes");
    });
}

#[test]
#[cfg_attr(qemu, ignore = "it would measure the emulator's memory")]
fn the_longest_value_goes_in_and_comes_out_as_a_stream_in_64_mib() {
    const LEN: u64 = 2 << 30;
    child::run_alone(|path| {
        let db = Options::new().cache_size(16 << 20).create(path).unwrap();
        let mut part = vec![7; 1 << 20];
        let txn = db.begin_write().unwrap();
        let mut rows = txn.open_table(ROWS).unwrap();
        let mut writer = rows.value_writer(0).unwrap();
        for nth in 0..LEN >> 20 {
            part[..8].copy_from_slice(&nth.to_le_bytes());
            writer.write_all(&part).unwrap();
        }
        let refusal = writer.write(b"!").unwrap_err().to_string();
        assert_eq!(refusal, "a value of 2147483649 bytes is over the limit of 2147483648");
        writer.finish().unwrap();
        drop(rows);
        txn.commit().unwrap();

        let rows = db.begin_read().unwrap().open_table(ROWS).unwrap();
        let (mut reader, mut found) = (rows.get_reader(0).unwrap().unwrap(), part.clone());
        for nth in 0..LEN >> 20 {
            part[..8].copy_from_slice(&nth.to_le_bytes());
            reader.read_exact(&mut found).unwrap();
            assert!(found == part, "mebibyte {nth}");
        }
        assert_eq!(reader.read(&mut found).unwrap(), 0);
        if usize::BITS == 32 {
            let error = std::io::Error::from(rows.get(0).map(drop).unwrap_err());
            assert_eq!(error.kind(), std::io::ErrorKind::OutOfMemory, "{error}");
        }
        let peak = peak_resident_bytes();
        assert!(peak < 56 << 20, "the process has {peak} bytes, without its code");
    });
}
