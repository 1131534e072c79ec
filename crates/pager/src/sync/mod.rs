//! Every lock and atomic that takes part in a protocol.
//!
//! Under `--cfg shuttle` they are replaced by ones that a schedule explorer controls. All threads
//! then take turns on one, so no lock from elsewhere, `OnceLock` included, may be held while one of
//! these is used.

mod helper;
mod latch;
#[cfg_attr(not(shuttle), path = "native.rs")]
#[cfg_attr(shuttle, path = "explored.rs")]
mod primitives;
mod striped;

pub(crate) use std::sync::atomic::fence;

pub(crate) use self::helper::Helper;
pub(crate) use self::latch::{
    ExclusiveLatch, Gate, Latch, Pass, SharedLatch, fence_after_latching,
};
pub use self::primitives::Mutex;
pub(crate) use self::primitives::{
    AtomicBool, AtomicU8, AtomicU32, AtomicU64, Condvar, MutexGuard, RwLock, has_come,
    in_two_threads, linger, owned_stripe, scheduling_point, stripe, thread,
};
pub use self::striped::{Padded, Striped};

/// How many threads can each have a stripe to themselves.
pub(crate) const STRIPES: usize = 64;

/// Tells a panic that interrupts some work from one under which it began, as a destructor's may.
pub struct PanicWatch {
    began_unwinding: bool,
}

impl PanicWatch {
    /// Call this as the work begins.
    pub fn start() -> Self {
        Self { began_unwinding: std::thread::panicking() }
    }

    /// Whether this thread is unwinding from a panic that came since.
    #[inline]
    pub fn has_seen_panic(&self) -> bool {
        std::thread::panicking() && !self.began_unwinding
    }
}
