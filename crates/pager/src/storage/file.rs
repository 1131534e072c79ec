//! Storage in an ordinary file.

use std::fs::{File, TryLockError};
use std::io::ErrorKind::{InvalidInput, PermissionDenied, Unsupported};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use super::Storage;
use crate::platform::{self, Extras, Handle, Process, RangeLocks, Role, System};
use crate::{Error, Result};

/// Whether opening may make a database.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Creation {
    /// It must exist.
    Never,
    /// A missing or empty file becomes an empty database.
    IfMissing,
}

/// The [`Storage`] of a database in an ordinary file, which a storage of your own can wrap.
///
/// One that was opened for writing keeps other writers out until it is dropped; on WASI, only those in the same instance.
pub struct FileStorage {
    handle: Handle,
    path: Arc<Path>,
    opener: Process,
}

impl FileStorage {
    /// The path by which the file was opened.
    pub fn path(&self) -> &Path {
        &self.path
    }

    fn new(path: &Path, role: Role, open: impl FnOnce(&Path) -> io::Result<File>) -> Result<Self> {
        // Opening a pipe would block, and a device is nothing to initialise.
        if path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir()) {
            return Err(Error::NotADatabase);
        }
        let path = Arc::from(path);
        match open(&path) {
            Ok(file) => Self::lock(file, role, path),
            Err(error) if System::is_in_use(&error) => Err(Error::Locked),
            Err(error) => Err(Error::io("open the file", Some(&path))(error)),
        }
    }

    fn lock(file: File, role: Role, path: Arc<Path>) -> Result<Self> {
        match Handle::lock(file, role) {
            Ok(handle) => Ok(Self { handle, path, opener: Process::current() }),
            Err(TryLockError::WouldBlock) => Err(Error::Locked),
            Err(TryLockError::Error(error)) => Err(Error::io("lock the file", Some(&path))(error)),
        }
    }

    /// Whether its path still leads to it. The last holder of the lock may have removed or replaced the file
    /// after it was opened.
    #[doc(hidden)]
    pub fn has_its_name(&self) -> Result<bool> {
        platform::has_name(self.file(), &self.path)
            .map_err(Error::io("look the file up", Some(&self.path)))
    }

    /// Opens and locks a file. With [`Creation::IfMissing`] it may be left empty.
    #[doc(hidden)]
    pub fn for_writing(path: &Path, creation: Creation) -> Result<Self> {
        let create = creation == Creation::IfMissing;
        let open = |path: &Path| File::options().read(true).write(true).create(create).open(path);
        let storage = Self::new(path, Role::Writer, open)?;
        // No commit may be promised in a file whose name is not durable, whoever made or renamed it.
        match Self::sync_name(path) {
            // A directory that may not be read, or is of a kind that cannot be synced, must not keep a
            // database that exists from opening.
            Err(Error::Io { source, .. })
                if matches!(source.kind(), PermissionDenied | InvalidInput | Unsupported)
                    && (!create || storage.size().is_ok_and(|size| size > 0)) =>
            {
                Ok(storage)
            }
            synced => synced.map(|()| storage),
        }
    }

    /// Opens a file that another process may be writing.
    #[doc(hidden)]
    pub fn for_reading(path: &Path) -> Result<Self> {
        Self::new(path, Role::Reader, |path| File::open(path))
    }

    /// Makes and locks a file for a copy. If its source is a file, it is private until [`Self::finish_copy`].
    #[doc(hidden)]
    pub fn for_copy(path: &Path, source: Option<&Self>) -> Result<Self> {
        Self::new(path, Role::Writer, |path| platform::create_copy(path, source.map(Self::file)))
    }

    /// Makes a file that goes when it is closed, even by the death of the process: beside this one if it
    /// can, and otherwise among the temporary files.
    #[doc(hidden)]
    pub fn scratch(&self) -> Option<Self> {
        self.scratch_beside(&self.path).or_else(|| self.temporary_scratch())
    }

    /// As [`scratch`](Self::scratch), for a reader, which leaves this one's directory alone.
    pub(super) fn temporary_scratch(&self) -> Option<Self> {
        self.scratch_beside(&platform::temporary_directory()?.join("any"))
    }

    fn scratch_beside(&self, neighbour: &Path) -> Option<Self> {
        let file = platform::create_scratch(neighbour).ok()?;
        Self::lock(file, Role::Writer, Arc::clone(&self.path)).ok()
    }

    /// Gives a copy the permissions that its source has now.
    #[doc(hidden)]
    pub fn finish_copy(&self, source: &Self) -> Result<()> {
        let outcome = platform::copy_permissions(source.file(), self.file())
            .and_then(|()| self.file().sync_all());
        outcome.map_err(Error::io("set the permissions of the file", Some(&self.path)))
    }

    /// Gives a copy the name `to`, unless that is taken. It may keep its old name too.
    #[doc(hidden)]
    pub fn name_copy(&self, to: &Path) -> io::Result<()> {
        platform::name_copy(self.own_handle()?.file(), &self.path, to)
    }

    /// Makes the name of a file that was just made or renamed survive a power cut.
    #[doc(hidden)]
    pub fn sync_name(path: &Path) -> Result<()> {
        platform::sync_directory_of(path)
            .map_err(Error::io("sync the directory of the file", Some(&path.into())))
    }

    pub(super) fn file(&self) -> &File {
        self.handle.file()
    }

    pub(crate) fn shared_path(&self) -> &Arc<Path> {
        &self.path
    }

    /// The file, unless this process has only inherited it.
    fn own_handle(&self) -> io::Result<&Handle> {
        if self.opener.is_current() {
            Ok(&self.handle)
        } else {
            Err(io::Error::other(Error::forked()))
        }
    }
}

impl fmt::Debug for FileStorage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FileStorage").field("path", &self.path).finish_non_exhaustive()
    }
}

impl Storage for FileStorage {
    fn size(&self) -> io::Result<u64> {
        Ok(self.own_handle()?.file().metadata()?.len())
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.own_handle()?.read_at(buffer, offset)
    }

    fn read_ahead(&self, range: Range<u64>) {
        if self.opener.is_current() && !range.is_empty() {
            System::read_ahead(self.file(), range);
        }
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        self.own_handle()?.write_at(bytes, offset)
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.own_handle()?.file().set_len(size)
    }

    fn allocate(&self, size: u64) -> io::Result<()> {
        let growth = self.size()?..size;
        if growth.is_empty() {
            return Err(Unsupported.into());
        }
        System::allocate(self.file(), growth)
    }

    fn sync(&self) -> io::Result<()> {
        self.own_handle()?.sync()
    }

    fn underlying_file(&self) -> Option<&FileStorage> {
        Some(self)
    }

    fn range_locks(&self) -> Option<&dyn RangeLocks> {
        self.handle.range_locks()
    }
}
