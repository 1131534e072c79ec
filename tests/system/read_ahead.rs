//! What is read from a cold file is asked for beforehand, so that the disk can work on much at once.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use latewood::{Database, Durability, MemoryStorage, Options, Result, Storage};
use parking_lot::Mutex;

use crate::large_values::scattered;
use crate::space::{ROWS, put};

/// Counts the bytes that are read without having been announced before the last value was returned.
#[derive(Clone, Default)]
struct Watching(MemoryStorage, Arc<Mutex<Announcements>>);

#[derive(Default)]
struct Announcements {
    early: Vec<Range<u64>>,
    late: Vec<Range<u64>>,
    surprises: usize,
}

impl Watching {
    /// Call this as a value is returned.
    fn take_surprises(&self) -> usize {
        let Announcements { early, late, surprises } = &mut *self.1.lock();
        early.append(late);
        std::mem::take(surprises)
    }
}

/// A database that has just been opened, with so many values of one length.
fn cold(count: u64, len: usize) -> Result<(Watching, Database)> {
    let storage = Watching::default();
    let open = || Options::new().create_in(storage.clone());
    put(&open()?, scattered(0..count), &vec![1; len], Durability::Synced)?;
    let db = open()?;
    storage.1.lock().late.clear();
    Ok((storage, db))
}

impl Storage for Watching {
    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut seen = self.1.lock();
        seen.surprises +=
            if seen.early.iter().any(|range| range.contains(&offset)) { 0 } else { buffer.len() };
        self.0.read_at(buffer, offset)
    }

    fn read_ahead(&self, range: Range<u64>) {
        self.1.lock().late.push(range);
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        self.0.write_at(bytes, offset)
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.0.resize(size)
    }

    fn sync(&self) -> io::Result<()> {
        self.0.sync()
    }
}

#[test]
fn a_scan_asks_for_the_next_values_before_it_comes_to_them() -> Result<()> {
    for is_forward in [true, false] {
        let (storage, db) = cold(24, 1_000_000)?;
        let rows = db.begin_read()?.open_table(ROWS)?;
        assert_eq!(rows.iter()?.keys().count(), 24);
        assert!(storage.1.lock().late.is_empty());
        let mut entries = rows.iter()?;
        for nth in 0..24 {
            if is_forward { entries.next() } else { entries.next_back() }.expect("it was put")?;
            // Leaves of the page table are not announced.
            assert!(storage.take_surprises() < 100_000 || nth < 2, "value {nth} was waited for");
        }
    }
    Ok(())
}

#[test]
fn a_scan_asks_for_the_next_leaves_before_it_comes_to_them() -> Result<()> {
    for is_forward in [true, false] {
        let (storage, db) = cold(20_000, 400)?;
        let rows = db.begin_read()?.open_table(ROWS)?;
        let (mut entries, mut surprises) = (rows.iter()?, 0);
        while if is_forward { entries.next() } else { entries.next_back() }.transpose()?.is_some() {
            surprises += storage.take_surprises();
        }
        assert!(
            surprises < storage.size().unwrap() as usize / 20,
            "{surprises} bytes were waited for"
        );
    }
    Ok(())
}

#[test]
fn many_lookups_ask_for_all_their_leaves_before_the_first_ends() -> Result<()> {
    // So many cursors hold all the pages that a thread may, and the lookups get copies.
    for open_cursors in [0, 40] {
        let (storage, db) = cold(20_000, 400)?;
        let (rows, keys) = (db.begin_read()?.open_table(ROWS)?, Vec::from_iter(scattered(0..200)));
        let mut cursors: Vec<_> =
            (0..open_cursors).map(|_| rows.cursor()).collect::<Result<_>>()?;
        cursors.iter_mut().try_for_each(|cursor| cursor.first().map(drop))?;
        rows.get_many(&keys, |nth, value| {
            assert_eq!(value.map(<[u8]>::len), Some(400));
            assert!(storage.take_surprises() == 0 || nth == 0, "key {nth} was waited for");
        })?;
    }
    Ok(())
}

#[test]
fn a_lookup_of_a_large_value_asks_for_little_else() -> Result<()> {
    const LEN: usize = 150_000;
    let (storage, db) = cold(40, LEN)?;
    let key = scattered(20..21).next().expect("the range has one");
    assert!(db.begin_read()?.open_table(ROWS)?.get(key)?.is_some());
    let asked: u64 = storage.1.lock().late.iter().map(|range| range.end - range.start).sum();
    assert!((LEN..LEN * 5 / 4).contains(&(asked as usize)), "{asked} bytes were asked for");
    Ok(())
}
