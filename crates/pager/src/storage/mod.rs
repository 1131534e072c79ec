//! Where a database's bytes live.

mod disk;
mod file;
mod mapping;
mod medium;
mod memory;
mod overlay;

use std::io;
use std::ops::Range;

pub(crate) use self::disk::Disk;
pub use self::file::{Creation, FileStorage};
pub(crate) use self::mapping::Mapping;
pub use self::medium::Medium;
pub use self::memory::MemoryStorage;
use crate::platform::RangeLocks;

/// A torn write may spoil this much, so nothing is written beside live data within one.
pub(crate) const BLOCK: u64 = 4096;

/// A growable array of bytes that a database can live in.
///
/// Calls come from many threads at once. Two writes never overlap, nor does a write overlap a
/// read whose result is used. Nothing need survive a power cut until [`sync`](Self::sync) returns:
/// until then a write may land, vanish, or leave garbage in the 4 KiB blocks that it touches.
///
/// Keeping a second writer away from the same bytes is the implementation's job. A panic in a call
/// counts as an error from it.
pub trait Storage: Send + Sync + 'static {
    /// The number of bytes stored.
    fn size(&self) -> io::Result<u64>;

    /// Reads up to `buffer.len()` bytes and returns how many; zero means `offset` is at or past the end.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;

    /// Says that bytes in `range`, which may reach past the end, will soon be read. It should start to
    /// fetch them without waiting, or do nothing, as it does by default.
    fn read_ahead(&self, range: Range<u64>) {
        let _ = range;
    }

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

    /// The file that this storage wraps, if it wraps one.
    ///
    /// Through its locks a writer and the readers in other processes keep out of each other's way, so
    /// a wrapper must return it unless no other process opens the file. Errors then name its path, and
    /// backups take its permissions. Its bytes are never read or written but through the wrapper.
    fn underlying_file(&self) -> Option<&FileStorage> {
        None
    }

    /// For latewood's simulated disk.
    #[doc(hidden)]
    fn range_locks(&self) -> Option<&dyn RangeLocks> {
        self.underlying_file()?.range_locks()
    }
}
