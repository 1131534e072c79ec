//! Code that only reads works the same in every kind of transaction, and on tables that are yet to be made.

use latewood::{Database, Error, MultimapDef, ReadableTransaction, Result, TableDef};

use crate::common::pairs;

const HEIGHTS: TableDef<u8, u32> = TableDef::new("heights");
const INDEX: MultimapDef<u32, u8> = MultimapDef::new("index");

fn assert_holds(txn: &impl ReadableTransaction, wanted: &[(u8, u32)]) -> Result<()> {
    let (table, again) = (txn.read_table_or_empty(HEIGHTS)?, txn.read_table_or_empty(HEIGHTS)?);
    assert_eq!((pairs(table.iter()?), again.len()), (wanted.to_vec(), wanted.len() as u64));
    assert_eq!(table.get_value(1)?, wanted.first().map(|entry| entry.1));
    assert_eq!(table.cursor()?.last()?.is_some(), !wanted.is_empty());
    assert_eq!(txn.read_multimap_or_empty(INDEX)?.get(40)?.count(), wanted.len());
    let wrong = txn.read_table(TableDef::<u8, i64>::new("heights"));
    let raw = txn.read_multimap(MultimapDef::<&[u8], &[u8]>::new("index"));
    if wanted.is_empty() {
        assert!(matches!(
            (wrong, raw),
            (Err(Error::TableNotFound { .. }), Err(Error::TableNotFound { .. }))
        ));
    } else {
        assert!(matches!(wrong, Err(Error::TypeMismatch { .. })));
        assert_eq!(raw?.first()?.unwrap().key(), [0, 0, 0, 40]);
    }
    Ok(())
}

#[test]
fn every_kind_of_transaction_reads_alike() -> Result<()> {
    let db = Database::in_memory()?;
    let (write, concurrent) = (db.begin_write()?, db.begin_concurrent()?);
    assert_holds(&write, &[])?;
    assert_holds(&concurrent, &[])?;
    write.commit()?;
    concurrent.commit()?;
    assert_holds(&db.begin_read()?, &[])?;
    assert!(db.begin_read()?.list_tables()?.is_empty());

    let (write, concurrent) = (db.begin_write()?, db.begin_concurrent()?);
    write.open_table(HEIGHTS)?.insert(1, 40)?;
    write.open_multimap(INDEX)?.insert(40, 1)?;
    concurrent.open_table(HEIGHTS)?.insert(1, 40)?;
    concurrent.open_multimap(INDEX)?.insert(40, 1)?;
    assert_holds(&write, &[(1, 40)])?;
    assert_holds(&concurrent, &[(1, 40)])?;
    write.rollback();
    concurrent.commit()?;
    assert_holds(&db.begin_read()?, &[(1, 40)])?;
    assert_holds(&db.begin_concurrent()?, &[(1, 40)])
}

#[test]
fn a_table_that_is_yet_to_be_made_outlives_its_snapshot_empty() -> Result<()> {
    let db = Database::in_memory()?;
    let table = db.begin_read()?.open_table_or_empty(HEIGHTS)?;
    let index = db.begin_read()?.open_multimap_or_empty(INDEX)?;
    db.transact(|txn| txn.open_table(HEIGHTS)?.insert(1, 40))?;
    assert_eq!((table.name(), table.estimate(..)?, index.len()), ("heights", 0, 0));
    assert_eq!(table.into_range(..).count(), 0);
    assert_eq!(db.begin_read()?.open_table_or_empty(HEIGHTS)?.len(), 1);
    let wrong = db.begin_read()?.open_table_or_empty(TableDef::<u8, i64>::new("heights"));
    assert!(matches!(wrong, Err(Error::TypeMismatch { .. })));
    Ok(())
}

#[test]
fn a_concurrent_table_has_one_writer_or_many_readers() -> Result<()> {
    let txn = Database::in_memory()?.begin_concurrent()?;
    let writer = txn.open_table(HEIGHTS)?;
    assert!(matches!(txn.read_table(HEIGHTS), Err(Error::TableOpen { .. })));
    drop(writer);
    let reader = txn.read_table(HEIGHTS)?;
    assert!(matches!(txn.open_table(HEIGHTS), Err(Error::TableOpen { .. })));
    std::mem::forget(reader);
    assert!(matches!(txn.commit(), Err(Error::TableOpen { .. })));
    Ok(())
}

#[test]
fn what_a_concurrent_transaction_only_read_or_found_missing_can_conflict() -> Result<()> {
    let db = Database::in_memory()?;
    for round in 0..2 {
        let txn = db.begin_concurrent()?;
        let height = txn.read_table_or_empty(HEIGHTS)?.get_value(1)?;
        txn.open_multimap(INDEX)?.insert(height.unwrap_or(0), 1)?;
        db.transact(|txn| txn.open_table(HEIGHTS)?.insert(1, round))?;
        assert!(matches!(txn.commit(), Err(Error::Conflict { table, .. }) if table == "heights"));
    }
    Ok(())
}

#[test]
fn snapshots_of_one_commit_keep_apart_many_tables_and_the_types_that_open_them() -> Result<()> {
    let (db, names) = (Database::in_memory()?, Vec::from_iter((0..20).map(|n: u32| n.to_string())));
    for (name, number) in names.iter().zip(0..) {
        db.transact(|txn| txn.open_table(TableDef::<u8, u32>::new(name))?.insert(1, number))?;
    }
    for (name, number) in names.iter().zip(0..).cycle().take(3 * names.len()) {
        let txn = db.begin_read()?;
        assert_eq!(txn.open_table(TableDef::<u8, u32>::new(name))?.get_value(1)?, Some(number));
        let as_signed = txn.open_table(TableDef::<u8, i32>::new(name));
        assert!(matches!(as_signed, Err(Error::TypeMismatch { .. })));
        let as_multimap = txn.open_multimap(MultimapDef::<u8, u32>::new(name));
        assert!(matches!(as_multimap, Err(Error::TypeMismatch { .. })));
    }
    let txn = db.begin_write()?;
    txn.delete_table("0")?;
    txn.commit()?;
    let gone = db.begin_read()?.open_table(TableDef::<u8, u32>::new("0"));
    assert!(matches!(gone, Err(Error::TableNotFound { .. })));
    Ok(())
}
