//! Real threads: sharing a transaction, racing to commit, and sharing syncs.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;
use std::{io, thread};

use fastrand::Rng;
use latewood::{
    Database, Durability, Error, MemoryStorage, Options, Policy, SharedTable, Storage, TableDef,
};

const THREADS: u64 = 8;
const NUMBERS: TableDef<u64, u64> = TableDef::new("numbers");

fn seed() -> u64 {
    latewood_tests::seeds::replayed_or(1)
}

fn put(db: &Database, key: u64, durability: Durability) {
    let mut txn = db.begin_write().unwrap();
    txn.set_durability(durability);
    txn.open_table(NUMBERS).unwrap().insert(key, key).unwrap();
    txn.commit().unwrap();
}

fn count(db: &Database) -> u64 {
    db.begin_read().unwrap().open_table(NUMBERS).unwrap().len()
}

type Owned = BTreeMap<(u16, String), Vec<u8>>;

/// A worker's keys lie between everybody else's, so it knows every answer though all share leaves.
fn work(
    table: &SharedTable<'_, (u16, &str), &[u8]>,
    worker: u64,
    owned: &mut Owned,
    insert_share: u8,
    rng: &mut Rng,
) {
    for _ in 0..500 {
        let number = rng.u16(..250) * THREADS as u16 + worker as u16;
        let key = (number, "x".repeat(usize::from(number) % 7 * usize::from(number % 3) * 5));
        let borrowed = (key.0, &*key.1);
        let found = table.get(borrowed).unwrap();
        assert_eq!(found.as_ref().map(|found| found.value()), owned.get(&key).map(Vec::as_slice));
        if rng.u8(..100) < insert_share {
            let value = vec![rng.u8(..); if rng.u8(..30) == 0 { 1500 } else { rng.usize(..30) }];
            assert_eq!(
                table.insert(borrowed, &value[..]).unwrap(),
                owned.insert(key, value).is_some()
            );
        } else {
            assert_eq!(table.remove(borrowed).unwrap(), owned.remove(&key).is_some());
        }
    }
}

#[test]
fn eight_threads_sharing_a_transaction_match_a_model_under_every_preset() {
    const SHARED: TableDef<(u16, &str), &[u8]> = TableDef::new("shared");
    let mut rng = Rng::with_seed(seed());
    let small =
        Policy::presets().map(|preset| format!("{}:order=9", preset.name()).parse().unwrap());
    for policy in latewood_tests::seeds::some(Policy::presets().chain(small)) {
        println!("{policy}");
        let db = Options::new().page_size(512).cache_size(200 * 512).in_memory().unwrap();
        let mut models = vec![Owned::new(); THREADS as usize];
        for insert_share in [90, 50, 5] {
            let txn = db.begin_write().unwrap();
            txn.create_table(SHARED, policy).unwrap();
            let mut table = txn.open_table(SHARED).unwrap();
            let shared = table.shared().unwrap();
            thread::scope(|scope| {
                for (worker, owned) in (0..).zip(&mut models) {
                    let (shared, mut rng) = (&shared, rng.fork());
                    scope.spawn(move || work(shared, worker, owned, insert_share, &mut rng));
                }
            });
            drop(shared);
            drop(table);
            txn.commit().unwrap();
            db.check().unwrap();
            let stored = db
                .begin_read()
                .unwrap()
                .open_table(SHARED)
                .unwrap()
                .into_range(..)
                .map(Result::unwrap);
            let stored: Owned = stored
                .map(|entry| ((entry.key().0, entry.key().1.into()), entry.value().into()))
                .collect();
            assert!(stored == models.iter().flat_map(Owned::clone).collect());
        }
    }
}

#[test]
fn of_threads_that_race_to_insert_a_key_exactly_one_wins() {
    let db = Options::new().page_size(512).in_memory().unwrap();
    let txn = db.begin_write().unwrap();
    let mut table = txn.open_table(NUMBERS).unwrap();
    let (shared, wins) = (table.shared().unwrap(), AtomicU64::new(0));
    let race = || {
        (0..2000).for_each(|key| {
            _ = wins.fetch_add(shared.insert_if_absent(key, 0).unwrap().into(), SeqCst)
        })
    };
    thread::scope(|scope| (0..THREADS).for_each(|_| drop(scope.spawn(race))));
    drop(shared);
    assert_eq!((wins.into_inner(), table.len()), (2000, 2000));
}

#[test]
fn a_workers_error_or_panic_poisons_the_transaction() {
    for panics in [false, true] {
        let db = Database::in_memory().unwrap();
        let txn = db.begin_write().unwrap();
        let mut table = txn.open_table(TableDef::<&[u8], ()>::new("keys")).unwrap();
        let shared = table.shared().unwrap();
        let worker = move || {
            shared.insert(&b"fine"[..], ()).unwrap();
            assert!(!panics, "the worker gives up");
            shared.insert(&[0; 5000][..], ()).is_err()
        };
        assert_eq!(
            thread::scope(|scope| scope.spawn(worker).join().ok()),
            (!panics).then_some(true)
        );
        drop(table);
        assert!(matches!(txn.commit(), Err(Error::Poisoned)));
        assert!(db.begin_read().unwrap().list_tables().unwrap().is_empty());
    }
}

#[test]
fn concurrent_transfers_keep_their_total_in_every_snapshot() {
    const ACCOUNTS: TableDef<u64, (i64, &str)> = TableDef::new("accounts");
    let (mut rng, padding) = (Rng::with_seed(seed()), &*"-".repeat(60));
    let options = Options::new().page_size(512).cache_size(24 * 512).log_limit(32 << 10);
    let db = options.in_memory().unwrap();
    let add = |txn: &latewood::ConcurrentTransaction, account: u64, amount: i64| {
        let mut accounts = txn.open_table(ACCOUNTS)?;
        let balance = accounts.get(account)?.map_or(0, |found| found.value().0);
        accounts.insert(account, (balance + amount, padding)).map(drop)
    };
    db.transact(|txn| add(txn, 0, 1000)).unwrap();
    let is_done = AtomicBool::new(false);
    thread::scope(|scope| {
        let audit = || {
            while !is_done.load(SeqCst) {
                let accounts = db.begin_read().unwrap().open_table(ACCOUNTS).unwrap();
                assert_eq!(
                    accounts.iter().unwrap().map(|entry| entry.unwrap().value().0).sum::<i64>(),
                    1000
                );
            }
        };
        scope.spawn(audit);
        let transfers = |mut rng: Rng| {
            for _ in 0..300 {
                let (from, to, amount, is_synced) =
                    (rng.u64(..4), rng.u64(..300), rng.i64(1..50), rng.bool());
                let transfer = |txn: &mut latewood::ConcurrentTransaction| {
                    txn.set_durability(if is_synced {
                        Durability::Synced
                    } else {
                        Durability::Buffered
                    });
                    add(txn, from, -amount).and_then(|()| add(txn, to, amount))
                };
                db.transact(transfer).unwrap();
            }
        };
        let workers: Vec<_> = (0..THREADS)
            .map(|_| rng.fork())
            .map(|rng| scope.spawn(move || transfers(rng)))
            .collect();
        let outcomes: Vec<_> = workers.into_iter().map(|worker| worker.join()).collect();
        is_done.store(true, SeqCst);
        assert!(outcomes.iter().all(Result::is_ok));
    });
    assert!(db.counters().checkpoints > 3);
    db.check().unwrap();
}

/// Storage whose syncs, or whose writes by the checkpoint thread, can be held up, and which can be full.
#[derive(Clone, Default)]
struct Sluice {
    bytes: MemoryStorage,
    state: Arc<(Mutex<SluiceState>, Condvar)>,
}

#[derive(Default)]
struct SluiceState {
    holds_syncs: bool,
    holds_checkpoints: bool,
    waiting: u64,
    is_full: bool,
}

impl Sluice {
    fn set(&self, edit: impl FnOnce(&mut SluiceState)) {
        edit(&mut self.state.0.lock().unwrap());
        self.state.1.notify_all();
    }

    fn wait_until(&self, is_ready: impl Fn(&SluiceState) -> bool) {
        drop(
            self.state
                .1
                .wait_while(self.state.0.lock().unwrap(), |state| !is_ready(state))
                .unwrap(),
        );
    }

    fn pass(&self, is_held: impl Fn(&SluiceState) -> bool) {
        self.set(|state| state.waiting += 1);
        self.wait_until(|state| !is_held(state));
        self.set(|state| state.waiting -= 1);
    }
}

impl Storage for Sluice {
    fn size(&self) -> io::Result<u64> {
        self.bytes.size()
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.bytes.read_at(buffer, offset)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        // While the file grows, commits that need room wait too.
        if thread::current().name() == Some("latewood-checkpoint") && offset < self.size()? {
            self.pass(|state| state.holds_checkpoints);
        }
        if self.state.0.lock().unwrap().is_full && offset + bytes.len() as u64 > self.size()? {
            return Err(io::ErrorKind::StorageFull.into());
        }
        self.bytes.write_at(bytes, offset)
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.bytes.resize(size)
    }

    fn sync(&self) -> io::Result<()> {
        self.pass(|state| state.holds_syncs);
        Ok(())
    }
}

#[test]
fn commits_that_arrive_during_a_sync_share_the_next_and_stay_unseen_until_it_ends() {
    let sluice = Sluice::default();
    let db = &Options::new().create_in(sluice.clone()).unwrap();
    put(db, 100, Durability::Synced);
    let before = db.counters();
    sluice.set(|state| state.holds_syncs = true);
    thread::scope(|scope| {
        scope.spawn(|| put(db, 0, Durability::Synced));
        sluice.wait_until(|state| state.waiting == 1);
        for key in 1..THREADS {
            scope.spawn(move || match key % 3 {
                0 => put(db, key, Durability::Synced),
                1 => put(db, key, Durability::Buffered),
                _ => _ = db.transact(|txn| txn.open_table(NUMBERS)?.insert(key, key)).unwrap(),
            });
        }
        // The next writer builds on commits that are not durable yet; no reader may.
        while db.begin_write().unwrap().open_table(NUMBERS).unwrap().len() <= THREADS {
            thread::yield_now();
        }
        let seen = count(db);
        sluice.set(|state| state.holds_syncs = false);
        assert_eq!(seen, 1);
    });
    assert_eq!((count(db), (db.counters() - before).syncs), (THREADS + 1, 2));
}

#[test]
fn small_commits_pass_a_running_checkpoint_until_the_next_is_due() {
    const BLOCKS_BETWEEN_CHECKPOINTS: u64 = 16;
    let sluice = Sluice::default();
    let db = Options::new()
        .log_limit(BLOCKS_BETWEEN_CHECKPOINTS * 4096)
        .create_in(sluice.clone())
        .unwrap();
    // With room to spare, so that the held write does not also hold the file's length.
    let txn = db.begin_write().unwrap();
    txn.open_table(TableDef::<u8, &[u8]>::new("room"))
        .unwrap()
        .insert(0, &[0; 1 << 20][..])
        .unwrap();
    txn.commit().unwrap();
    db.transact(|txn| txn.open_table(TableDef::<u8, &[u8]>::new("room"))?.remove(0)).unwrap();
    // Only a checkpoint frees the slots.
    crate::api::write(&db, |txn| txn.rebuild_table("room", latewood::Policy::default()));
    let before = db.counters().checkpoints;

    sluice.set(|state| state.holds_checkpoints = true);
    (0..2 * BLOCKS_BETWEEN_CHECKPOINTS - 1).for_each(|key| put(&db, key, Durability::Synced));
    sluice.wait_until(|state| state.waiting == 1);
    assert_eq!(db.counters().checkpoints, before);
    thread::scope(|scope| {
        let pressed = scope.spawn(|| {
            (100..103).for_each(|key| put(&db, key, Durability::Synced));
            db.counters().checkpoints
        });
        thread::sleep(Duration::from_millis(30));
        sluice.set(|state| state.holds_checkpoints = false);
        assert!(pressed.join().unwrap() > before, "the log grew without bound");
    });
}

#[test]
fn a_crash_during_a_background_checkpoint_is_recovered_on_a_full_disk() {
    const ROWS: TableDef<u64, &[u8]> = TableDef::new("rows");
    let (sluice, options) = (Sluice::default(), Options::new().dirty_limit(400 * 4096));
    let db = options.create_in(sluice.clone()).unwrap();
    let fill = |step: usize, keys: std::ops::Range<u64>, byte: u8| {
        let txn = db.begin_write().unwrap();
        let mut rows = txn.open_table(ROWS).unwrap();
        keys.step_by(step).for_each(|key| _ = rows.insert(key, &[byte; 900][..]).unwrap());
        drop(rows);
        txn.commit().unwrap();
    };
    fill(1, 0..3200, 0);
    db.checkpoint().unwrap();
    // One change a leaf: enough to start a checkpoint, and then nearly as many again.
    sluice.set(|state| state.holds_checkpoints = true);
    fill(4, 0..1640, 1);
    sluice.wait_until(|state| state.waiting == 1);
    fill(4, 1640..3200, 1);
    let crashed = Sluice { bytes: sluice.bytes.to_vec().into(), ..Sluice::default() };
    sluice.set(|state| state.holds_checkpoints = false);

    crashed.set(|state| state.is_full = true);
    options.create_in(crashed).unwrap().check().unwrap();
}

#[test]
fn a_waiting_begin_write_has_a_try_form_and_a_timeout_form() {
    let db = Database::in_memory().unwrap();
    let txn = db.try_begin_write().unwrap().unwrap();
    assert!(db.try_begin_write().unwrap().is_none());
    assert!(db.begin_write_within(Duration::from_millis(5)).unwrap().is_none());
    thread::spawn(move || txn.rollback());
    assert!(db.begin_write_within(Duration::MAX).unwrap().is_some());
}

#[test]
fn a_transaction_can_be_committed_on_another_thread() {
    let db = Database::in_memory().unwrap();
    let txn = db.begin_write().unwrap();
    txn.open_table(NUMBERS).unwrap().insert(1, 1).unwrap();
    thread::spawn(move || txn.commit()).join().unwrap().unwrap();
    assert_eq!(count(&db), 1);
}

#[test]
fn a_panic_inside_a_transaction_rolls_it_back() {
    let db = Database::in_memory().unwrap();
    put(&db, 1, Durability::Synced);
    let panicking = || {
        let txn = db.begin_write().unwrap();
        txn.open_table(NUMBERS).unwrap().insert(2, 2).unwrap();
        panic!("half done");
    };
    assert!(thread::scope(|scope| scope.spawn(panicking).join()).is_err());
    put(&db, 3, Durability::Synced);
    assert_eq!(count(&db), 2);
}

#[test]
fn the_file_grows_while_the_same_thread_holds_a_value_of_a_snapshot() {
    let folder = tempfile::tempdir().unwrap();
    let db = Options::new().cache_size(0).create(folder.path().join("grows.lw")).unwrap();
    put(&db, 7, Durability::Synced);
    let old = db.begin_read().unwrap().open_table(NUMBERS).unwrap();
    let (held, size) = (old.get(7).unwrap().unwrap(), db.stats().unwrap().file_bytes);
    let txn = db.begin_write().unwrap();
    let mut numbers = txn.open_table(NUMBERS).unwrap();
    (0..100_000).for_each(|key| _ = numbers.insert(key, 0).unwrap());
    drop(numbers);
    txn.commit().unwrap();
    assert!(db.stats().unwrap().file_bytes > 4 * size);
    assert_eq!((held.value(), old.len()), (7, 1));
}
