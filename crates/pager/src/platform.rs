//! Everything that differs between operating systems and processors.
#![allow(unsafe_code, reason = "system calls and processor intrinsics")]

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;

use memmap2::MmapMut;

/// Asks the processor to start loading every cache line of `bytes`.
#[inline]
pub fn prefetch(bytes: &[u8]) {
    let misalignment = bytes.as_ptr().addr() % 64;
    prefetch_span(bytes.as_ptr().wrapping_sub(misalignment), bytes.len() + misalignment);
}

#[inline]
pub(crate) fn prefetch_item<T>(item: &T) {
    prefetch_span(std::ptr::from_ref(item).cast(), 1);
}

/// A prefetch reads nothing that the program can observe, so any address will do.
#[inline]
pub(crate) fn prefetch_span(start: *const u8, len: usize) {
    for offset in (0..len).step_by(64) {
        let line = start.wrapping_add(offset);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: SSE is part of x86-64, and a prefetch never faults.
        unsafe {
            use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            _mm_prefetch::<_MM_HINT_T0>(line.cast());
        }
        #[cfg(target_arch = "aarch64")]
        // SAFETY: a prefetch never faults, and changes no register or memory.
        unsafe {
            std::arch::asm!("prfm pldl1keep, [{}]", in(reg) line, options(nostack, readonly, preserves_flags));
        }
        let _ = line;
    }
}

/// Huge pages are only advice, so a refusal is ignored. The first is left out, to keep small
/// databases small.
pub(crate) fn advise_huge_pages(map: &MmapMut, len: usize) {
    const HUGE_PAGE: usize = 2 << 20;
    #[cfg(target_os = "linux")]
    if len >= 4 * HUGE_PAGE {
        let _ = map.advise_range(memmap2::Advice::HugePage, HUGE_PAGE, len - HUGE_PAGE);
    }
    let _ = (map, len, HUGE_PAGE);
}

pub(crate) fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    #[cfg(unix)]
    return std::os::unix::fs::FileExt::read_at(file, buffer, offset);
    #[cfg(windows)]
    return std::os::windows::fs::FileExt::seek_read(file, buffer, offset);
}

pub(crate) fn write_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<usize> {
    #[cfg(unix)]
    return std::os::unix::fs::FileExt::write_at(file, bytes, offset);
    #[cfg(windows)]
    return std::os::windows::fs::FileExt::seek_write(file, bytes, offset);
}

/// Sets aside the blocks of `range`, growing the file to its end.
pub(crate) fn allocate(file: &File, range: Range<u64>) -> io::Result<()> {
    #[cfg(all(target_os = "linux", target_pointer_width = "64"))]
    if !range.is_empty() {
        use std::os::fd::AsRawFd;
        let (start, len) = (range.start as libc::off_t, (range.end - range.start) as libc::off_t);
        // SAFETY: the descriptor is open, and the call takes no pointer.
        let has_failed = unsafe { libc::fallocate(file.as_raw_fd(), 0, start, len) } == -1;
        return if has_failed { Err(io::Error::last_os_error()) } else { Ok(()) };
    }
    let _ = (file, range);
    Err(io::ErrorKind::Unsupported.into())
}

/// Makes the name of `file` durable. Windows cannot open a directory to sync it.
pub(crate) fn sync_directory_of(file: &Path) -> io::Result<()> {
    if cfg!(windows) {
        return Ok(());
    }
    let parent = file.parent().filter(|parent| !parent.as_os_str().is_empty());
    File::open(parent.unwrap_or(Path::new(".")))?.sync_all()
}

/// Whether byte-range locks can belong to an open file rather than to a process. Those of a
/// process are useless here: they vanish when any of its descriptors for the file is closed.
pub(crate) const HAS_RANGE_LOCKS: bool =
    cfg!(all(target_os = "linux", target_pointer_width = "64"));

#[derive(Clone, Copy)]
pub(crate) enum RangeLock {
    /// Take a shared lock.
    Share,
    /// Drop this file's locks.
    Release,
    /// Find a lock held through any other opening of the file.
    Probe,
}

/// For [`RangeLock::Probe`], returns where some lock that overlaps `range` starts.
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
pub(crate) fn range_lock(
    file: &File,
    call: RangeLock,
    range: Range<u64>,
) -> io::Result<Option<u64>> {
    use std::os::fd::AsRawFd;

    if range.is_empty() {
        return Ok(None); // To the kernel, a length of zero means "to the end".
    }
    let (command, kind) = match call {
        RangeLock::Share => (libc::F_OFD_SETLK, libc::F_RDLCK),
        RangeLock::Release => (libc::F_OFD_SETLK, libc::F_UNLCK),
        RangeLock::Probe => (libc::F_OFD_GETLK, libc::F_WRLCK),
    };
    // SAFETY: `flock` is plain integers, for which zero is a value.
    let mut lock: libc::flock = unsafe { std::mem::zeroed() };
    lock.l_type = kind as libc::c_short;
    lock.l_whence = libc::SEEK_SET as libc::c_short;
    lock.l_start = range.start as libc::off_t;
    lock.l_len = (range.end - range.start) as libc::off_t;
    // SAFETY: the descriptor is open, and these commands take a pointer to one `flock`.
    if unsafe { libc::fcntl(file.as_raw_fd(), command, &raw mut lock) } == -1 {
        return Err(io::Error::last_os_error());
    }
    let found = matches!(call, RangeLock::Probe) && lock.l_type != libc::F_UNLCK as libc::c_short;
    Ok(found.then_some(lock.l_start as u64))
}

#[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
pub(crate) fn range_lock(_: &File, _: RangeLock, _: Range<u64>) -> io::Result<Option<u64>> {
    Err(io::ErrorKind::Unsupported.into())
}
