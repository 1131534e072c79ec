//! What all Unix systems share. Each has a file for the rest.

#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(target_vendor = "apple", path = "macos.rs")]
#[cfg_attr(target_os = "freebsd", path = "freebsd.rs")]
#[cfg_attr(
    not(any(target_os = "linux", target_vendor = "apple", target_os = "freebsd")),
    path = "other.rs"
)]
mod flavour;
mod forks;
mod memory;
mod permissions;

use std::fs::{File, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::Path;

use self::forks::NotInherited;
pub(super) use self::forks::watch_for_forks;
pub(crate) use self::memory::Region;
pub(crate) use self::permissions::{copy_permissions, create_copy};
use super::names::directory_of;
use super::names::links::create_unlinked;
pub(crate) use super::names::links::{name_copy, sync_directory_of};
use super::{RangeLocks, Role};

pub(crate) struct System;

/// What only some Unix systems can do. Each default does without.
trait UnixExtras {
    /// Locks that belong to a process are useless: they vanish when it closes any descriptor of the file.
    fn range_locks(_file: &File) -> Option<&dyn RangeLocks> {
        None
    }

    /// Makes the file's bytes and its length durable. FreeBSD's `fdatasync` promises only the bytes.
    fn sync(file: &File) -> io::Result<()> {
        file.sync_all()
    }

    /// Makes a file that has never had a name.
    fn create_unnamed(_directory: &Path, _options: &OpenOptions) -> io::Result<File> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Gives `copy` the access control list of `source`.
    fn copy_access_list(_source: &File, _copy: &File) -> io::Result<()> {
        Ok(())
    }
}

/// An open file, locked as its role needs.
pub(crate) struct Handle {
    /// Before `file`, so that it is dropped first.
    not_inherited: NotInherited,
    file: File,
}

impl Handle {
    pub(crate) fn lock(file: File, role: Role) -> Result<Self, TryLockError> {
        let handle = Self { not_inherited: NotInherited::new(&file), file };
        match role {
            Role::Writer => handle.file.try_lock()?,
            Role::Reader if handle.range_locks().is_none() => handle.file.try_lock_shared()?,
            Role::Reader => {}
        }
        Ok(handle)
    }

    pub(crate) fn file(&self) -> &File {
        &self.file
    }

    pub(crate) fn range_locks(&self) -> Option<&dyn RangeLocks> {
        System::range_locks(&self.file)
    }

    pub(crate) fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.file.read_at(buffer, offset)
    }

    pub(crate) fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        self.file.write_at(bytes, offset)
    }

    pub(crate) fn sync(&self) -> io::Result<()> {
        System::sync(&self.file)
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        // Closing is not enough: a child process that is about to run another program shares the lock.
        if self.not_inherited.is_in_own_process() {
            let _ = self.file.unlock();
        }
    }
}

/// Makes a private file in the directory of `neighbour`, which is gone once it is closed.
pub(crate) fn create_scratch(neighbour: &Path) -> io::Result<File> {
    let mut options = File::options();
    options.read(true).write(true).mode(0o600);
    System::create_unnamed(directory_of(neighbour), &options)
        .or_else(|_| create_unlinked(neighbour, &mut options))
}

/// Whether `path` leads to this very file.
pub(crate) fn has_name(file: &File, path: &Path) -> io::Result<bool> {
    let own = file.metadata()?;
    match path.metadata() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
        named => named.map(|named| (named.dev(), named.ino()) == (own.dev(), own.ino())),
    }
}
