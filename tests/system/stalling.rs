//! A disk that holds up the checkpoint's thread, for tests of what goes on meanwhile.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use latewood::Storage;
use latewood_tests::disk::{Fault, SimDisk};
use parking_lot::{Condvar, Mutex, MutexGuard};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Checkpoint {
    Free,
    /// It will stop at its first write.
    ToStall,
    /// It will stop at its first sync, with all its pages written.
    ToStallAtSync,
    Stalled,
    /// It goes on when a write is refused, and that call waits for it.
    StalledUntilRefusal,
    /// Once the file is read, the next write fails.
    StalledAndFailingAfterRead,
    StalledAndFailing,
}

#[derive(Clone)]
pub(crate) struct Stalling(pub SimDisk, Arc<(Mutex<Checkpoint>, Condvar)>);

impl Stalling {
    pub(crate) fn new() -> Self {
        Self(SimDisk::empty(0), Arc::new((Mutex::new(Checkpoint::Free), Condvar::new())))
    }

    pub(crate) fn state(&self) -> Checkpoint {
        *self.1.0.lock()
    }

    pub(crate) fn set(&self, state: Checkpoint) {
        *self.1.0.lock() = state;
        self.1.1.notify_all();
    }

    /// Stalls the checkpoint that `commit` starts.
    pub(crate) fn stall(&self, commit: impl FnOnce()) {
        self.stall_at(Checkpoint::ToStall, commit);
    }

    pub(crate) fn stall_at(&self, place: Checkpoint, commit: impl FnOnce()) {
        self.set(place);
        commit();
        self.1.1.wait_while(&mut self.1.0.lock(), |state| *state == place);
    }

    /// Holds the checkpoint's thread up, if it is stalled or is to stall at this `place`.
    fn pass(&self, place: Checkpoint) -> MutexGuard<'_, Checkpoint> {
        let (mut state, changed) = (self.1.0.lock(), &self.1.1);
        if std::thread::current().name() == Some("latewood-checkpoint") {
            if *state == place {
                *state = Checkpoint::Stalled;
                changed.notify_all();
            }
            let goes_on = [Checkpoint::Free, Checkpoint::ToStall, Checkpoint::ToStallAtSync];
            changed.wait_while(&mut state, |state| !goes_on.contains(state));
        }
        state
    }
}

impl Storage for Stalling {
    fn size(&self) -> io::Result<u64> {
        self.0.size()
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let outcome = self.0.read_at(buffer, offset);
        if self.state() == Checkpoint::StalledAndFailingAfterRead {
            self.set(Checkpoint::StalledAndFailing);
        }
        outcome
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        let (mut state, changed) = (self.pass(Checkpoint::ToStall), &self.1.1);
        if *state == Checkpoint::StalledAndFailing {
            self.0.arm(0, Fault::Fails);
        }
        let outcome = self.0.write_at(bytes, offset);
        if outcome.is_err() && *state == Checkpoint::StalledUntilRefusal {
            *state = Checkpoint::Free;
            changed.notify_all();
            // Only gives it the time to place its pages. It may need a lock that this thread holds.
            changed.wait_for(&mut state, Duration::from_millis(500));
        }
        outcome
    }

    fn resize(&self, size: u64) -> io::Result<()> {
        self.0.resize(size)
    }

    fn sync(&self) -> io::Result<()> {
        drop(self.pass(Checkpoint::ToStallAtSync));
        self.0.sync()
    }
}
