//! What snapshots, the transaction and its operations have in common.

use crate::cache::{Hit, Home, Memo, PageRef};
use crate::{Error, PageId, Result, Spare};

/// Somewhere to read pages from.
pub trait ReadPages {
    /// The length of every page.
    fn page_size(&self) -> usize;

    /// Every page's number is below this.
    fn page_limit(&self) -> u32;

    /// A place that all the transactions and snapshots of the database share.
    fn database_memo(&self) -> Option<&Memo> {
        None
    }

    /// The part of the cache that holds no pages yet.
    fn spare(&self) -> Option<&Spare> {
        None
    }

    /// Reads a page, and counts the read.
    fn read(&self, page: PageId) -> Result<PageRef<'_>>;

    /// A page that nothing can change, if it can be had without a lock; so only a snapshot gives any. `None` does
    /// not say that the page is missing from memory. A caller that uses the page must [count](Self::count_reads) it.
    #[inline(always)]
    fn peek(&self, _page: PageId) -> Option<Hit<'_>> {
        None
    }

    /// Counts as read so many pages that [`peek`](Self::peek) gave.
    #[inline(always)]
    fn count_reads(&self, _pages: u64) {}

    /// Calls `visit` with each of `pages`, which hold part of a large value, without bringing them into the
    /// pool. If they are better [`read`](Self::read) one by one, it returns false instead.
    fn bypass_pool(
        &self,
        _pages: &[PageId],
        _visit: &mut dyn FnMut(PageId, &[u8]),
    ) -> Result<bool> {
        Ok(false)
    }

    /// Asks the processor to start loading a page, if it is in the pool.
    fn prefetch(&self, page: PageId);

    /// Asks the processor for just the start of each page. Returns how many it found not to be in memory.
    fn expect(&self, _pages: &[PageId]) -> usize {
        0
    }

    /// As [`peek`](Self::peek), for a caller that prefetches the parts of the page that it needs.
    fn peek_expected(&self, page: PageId) -> Option<Hit<'_>> {
        self.peek(page)
    }

    /// Asks storage to start on those of `pages` that are not in the pool. It counts as no read.
    fn read_ahead(&self, _pages: &[PageId]) {}
}

#[inline]
pub(super) fn ensure_exists(page: PageId, limit: u32) -> Result<()> {
    if page.get() >= limit {
        return Err(Error::damaged_page(page, "it is referred to, but is beyond the last page"));
    }
    Ok(())
}

pub(super) fn next_unused(page: PageId, home: Home) -> Result<Option<PageId>> {
    match home {
        Home::Unused { next } => Ok(next),
        _ => Err(Error::damaged_page(page, "it is in use, but listed as unused")),
    }
}

/// In a sound file only one way leads to each page, so one thread's latches never conflict.
pub(super) fn reached_twice(page: PageId) -> Error {
    Error::damaged_page(page, "it is referred to from two places")
}
