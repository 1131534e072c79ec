//! Read-only handles beside a writer. Any pattern of snapshots, checkpoints and reopenings reaches a plateau.
// Elsewhere readers and a writer refuse each other.
#![cfg(any(target_os = "linux", windows))]

use std::collections::VecDeque;
use std::path::{Path, PathBuf};

use fastrand::Rng;
use latewood::{Database, Durability, Options, ReadTable, Secret};
use latewood_tests::seeds::for_each;

use crate::api::write;
use crate::space::{ROWS, put};

const COUNT: u64 = 1000;

/// A snapshot in a handle of its own, and the first byte of each value in it.
struct Reader(ReadTable<'static, u64, &'static [u8]>, Vec<u8>);

impl Reader {
    fn new(path: &Path, stamps: &[u8]) -> Self {
        let db = Options::new().cache_size(0).read_only(true).open(path).unwrap();
        Self(db.begin_read().unwrap().open_table(ROWS).unwrap(), stamps.into())
    }

    fn verify(self) {
        assert!(self.0.iter().unwrap().map(|row| row.unwrap().value()[0]).eq(self.1));
    }
}

fn loaded(page_size: usize) -> (tempfile::TempDir, PathBuf, u64) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("shared.lw");
    let db = Options::new().page_size(page_size).create(&path).unwrap();
    put(&db, 0..COUNT, &[0; 100], Durability::Synced).unwrap();
    db.close().unwrap();
    let size = size(&path);
    (folder, path, size)
}

fn size(path: &Path) -> u64 {
    path.metadata().unwrap().len()
}

#[test]
fn checkpoints_beside_an_idle_snapshot_take_no_more_room() {
    let (_folder, path, loaded) = loaded(4096);
    let (reader, db) = (Reader::new(&path, &[0; COUNT as usize]), Database::open(&path).unwrap());
    for round in 0..100 {
        put(&db, [0], &[round; 100], Durability::Buffered).unwrap();
        db.checkpoint().unwrap();
    }
    assert!(size(&path) < loaded + (64 << 10), "{} from {loaded}", size(&path));
    reader.verify();
}

#[test]
fn short_lived_writers_beside_an_idle_snapshot_cost_one_old_copy() {
    let (_folder, path, loaded) = loaded(4096);
    let reader = Reader::new(&path, &[0; COUNT as usize]);
    for round in 0..150 {
        put(&Database::open(&path).unwrap(), [round * 37 % COUNT], &[1; 100], Durability::Buffered)
            .unwrap();
    }
    assert!(size(&path) < 2 * loaded, "{} from {loaded}", size(&path));
    reader.verify();
}

#[test]
fn snapshots_that_always_overlap_among_reopenings_cost_one_old_copy_each() {
    const MOST_READERS: usize = 3;
    for_each(0..2, |seed| {
        let page_size = [4096, 1024][seed as usize % 2];
        let ((_folder, path, loaded), mut rng) = (loaded(page_size), Rng::with_seed(seed));
        let (mut stamps, mut readers, mut db) = (vec![0; COUNT as usize], VecDeque::new(), None);
        for round in 0..250 {
            let keys = Vec::from_iter((0..10).map(|_| rng.u64(..COUNT)));
            keys.iter().for_each(|&key| stamps[key as usize] = round);
            let writer = db.take().unwrap_or_else(|| Database::open(&path).unwrap());
            put(&writer, keys, &[round; 100], Durability::Buffered).unwrap();
            if rng.bool() {
                writer.checkpoint().unwrap();
            }
            db = rng.bool().then_some(writer);
            if rng.u8(..4) == 0 {
                readers.push_back(Reader::new(&path, &stamps));
            }
            if readers.len() > MOST_READERS {
                readers.swap_remove_back(rng.usize(..MOST_READERS)).unwrap().verify();
            }
            // A block of small pages is held for any one of them.
            let bound = (MOST_READERS as u64 + 2) * loaded * if page_size < 4096 { 2 } else { 1 };
            assert!(size(&path) < bound, "{} from {loaded} in round {round}", size(&path));
        }
        readers.into_iter().for_each(Reader::verify);
    });
}

/// The log changes far more pages than a reader keeps track of, so it makes checkpoints of its own.
#[test]
fn a_reader_with_little_memory_keeps_its_snapshots_whole_and_the_file_as_it_is() {
    for_each(0..8, |seed| {
        let (folder, mut rng) = (tempfile::tempdir().unwrap(), Rng::with_seed(seed));
        let (path, page_size) = (folder.path().join("live.lw"), [512, 1024][seed as usize % 2]);
        let options = Options::new().page_size(page_size).first_format(seed % 4 == 2);
        let options = if seed % 4 == 3 { options.secret(Secret::key(&[1; 32])) } else { options };
        let options = options.background_checkpoints(false);
        let db = options.clone().dirty_limit(1 << 40).log_limit(1 << 20).create(&path).unwrap();
        put(&db, (0..20_000).step_by(2), &[0; 20], Durability::Synced).unwrap();
        db.checkpoint().unwrap();

        let options = options.read_only(true).cache_size(0).dirty_limit(100 * page_size as u64);
        #[allow(unsafe_code, reason = "mapped reads are under test")]
        // SAFETY: only latewood touches the file.
        let reader = unsafe { options.mapped_reads(seed % 8 >= 4) }.open(&path).unwrap();
        let mut snapshots = Vec::new();
        for round in 1..8 {
            for _ in 0..10 {
                let (keys, start) = ([(); 50].map(|()| rng.u64(..20_000)), rng.u64(..20_000));
                put(&db, keys, &vec![round; [20, 20, 700][rng.usize(..3)]], Durability::Buffered)
                    .unwrap();
                write(&db, |txn| txn.open_table(ROWS)?.remove_range(start..start + 50));
            }
            let file = std::fs::read(&path).unwrap();
            snapshots
                .push([&db, &reader].map(|db| db.begin_read().unwrap().open_table(ROWS).unwrap()));
            assert!(std::fs::read(&path).unwrap() == file);
            if rng.bool() {
                drop(snapshots.swap_remove(rng.usize(..snapshots.len())));
            }
        }
        assert!(reader.counters().bytes_written > 0);
        reader.check().unwrap();
        for tables in snapshots {
            let [written, read] = tables.map(|rows| {
                rows.into_range(..).map(Result::unwrap).map(|row| (row.key(), row.value().to_vec()))
            });
            assert!(read.eq(written));
        }
    });
}
