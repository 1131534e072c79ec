//! Opening a database.

use std::path::Path;
use std::time::{Duration, Instant};

use latewood_pager::{
    Creation, FileStorage, Follower, Format, Medium, MemoryStorage, Pager, Secret, Settings,
    Storage,
};

use crate::database::Backend;
use crate::{Database, Error, Result, record};

/// The pause between tries for a lock doubles from the first of these to the second.
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(32);

/// A quarter of the address space. A cache that took it all would leave the program to die for lack of memory.
const MOST_CACHE_BYTES: usize = 1 << (usize::BITS - 2);

/// How to open a [`Database`]. Only the page size, and whether it is encrypted, are stored in the file.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("words.lw");
/// let db = latewood::Options::new().cache_size(64 << 20).page_size(8192).create(path)?;
/// assert_eq!(db.stats()?.page_size, 8192);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(crate) settings: Settings,
    pub(crate) secret: Option<Secret>,
    is_read_only: bool,
    is_mapped: bool,
    lock_timeout: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self::new()
    }
}

impl Options {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            settings: Settings {
                patcher: Some(latewood_tree::PATCHER),
                ..Settings::new(latewood_tree::validate)
            },
            secret: None,
            is_read_only: false,
            is_mapped: false,
            lock_timeout: Duration::ZERO,
        }
    }

    /// The page size of a new file: a power of two from 512 to 65,536, by default 4,096. An existing
    /// file keeps its own. A key can be almost a quarter of a page long.
    pub fn page_size(mut self, bytes: usize) -> Self {
        self.settings.page_size = bytes;
        self
    }

    /// Makes a new file in the first release's format, to test that files of that format are still written well.
    #[doc(hidden)]
    pub fn first_format(mut self, enabled: bool) -> Self {
        self.settings.format = if enabled { Format::One } else { Format::Two };
        self
    }

    /// The most memory for cached pages and values, by default 256 MiB and at least 16 pages. It is taken, even
    /// as address space, only a little ahead of its use. The page table and the changes of evicted pages can take
    /// three eighths as much again. A transaction may be larger: it spills to free space in the file.
    /// In a 32-bit program each cache has at most 1 GiB. A read-only handle has one for each checkpoint that its
    /// snapshots keep.
    pub fn cache_size(mut self, bytes: usize) -> Self {
        self.settings.cache_bytes = bytes.min(MOST_CACHE_BYTES);
        self
    }

    /// How much the log grows between checkpoints, which bounds the work of recovery. By default it is
    /// the size of the data, from 768 KiB up to 16 MiB. Large values count even where the log only names them.
    pub fn log_limit(mut self, bytes: u64) -> Self {
        self.settings.log_bytes = Some(bytes);
        self
    }

    /// How many bytes of pages may change between checkpoints. The file keeps room for them, so a higher limit
    /// trades a larger file for fewer writes.
    ///
    /// By default the limit is on that room instead: a seventh of the data, and at least 8 MiB. A page that has
    /// changed a little takes only a fraction of its size.
    pub fn dirty_limit(mut self, bytes: u64) -> Self {
        self.settings.dirty_bytes = Some(bytes);
        self
    }

    /// Whether checkpoints run on a thread of their own, as they do by default where there are threads. If not, no thread is
    /// ever started: the commit that makes a checkpoint due waits for it, no checkpoint is shared between two threads,
    /// a large transaction writes all its pages itself, and a growing cache waits for its memory.
    pub fn background_checkpoints(mut self, enabled: bool) -> Self {
        self.settings.background_checkpoints = enabled;
        self
    }

    /// Opens for reading only: the database is neither created nor written, not even after a crash. If the cache
    /// cannot hold the pages that its log changes, they go to a file with no name in [`std::env::temp_dir`]. If
    /// that cannot be made or written, they stay in memory.
    ///
    /// On Linux and Windows another process may be writing meanwhile, and each snapshot has every commit
    /// that was acknowledged before it began. Elsewhere readers and a writer refuse each other with
    /// [`Error::Locked`]; on WASI, only within one instance.
    pub fn read_only(mut self, enabled: bool) -> Self {
        self.is_read_only = enabled;
        self
    }

    /// How long opening waits for whoever has the file open for writing, before it fails with
    /// [`Error::Locked`]. By default it does not wait, and with [`Duration::MAX`] it never gives up.
    ///
    /// This lets scripts and short jobs take turns. Those that wait get in in no set order.
    pub fn lock_timeout(mut self, timeout: Duration) -> Self {
        self.lock_timeout = timeout;
        self
    }

    /// Lets snapshots read the pages that are not in the cache straight from a read-only map of the
    /// file. It suits data that is larger than the cache and smaller than memory. Writes never go
    /// through the map. It has an effect only with [`open`](Self::open) and [`create`](Self::create), on 64-bit Unix.
    ///
    /// A page is verified when it is first read, and not again if the system drops and rereads it.
    /// A disk that fails under a read kills the process with `SIGBUS`, instead of giving an error.
    ///
    /// # Safety
    ///
    /// Nothing but latewood may change or truncate the file while it is open. A file from a source that
    /// is not trusted must first pass [`Database::check`]: a crafted one could have pages that are in
    /// use written over. A forked child must not use a value or a cursor from before the fork.
    #[allow(unsafe_code, reason = "the caller vouches for what a map cannot check")]
    pub unsafe fn mapped_reads(mut self, enabled: bool) -> Self {
        self.is_mapped = enabled;
        self
    }

    /// Opens the database at `path`, or makes one if the file is missing or empty.
    pub fn create(&self, path: impl AsRef<Path>) -> Result<Database> {
        self.open_file(path.as_ref(), Creation::IfMissing)
    }

    /// Opens the database at `path`, which must exist.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Database> {
        self.open_file(path.as_ref(), Creation::Never)
    }

    /// Makes an empty database that lives in memory.
    pub fn in_memory(&self) -> Result<Database> {
        self.create_in(MemoryStorage::new())
    }

    /// Opens the database in `storage`, or makes one if that is empty.
    pub fn create_in(&self, storage: impl Storage) -> Result<Database> {
        self.settings.validate()?;
        self.open_medium(Medium::new(storage), Creation::IfMissing)
    }

    /// Opens and locks the file at `path` as [`create`](Self::create) would, for a [`Storage`] of your
    /// own to wrap. Pass that to [`create_in`](Self::create_in) of the same options.
    ///
    /// ```
    /// use std::io;
    /// use latewood::{FileStorage, Options, Storage};
    ///
    /// struct Logged(FileStorage);
    ///
    /// impl Storage for Logged {
    ///     fn sync(&self) -> io::Result<()> {
    ///         eprintln!("syncing {}", self.0.path().display());
    ///         self.0.sync()
    ///     }
    ///     fn size(&self) -> io::Result<u64> { self.0.size() }
    ///     fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> { self.0.read_at(buffer, offset) }
    ///     fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> { self.0.write_at(bytes, offset) }
    ///     fn resize(&self, size: u64) -> io::Result<()> { self.0.resize(size) }
    ///     fn allocate(&self, size: u64) -> io::Result<()> { self.0.allocate(size) }
    ///     fn underlying_file(&self) -> Option<&FileStorage> { Some(&self.0) }
    /// }
    ///
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("words.lw");
    /// let options = Options::new();
    /// let db = options.create_in(Logged(options.file_storage(path)?))?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn file_storage(&self, path: impl AsRef<Path>) -> Result<FileStorage> {
        self.wait_for_file(path.as_ref(), Creation::IfMissing)
    }

    /// The system's own wait for a lock has no timeout, so this polls.
    fn wait_for_file(&self, path: &Path, creation: Creation) -> Result<FileStorage> {
        let (start, mut pause) = (Instant::now(), SHORTEST_PAUSE);
        loop {
            let left = self.lock_timeout.saturating_sub(start.elapsed());
            match self.lock_file(path, creation) {
                Err(Error::Locked) if !left.is_zero() => std::thread::sleep(pause.min(left)),
                outcome => return outcome,
            }
            pause = LONGEST_PAUSE.min(2 * pause);
        }
    }

    fn lock_file(&self, path: &Path, creation: Creation) -> Result<FileStorage> {
        if creation == Creation::IfMissing && !self.is_read_only {
            self.settings.validate()?;
            latewood_pager::create_if_missing(path, &self.settings, self.secret.as_ref())?;
        }
        let file = match self.is_read_only {
            true => FileStorage::for_reading(path),
            false => FileStorage::for_writing(path, creation),
        };
        let file = file.map_err(|error| Error::on_opening(error, path))?;
        if file.has_its_name()? { Ok(file) } else { Err(Error::Locked) }
    }

    fn open_file(&self, path: &Path, creation: Creation) -> Result<Database> {
        self.settings.validate()?;
        let medium = Medium::new(self.wait_for_file(path, creation)?);
        #[allow(unsafe_code, reason = "passes on the caller's promise")]
        // SAFETY: only `mapped_reads` sets the flag, and its caller made the same promise.
        let medium = if self.is_mapped { unsafe { medium.mapped() } } else { medium };
        self.open_medium(medium, creation)
    }

    pub(crate) fn open_medium(&self, medium: Medium, creation: Creation) -> Result<Database> {
        Ok(Database::new(self.backend(medium, creation)?, self.clone()))
    }

    fn backend(&self, medium: Medium, creation: Creation) -> Result<Backend> {
        if !self.is_read_only {
            let pager = Pager::open_with(
                medium,
                creation,
                self.settings,
                self.secret.as_ref(),
                record::replay,
            )?;
            return Ok(Backend::Writer(Box::new(pager)));
        }
        let follower = Follower::open(medium, self.settings, self.secret.as_ref())?;
        // Damage that would stop a writing open should stop this one too.
        follower.snapshot(record::replay)?;
        Ok(Backend::Reader(Box::new(follower)))
    }
}
