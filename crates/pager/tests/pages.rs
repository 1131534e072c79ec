//! The pager against a model of numbered pages, with no tree in between.

use std::collections::BTreeMap;

use latewood_pager::{
    Counter, Creation, Durability, Error, Follower, Medium, MemoryStorage, PageId, Pager,
    ReadPages, Record, Settings, Transaction, Writers,
};

/// Each page is one byte, repeated.
type Model = BTreeMap<PageId, u8>;

fn settings(page_size: usize) -> Settings {
    Settings {
        page_size,
        cache_bytes: 20 * page_size,
        log_bytes: Some(32 << 10),
        dirty_bytes: Some(100 * page_size as u64),
        ..Settings::new(|_| Ok(()))
    }
}

/// A record is a list of (page, byte): page 0 allocates, and byte 0 frees.
fn apply(txn: &Transaction, page: u32, byte: u8) -> Result<PageId, Error> {
    let operation = txn.operation(Writers::One);
    let mut page =
        PageId::new(page).map_or_else(|| operation.allocate(), |page| operation.exclusive(page))?;
    let id = page.id();
    match byte {
        0 => page.free()?,
        _ => page.bytes_mut()?.fill(byte),
    }
    Ok(id)
}

fn replay(txn: &Transaction, records: &[Record]) -> Result<Vec<u8>, Error> {
    for &[a, b, c, d, byte] in records.iter().flat_map(|record| record.bytes.as_chunks().0) {
        apply(txn, u32::from_le_bytes([a, b, c, d]), byte)?;
    }
    Ok(Vec::new())
}

fn open(storage: &MemoryStorage, page_size: usize) -> Pager {
    Pager::open(Medium::new(storage.clone()), Creation::IfMissing, settings(page_size), replay)
        .unwrap()
}

fn change(txn: &Transaction, model: &mut Model, record: &mut Vec<u8>, rng: &mut fastrand::Rng) {
    for _ in 0..if rng.u8(..8) == 0 { 150 } else { rng.usize(1..5) } {
        let existing = model.keys().nth(rng.usize(..400)).copied();
        let page = existing.map_or(0, PageId::get);
        let byte = if existing.is_some() && rng.u8(..4) == 0 { 0 } else { rng.u8(1..) };
        let id = apply(txn, page, byte).unwrap();
        record.extend(page.to_le_bytes().into_iter().chain([byte]));
        let before = if byte == 0 { model.remove(&id) } else { model.insert(id, byte) };
        assert_eq!(before.is_some(), existing.is_some(), "page {id} was handed out twice");
    }
}

fn assert_holds(pages: &impl ReadPages, model: &Model) {
    // All at once, which is more than the pool and the hazard slots can hold.
    let held: Vec<_> = model.keys().map(|&page| pages.read(page).unwrap()).collect();
    for (bytes, (page, &byte)) in held.iter().zip(model) {
        assert!(**bytes == vec![byte; pages.page_size()], "page {page} is not all {byte}");
    }
}

fn run(seed: u64, page_size: usize) {
    println!("seed {seed}, page size {page_size}");
    let mut rng = fastrand::Rng::with_seed(seed);
    let storage = MemoryStorage::new();
    let mut pager = open(&storage, page_size);
    let (mut committed, mut snapshots) = (Model::new(), Vec::new());
    for _ in 0..250 {
        let mut txn = pager.begin().unwrap();
        let (mut model, mut record, mut savepoints) = (committed.clone(), Vec::new(), Vec::new());
        for _ in 0..rng.usize(1..5) {
            match rng.u8(..5) {
                0 | 1 => {
                    txn.begin_savepoint();
                    savepoints.push((model.clone(), record.clone()));
                }
                2 if savepoints.pop().is_some() => txn.release_savepoint(),
                3 if !savepoints.is_empty() => {
                    txn.rollback_savepoint();
                    (model, record) = savepoints.pop().unwrap();
                    assert_holds(&txn, &model);
                }
                _ => {}
            }
            change(&txn, &mut model, &mut record, &mut rng);
        }
        match rng.u8(..10) {
            0 => {
                drop(txn);
                model = committed;
            }
            1 => pager.commit_by_checkpoint(txn, &[]).unwrap(),
            2..5 => pager.commit_logged(txn, &[], (&record, &[]), Durability::Synced).unwrap(),
            _ => pager.commit_logged(txn, &[], (&record, &[]), Durability::Buffered).unwrap(),
        }
        committed = model;
        match rng.u8(..30) {
            0..4 => snapshots.push((pager.snapshot(), committed.clone())),
            4..8 if !snapshots.is_empty() => {
                let (snapshot, model) = snapshots.swap_remove(rng.usize(..snapshots.len()));
                assert_holds(&snapshot, &model);
            }
            8 => pager.shrink(u64::MAX).unwrap(),
            9 => {
                snapshots.clear();
                if rng.bool() {
                    pager.checkpoint_and_trim().unwrap();
                }
                drop(pager);
                let follower =
                    Follower::open(Medium::new(storage.clone()), settings(page_size), None)
                        .unwrap();
                assert_holds(&follower.snapshot(replay).unwrap(), &committed);
                pager = open(&storage, page_size);
                assert_holds(&pager.snapshot(), &committed);
            }
            10 => pager.audit(&mut || true).unwrap(),
            _ => {}
        }
    }
}

#[test]
fn pages_match_a_model_through_savepoints_snapshots_spills_and_reopening() {
    latewood_seeds::for_each(0..4, |seed| {
        [512, 4096, 16384].into_iter().for_each(|page_size| run(seed, page_size));
    });
}

fn with_pages(storage: &MemoryStorage, count: u32) -> Pager {
    let pager = open(storage, 4096);
    let txn = pager.begin().unwrap();
    (0..count).for_each(|_| _ = apply(&txn, 0, 1).unwrap());
    pager.commit_by_checkpoint(txn, &[]).unwrap();
    pager
}

#[test]
fn a_scan_leaves_the_pages_in_use_cached() {
    let pager = with_pages(&MemoryStorage::new(), 1000);
    let snapshot = pager.snapshot();
    let read = |pages: std::ops::Range<u32>| {
        let before = snapshot.counters()[Counter::DiskReads];
        pages.for_each(|page| drop(snapshot.read(PageId::new(page).unwrap()).unwrap()));
        snapshot.counters()[Counter::DiskReads] - before
    };
    (0..5).for_each(|_| _ = read(1..9));
    assert!(read(9..900) > 800);
    assert_eq!(read(1..9), 0);
}

#[test]
fn an_operation_counts_each_page_once_and_a_freed_page_as_unwritten() {
    let pager = with_pages(&MemoryStorage::new(), 40);
    let txn = pager.begin().unwrap();
    let operation = txn.operation(Writers::One);
    for page in (1..=40).chain(1..=40).filter_map(PageId::new) {
        operation.exclusive(page).unwrap().bytes_mut().unwrap()[0] = 2;
    }
    operation.exclusive(PageId::new(30).unwrap()).unwrap().free().unwrap();
    drop(operation);
    let counts = txn.counters();
    assert_eq!((counts[Counter::PageReads], counts[Counter::PageWrites]), (40, 39));
    assert_eq!(counts[Counter::MostLatchesHeld], 1);
}

#[test]
fn latching_a_page_that_the_operation_holds_is_damage_not_deadlock() {
    let pager = with_pages(&MemoryStorage::new(), 1);
    let (txn, page) = (pager.begin().unwrap(), PageId::new(1).unwrap());
    for writers in [Writers::One, Writers::Many] {
        let operation = txn.operation(writers);
        let shared = operation.read(page).unwrap();
        assert!(matches!(operation.exclusive(page), Err(Error::Damaged { .. })));
        drop(shared);
        let _exclusive = operation.exclusive(page).unwrap();
        assert!(matches!(operation.read(page), Err(Error::Damaged { .. })));
    }
}

#[test]
fn closing_gives_back_the_room_of_the_log_and_of_old_pages() {
    let storage = MemoryStorage::new();
    let pager = with_pages(&storage, 300);
    let txn = pager.begin().unwrap();
    (1..=90).for_each(|page| _ = apply(&txn, page, 7).unwrap());
    pager.commit_logged(txn, &[], (&[0; 20_000], &[]), Durability::Synced).unwrap();
    assert!(storage.to_vec().len() > 390 * 4096);
    pager.checkpoint_and_trim().unwrap();
    assert!(storage.to_vec().len() <= 340 * 4096, "{} slots", storage.to_vec().len() / 4096);
}
