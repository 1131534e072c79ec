//! Where a database's bytes live.

mod file;
mod mapping;
mod marks;
mod memory;

use std::io;
use std::path::Path;
use std::sync::Arc;

use self::file::FileStorage;
pub(crate) use self::mapping::Mapping;
pub(crate) use self::marks::{Marks, Pin};
pub use self::memory::MemoryStorage;
pub(crate) use self::memory::Overlay;
use crate::{Creation, Result};

/// A growable array of bytes that a database can live in.
///
/// Calls come from many threads at once. Two writes never overlap, nor does a write overlap a
/// read whose result is used. Nothing need survive a power cut until [`sync`](Self::sync) returns:
/// until then a write may land, vanish, or leave garbage in the 4 KiB blocks that it touches.
///
/// Keeping a second writer away from the same bytes is the implementation's job.
pub trait Storage: Send + Sync + 'static {
    /// The number of bytes stored.
    fn size(&self) -> io::Result<u64>;

    /// Reads up to `buffer.len()` bytes and returns how many; zero means `offset` is at or past the end.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;

    /// Writes at least one of `bytes`, growing if need be, and returns how many.
    ///
    /// Report a lack of room as [`io::ErrorKind::StorageFull`].
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize>;

    /// Grows or shrinks to `size` bytes. New bytes may hold anything.
    fn resize(&self, size: u64) -> io::Result<()>;

    /// Grows to `size` bytes, and sets the room for them aside without writing it. New bytes may hold
    /// anything. If this fails, as it does by default, zeros are written instead.
    fn allocate(&self, size: u64) -> io::Result<()> {
        let _ = size;
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Makes every completed write and resize survive a power cut.
    fn sync(&self) -> io::Result<()>;
}

/// Storage, with the locks through which the processes that share it talk.
#[derive(Clone)]
pub struct Medium {
    pub(crate) storage: Arc<dyn Storage>,
    pub(crate) marks: Marks,
    file: Option<Arc<FileStorage>>,
    pub(crate) mapping: Option<Arc<Mapping>>,
}

impl Medium {
    /// Storage that no other process shares.
    pub fn new(storage: impl Storage) -> Self {
        Self { storage: Arc::new(storage), marks: Marks::none(), file: None, mapping: None }
    }

    /// A file, locked against other writers.
    pub fn file_for_writing(path: &Path, creation: Creation) -> Result<Self> {
        FileStorage::for_writing(path, creation).map(Self::of_file)
    }

    /// A file that another process may be writing.
    pub fn file_for_reading(path: &Path) -> Result<Self> {
        FileStorage::for_reading(path).map(Self::of_file)
    }

    fn of_file(file: FileStorage) -> Self {
        let file = Arc::new(file);
        Self {
            marks: Marks::on(&file),
            file: Some(Arc::clone(&file)),
            storage: file,
            mapping: None,
        }
    }

    /// Lets snapshots read pages in place, where this is a file that can be mapped.
    ///
    /// # Safety
    ///
    /// Nothing but latewood may change or truncate the file while it is open.
    #[allow(unsafe_code, reason = "the caller vouches for what a map cannot check")]
    pub unsafe fn mapped(self) -> Self {
        Self { mapping: self.file.as_ref().and_then(Mapping::of).map(Arc::new), ..self }
    }

    /// Makes the name of a file that was just made or renamed survive a power cut.
    pub fn sync_name(path: &Path) -> Result<()> {
        crate::platform::sync_directory_of(path).map_err(crate::Error::io("sync the directory"))
    }
}
