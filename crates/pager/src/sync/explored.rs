//! The primitives under `--cfg shuttle`: the explorer may change threads at each use of one.
//!
//! Shuttle's own locks lack the raw and recursive calls that latches need, and its atomics are too
//! large for the layout of the hazards. Only one thread runs at a time, so these are plain state
//! between scheduling points, and every memory ordering acts as `SeqCst`.
#![allow(unsafe_code, reason = "implements the raw lock traits")]

use std::ops::Deref;
use std::sync::atomic;
use std::time::{Duration, Instant};

use parking_lot::lock_api::{self, GuardSend, RawRwLock as _};
use shuttle::sync::mpsc::{Sender, channel};
pub(crate) use shuttle::thread;

/// A mutex that the explorer controls.
pub type Mutex<T> = lock_api::Mutex<RawRwLock, T>;
pub(crate) type MutexGuard<'a, T> = lock_api::MutexGuard<'a, RawRwLock, T>;
pub(crate) type RwLock<T> = lock_api::RwLock<RawRwLock, T>;

pub(crate) type AtomicBool = Explored<atomic::AtomicBool>;
pub(crate) type AtomicU8 = Explored<atomic::AtomicU8>;
pub(crate) type AtomicU32 = Explored<atomic::AtomicU32>;
pub(crate) type AtomicU64 = Explored<atomic::AtomicU64>;

pub(crate) fn scheduling_point() {
    // A failed run unwinds without the others, which would all seem to be panicking too.
    if !std::thread::panicking() {
        thread::sleep(Duration::ZERO);
    }
}

/// Never, so that a schedule can be repeated.
pub(crate) fn has_come(_moment: Instant) -> bool {
    false
}

pub(crate) fn in_two_threads<E: Send>(work: impl Fn() -> Result<(), E> + Sync) -> Result<(), E> {
    thread::scope(|scope| {
        let other = scope.spawn(&work);
        work().and(other.join().expect("the explorer ends a schedule that panics"))
    })
}

/// Few, so that threads both share stripes and have their own.
pub(crate) fn stripe() -> usize {
    if std::thread::panicking() { 0 } else { usize::from(shuttle::current::me()) % 2 }
}

pub(crate) fn owned_stripe() -> Option<usize> {
    None
}

/// An atomic with a scheduling point before each call.
#[derive(Default)]
pub(crate) struct Explored<A>(A);

impl<A> Explored<A> {
    pub(crate) fn new<T>(value: T) -> Self
    where
        A: From<T>,
    {
        Self(value.into())
    }
}

impl<A> Deref for Explored<A> {
    type Target = A;

    fn deref(&self) -> &A {
        scheduling_point();
        &self.0
    }
}

/// Never wakes a thread without cause, so a lost wake-up shows as a deadlock.
pub(crate) struct Condvar(parking_lot::Mutex<Vec<Sender<()>>>);

impl Condvar {
    pub(crate) const fn new() -> Self {
        Self(parking_lot::Mutex::new(Vec::new()))
    }

    /// Joins the waiters with no scheduling point, and returns the call that sleeps.
    fn enlist(&self) -> impl FnOnce() + use<> {
        let (waker, woken) = channel();
        self.0.lock().push(waker);
        move || woken.recv().expect("a waiter is woken before it is forgotten")
    }

    pub(crate) fn wait<T>(&self, guard: &mut MutexGuard<'_, T>) {
        scheduling_point();
        MutexGuard::unlocked(guard, self.enlist());
    }

    pub(crate) fn notify_all(&self) {
        let waiters = std::mem::take(&mut *self.0.lock());
        if std::thread::panicking() {
            return std::mem::forget(waiters);
        }
        waiters.into_iter().for_each(|waker| _ = waker.send(()));
    }
}

/// As in `parking_lot`, a writer first shuts new readers out and then waits for the old ones.
pub struct RawRwLock {
    holders: parking_lot::Mutex<Holders>,
    released: Condvar,
}

struct Holders {
    readers: usize,
    has_writer: bool,
}

impl Holders {
    fn admit_reader(&mut self, is_recursive: bool) -> bool {
        let is_admitted = !self.has_writer || is_recursive && self.readers > 0;
        self.readers += usize::from(is_admitted);
        is_admitted
    }

    fn admit_writer(&mut self) -> bool {
        !std::mem::replace(&mut self.has_writer, true)
    }
}

impl RawRwLock {
    fn attempt(&self, step: impl FnOnce(&mut Holders) -> bool) -> bool {
        scheduling_point();
        step(&mut self.holders.lock())
    }

    fn wait_until(&self, step: impl Fn(&mut Holders) -> bool) {
        while !step(&mut self.holders.lock()) && !std::thread::panicking() {
            self.released.enlist()();
        }
    }

    fn release(&self, step: impl FnOnce(&mut Holders)) {
        scheduling_point();
        step(&mut self.holders.lock());
        self.released.notify_all();
    }
}

// SAFETY: a writer goes on only once it is the one writer and there are no readers, and no reader
// is admitted from then on. While a failed run unwinds, no other thread runs again.
unsafe impl lock_api::RawRwLock for RawRwLock {
    const INIT: Self = Self {
        holders: parking_lot::Mutex::new(Holders { readers: 0, has_writer: false }),
        released: Condvar::new(),
    };

    type GuardMarker = GuardSend;

    fn lock_shared(&self) {
        scheduling_point();
        self.wait_until(|holders| holders.admit_reader(false));
    }

    fn try_lock_shared(&self) -> bool {
        self.attempt(|holders| holders.admit_reader(false))
    }

    unsafe fn unlock_shared(&self) {
        self.release(|holders| holders.readers = holders.readers.saturating_sub(1));
    }

    fn lock_exclusive(&self) {
        scheduling_point();
        self.wait_until(Holders::admit_writer);
        self.wait_until(|holders| holders.readers == 0);
    }

    fn try_lock_exclusive(&self) -> bool {
        self.attempt(|holders| holders.readers == 0 && holders.admit_writer())
    }

    unsafe fn unlock_exclusive(&self) {
        self.release(|holders| holders.has_writer = false);
    }

    fn is_locked(&self) -> bool {
        self.attempt(|holders| holders.has_writer || holders.readers > 0)
    }
}

// SAFETY: a reader passes a writer only while that still waits for other readers.
unsafe impl lock_api::RawRwLockRecursive for RawRwLock {
    fn lock_shared_recursive(&self) {
        scheduling_point();
        self.wait_until(|holders| holders.admit_reader(true));
    }

    fn try_lock_shared_recursive(&self) -> bool {
        self.attempt(|holders| holders.admit_reader(true))
    }
}

// SAFETY: the explorer has no clock, so each of these is an attempt that times out at once.
unsafe impl lock_api::RawRwLockTimed for RawRwLock {
    type Duration = Duration;
    type Instant = Instant;

    fn try_lock_shared_for(&self, _: Duration) -> bool {
        self.try_lock_shared()
    }

    fn try_lock_shared_until(&self, _: Instant) -> bool {
        self.try_lock_shared()
    }

    fn try_lock_exclusive_for(&self, _: Duration) -> bool {
        self.try_lock_exclusive()
    }

    fn try_lock_exclusive_until(&self, _: Instant) -> bool {
        self.try_lock_exclusive()
    }
}

// SAFETY: it is the exclusive half of the lock above.
unsafe impl lock_api::RawMutex for RawRwLock {
    const INIT: Self = <Self as lock_api::RawRwLock>::INIT;

    type GuardMarker = GuardSend;

    fn lock(&self) {
        self.lock_exclusive();
    }

    fn try_lock(&self) -> bool {
        self.try_lock_exclusive()
    }

    unsafe fn unlock(&self) {
        // SAFETY: the caller holds the mutex, which is the exclusive lock.
        unsafe { self.unlock_exclusive() }
    }
}

/// The explorer has no clock, and may run any thread at any point anyway.
pub(crate) fn linger(is_worthwhile: impl Fn() -> bool) {
    is_worthwhile();
}

pub(crate) fn lock_ownerless(lock: &RawRwLock) {
    lock_api::RawRwLock::lock_exclusive(lock);
}
