//! A commit can write the pages of its large values itself, and log only where they are.

use latewood::{
    Compression, Database, Durability, Error, MemoryStorage, Options, Place, Result, Secret,
    Storage,
};
use latewood_tests::crash::Explorer;
use latewood_tests::disk::SimDisk;
use latewood_tests::format::Layout;
use latewood_tests::seeds::{bytes, for_each};
use latewood_tests::specimen::Specimen;
use latewood_tests::workload::{Action, Edit, Ending, Name, Run, Setup, Size, Step, Workload};

use crate::api::write;
use crate::space::{ROWS, put};

const LARGE: usize = 200_000;

type Rows = Vec<(u64, Vec<u8>)>;

fn rows(db: &Database) -> Result<Rows> {
    db.check()?;
    let rows = db.begin_read()?.open_table(ROWS)?.into_range(..);
    rows.map(|row| row.map(|row| (row.key(), row.value().to_vec()))).collect()
}

/// What a reader finds in the file of a killed process, and then what a writer does.
fn rows_after_a_kill(options: &Options, file: &[u8]) -> [Result<Rows>; 2] {
    [true, false].map(|is_read_only| {
        let options = options.clone().read_only(is_read_only);
        rows(&options.create_in(MemoryStorage::from(file.to_vec()))?)
    })
}

fn attachments(file: &[u8]) -> Vec<usize> {
    Layout::of(file).attachments(file).iter().map(Vec::len).collect()
}

#[test]
fn a_large_value_is_written_once_and_synced_once() -> Result<()> {
    let plain = [512, 4096, 65536].map(|size| Options::new().page_size(size));
    for options in plain.into_iter().chain([Options::new().secret(Secret::key(&[1; 32]))]) {
        for durability in [Durability::Synced, Durability::Buffered] {
            let (options, storage) = (options.clone().log_limit(16 << 20), MemoryStorage::new());
            let db = options.create_in(storage.clone())?;
            let expected = Vec::from_iter((0..20).map(|key| (key, bytes(key, LARGE))));
            let before = db.counters();
            expected.iter().try_for_each(|(key, value)| put(&db, [*key], value, durability))?;
            let (syncs, killed) = ((db.counters() - before).syncs, storage.to_vec());
            assert_eq!(syncs, if durability == Durability::Synced { 20 } else { 0 });
            db.checkpoint()?;
            // This storage grows by being written with zeros.
            let written = (db.counters() - before).bytes_written - killed.len() as u64;
            assert!(written < 20 * LARGE as u64 * 4 / 3, "{written} bytes with {options:?}");
            assert!(rows(&db)? == expected);
            for found in rows_after_a_kill(&options, &killed) {
                assert!(found? == expected);
            }
        }
    }
    Ok(())
}

#[test]
fn the_log_takes_the_value_where_that_is_cheaper_or_the_format_has_no_other_way() -> Result<()> {
    for (len, durability, is_first_format, pages) in [
        (20_000, Durability::Buffered, false, 0),
        (100_000, Durability::Buffered, false, 24),
        (100_000, Durability::Synced, false, 0),
        (LARGE, Durability::Synced, false, 48),
        (LARGE, Durability::Synced, true, 0),
    ] {
        let storage = MemoryStorage::new();
        let db = Options::new().first_format(is_first_format).create_in(storage.clone())?;
        put(&db, [0], &bytes(0, len), durability)?;
        assert_eq!(attachments(&storage.to_vec()), [pages], "{len} bytes, {durability:?}");
    }
    Ok(())
}

#[test]
fn a_record_keeps_the_values_whose_pages_are_gone_or_have_other_bytes() -> Result<()> {
    let storage = MemoryStorage::new();
    let db = Options::new().log_limit(16 << 20).create_in(storage.clone())?;
    let [first, second] = [1, 2].map(|seed| bytes(seed, 150_000));
    write(&db, |txn| {
        let mut table = txn.open_table(ROWS)?;
        for (key, value) in [(1, &first), (1, &second), (2, &first), (2, &first), (3, &first)] {
            table.insert(key, &value[..])?;
        }
        table.remove(3)
    });
    // The key has the same value by the end, but in pages that an earlier commit wrote.
    write(&db, |txn| {
        txn.rename_table(ROWS.name(), "aside")?;
        txn.open_table(ROWS)?.insert(2, &first[..])?;
        txn.delete_table(ROWS.name())?;
        txn.rename_table("aside", ROWS.name())
    });
    let file = storage.to_vec();
    assert_eq!(attachments(&file), [2 * 36, 0]);
    for found in rows_after_a_kill(&Options::new(), &file) {
        assert!(found? == [(1, second.clone()), (2, first.clone())]);
    }
    Ok(())
}

#[test]
fn a_damaged_attachment_is_an_error_and_only_the_last_record_can_pass_for_torn() -> Result<()> {
    let (storage, folder) = (MemoryStorage::new(), tempfile::tempdir().unwrap());
    let db = Options::new().log_limit(16 << 20).create_in(storage.clone())?;
    let expected = Vec::from_iter((0..3).map(|key| (key, bytes(key, LARGE))));
    expected.iter().try_for_each(|(key, value)| put(&db, [*key], value, Durability::Synced))?;
    let sound = storage.to_vec();
    for (nth, pages) in Layout::of(&sound).attachments(&sound).into_iter().enumerate() {
        for (place, page) in [&pages[0], &pages[pages.len() - 1]].into_iter().enumerate() {
            let mut file = sound.clone();
            file[page.start + 9] ^= 1;
            for found in rows_after_a_kill(&Options::new(), &file) {
                match found {
                    Err(Error::Damaged { place: Place::Log, .. }) => assert!(nth < 2),
                    found => assert!(nth == 2 && found? == expected[..2]),
                }
            }
            let [from, to] =
                ["from", "to"].map(|it| folder.path().join(format!("{it}{nth}{place}")));
            std::fs::write(&from, file).unwrap();
            Options::new().salvage(&from, &to, drop)?;
            assert!(nth == 0 || rows(&Options::new().open(&to)?)? == expected[..nth]);
        }
    }
    Ok(())
}

#[test]
fn a_list_of_attachments_that_makes_no_sense_is_an_error_for_readers_too() -> Result<()> {
    let storage = MemoryStorage::new();
    let db = Options::new().log_limit(16 << 20).create_in(storage.clone())?;
    (0..2).try_for_each(|key| put(&db, [key], &bytes(0, LARGE), Durability::Synced))?;
    let sound = storage.to_vec();
    let layout = Layout::of(&sound);
    // After the header come the count, and then for each an offset, a slot, a checksum and an offset in the page.
    let starts = layout.fragments.iter().map(|fragment| fragment.start + 48);
    let lists = Vec::from_iter(starts.filter(|&start| sound[start..start + 4] == [48, 0, 0, 0]));
    let [first, last] = lists[..] else { panic!("{lists:?}") };
    let used_slot = &sound[first + 8..first + 20];
    for (at, forged) in [(0, &[0xff; 4][..]), (4, &[0xff; 4]), (8, used_slot), (20, &[0xff; 2])] {
        let mut file = sound.clone();
        file[last + at..][..forged.len()].copy_from_slice(forged);
        layout.repair_checksums(&mut file);
        for found in rows_after_a_kill(&Options::new(), &file) {
            let is_named = matches!(found, Err(Error::Damaged { place: Place::Log, .. }));
            assert!(is_named, "at {at}: {:?}", found.map(|rows| rows.len()));
        }
    }
    Ok(())
}

#[test]
fn the_slots_of_replaced_values_are_used_again() -> Result<()> {
    let storage = MemoryStorage::new();
    let options = Options::new().log_limit(2 << 20).background_checkpoints(false);
    let db = options.create_in(storage.clone())?;
    for round in 0..300 {
        put(&db, [round % 5], &bytes(round, LARGE), Durability::Buffered)?;
    }
    assert!(storage.size().unwrap() < 8 << 20, "{:?}", storage.size());
    assert!(db.counters().bytes_written < 300 * LARGE as u64 * 5 / 4);
    db.close()?;
    assert!(storage.size().unwrap() < 5 * LARGE as u64 * 3 / 2, "{:?}", storage.size());
    Ok(())
}

/// Values are replaced and removed while the log still needs their slots, in a cache that spills.
#[test]
fn a_crash_among_attachments_leaves_a_whole_commit() {
    for_each(0..4, |seed| {
        let setup = Setup {
            page_size: [512, 1024, 4096][seed as usize % 3],
            is_first_format: false,
            wants_encryption: seed % 6 == 1,
            log_limit: if seed % 3 == 2 { 256 << 10 } else { 64 << 10 },
            cache_pages: [256, 16][seed as usize / 3 % 2],
            dirty_pages: 1000,
            key_count: 256,
            compressions: [Compression::None; 3],
            ..Workload::seeded(seed, 0).setup
        };
        let mut rng = fastrand::Rng::with_seed(seed);
        let commit = |_| {
            let [new, old] = [4, 2].map(|count| Run { first: rng.u16(1..6), count, stride: 1 });
            let edits = [Edit::Remove(old), Edit::Insert(new, Size(rng.u8(195..240)))];
            let ending = if rng.bool() { Ending::Synced } else { Ending::Buffered };
            Step::Write(edits.map(|edit| Action::Edit(Name(0), edit)).into(), ending)
        };
        let workload = Workload { setup, steps: (0..14).map(commit).collect() };
        let moments = latewood_tests::crash::record(&workload, &SimDisk::empty(seed));
        let files = moments.iter().filter(|it| it.volume.size() > 16 << 10);
        let mut files = files.map(|moment| moment.volume.to_vec());
        let has_some = |file: Vec<u8>| attachments(&file).iter().any(|&count| count > 0);
        assert!(workload.setup.secret().is_some() || files.any(has_some));
        Explorer::new(seed).crash_everywhere(&workload);
    });
}

#[test]
fn the_files_that_are_fuzzed_have_some() {
    let has_some = |seed| attachments(&Specimen::new(seed).file).iter().any(|&count| count > 0);
    assert!((30..40).filter(|&seed| has_some(seed)).count() >= 3);
}

/// The checkpoint needs no room for the pages that it takes over, but a recovery writes them anew.
#[test]
#[cfg(not(target_os = "wasi"))] // It has no threads.
fn a_full_disk_has_room_to_recover_from_a_crash_during_a_checkpoint() -> Result<()> {
    use crate::stalling::{Checkpoint, Stalling};

    let (disk, options) = (Stalling::new(), Options::new().log_limit(4 << 20));
    let db = options.create_in(disk.clone())?;
    let expected = Vec::from_iter((0..39).map(|key| (key, bytes(key, LARGE))));
    let commit = |keys: std::ops::Range<usize>| {
        for (key, value) in &expected[keys] {
            put(&db, [*key], value, Durability::Buffered).unwrap();
        }
    };
    commit(0..20);
    disk.stall_at(Checkpoint::ToStallAtSync, || commit(20..21));
    commit(21..39);
    let killed = SimDisk::new(disk.0.volume(), 0);
    disk.set(Checkpoint::Free);

    killed.limit(killed.size().unwrap());
    assert!(rows(&options.create_in(killed)?)? == expected);
    Ok(())
}
