//! Creating a file, refusing another's, and the cost of recovery.

use fastrand::Rng;
use latewood::{Database, Durability, Error, MemoryStorage, Options};
use latewood_tests::crash::{Crash, Explorer, record};
use latewood_tests::disk::{SimDisk, Volume};
use latewood_tests::format::{Layout, UNBORN_SIZE, is_unfinished};
use latewood_tests::seeds::{bytes, for_each};
use latewood_tests::session::Session;
use latewood_tests::workload::{Setup, Step, Workload};

use crate::space::{ROWS, put};

#[test]
fn a_crash_at_any_step_of_creation_leaves_a_file_that_create_opens() {
    for_each(0..7, |seed| {
        let workload = Workload { steps: vec![Step::Reopen], ..Workload::seeded(seed, 0) };
        let mut explorer = Explorer::new(seed);
        for moment in record(&workload, &SimDisk::empty(seed)) {
            (0..12).for_each(|_| explorer.crash(&workload.setup, &moment, 0));
        }
    });
}

#[test]
fn a_second_crash_while_it_is_created_again_leaves_a_file_that_create_opens() {
    for_each(0..8, |seed| {
        let (is_encrypted, mut rng) = (seed % 2 == 0, Rng::with_seed(seed));
        let setup = Workload::seeded(seed, 0).setup;
        let setup = Setup {
            page_size: 4096,
            is_first_format: false,
            wants_encryption: is_encrypted,
            ..setup
        };
        let create_on = |disk: SimDisk| {
            disk.record();
            let mut session = Session::new(&setup, &disk);
            session.check();
            session.take_moments()
        };
        for first in create_on(SimDisk::empty(seed)) {
            let (volume, _) = Crash::PowerCut.strike(&first, &mut rng);
            for second in create_on(SimDisk::new(volume, seed)) {
                for crash in [Crash::Kill, Crash::PowerCut] {
                    create_on(SimDisk::new(crash.strike(&second, &mut rng).0, seed));
                }
            }
        }
    });
}

#[test]
fn once_create_has_returned_a_power_cut_leaves_a_database() {
    for_each(0..20, |seed| {
        let disk = SimDisk::empty(seed);
        let _db = Options::new().create_in(disk.clone()).unwrap();
        let mut volume = disk.volume();
        volume.cut_power(&mut Rng::with_seed(seed));
        assert!(!is_unfinished(volume.size()));
        Options::new().read_only(true).create_in(SimDisk::new(volume, seed)).unwrap();
    });
}

#[test]
fn a_file_that_is_not_ours_is_refused_and_left_unchanged() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("theirs");
    let unborn = UNBORN_SIZE as usize;
    let lengths = [1, 11, 4096, 8192, unborn - 1, unborn + 1, 100_000];
    let kinds = lengths.into_iter().flat_map(|len| [vec![0; len], vec![b'a'; len], bytes(0, len)]);
    for contents in
        kinds.chain([vec![b'a'; unborn], bytes(0, unborn), [vec![0; unborn - 1], vec![1]].concat()])
    {
        std::fs::write(&path, &contents).unwrap();
        for options in [Options::new(), Options::new().read_only(true)] {
            assert!(matches!(options.create(&path), Err(Error::NotADatabase)));
            assert!(matches!(options.open(&path), Err(Error::NotADatabase)));
        }
        assert!(std::fs::read(&path).unwrap() == contents);
    }
}

#[test]
fn a_file_that_the_first_release_left_half_made_is_made_whole() {
    let (file, storage) = (tempfile::NamedTempFile::new().unwrap(), MemoryStorage::new());
    Options::new().create_in(storage.clone()).unwrap();
    let whole = storage.to_vec();
    // Each superblock has contents in its first sector and its last, and any of the four may have landed.
    for landed in 0..16 {
        let mut contents = vec![0; UNBORN_SIZE as usize];
        for (_, at) in
            [0, 3584, 4096, 7680].into_iter().enumerate().filter(|(bit, _)| landed >> bit & 1 == 1)
        {
            contents[at..at + 512].copy_from_slice(&whole[at..at + 512]);
        }
        std::fs::write(&file, contents).unwrap();
        put(&Database::create(&file).unwrap(), [1], b"", Durability::Synced).unwrap();
        Database::open(&file).unwrap().check().unwrap();
    }
}

/// With small pages the first release could leave a file that ends inside a live block.
#[test]
fn growing_never_writes_to_the_block_in_which_the_file_ended() {
    let options = Options::new().page_size(512).cache_size(16 * 512).background_checkpoints(false);
    for_each(0..8, |seed| {
        let disk = SimDisk::empty(seed);
        let db = options.create_in(disk.clone()).unwrap();
        let txn = db.begin_write().unwrap();
        let mut rows = txn.open_table(ROWS).unwrap();
        (0..3_000).for_each(|key| _ = rows.insert(key, &[0; 100][..]).unwrap());
        rows.remove_range(..1_500).unwrap();
        // So that it commits by checkpoint.
        rows.shared().unwrap();
        drop(rows);
        txn.commit().unwrap();
        let mut file = disk.volume().to_vec();
        let layout = Layout::of(&file);
        file.truncate(layout.pages.iter().chain(&layout.maps).map(|page| page.end).max().unwrap());
        assert!(!file.len().is_multiple_of(4096));

        let cut = SimDisk::new(Volume::of(&file), seed * 2);
        for (db, disk) in [(db, disk), (options.create_in(cut.clone()).unwrap(), cut)] {
            disk.record();
            put(&db, 3_000..6_000, &[0; 100], Durability::Synced).unwrap();
            let mut rng = Rng::with_seed(seed);
            for (mut volume, _) in disk.take_recording().into_iter().step_by(60) {
                volume.cut_power(&mut rng);
                options.create_in(SimDisk::new(volume, 0)).unwrap().check().unwrap();
            }
        }
    });
}

#[test]
fn open_never_takes_an_emptied_file_for_a_new_database() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for contents in [Vec::new(), bytes(0, UNBORN_SIZE as usize)] {
        std::fs::write(&file, &contents).unwrap();
        assert!(matches!(Database::open(&file), Err(Error::NotADatabase)));
        assert!(std::fs::read(&file).unwrap() == contents);
    }
}

#[test]
fn recovery_reads_the_log_and_the_pages_that_it_touches_whatever_the_size_of_the_file() {
    let [small, large] = [20_000, 200_000].map(|rows| {
        let disk = SimDisk::empty(0);
        let db = Options::new().create_in(disk.clone()).unwrap();
        put(&db, 0..rows, &[0; 100], Durability::Synced).unwrap();
        (1..=5).for_each(|nth| put(&db, [rows / 6 * nth], b"new", Durability::Synced).unwrap());
        let mut volume = disk.volume();
        volume.cut_power(&mut Rng::with_seed(0));
        let db = Options::new().create_in(SimDisk::new(volume, 0)).unwrap();
        let read = db.counters().bytes_read;
        let table = db.begin_read().unwrap().open_table(ROWS).unwrap();
        assert_eq!(table.get(rows / 6 * 5).unwrap().unwrap().value(), b"new");
        read
    });
    assert!(large < 256 << 10 && large < 2 * small, "{small} and {large} bytes");
}

/// A record lands but the file's new length does not, so the next opening cannot see it. When the
/// file grows again, the new space need not be zeros: it may be that record.
#[test]
fn a_commit_that_an_opening_found_lost_never_comes_back() {
    let options = Options::new().background_checkpoints(false);
    let disk = SimDisk::empty(0);
    put(&options.create_in(disk.clone()).unwrap(), [1], b"", Durability::Synced).unwrap();
    let closed = disk.volume().to_vec();
    let has_lost_key =
        |db: &Database| db.begin_read().unwrap().open_table(ROWS).unwrap().contains_key(2).unwrap();
    let open_on_full_disk = |bytes: &[u8]| {
        let disk = SimDisk::new(Volume::of(bytes), 0);
        disk.limit(bytes.len() as u64);
        (options.create_in(disk.clone()).unwrap(), disk)
    };
    // As closing leaves the file, and without any of its log, as when the disk is full.
    for size in [closed.len(), closed.len() - 4096] {
        let (db, disk) = open_on_full_disk(&closed[..size]);
        disk.heal();
        let size = disk.volume().size() as usize;
        put(&db, [2], b"", Durability::Buffered).unwrap();
        let landed = disk.volume().to_vec();

        let (db, disk) = open_on_full_disk(&landed[..size]);
        let mut regrown = disk.volume().to_vec();
        regrown.extend(landed.iter().skip(regrown.len()));
        let (again, _) = open_on_full_disk(&regrown);
        assert_eq!(has_lost_key(&again), has_lost_key(&db));
    }
}
