//! A page that has changed a little is stored as a patch.

use std::collections::BTreeMap;

use fastrand::Rng;
use latewood::{
    Database, Durability, Error, MemoryStorage, Options, Place, Policy, Storage, WriteTransaction,
};
use latewood_tests::format::Layout;
use latewood_tests::seeds::{bytes, for_each};

use crate::api::write;
use crate::space::{ROWS, put};

type Rows = BTreeMap<u64, Vec<u8>>;

fn rows(db: &Database) -> latewood::Result<Rows> {
    let rows = db.begin_read()?.open_table(ROWS)?.into_range(..);
    rows.map(|row| row.map(|row| (row.key(), row.value().to_vec()))).collect()
}

/// Inserts, updates and removes at random, in commits of twenty.
fn churn(db: &Database, model: &mut Rows, keys: u64, commits: usize, rng: &mut Rng) {
    for _ in 0..commits {
        write(db, |txn| {
            let mut table = txn.open_table(ROWS)?;
            (0..20).try_for_each(|_| {
                let (key, value) = (rng.u64(..keys), bytes(rng.u64(..), rng.usize(6..10)));
                if rng.u8(..8) == 0 {
                    assert_eq!(table.remove(key)?, model.remove(&key).is_some());
                } else {
                    assert_eq!(table.insert(key, &value[..])?, model.insert(key, value).is_some());
                }
                Ok(())
            })
        });
    }
}

fn loaded(options: &Options, policy: Policy, keys: u64) -> (MemoryStorage, Database, Rows) {
    let storage = MemoryStorage::new();
    let db = options.create_in(storage.clone()).unwrap();
    write(&db, |txn| txn.create_table(ROWS, policy));
    let keys = (0..keys).map(|nth| nth * 7919 % keys).filter(|key| key % 4 != 0);
    put(&db, keys.clone(), &[0; 8], Durability::Synced).unwrap();
    db.checkpoint().unwrap();
    (storage, db, keys.map(|key| (key, vec![0; 8])).collect())
}

#[test]
#[cfg_attr(any(qemu, target_os = "wasi"), ignore = "too slow in an emulator")]
fn scattered_changes_cost_a_fraction_of_a_page_each_however_small_the_cache() {
    for cache in [64 << 20, 256 << 10] {
        let [whole, patched] = [true, false].map(|is_first_format| {
            let options = Options::new().first_format(is_first_format).cache_size(cache);
            let options = options.dirty_limit(400 << 10).background_checkpoints(false);
            let (_, db, mut model) = loaded(&options, Policy::default(), 150_000);
            let before = db.counters();
            churn(&db, &mut model, 150_000, 500, &mut Rng::with_seed(1));
            let (cost, stats) = (db.counters() - before, db.stats().unwrap());
            assert_eq!(stats.format_version, if is_first_format { 1 } else { 2 });
            assert_eq!([cost.patches_written > 0, stats.patch_bytes > 0], [!is_first_format; 2]);
            assert!(stats.patch_bytes < (stats.file_bytes - stats.free_bytes) / 5, "{stats:?}");
            assert!(rows(&db).unwrap() == model);
            cost.bytes_written
        });
        assert!(patched < whole / 4, "{patched} and {whole} bytes, with a cache of {cache}");
    }
}

#[test]
fn every_policy_and_page_size_keeps_patches_whole_under_snapshots_and_reopenings() {
    let presets = Vec::from_iter(Policy::presets());
    for_each(0..presets.len() as u64, |seed| {
        let (page_size, mut rng) =
            ([512, 1024, 4096, 512, 16384][seed as usize % 5], Rng::with_seed(seed));
        let options = Options::new()
            .page_size(page_size)
            .cache_size(20 * page_size)
            .dirty_limit(30 * page_size as u64);
        let keys = 4 * page_size as u64;
        let (storage, mut db, mut model) =
            loaded(&options, presets[seed as usize % presets.len()], keys);
        for _ in 0..3 {
            let (old, old_model) =
                (db.begin_read().unwrap().open_table(ROWS).unwrap(), model.clone());
            churn(&db, &mut model, keys, 60, &mut rng);
            assert!(
                old.into_range(..)
                    .map(Result::unwrap)
                    .map(|row| (row.key(), row.value().to_vec()))
                    .eq(old_model)
            );
            // A copy is made in one step, so it is what killing the process would leave.
            let killed =
                options.clone().read_only(true).create_in(MemoryStorage::from(storage.to_vec()));
            assert!(rows(&killed.unwrap()).unwrap() == model);
            assert!(db.counters().patches_written > 20 && db.counters().patches_applied > 0);
            db.close().unwrap();
            db = options.create_in(storage.clone()).unwrap();
            db.check().unwrap();
        }
        db.compact(drop).unwrap();
        assert_eq!(db.stats().unwrap().patch_bytes, 0);
        assert!(rows(&db).unwrap() == model);
        db.check().unwrap();
    });
}

#[test]
fn a_page_that_has_changed_once_or_twice_is_stored_without_reading_its_base() {
    let options = Options::new().dirty_limit(400 << 10).background_checkpoints(false);
    let (_, db, mut model) = loaded(&options, Policy::default(), 150_000);
    let before = db.counters();
    churn(&db, &mut model, 150_000, 500, &mut Rng::with_seed(1));
    let cost = db.counters() - before;
    assert!(cost.disk_reads < cost.patches_written / 2, "{cost:?}");
}

/// Changes one or two entries that lie close together, in any of the ways that leave a trace.
fn touch_up(txn: &WriteTransaction, model: &mut Rows, near: u64, rng: &mut Rng) {
    let mut table = txn.open_table(ROWS).unwrap();
    for _ in 0..rng.usize(1..3) {
        let key = near + rng.u64(..3);
        let mut value = model.remove(&key).unwrap_or_default();
        if rng.u8(..4) == 0 {
            table.remove(key).unwrap();
            continue;
        }
        let start = rng.usize(..=value.len());
        let len = rng.usize(..=value.len() - start).min(3);
        let new_len =
            [len, len, rng.usize(..6), 300 * usize::from(rng.u8(..9) == 0)][rng.usize(..4)];
        value.splice(start..start + len, bytes(rng.u64(..), new_len));
        table.insert(key, &value[..]).unwrap();
        model.insert(key, value);
    }
}

#[test]
fn patches_that_are_amended_again_and_again_give_the_pages_that_the_pool_has() {
    let presets = Vec::from_iter(Policy::presets());
    for_each(0..presets.len() as u64, |seed| {
        let options = Options::new().page_size(1024).background_checkpoints(false);
        let options = options.dirty_limit(12 << 10).cache_size([1 << 20, 0][seed as usize % 3 / 2]);
        let (storage, db, mut model) =
            loaded(&options, presets[seed as usize % presets.len()], 2_000);
        let mut rng = Rng::with_seed(seed);
        for round in 0..1_500 {
            let (mut txn, near) = (db.begin_write().unwrap(), rng.u64(..100) * 20);
            if rng.u8(..16) == 0 {
                let savepoint = txn.savepoint().unwrap();
                touch_up(&txn, &mut model.clone(), near, &mut rng);
                txn.rollback_to(&savepoint).unwrap();
            }
            touch_up(&txn, &mut model, near, &mut rng);
            txn.commit().unwrap();
            if round % 25 == 0 {
                let killed = MemoryStorage::from(storage.to_vec());
                let killed = options.clone().read_only(true).create_in(killed).unwrap();
                assert!(rows(&killed).unwrap() == model, "after round {round}");
            }
        }
        assert!(db.counters().patches_written > 300, "{:?}", db.counters());
        db.check().unwrap();
    });
}

#[test]
fn a_damaged_patch_is_a_named_error_even_with_its_checksum_repaired() {
    let options = Options::new().page_size(512).dirty_limit(8 << 10).background_checkpoints(false);
    let ((storage, db, mut model), mut rng) =
        (loaded(&options, Policy::default(), 1_000), Rng::with_seed(0));
    churn(&db, &mut model, 1_000, 12, &mut rng);
    db.close().unwrap();
    let (sound, mut refused) = (storage.to_vec(), 0);
    let layout = Layout::of(&sound);
    let read = |file| {
        options
            .clone()
            .read_only(true)
            .create_in(MemoryStorage::from(file))
            .and_then(|db| rows(&db))
    };
    assert!(layout.patches.len() > 10);
    for at in layout.patches.iter().cloned().flatten() {
        let mut file = sound.clone();
        file[at] ^= rng.u8(1..);
        let error = read(file.clone()).unwrap_err();
        assert!(
            matches!(error, Error::Damaged { place: Place::Page(_), .. })
                && error.to_string().contains("patch"),
            "{error}"
        );
        layout.repair_checksums(&mut file);
        if let Err(error) = read(file) {
            assert!(matches!(error, Error::Damaged { .. } | Error::Malformed(_)), "{error}");
            refused += 1;
        }
    }
    assert!(refused > layout.patches.len());
}

#[test]
fn once_damage_has_been_found_a_page_that_changes_replaces_its_bad_base() {
    let (storage, db, mut model) = loaded(&Options::new(), Policy::default(), 10_000);
    put(&db, [1], b"a needle", Durability::Synced).unwrap();
    db.compact(drop).unwrap();
    assert!(rows(&db).is_ok());
    let file = storage.to_vec();
    let mut pages = Layout::of(&file).pages.into_iter();
    let base = pages.find(|page| file[page.clone()].windows(8).any(|bytes| bytes == b"a needle"));
    storage.write_at(b"rot", base.unwrap().start as u64 + 100).unwrap();
    db.check().unwrap_err();
    for key in [1, 3_001, 6_001, 9_001] {
        put(&db, [key], b"touched!", Durability::Synced).unwrap();
        model.insert(key, b"touched!".into());
    }
    db.close().unwrap();
    let db = Options::new().create_in(storage).unwrap();
    assert!(db.stats().unwrap().patch_bytes > 0 && rows(&db).unwrap() == model);
}

/// Such a value leaves the CRC of its page as it was, so format 1 cannot see that the page is stale.
#[test]
fn a_lost_write_is_noticed_even_if_the_value_ends_in_its_own_crc() {
    let value =
        |seed| [bytes(seed, 100), crc32fast::hash(&bytes(seed, 100)).to_le_bytes().into()].concat();
    for is_first_format in [true, false] {
        let (options, storage) =
            (Options::new().first_format(is_first_format), MemoryStorage::new());
        let [(old, stale), (_, fresh)] = [0, 1].map(|seed| {
            put(
                &options.create_in(storage.clone()).unwrap(),
                [0],
                &value(seed),
                Durability::Synced,
            )
            .unwrap();
            let file = storage.to_vec();
            let page = Layout::of(&file)
                .pages
                .into_iter()
                .find(|page| file[page.clone()].ends_with(&value(seed)));
            (file, page.unwrap())
        });
        storage.write_at(&old[stale], fresh.start as u64).unwrap();
        let found = rows(&options.create_in(storage).unwrap());
        match is_first_format {
            true => assert_eq!(found.unwrap()[&0], value(0)),
            false => assert!(
                matches!(found, Err(Error::Damaged { place: Place::Page(_), .. })),
                "{found:?}"
            ),
        }
    }
}

#[test]
fn a_reader_keeps_what_the_log_changed_as_patches_and_not_as_whole_pages() {
    const CHANGED: u64 = 300;
    let (storage, db, mut model) = loaded(&Options::new(), Policy::default(), 150_000);
    let keys = (0..CHANGED).map(|nth| nth * 500 + 1);
    put(&db, keys.clone(), &[1; 8], Durability::Synced).unwrap();
    model.extend(keys.map(|key| (key, vec![1; 8])));

    let options = Options::new().read_only(true).cache_size(128 << 10);
    let reader = options.create_in(MemoryStorage::from(storage.to_vec())).unwrap();
    assert!(rows(&reader).unwrap() == model);
    // What a reader writes goes to its own memory.
    let cost = reader.counters();
    assert!(cost.page_writes >= CHANGED && cost.bytes_written == 0, "{cost:?}");
}
