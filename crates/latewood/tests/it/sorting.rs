//! The sorting loader, and `insert_many`.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use latewood::{Database, Error, MultimapDef, Result, TableDef};
use latewood_seeds::for_each;

use crate::common::{pairs, with_table};

const BYTES: TableDef<Vec<u8>, Vec<u8>> = TableDef::new("bytes");

/// Keys that repeat, tie in their first eight bytes and end in zeros; and a few values longer than the memory.
fn entry(rng: &mut Rng) -> (Vec<u8>, Vec<u8>) {
    let key = Vec::from_iter((0..rng.usize(..14)).map(|_| rng.u8(..2)));
    let len = if rng.u16(..5_000) == 0 { 300_000 } else { rng.usize(..200) };
    (key, vec![rng.u8(..); len])
}

#[test]
fn entries_in_any_order_are_loaded_and_the_last_of_a_key_wins() {
    for_each(0..6, |seed| {
        let (folder, mut rng) = (tempfile::tempdir().unwrap(), Rng::with_seed(seed));
        let (db, mut model) =
            (Database::create(folder.path().join("db")).unwrap(), BTreeMap::new());
        let txn = db.begin_write().unwrap();
        let mut table = txn.open_table(BYTES).unwrap();
        // The least memory takes several rounds of merging, and the most no scratch file.
        let memory = [0, 1 << 20, 64 << 20][seed as usize % 3];
        for count in [30_000, 5_000] {
            let (mut loader, before) = (table.sorting_load(1.0, memory).unwrap(), model.len());
            for (key, value) in (0..count).map(|_| entry(&mut rng)) {
                loader.push(&key, &value).unwrap();
                model.insert(key, value);
            }
            // On Windows a scratch file has a name until it is closed.
            let files = || folder.path().read_dir().unwrap().count();
            assert!(cfg!(windows) || files() == 1);
            assert_eq!(loader.finish().unwrap(), (model.len() - before) as u64);
            assert_eq!(files(), 1);
            assert!(pairs(table.iter().unwrap()).into_iter().eq(model.clone()));
        }
        drop(table);
        txn.commit().unwrap();
        db.check().unwrap();
    });
}

#[cfg(unix)] // Only there can a directory be renamed with an open file in it.
#[test]
fn a_load_needs_no_new_file_in_the_databases_directory() -> Result<()> {
    let root = tempfile::tempdir().unwrap();
    let folder = root.path().join("before");
    std::fs::create_dir(&folder).unwrap();
    let db = Database::create(folder.join("db"))?;
    // Permissions would not stop root from making one.
    std::fs::rename(folder, root.path().join("after")).unwrap();

    let txn = db.begin_write()?;
    let mut table = txn.open_table(TableDef::<u32, [u8; 100]>::new("rows"))?;
    let mut loader = table.sorting_load(1.0, 0)?;
    (0..20_000).rev().try_for_each(|key| loader.push(key, [key as u8; 100]))?;
    loader.finish()?;
    assert!(pairs(table.iter()?).into_iter().eq((0..20_000).map(|key| (key, [key as u8; 100]))));
    Ok(())
}

#[test]
fn a_multimap_is_built_with_full_leaves() -> Result<()> {
    let (db, mut rng) = (Database::in_memory()?, Rng::with_seed(1));
    let txn = db.begin_write()?;
    let mut index = txn.open_multimap(MultimapDef::<String, u32>::new("index"))?;
    let given = Vec::from_iter((0..60_000).map(|_| (rng.u16(..999).to_string(), rng.u32(..200))));
    let (mut loader, expected) = (index.sorting_load(1.0, 0)?, BTreeSet::from_iter(given.clone()));
    given.iter().try_for_each(|(key, value)| loader.push(key, value))?;
    assert_eq!(loader.finish()?, expected.len() as u64);
    assert!(index.stats()?.fill > 0.97);
    assert!(pairs(index.iter()?).into_iter().eq(expected));
    assert_eq!(
        index.insert_many([("new", 2), ("new", 1), ("new", 2), (&given[0].0, given[0].1)])?,
        2
    );
    Ok(())
}

#[test]
fn a_refused_entry_and_a_dropped_loader_change_nothing() -> Result<()> {
    let db = Database::in_memory()?;
    let txn = db.begin_write()?;
    let mut table = txn.open_table(BYTES)?;
    assert!(table.sorting_load(0.0, 0).is_err());
    table.sorting_load(1.0, 0)?.push(vec![1], vec![1])?;
    let mut loader = table.sorting_load(1.0, 0)?;
    assert!(matches!(loader.push(vec![0; 5_000], vec![]), Err(Error::KeyTooLong { .. })));
    loader.push(vec![2], vec![2])?;
    loader.finish()?;
    assert!(table.insert_many([(vec![3], vec![]), (vec![0; 5_000], vec![])]).is_err());
    assert_eq!(pairs(table.iter()?), [(vec![2], vec![2])]);
    drop(table);
    txn.commit()
}

#[test]
fn many_entries_are_inserted_in_any_kind_of_transaction() {
    with_table::<u32, u32>(|table| {
        table.extend((0..3_000).map(|key| (2 * key, 0)))?;
        let entries = (0..4_000).map(|turn| (turn * 7 % 2_000, turn));
        let mut model = BTreeMap::from_iter(pairs(table.iter()?));
        model.extend(entries.clone());
        assert_eq!(table.insert_many(entries)?, 1_000);
        assert!(pairs(table.iter()?).into_iter().eq(model));
        Ok(())
    });
}
