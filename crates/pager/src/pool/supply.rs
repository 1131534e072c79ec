//! Having the system supply a growing pool's memory before it is touched.
//!
//! The first touch of a page waits for the system to find and clear it. That can be a third of the time of a
//! load, so another thread does the waiting. It changes no byte, and so may race with a frame's first use.

use std::ops::Range;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use crate::platform::{Extras, HUGE_PAGE, Process, Region, System};

/// A smaller pool starts no thread.
const LEAST_IN_USE: usize = 16 << 20;

/// What one thread supplies. The next starts when less than half of that is left.
const AT_ONCE: usize = 8 << 20;

/// Counts in bytes from the start of the pool.
#[derive(Default)]
pub(super) struct Supply {
    /// How far memory has been asked for.
    end: usize,
    running: Option<(JoinHandle<()>, Process)>,
}

impl Supply {
    pub(super) fn end(&self) -> usize {
        self.end
    }

    /// What to ask for next, if anything, when so much of the `budget` is `in_use`.
    pub(super) fn wanted(&self, in_use: usize, budget: usize) -> Option<Range<usize>> {
        let start = self.end.max(in_use);
        let is_due = in_use >= LEAST_IN_USE && start - in_use < AT_ONCE / 2 && start < budget;
        let is_idle = || self.running.as_ref().is_none_or(|(thread, _)| thread.is_finished());
        (is_due && is_idle()).then(|| start..budget.min(start / HUGE_PAGE * HUGE_PAGE + AT_ONCE))
    }

    /// Asks for `bytes`, which lie in a `region` that starts at `origin`. Without a thread they come as they are touched.
    pub(super) fn ask(&mut self, bytes: Range<usize>, region: Arc<Region>, origin: usize) {
        self.finish();
        self.end = bytes.end;
        let supply = move || {
            // No thread can map or unmap anything during a call, so each is kept short.
            for start in bytes.clone().step_by(HUGE_PAGE) {
                System::populate(
                    &region,
                    start - origin..bytes.end.min(start + HUGE_PAGE) - origin,
                );
            }
        };
        let thread = thread::Builder::new().name("latewood-memory".into()).spawn(supply);
        self.running = thread.ok().map(|thread| (thread, Process::current()));
    }

    pub(super) fn finish(&mut self) {
        match self.running.take() {
            Some((thread, starter)) if starter.is_current() => drop(thread.join()),
            // A forked child has no such thread, and its number may have gone to another.
            inherited => std::mem::forget(inherited),
        }
    }
}

impl Drop for Supply {
    fn drop(&mut self) {
        self.finish();
    }
}
