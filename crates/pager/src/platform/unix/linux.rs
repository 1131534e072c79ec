//! Linux. Offsets are 64 bits wide in every call, also for a 32-bit program.

use std::ffi::CString;
use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::{Region, System, UnixExtras, directory_of};
use crate::platform::{Extras, RangeLocks};

impl Extras for System {
    fn read_ahead(file: &File, range: Range<u64>) {
        let (start, len) = start_and_len(range);
        // SAFETY: the descriptor is open, and the call takes no pointer.
        unsafe { libc::posix_fadvise64(file.as_raw_fd(), start, len, libc::POSIX_FADV_WILLNEED) };
    }

    fn write_behind(file: &File) -> io::Result<bool> {
        // With a flag that waits, the call would take a failure's report away from the next sync.
        let flags = libc::SYNC_FILE_RANGE_WRITE;
        // SAFETY: the descriptor is open, and the call takes no pointer.
        match checked(unsafe { libc::sync_file_range(file.as_raw_fd(), 0, 0, flags) }) {
            Err(error) if matches!(error.raw_os_error(), Some(libc::EIO | libc::ENOSPC)) => {
                Err(error)
            }
            // Some kernels and sandboxes lack the call.
            outcome => Ok(outcome.is_ok()),
        }
    }

    fn allocate(file: &File, range: Range<u64>) -> io::Result<()> {
        let (start, len) = start_and_len(range);
        // SAFETY: the descriptor is open, and the call takes no pointer.
        checked(unsafe { libc::fallocate64(file.as_raw_fd(), 0, start, len) })
    }

    fn create_whole(path: &Path, contents: &[u8]) -> io::Result<File> {
        let mut file = Self::create_unnamed(directory_of(path), File::options().write(true))?;
        file.write_all(contents)?;
        file.sync_all()?;
        let from = CString::new(format!("/proc/self/fd/{}", file.as_raw_fd()))?;
        let (to, here) = (CString::new(path.as_os_str().as_bytes())?, libc::AT_FDCWD);
        // SAFETY: both names end in a zero, and outlive the call.
        checked(unsafe {
            libc::linkat(here, from.as_ptr(), here, to.as_ptr(), libc::AT_SYMLINK_FOLLOW)
        })?;
        Ok(file)
    }

    fn advise_huge_pages(region: &Region, len: usize) {
        let _ = region.0.advise_range(memmap2::Advice::HugePage, 0, len);
    }

    /// Kernels before 5.14 refuse the advice, even for no bytes.
    fn can_populate() -> bool {
        // SAFETY: the range is empty.
        unsafe { libc::madvise(std::ptr::null_mut(), 0, libc::MADV_POPULATE_WRITE) == 0 }
    }

    fn populate(region: &Region, bytes: Range<usize>) {
        let _ = region.0.advise_range(memmap2::Advice::PopulateWrite, bytes.start, bytes.len());
    }
}

impl UnixExtras for System {
    fn range_locks(file: &File) -> Option<&dyn RangeLocks> {
        Some(file)
    }

    fn sync(file: &File) -> io::Result<()> {
        file.sync_data()
    }

    fn create_unnamed(directory: &Path, options: &OpenOptions) -> io::Result<File> {
        options.clone().custom_flags(libc::O_TMPFILE).open(directory)
    }

    /// With an access control list, the group's bits of a mode are the limit for everybody on the list. So
    /// the copy must have its source's list, and not one that it inherited from its directory.
    fn copy_access_list(source: &File, copy: &File) -> io::Result<()> {
        let (name, mut list) = (c"system.posix_acl_access".as_ptr(), vec![0_u8; 64 << 10]);
        let has_none = |error: io::Error| match error.raw_os_error() {
            Some(libc::ENODATA | libc::ENOTSUP) => Ok(()),
            _ => Err(error),
        };
        // SAFETY: both descriptors are open, the name ends in a zero, and each length is within `list`.
        unsafe {
            let len =
                libc::fgetxattr(source.as_raw_fd(), name, list.as_mut_ptr().cast(), list.len());
            if let Ok(len) = usize::try_from(len) {
                return checked(libc::fsetxattr(
                    copy.as_raw_fd(),
                    name,
                    list.as_ptr().cast(),
                    len,
                    0,
                ));
            }
            has_none(io::Error::last_os_error())?;
            checked(libc::fremovexattr(copy.as_raw_fd(), name)).or_else(has_none)
        }
    }
}

/// Locks of the open file description.
impl RangeLocks for File {
    fn share(&self, bytes: Range<u64>) -> io::Result<()> {
        lock(self, libc::F_OFD_SETLK, libc::F_RDLCK, bytes).map(drop)
    }

    fn release(&self, bytes: Range<u64>) -> io::Result<()> {
        lock(self, libc::F_OFD_SETLK, libc::F_UNLCK, bytes).map(drop)
    }

    fn probe(&self, bytes: Range<u64>) -> io::Result<Option<Range<u64>>> {
        let found = lock(self, libc::F_OFD_GETLK, libc::F_WRLCK, bytes)?;
        let (start, len) = (found.l_start as u64, found.l_len as u64);
        // A length of zero means "to the end".
        let end = if len == 0 { u64::MAX } else { start + len };
        Ok((found.l_type != libc::F_UNLCK as libc::c_short).then_some(start..end))
    }
}

fn lock(
    file: &File,
    command: libc::c_int,
    kind: libc::c_int,
    bytes: Range<u64>,
) -> io::Result<libc::flock64> {
    // Where the kernel has two such calls, the C library's `fcntl` may cut offsets to 32 bits.
    #[cfg(any(target_pointer_width = "64", target_arch = "x86_64", target_arch = "riscv32"))]
    use libc::SYS_fcntl as FCNTL;
    #[cfg(not(any(
        target_pointer_width = "64",
        target_arch = "x86_64",
        target_arch = "riscv32"
    )))]
    use libc::SYS_fcntl64 as FCNTL;

    // SAFETY: `flock64` is plain integers, for which zero is a value.
    let mut lock: libc::flock64 = unsafe { std::mem::zeroed() };
    lock.l_type = kind as libc::c_short;
    lock.l_whence = libc::SEEK_SET as libc::c_short;
    (lock.l_start, lock.l_len) = start_and_len(bytes);
    let [descriptor, command] = [file.as_raw_fd(), command].map(libc::c_long::from);
    // SAFETY: the descriptor is open, and these commands take a pointer to one `flock64`.
    checked(unsafe { libc::syscall(FCNTL, descriptor, command, &raw mut lock) })?;
    Ok(lock)
}

fn start_and_len(range: Range<u64>) -> (i64, i64) {
    (range.start as i64, (range.end - range.start) as i64)
}

/// The result of a system call that returns -1 for an error.
fn checked(result: impl Into<i64>) -> io::Result<()> {
    if result.into() == -1 { Err(io::Error::last_os_error()) } else { Ok(()) }
}
