//! The primitives of an ordinary build.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
pub(crate) use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, AtomicU64};
pub(crate) use std::thread;
use std::time::{Duration, Instant};

pub use parking_lot::Mutex;
use parking_lot::lock_api::RawRwLockTimed as _;
pub(crate) use parking_lot::{Condvar, MutexGuard, RawRwLock, RwLock};

use super::STRIPES;

/// Marks a system call whose order among other threads' calls matters.
#[inline]
pub(crate) fn scheduling_point() {}

/// Takes a lock that another thread may release. The `deadlock_detection` feature of `parking_lot`
/// would take its first holder for the owner ever after, and park it for good; but it ignores timed waits.
pub(crate) fn lock_ownerless(lock: &RawRwLock) {
    while !lock.try_lock_exclusive_for(Duration::from_secs(3600)) {}
}

/// Lets other threads run while `is_worthwhile`, for about as long as a fast disk takes to sync.
pub(crate) fn linger(is_worthwhile: impl Fn() -> bool) {
    const LONGEST: Duration = Duration::from_micros(150);
    let mut since = None;
    while is_worthwhile() && since.get_or_insert_with(Instant::now).elapsed() < LONGEST {
        thread::yield_now();
    }
}

pub(crate) fn has_come(moment: Instant) -> bool {
    Instant::now() >= moment
}

/// Runs `work` here, and at the same time on another thread if one can be had.
pub(crate) fn in_two_threads<E: Send>(work: impl Fn() -> Result<(), E> + Sync) -> Result<(), E> {
    thread::scope(|scope| {
        let other = thread::Builder::new().name("latewood-write".into()).spawn_scoped(scope, &work);
        let outcome = work();
        let joined = other.map_or(Ok(Ok(())), |other| other.join());
        outcome.and(joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

thread_local!(static TENANCY: Tenancy = Tenancy::take());

/// A small number for this thread, below [`STRIPES`]. Data indexed by it is rarely contended,
/// but must stay correct if it is.
#[inline]
pub(crate) fn stripe() -> usize {
    TENANCY.try_with(|tenancy| tenancy.stripe).unwrap_or(0)
}

/// This thread's stripe, unless another thread had it first. No two threads get the same at once.
#[inline]
pub(crate) fn owned_stripe() -> Option<usize> {
    TENANCY.try_with(|tenancy| tenancy.is_owner.then_some(tenancy.stripe)).ok().flatten()
}

/// Stripes are given back when a thread ends, so that those in use stay few.
struct Tenancy {
    stripe: usize,
    is_owner: bool,
}

/// Not under a lock, which a fork could leave held.
static TENANTS: [AtomicU32; STRIPES] = [const { AtomicU32::new(0) }; STRIPES];

impl Tenancy {
    fn take() -> Self {
        let is_taken =
            |tenants: &AtomicU32| tenants.compare_exchange(0, 1, Acquire, Relaxed).is_ok();
        if let Some(stripe) = TENANTS.iter().position(is_taken) {
            return Self { stripe, is_owner: true };
        }
        let stripe = (0..STRIPES).min_by_key(|&stripe| TENANTS[stripe].load(Relaxed)).unwrap_or(0);
        TENANTS[stripe].fetch_add(1, Relaxed);
        Self { stripe, is_owner: false }
    }
}

impl Drop for Tenancy {
    fn drop(&mut self) {
        TENANTS[self.stripe].fetch_sub(1, Release);
    }
}
