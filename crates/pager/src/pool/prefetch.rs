//! How much of a page to ask the processor for. Lookups wait for memory, not for comparisons, so a page's cache
//! lines are fetched together.

use std::ptr::NonNull;

use crate::platform;
use crate::sync::stripe;

/// What is fetched as soon as the page's frame is known, in bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Prefetch {
    Nothing = 0,
    Header = 128,
    /// What a search reads first in a 4 KiB page.
    ForSearch = 1536,
}

impl Prefetch {
    #[inline(always)]
    pub(crate) fn of(self, page: NonNull<[u8]>) {
        // With a constant length there is no loop.
        if page.len() >= self as usize {
            platform::prefetch_span(page.cast().as_ptr(), self as usize);
        } else {
            platform::prefetch_span(page.cast().as_ptr(), page.len());
        }
    }
}

/// Fetches what a read of `page` has not, for a page that is unlikely to be in the processor's cache. That saves
/// a second wait, for the cell that a search finds. Fetching it all before the page is held gains less.
#[inline(always)]
pub fn prefetch_rest(page: &[u8]) {
    /// Of a longer page, too little would be used.
    const LONGEST_PAGE: usize = 4096;
    /// Most of it goes unused anyway, so more threads would compete for the memory's bandwidth.
    const MOST_THREADS: usize = 4;
    if page.len() <= LONGEST_PAGE && stripe() < MOST_THREADS {
        platform::prefetch(page.get(Prefetch::ForSearch as usize..).unwrap_or_default());
    }
}
