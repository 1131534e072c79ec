//! Encrypted files: what they give away, and what can be done to them unnoticed.

use std::collections::{HashMap, HashSet};
use std::io;
use std::sync::Arc;

use latewood::{
    Database, Durability, Error, MemoryStorage, Options, Policy, Result, Secret, Storage,
};
use latewood_tests::crash::{Explorer, record};
use latewood_tests::disk::{BLOCK, SimDisk};
use latewood_tests::fuzz::{Tampering, Target};
use latewood_tests::model::{Model, table};
use latewood_tests::sealed::{ENVELOPE, FileKey, KEY};
use latewood_tests::seeds;
use latewood_tests::workload::{Setup, Workload};
use parking_lot::Mutex;

use crate::space::{ROWS, put};

const TABLE: &str = "confidential table";

fn options() -> Options {
    let options = Options::new().secret(Secret::key(&KEY)).background_checkpoints(false);
    options.cache_size(64 << 10).log_limit(256 << 10)
}

fn other() -> Secret {
    Secret::key(&[2; 32])
}

fn model(db: &Database) -> Result<Model> {
    Model::read(&db.begin_read()?)
}

type Writes = Arc<Mutex<Vec<(u64, Vec<u8>)>>>;

/// A simulated disk, and a note of every write to it.
struct Tapped(SimDisk, Writes);

impl Storage for Tapped {
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        let count = self.0.write_at(bytes, offset)?;
        self.1.lock().push((offset, bytes[..count].to_vec()));
        Ok(count)
    }

    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.0.read_at(buffer, offset)
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.0.resize(size)
    }

    fn allocate(&self, size: u64) -> io::Result<()> {
        self.0.allocate(size)
    }

    fn sync(&self) -> io::Result<()> {
        self.0.sync()
    }
}

fn change(db: &Database, keys: impl Iterator<Item = u32>, repeats: usize) -> Result<()> {
    let txn = db.begin_write()?;
    let entry = |n| (format!("{n:05} confidential key"), "confidential value".repeat(repeats));
    txn.open_table(table(TABLE))?
        .extend(keys.map(entry).map(|(k, v)| (k.into_bytes(), v.into_bytes())))?;
    txn.commit()
}

/// Has the log, spills, blobs, patches and compaction all write, and leaves commits in the log.
fn work(db: &Database) -> Result<()> {
    change(db, 0..3000, 1)?;
    change(db, 5000..5004, 2000)?;
    db.compact(drop)?;
    change(db, (0..3000).step_by(200), 2)?;
    db.checkpoint()?;
    assert!(db.counters().patches_written > 0 && db.counters().cache_evictions > 0);
    (0..5).try_for_each(|key| change(db, key..key + 1, 3))
}

/// Every write of a database and its copies: the same work from the same state again and again, as after a
/// crash that lost it or in a copy of the file. A backup and a stream count as writes after the superblocks.
fn everything_written(options: &Options) -> Result<Vec<(u64, Vec<u8>)>> {
    let (disk, writes) = (SimDisk::empty(0), Writes::default());
    let db = options.create_in(Tapped(disk.clone(), writes.clone()))?;
    work(&db)?;
    // Only a disk with an odd seed takes early spills.
    for seed in [0, 1, 1] {
        let crashed = SimDisk::new(disk.volume(), seed);
        work(&options.create_in(Tapped(crashed, writes.clone()))?)?;
    }
    let folder = tempfile::tempdir().unwrap();
    let [backup, salvaged] = ["backup", "salvaged"].map(|name| folder.path().join(name));
    db.backup(&backup, drop)?;
    options.salvage(&backup, &salvaged, drop)?;
    for file in [backup, salvaged].map(|path| std::fs::read(path).unwrap()) {
        writes.lock().extend((0..).step_by(BLOCK).zip(file.chunks(BLOCK).map(<[u8]>::to_vec)));
    }
    let mut stream = Vec::new();
    db.begin_read()?.backup_to(&mut stream, drop)?;
    writes.lock().push((u64::MAX, stream));
    drop(db);
    Ok(std::mem::take(&mut writes.lock()))
}

#[test]
fn no_key_value_or_name_is_ever_written_in_the_clear() -> Result<()> {
    let leaks = |options: &Options| -> Result<[bool; 4]> {
        let writes = everything_written(options)?;
        let has = |text: &[u8]| {
            writes.iter().any(|(_, bytes)| bytes.windows(text.len()).any(|w| w == text))
        };
        Ok([&b"dential key"[..], b"dential value", b"dential table", &KEY[..12]].map(has))
    };
    let plain = Options::new().background_checkpoints(false).cache_size(64 << 10);
    assert_eq!(leaks(&plain)?, [true, true, true, false]);
    assert_eq!(leaks(&options())?, [false; 4]);
    Ok(())
}

/// A nonce is 24 bytes, so one that came twice would repeat 16 bytes that start at a multiple of 8.
#[test]
fn no_nonce_repeats_across_crashes_and_copies() -> Result<()> {
    let mut seen = HashSet::new();
    for (offset, mut bytes) in everything_written(&options())? {
        // The envelope is sealed once, and then copied.
        if offset < 2 * BLOCK as u64 && bytes.len() == BLOCK {
            bytes[ENVELOPE].fill(0);
            bytes[..24].fill(0);
        }
        let windows = || {
            let windows = bytes.windows(16).map(|bytes| <[u8; 16]>::try_from(bytes).unwrap());
            windows
                .enumerate()
                .filter(|(_, bytes)| bytes.iter().filter(|&&byte| byte == 0).count() < 6)
        };
        for (at, window) in windows() {
            let is_new = if at % 8 == 0 { seen.insert(window) } else { !seen.contains(&window) };
            assert!(is_new, "byte {at} of a write to {offset}");
        }
    }
    assert!(seen.len() > 200_000);
    Ok(())
}

#[test]
#[cfg_attr(cross, ignore = "slow, and the same on every platform")]
fn any_changed_swapped_or_older_block_is_an_error() -> Result<()> {
    let (storage, mut past) = (MemoryStorage::new(), Vec::new());
    let db = options().create_in(storage.clone())?;
    change(&db, 0..1500, 1)?;
    for round in 0..8 {
        change(&db, (0..1500).step_by(if round % 4 == 1 { 1 } else { 300 }), 1 + round % 3)?;
        db.checkpoint()?;
        past.push(storage.to_vec());
    }
    assert!(db.stats()?.patch_bytes > 0);
    let (sound, truth, stats) = (storage.to_vec(), model(&db)?, db.stats()?);
    let block = |index: usize| index * BLOCK..(index + 1) * BLOCK;
    let is_noticed = |changes: &[(usize, &[u8])]| {
        let mut file = sound.clone();
        changes.iter().for_each(|&(index, bytes)| file[block(index)].copy_from_slice(bytes));
        let db = options().read_only(true).create_in(MemoryStorage::from(file)).unwrap();
        assert!(model(&db).ok().is_none_or(|found| found == truth), "a wrong answer");
        matches!(db.check(), Err(Error::Damaged { .. }))
    };
    let blocks = 0..sound.len() / BLOCK;
    let used = Vec::from_iter(blocks.filter(|&index| is_noticed(&[(index, &[0; BLOCK])])));
    assert_eq!((used.len() * BLOCK) as u64, stats.file_bytes - stats.free_bytes);

    let mut older = HashMap::<_, HashSet<_>>::new();
    for (nth, &index) in used.iter().enumerate() {
        let (own, next) = (&sound[block(index)], used[(nth + 1) % used.len()]);
        for at in [nth * 97 % BLOCK, BLOCK - 30, BLOCK - 1] {
            let mut changed = own.to_vec();
            changed[at] ^= 1;
            assert!(is_noticed(&[(index, &changed)]), "byte {at} of block {index}");
        }
        // With both superblocks gone, the file would not open at all.
        assert!(
            index == 0 || is_noticed(&[(index, &sound[block(next)]), (next, own)]),
            "block {index}"
        );
        let earlier = past.iter().filter_map(|file| file.get(block(index)));
        older.insert(index, earlier.filter(|&bytes| bytes != own && index >= 2).collect());
    }
    assert!(older.values().flatten().count() > 20);
    for (index, versions) in older {
        assert!(versions.iter().all(|&bytes| is_noticed(&[(index, bytes)])), "block {index}");
    }

    // One old superblock is what a crash leaves, so a reader takes the other. The writer knows better.
    storage.write_at(&past[0][..BLOCK], 0).unwrap();
    assert!(matches!(db.check(), Err(Error::Damaged { .. })));
    Ok(())
}

#[test]
fn tampering_gives_an_error_or_the_truth() {
    seeds::for_each(0..300, |seed| {
        Tampering::run_bytes(&seeds::bytes(seed, 12 + seed as usize % 30))
    });
}

#[test]
fn a_crash_at_any_call_leaves_a_whole_commit_of_an_encrypted_file() {
    seeds::for_each(0..3, |seed| {
        let Workload { setup, steps } = Workload::seeded(seed, 200);
        let page_size = [1024, 4096, 8192][seed as usize % 3];
        let setup = Setup { page_size, wants_encryption: true, is_first_format: false, ..setup };
        let (workload, disk) = (Workload { setup, steps }, SimDisk::empty(seed));
        record(&workload, &disk);
        assert!(
            FileKey::open_superblock(&disk.volume().to_vec()).is_some() && disk.live_bytes() > 0
        );
        Explorer::new(seed).crash_everywhere(&workload);
    });
}

#[test]
fn a_wrong_missing_or_needless_secret_has_its_own_error_and_changes_nothing() -> Result<()> {
    let (encrypted, plain) = (MemoryStorage::new(), MemoryStorage::new());
    let open = [options().create_in(encrypted.clone())?, Options::new().create_in(plain.clone())?];
    open.iter().try_for_each(|db| put(db, 0..5, b"logged", Durability::Synced))?;
    for is_read_only in [false, true] {
        let refusal = |options: Options, file: &MemoryStorage| {
            let copy = MemoryStorage::from(file.to_vec());
            let refusal = options.read_only(is_read_only).create_in(copy.clone()).unwrap_err();
            assert!(copy.to_vec() == file.to_vec());
            refusal
        };
        assert!(matches!(refusal(Options::new(), &encrypted), Error::SecretNeeded));
        for secret in [other(), Secret::passphrase(KEY)] {
            assert!(matches!(refusal(options().secret(secret), &encrypted), Error::WrongSecret));
        }
        assert!(matches!(refusal(options(), &plain), Error::NotEncrypted));
    }
    assert!(matches!(open[1].change_secret(other()), Err(Error::NotEncrypted)));
    Ok(())
}

#[test]
fn a_superblock_from_another_file_with_the_same_secret_is_refused() -> Result<()> {
    let [own, foreign] = [(); 2].map(|()| MemoryStorage::new());
    put(&options().create_in(own.clone())?, 0..5, b"kept", Durability::Synced)?;
    options().create_in(foreign.clone())?.close()?;
    own.write_at(&foreign.to_vec()[..BLOCK], 0).unwrap();
    let before = own.to_vec();
    assert!(matches!(options().create_in(own.clone()), Err(Error::Damaged { .. })));
    assert!(own.to_vec() == before);
    Ok(())
}

/// Shows zeros for so many reads, and then what it holds.
struct Coy(MemoryStorage, Mutex<usize>);

impl Storage for Coy {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let (count, mut left) = (self.0.read_at(buffer, offset)?, self.1.lock());
        if *left > 0 {
            *left -= 1;
            buffer.fill(0);
        }
        Ok(count)
    }

    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        self.0.write_at(bytes, offset)
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.0.resize(size)
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn storage_that_turns_into_a_plain_file_is_refused() -> Result<()> {
    let plain = MemoryStorage::new();
    Options::new().create_in(plain.clone())?.close()?;
    for (reads, is_read_only) in (0..8).flat_map(|reads| [(reads, false), (reads, true)]) {
        let storage = Coy(MemoryStorage::from(plain.to_vec()), Mutex::new(reads));
        assert!(
            options().read_only(is_read_only).create_in(storage).is_err(),
            "after {reads} reads"
        );
    }
    Ok(())
}

#[test]
fn settings_that_cannot_be_encrypted_make_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("new.lw");
    let empty = Secret::passphrase("");
    for options in [options().page_size(512), options().first_format(true), options().secret(empty)]
    {
        assert!(matches!(options.create(&path), Err(Error::InvalidSetting { .. })));
        assert!(!path.exists());
    }
}

#[test]
fn a_secret_is_never_printed() -> Result<()> {
    let options = Options::new().secret(Secret::key(&[171; 32]));
    let printed =
        format!("{options:?} {:#?} {:?}", options.in_memory()?, Secret::passphrase("acorn"));
    assert!(
        printed.contains("Secret(..)") && !printed.contains("171") && !printed.contains("acorn")
    );
    Ok(())
}

#[test]
#[cfg_attr(
    not(any(target_os = "linux", windows)),
    ignore = "readers and a writer refuse each other"
)]
fn changing_the_secret_rewrites_no_data() -> Result<()> {
    let folder = tempfile::tempdir().unwrap();
    let [path, copy] = ["db", "copy"].map(|name| folder.path().join(name));
    let db = options().create(&path)?;
    change(&db, 0..20_000, 3)?;
    let reader = options().read_only(true).open(&path)?;
    let (truth, before) = (model(&db)?, db.counters());
    db.change_secret(Secret::passphrase("a heart of oak"))?;
    assert!((db.counters() - before).bytes_written < 100_000);
    assert_eq!(model(&reader)?, truth);
    db.backup(&copy, drop)?;
    drop(db);
    let with = |passphrase| Options::new().secret(Secret::passphrase(passphrase));
    assert!(matches!(with("a heart of elm").open(&path), Err(Error::WrongSecret)));
    for path in [path, copy] {
        assert!(matches!(options().open(&path), Err(Error::WrongSecret)));
        assert_eq!(model(&with("a heart of oak").open(&path)?)?, truth);
    }
    Ok(())
}

#[test]
fn after_a_crash_while_the_secret_changes_exactly_one_opens_the_file() -> Result<()> {
    let (disk, writes) = (SimDisk::empty(0), Writes::default());
    let db = options().create_in(Tapped(disk.clone(), writes.clone()))?;
    change(&db, 0..50, 1)?;
    let (truth, storage) = (model(&db)?, MemoryStorage::from(disk.volume().to_vec()));
    writes.lock().clear();
    db.change_secret(other())?;
    storage.resize(disk.volume().size()).unwrap();
    let mut openers = Vec::new();
    for (offset, bytes) in writes.lock().iter() {
        for len in [bytes.len() / 2, bytes.len()] {
            storage.write_at(&bytes[..len], *offset).unwrap();
            let opens = [options(), options().secret(other())].map(|options| {
                match options.create_in(MemoryStorage::from(storage.to_vec())) {
                    Err(Error::WrongSecret) => false,
                    db => model(&db.unwrap()).unwrap() == truth,
                }
            });
            openers.push(opens);
        }
    }
    openers.dedup();
    assert_eq!(openers, [[true, false], [false, true]]);
    Ok(())
}

#[test]
fn a_plain_file_is_copied_to_an_encrypted_one_and_back() -> Result<()> {
    for (page_size, longest_key) in [(512, 125), (1024, 250), (4096, 1000), (65536, 16_000)] {
        let folder = tempfile::tempdir().unwrap();
        let [locked, unlocked] = ["locked", "unlocked"].map(|name| folder.path().join(name));
        let plain = Options::new().page_size(page_size).in_memory()?;
        let txn = plain.begin_write()?;
        for preset in seeds::some(Policy::presets()) {
            txn.create_table(table(preset.name()), preset)?;
            let entry = |n: u64| {
                (seeds::bytes(n, longest_key), seeds::bytes(n, n as usize * page_size / 7))
            };
            txn.open_table(table(preset.name()))?.extend((0..20).map(entry))?;
        }
        txn.commit()?;
        plain.backup_with_secret(&locked, Some(&Secret::key(&KEY)), drop)?;
        assert!(matches!(Database::open(&locked), Err(Error::SecretNeeded)));
        let encrypted = options().open(&locked)?;
        assert!(encrypted.is_encrypted() && encrypted.page_size() == page_size.max(1024));
        encrypted.check()?;
        encrypted.backup_with_secret(&unlocked, None, drop)?;
        assert_eq!(model(&Database::open(&unlocked)?)?, model(&plain)?);
    }
    Ok(())
}

#[test]
fn an_encrypted_stream_is_restored_only_whole_and_with_its_secret() -> Result<()> {
    let (db, plain, mut stream) = (options().in_memory()?, Database::in_memory()?, Vec::new());
    change(&db, 0..4000, 2)?;
    db.begin_read()?.backup_to(&mut stream, drop)?;
    assert!(matches!(plain.restore(&stream[..], drop), Err(Error::SecretNeeded)));
    let refusal = plain.restore_with_secret(&stream[..], Some(&other()), drop);
    assert!(matches!(refusal, Err(Error::WrongSecret)));

    const START: usize = 20 + 136;
    const CHUNK: usize = 4 + (64 << 10) + 40;
    let (mut flipped, mut swapped, mut shortened) =
        (stream.clone(), stream.clone(), stream.clone());
    flipped[START + 500] ^= 1;
    swapped[START + CHUNK..][..2 * CHUNK].rotate_left(CHUNK);
    shortened.drain(START + CHUNK..stream.len() - 44);
    for forged in [&flipped, &swapped, &shortened, &stream[..stream.len() - 44]] {
        assert!(matches!(db.restore(forged, drop), Err(Error::BadBackup { .. })));
    }
    plain.restore_with_secret(&stream[..], Some(&Secret::key(&KEY)), drop)?;
    assert_eq!(model(&plain)?, model(&db)?);

    stream.clear();
    plain.begin_read()?.backup_to(&mut stream, drop)?;
    assert!(matches!(db.restore(&stream[..], drop), Err(Error::NotEncrypted)));
    db.restore_with_secret(&stream[..], None, drop).map(drop)
}

/// A page of either map holds an odd number of entries, and the free map's second leaf starts at slot 7,872.
#[test]
fn the_maps_of_an_encrypted_file_grow_by_a_level_and_shrink_again() -> Result<()> {
    let (storage, options) = (MemoryStorage::new(), options().page_size(1024));
    put(&options.create_in(storage.clone())?, 0..9000, &[1; 980], Durability::Synced)?;
    let db = options.create_in(storage)?;
    db.check()?;
    let txn = db.begin_write()?;
    txn.open_table(ROWS)?.remove_range(10..)?;
    txn.commit()?;
    db.compact(drop)?;
    assert!(db.stats()?.file_bytes < 200_000);
    db.check()
}
