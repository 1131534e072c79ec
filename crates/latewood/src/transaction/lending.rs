//! Who has a table of the write transaction: one handle that writes, or any number that read.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

const WRITER: usize = usize::MAX;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    Read,
    Write,
}

#[derive(Default)]
pub(crate) struct Lending(AtomicUsize);

impl Lending {
    pub(super) fn is_idle(&self) -> bool {
        self.0.load(Acquire) == 0
    }

    /// Returns false if the handles that exist rule this one out.
    pub(super) fn lend(&self, access: Access) -> bool {
        let with_one_more = |handles: usize| match access {
            Access::Read => (handles < WRITER - 1).then(|| handles + 1),
            Access::Write => (handles == 0).then_some(WRITER),
        };
        self.0.fetch_update(Acquire, Relaxed, with_one_more).is_ok()
    }

    pub(crate) fn give_back(&self, access: Access) {
        self.0.fetch_sub(if access == Access::Write { WRITER } else { 1 }, Release);
    }
}
