//! The handle to an open database.

use std::fmt;
use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use latewood_pager::{
    FileStats, FileStorage, Follower, Mutex, Padded, Pager, Secret, Snapshot, Striped,
};

use crate::durable::Opening;
use crate::transaction::Conflicts;
use crate::{
    CommitNumber, ConcurrentTransaction, Counters, Error, Options, ReadTransaction, Result, Stats,
    WhenDurable, WriteTransaction, record,
};

/// An open database. Clones are cheap, and share it between threads.
///
/// The file is closed, and its lock released, when the last clone and the last transaction are gone.
///
/// A database belongs to the process that opened it. In a forked child, calls that need the file fail
/// with [`Error::NeedsReopen`], and dropping it or its transactions does nothing to the file.
///
/// ```
/// use latewood::{Database, Error};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("words.lw");
/// let db = Database::create(&path)?;
/// assert!(matches!(Database::open(&path), Err(Error::Locked)));
/// db.close()?;
/// Database::open(&path)?.check()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Database {
    pub(crate) shared: Arc<Shared>,
    /// One for each thread. They have none of their own, which would make a cycle.
    stand_ins: Option<Arc<Striped<OnceLock<StandIn>>>>,
}

/// The handle by which one thread's snapshots keep the database open, so that threads do not count on one
/// cache line.
pub(crate) type StandIn = Arc<Padded<Database>>;

pub(crate) struct Shared {
    backend: Backend,
    pub options: Options,
    /// The one that opens the file now, under which its copies are made.
    pub secret: Mutex<Option<Secret>>,
    pub conflicts: Conflicts,
    pub opening: Opening,
}

pub(crate) enum Backend {
    Writer(Box<Pager>),
    Reader(Box<Follower>),
}

impl Shared {
    /// Fails in a forked child, where the pager could wait for a thread that is not there.
    pub(crate) fn backend(&self) -> Result<&Backend> {
        match &self.backend {
            Backend::Writer(pager) => pager.ensure_own_process()?,
            Backend::Reader(follower) => follower.ensure_own_process()?,
        }
        Ok(&self.backend)
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        if let Ok(Backend::Writer(pager)) = self.backend() {
            // What this fails to do, recovery does at the next opening.
            let _ = pager.checkpoint_and_trim();
        }
    }
}

impl Database {
    pub(crate) fn new(backend: Backend, mut options: Options) -> Self {
        Self {
            shared: Arc::new(Shared {
                backend,
                secret: Mutex::new(options.secret.take()),
                options,
                conflicts: Conflicts::default(),
                opening: Opening::new(),
            }),
            stand_ins: Some(Arc::default()),
        }
    }

    /// Opens the database at `path`, or makes one, with the default [`Options`].
    pub fn create(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().create(path)
    }

    /// Opens the database at `path`, which must exist, with the default [`Options`].
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    /// Makes an empty database that lives in memory.
    pub fn in_memory() -> Result<Self> {
        Options::new().in_memory()
    }

    /// Takes a snapshot of the last commit. It never waits for a writer.
    pub fn begin_read(&self) -> Result<ReadTransaction> {
        let pages = self.snapshot()?;
        Ok(ReadTransaction::new(self, pages))
    }

    /// A handle that is cheap for this thread to hold.
    #[inline]
    pub(crate) fn stand_in(&self) -> StandIn {
        let new = || Arc::new(Padded(Self { shared: Arc::clone(&self.shared), stand_ins: None }));
        self.stand_ins.as_ref().map_or_else(new, |all| Arc::clone(all.own().get_or_init(new)))
    }

    /// Starts a write transaction, waiting for the one that is open to end. A thread that holds one
    /// and calls this waits for ever.
    pub fn begin_write(&self) -> Result<WriteTransaction> {
        WriteTransaction::new(self.clone(), self.pager()?.begin()?)
    }

    /// Starts a write transaction, unless one is open.
    pub fn try_begin_write(&self) -> Result<Option<WriteTransaction>> {
        self.begin_write_within(Duration::ZERO)
    }

    /// Starts a write transaction, unless one is still open after `timeout`.
    pub fn begin_write_within(&self, timeout: Duration) -> Result<Option<WriteTransaction>> {
        self.pager()?
            .begin_within(timeout)?
            .map(|pages| WriteTransaction::new(self.clone(), pages))
            .transpose()
    }

    /// Starts an optimistic transaction. Any number can be open, beside a write transaction too.
    pub fn begin_concurrent(&self) -> Result<ConcurrentTransaction> {
        ConcurrentTransaction::new(self.clone())
    }

    /// Runs `body` in a [`ConcurrentTransaction`] and commits it, again from the start if it conflicts.
    ///
    /// After a few conflicts it keeps other commits out while `body` runs, so it always gets through.
    /// For that reason `body` must not itself wait for a commit. An error from `body` rolls back.
    ///
    /// ```
    /// use latewood::{Database, Error, TableDef};
    ///
    /// const VISITS: TableDef<&str, u64> = TableDef::new("visits");
    /// let db = Database::in_memory()?;
    ///
    /// let visit = || db.transact(|txn| {
    ///     let mut visits = txn.open_table(VISITS)?;
    ///     let count = visits.get("home")?.map_or(0, |count| count.value()) + 1;
    ///     visits.insert("home", count)?;
    ///     Ok::<_, Error>(count)
    /// });
    /// std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(visit))));
    /// assert_eq!(visit()?, 5);
    /// # Ok::<(), Error>(())
    /// ```
    pub fn transact<T, E: From<Error>>(
        &self,
        mut body: impl FnMut(&mut ConcurrentTransaction) -> Result<T, E>,
    ) -> Result<T, E> {
        const OPTIMISTIC_TRIES: usize = 3;
        for _ in 0..OPTIMISTIC_TRIES {
            let mut txn = self.begin_concurrent()?;
            let outcome = body(&mut txn)?;
            match txn.commit() {
                Err(Error::Conflict { .. }) => {}
                committed => return Ok(committed.map(|()| outcome)?),
            }
        }
        let turn = self.begin_write()?;
        self.pager()?.wait_until_all_are_visible().map_err(Error::from)?;
        let mut txn = self.begin_concurrent()?;
        let outcome = body(&mut txn)?;
        txn.commit_in(turn)?;
        Ok(outcome)
    }

    /// Makes every commit so far survive a power cut, as if each had been [`Synced`](crate::Durability::Synced).
    pub fn sync(&self) -> Result<()> {
        match self.shared.backend()? {
            Backend::Writer(pager) => Ok(pager.sync()?),
            Backend::Reader(_) => Ok(()),
        }
    }

    /// Brings the file to the state in which closing leaves it: every commit is in its pages, the log
    /// is given back and the free end is cut off. It waits for the write transaction, if one is open.
    pub fn checkpoint(&self) -> Result<()> {
        match self.shared.backend()? {
            Backend::Writer(pager) => Ok(pager.checkpoint_and_trim()?),
            Backend::Reader(_) => Ok(()),
        }
    }

    /// The number of the commit that a snapshot taken now would show.
    ///
    /// Only the process that writes knows the numbers: this and the like fail with
    /// [`Error::ReadOnly`] in any other.
    pub fn last_commit(&self) -> Result<CommitNumber> {
        Ok(self.shared.opening.number(self.pager()?.visible_seq()))
    }

    /// The number of the last commit that is known to survive a power cut, as all before it do.
    pub fn last_durable_commit(&self) -> Result<CommitNumber> {
        Ok(self.shared.opening.number(self.pager()?.durable_seq()))
    }

    /// A future that is ready once `commit` will survive a power cut. It works with any executor.
    ///
    /// It starts no sync. A buffered commit becomes durable with the next synced commit,
    /// [`sync`](Self::sync) or checkpoint, or when the database closes. The future fails with
    /// [`Error::NeedsReopen`] if writing stops before that.
    ///
    /// ```
    /// use std::task::{Context, Waker};
    /// use latewood::{Database, Durability, TableDef};
    ///
    /// let db = Database::in_memory()?;
    /// let mut txn = db.begin_write()?;
    /// txn.open_table(TableDef::<&str, u32>::new("heights"))?.insert("oak", 40)?;
    /// txn.set_durability(Durability::Buffered);
    /// let commit = txn.commit_numbered()?;
    ///
    /// let mut durable = std::pin::pin!(db.when_durable(commit)?);
    /// db.sync()?;
    /// assert!(durable.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_ready());
    /// assert!(db.last_durable_commit()? >= commit);
    /// # Ok::<(), latewood::Error>(())
    /// ```
    pub fn when_durable(&self, commit: CommitNumber) -> Result<WhenDurable> {
        Ok(WhenDurable(self.pager()?.when_durable(self.shared.opening.seq_of(commit)?)))
    }

    /// Closes the database, and reports the errors that dropping it would hide.
    ///
    /// If a clone or a transaction is still alive, this only makes every commit durable, and the file
    /// closes with the last of them.
    pub fn close(mut self) -> Result<()> {
        self.stand_ins = None;
        if Arc::get_mut(&mut self.shared).is_some() { self.checkpoint() } else { self.sync() }
    }

    /// The work done since the database was opened.
    pub fn counters(&self) -> Counters {
        Counters::new(match &self.shared.backend {
            Backend::Writer(pager) => pager.counters(),
            Backend::Reader(follower) => follower.counters(),
        })
    }

    /// The size of the file's pages.
    pub fn page_size(&self) -> usize {
        match &self.shared.backend {
            Backend::Writer(pager) => pager.page_size(),
            Backend::Reader(follower) => follower.page_size(),
        }
    }

    /// The size of the file and the shape of each table. It reads every node.
    pub fn stats(&self) -> Result<Stats> {
        let tables = self.begin_read()?.table_stats()?;
        let file = self.file_stats()?;
        Ok(Stats {
            page_size: file.page_size,
            file_bytes: file.file_bytes,
            free_bytes: file.free_bytes,
            patch_bytes: file.patch_bytes,
            format_version: file.format as u32,
            tables,
        })
    }

    pub(crate) fn secret(&self) -> Option<Secret> {
        self.shared.secret.lock().clone()
    }

    pub(crate) fn file_stats(&self) -> Result<FileStats> {
        Ok(match self.shared.backend()? {
            Backend::Writer(pager) => pager.file_stats(),
            Backend::Reader(follower) => follower.file_stats()?,
        })
    }

    pub(crate) fn pager(&self) -> Result<&Pager> {
        match self.shared.backend()? {
            Backend::Writer(pager) => Ok(pager),
            Backend::Reader(_) => Err(Error::ReadOnly),
        }
    }

    /// The file that the database is in, if it is in one.
    pub(crate) fn file(&self) -> Option<&FileStorage> {
        match &self.shared.backend {
            Backend::Writer(pager) => pager.medium().file(),
            Backend::Reader(follower) => follower.medium().file(),
        }
    }

    #[inline(always)]
    fn snapshot(&self) -> Result<Snapshot> {
        match self.shared.backend()? {
            Backend::Writer(pager) => Ok(pager.snapshot()),
            Backend::Reader(follower) => follower.snapshot(record::replay),
        }
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Database").field("options", &self.shared.options).finish_non_exhaustive()
    }
}
