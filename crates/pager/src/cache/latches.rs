//! The pages' latches, and which of them are in callers' hands.
#![allow(unsafe_code, reason = "releases the latches of guards that were leaked")]

use crate::PageId;
use crate::pool::{Hazard, Hazards, Sparse};
use crate::sync::Latch;

pub(crate) struct Latches {
    latches: Sparse<Latch>,
    /// The pages whose shared latch was lent outside any operation, where it can be kept or leaked.
    lent: Hazards,
}

impl Latches {
    pub(super) fn new() -> Self {
        Self { latches: Sparse::new(), lent: Hazards::new() }
    }

    /// A latch belongs to the page, not to one of its versions.
    #[inline]
    pub(crate) fn of(&self, page: PageId) -> &Latch {
        self.latches.at(page.get())
    }

    pub(super) fn is_held(&self, page: PageId) -> bool {
        self.latches.get(page.get()).is_some_and(Latch::is_held)
    }

    /// The memory that they take, which grows with the pages that have been latched.
    pub(crate) fn bytes(&self) -> usize {
        self.latches.bytes()
    }

    /// Notes that a shared latch on `page` is lent, unless this thread has many such. The result must be
    /// kept, dropped or leaked together with that latch.
    pub(crate) fn lend(&self, page: PageId) -> Option<Hazard<'_>> {
        self.lent.protect(page.get())
    }

    pub(crate) fn is_lent(&self, page: PageId) -> bool {
        self.lent.protected().any(|number| number == page.get())
    }

    /// Releases every latch that is lent.
    ///
    /// # Safety
    ///
    /// No guard that holds one may be used or dropped again.
    pub(crate) unsafe fn release_leaked(&self) {
        for page in self.lent.take_leaked().filter_map(PageId::new) {
            // SAFETY: each note of a loan stands for one guard, which the caller says is leaked.
            unsafe { self.of(page).release_leaked() };
        }
    }
}
