//! The one path to storage: whole reads and writes, counted, and stopped by the first failure.

use std::io;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use super::{BLOCK, Medium, Storage};
use crate::counters::Tally;
use crate::platform::{Extras, Owner, Process, System};
use crate::sync::{AtomicU64, Mutex, PanicWatch, scheduling_point};
use crate::{Cipher, Counter, Error, Result};

static ZEROS: [u8; 64 << 10] = [0; 64 << 10];

type Listener = Box<dyn Fn(&str) + Send + Sync>;

pub(crate) struct Disk {
    storage: Arc<dyn Storage>,
    path: Option<Arc<Path>>,
    /// Set as an encrypted file is opened. Those who read and write use it; nothing here does.
    cipher: OnceLock<Arc<Cipher>>,
    owner: Owner,
    is_copied_by_fork: bool,
    tally: Arc<Tally>,
    size: AtomicU64,
    /// Held while the size changes, so that filling a gap never overwrites another thread's write.
    resizing: Mutex<()>,
    /// Linux reports a failed write-back to only one of the syncs that are running.
    syncing: Mutex<()>,
    failure: OnceLock<String>,
    on_failure: OnceLock<Listener>,
    has_lacked_room: AtomicBool,
    grows_by_writing: AtomicBool,
}

impl Disk {
    pub(crate) fn new(medium: &Medium, tally: Arc<Tally>) -> Result<Arc<Self>> {
        let (size, resizing, syncing, failure, on_failure, has_lacked_room) = Default::default();
        let disk = Self {
            storage: Arc::clone(medium.storage()),
            path: medium.file().map(|file| Arc::clone(file.shared_path())),
            cipher: OnceLock::new(),
            owner: Owner::new(Some(Process::current()).filter(|_| !medium.is_copied_by_fork())),
            is_copied_by_fork: medium.is_copied_by_fork(),
            tally,
            size,
            resizing,
            syncing,
            failure,
            on_failure,
            has_lacked_room,
            grows_by_writing: AtomicBool::new(false),
        };
        disk.size.store(disk.size_in_storage()?, Ordering::Release);
        Ok(Arc::new(disk))
    }

    #[inline]
    pub(crate) fn cipher(&self) -> Option<&Arc<Cipher>> {
        self.cipher.get()
    }

    /// Only the first call counts.
    pub(crate) fn set_cipher(&self, cipher: Arc<Cipher>) {
        self.cipher.get_or_init(|| cipher);
    }

    /// The counters of the whole database.
    #[inline]
    pub(crate) fn tally(&self) -> &Arc<Tally> {
        &self.tally
    }

    /// The size that the file was opened with, or has been given since.
    pub(crate) fn size(&self) -> u64 {
        self.size.load(Ordering::Acquire)
    }

    /// The size that the file has, whoever gave it that.
    pub(crate) fn size_in_storage(&self) -> Result<u64> {
        self.call("read the size of the file", |storage| storage.size())
    }

    /// Calls the storage. A panic becomes an error, for which every caller is prepared.
    pub(crate) fn call<T>(
        &self,
        action: &'static str,
        call: impl FnOnce(&dyn Storage) -> io::Result<T>,
    ) -> Result<T> {
        self.ensure_own_process()?;
        let outcome = catch_unwind(AssertUnwindSafe(|| call(&*self.storage)));
        outcome
            .unwrap_or_else(|_| Err(io::Error::other("the storage panicked")))
            .map_err(self.io_error(action))
    }

    pub(crate) fn io_error(&self, action: &'static str) -> impl FnOnce(io::Error) -> Error {
        Error::io(action, self.path.as_ref())
    }

    /// Fills as much of `buffer` as the file has, and returns how much that is.
    pub(crate) fn read(&self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        let mut done = 0;
        while done < buffer.len() {
            scheduling_point();
            let rest = &mut buffer[done..];
            let read = |storage: &dyn Storage| {
                transferred(rest.len(), || storage.read_at(rest, offset + done as u64))
            };
            match self.call("read the file", read)? {
                0 => break,
                count => done += count,
            }
        }
        self.tally.add(Counter::DiskReads, 1);
        self.tally.add(Counter::BytesRead, done as u64);
        Ok(done)
    }

    pub(crate) fn read_ahead(&self, range: Range<u64>) {
        let _ = self.call("read the file", |storage| {
            storage.read_ahead(range);
            Ok(())
        });
    }

    /// Writes, and grows the file by whole blocks if need be. Were it left to end inside a block, the
    /// next growth would write beside whatever is live there by then (invariant 1).
    pub(crate) fn write(&self, bytes: &[u8], offset: u64) -> Result<()> {
        let end = offset + bytes.len() as u64;
        if end <= self.size() {
            return self.or_fail(self.write_all(bytes, offset));
        }
        let _resizing = self.resizing.lock();
        self.fill_to(if end.is_multiple_of(BLOCK) { offset - offset % BLOCK } else { end })?;
        self.extend(bytes, offset)
    }

    /// Grows the file and reserves the room, which a change of length alone would not.
    pub(crate) fn grow_to(&self, size: u64) -> Result<()> {
        if size <= self.size() {
            return Ok(());
        }
        let size = size.next_multiple_of(BLOCK);
        let _resizing = self.resizing.lock();
        self.ensure_healthy()?;
        if size > self.size() {
            let outcome = self.call("grow the file", |storage| storage.allocate(size));
            let is_unable = outcome.as_ref().is_err_and(|error| !error.is_out_of_room());
            self.grows_by_writing.store(is_unable, Ordering::Relaxed);
            if outcome.is_ok() {
                self.size.store(size, Ordering::Release);
            }
        }
        self.fill_to(size)
    }

    /// Whether [`grow_to`](Self::grow_to) last found that the storage cannot allocate room.
    pub(crate) fn grows_by_writing(&self) -> bool {
        self.grows_by_writing.load(Ordering::Relaxed)
    }

    /// As `grow_to`, for room that is only wished for.
    pub(crate) fn grow_if_possible(&self, size: u64) -> Result<()> {
        match self.grow_to(size) {
            Err(error) if error.is_out_of_room() => Ok(()),
            outcome => outcome,
        }
    }

    /// Whether the file has failed to grow since this was last asked.
    pub(crate) fn take_lack_of_room(&self) -> bool {
        self.has_lacked_room.load(Ordering::Relaxed)
            && self.has_lacked_room.swap(false, Ordering::Relaxed)
    }

    /// Writes zeros over `range`, so that no later sync of it has any allocation to record.
    pub(crate) fn clear(&self, range: Range<u64>) -> Result<()> {
        range.clone().step_by(ZEROS.len()).try_for_each(|offset| {
            self.write(&ZEROS[..(range.end - offset).min(ZEROS.len() as u64) as usize], offset)
        })
    }

    /// Grows the file with zeros, to the end of the block in which `size` falls.
    fn fill_to(&self, size: u64) -> Result<()> {
        // An earlier release could leave a file that ends inside a live block, which must not be written.
        if self.size() < size && !self.size().is_multiple_of(BLOCK) {
            let whole = self.size().next_multiple_of(BLOCK);
            self.ensure_healthy()?;
            self.note_growth(whole, self.call("grow the file", |storage| storage.resize(whole)))?;
        }
        while self.size() < size {
            let count = (size.next_multiple_of(BLOCK) - self.size()).min(ZEROS.len() as u64);
            self.extend(&ZEROS[..count as usize], self.size())?;
        }
        Ok(())
    }

    fn extend(&self, bytes: &[u8], offset: u64) -> Result<()> {
        self.note_growth(offset + bytes.len() as u64, self.write_all(bytes, offset))
    }

    /// Finding no room beyond the end harms nothing stored, so it is the one failure that does not stop
    /// later writes.
    fn note_growth(&self, size: u64, outcome: Result<()>) -> Result<()> {
        if outcome.as_ref().is_err_and(Error::is_out_of_room) {
            self.has_lacked_room.store(true, Ordering::Relaxed);
            return outcome;
        }
        self.or_fail(outcome)?;
        self.size.fetch_max(size, Ordering::Release);
        Ok(())
    }

    fn write_all(&self, bytes: &[u8], offset: u64) -> Result<()> {
        self.ensure_healthy()?;
        let mut done = 0;
        while done < bytes.len() {
            scheduling_point();
            let rest = &bytes[done..];
            done += self.call("write the file", |storage| {
                match transferred(rest.len(), || storage.write_at(rest, offset + done as u64))? {
                    0 => Err(io::ErrorKind::WriteZero.into()),
                    count => Ok(count),
                }
            })?;
        }
        self.tally.add(Counter::DiskWrites, 1);
        self.tally.add(Counter::BytesWritten, bytes.len() as u64);
        Ok(())
    }

    pub(crate) fn resize(&self, size: u64) -> Result<()> {
        let _resizing = self.resizing.lock();
        self.ensure_healthy()?;
        self.or_fail(self.call("resize the file", |storage| storage.resize(size)))?;
        self.size.store(size, Ordering::Release);
        Ok(())
    }

    /// Has the system start to send what was written to the disk, so that the next sync has less to wait
    /// for. Returns false if it cannot.
    pub(crate) fn write_behind(&self) -> Result<bool> {
        self.ensure_healthy()?;
        self.or_fail(self.call("write the file", |storage| {
            storage.underlying_file().map_or(Ok(false), |file| System::write_behind(file.file()))
        }))
    }

    pub(crate) fn sync(&self) -> Result<()> {
        let _syncing = self.syncing.lock();
        self.ensure_healthy()?;
        self.tally.add(Counter::Syncs, 1);
        self.or_fail(self.call("sync the file", |storage| storage.sync()))
    }

    /// Passes `outcome` on; if it is an error, nothing is written again (invariant 10).
    pub(crate) fn or_fail<T>(&self, outcome: Result<T>) -> Result<T> {
        outcome.inspect_err(|error| self.fail(format!("a write failed: {error}")))
    }

    fn fail(&self, cause: String) {
        if self.is_in_own_process() && self.failure.set(cause.clone()).is_ok() {
            self.on_failure.get().inspect(|listener| listener(&cause));
        }
    }

    /// Sets what to tell, with the cause, when writing stops.
    pub(crate) fn on_failure(&self, listener: impl Fn(&str) + Send + Sync + 'static) {
        self.on_failure.get_or_init(|| Box::new(listener));
    }

    pub(crate) fn ensure_healthy(&self) -> Result<()> {
        self.ensure_own_process()?;
        match self.failure.get() {
            Some(cause) => Err(Error::NeedsReopen { cause: cause.clone() }),
            None => Ok(()),
        }
    }

    /// Whether a forked child may go on with a copy of its own.
    pub(crate) fn is_copied_by_fork(&self) -> bool {
        self.is_copied_by_fork
    }

    /// False in a forked child, which must neither touch the file nor wait for a lock (invariant 12).
    #[inline]
    pub(crate) fn is_in_own_process(&self) -> bool {
        self.owner.is_current()
    }

    #[inline]
    pub(crate) fn ensure_own_process(&self) -> Result<()> {
        if self.is_in_own_process() { Ok(()) } else { Err(Error::forked()) }
    }

    /// Keeps even a database in memory to this process until the guard is dropped. A child that is forked
    /// while a thread of ours is at work would inherit that work half done.
    pub(crate) fn keep_from_forks(self: &Arc<Self>) -> impl Drop + use<> {
        struct Guard(Arc<Disk>, Option<Process>);
        impl Drop for Guard {
            fn drop(&mut self) {
                self.0.owner.replace(self.1);
            }
        }
        Guard(Arc::clone(self), self.owner.replace(Some(Process::current())))
    }

    /// Stops all writing if the returned guard is dropped by a panic, which may have left the
    /// pager's memory and the file out of step.
    pub(crate) fn fail_on_panic(&self) -> impl Drop + '_ {
        struct Guard<'a>(&'a Disk, PanicWatch);
        impl Drop for Guard<'_> {
            fn drop(&mut self) {
                if self.1.has_seen_panic() {
                    self.0.fail("a thread panicked while writing".into());
                }
            }
        }
        Guard(self, PanicWatch::start())
    }
}

/// Tries a read or write of at most `len` bytes until it is not interrupted.
fn transferred(len: usize, mut transfer: impl FnMut() -> io::Result<usize>) -> io::Result<usize> {
    loop {
        match transfer() {
            Ok(count) if count > len => {
                return Err(io::Error::other("the storage reported more bytes than it was given"));
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            outcome => return outcome,
        }
    }
}
