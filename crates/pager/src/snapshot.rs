//! Reading one commit.

use std::any::Any;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::cache::{Commit, Home};
use crate::counters::Tally;
use crate::storage::Pin;
use crate::{Counter, Counts, Error, PageId, PageRef, Result, Seq};

/// Somewhere to read pages from.
pub trait ReadPages {
    /// The length of every page.
    fn page_size(&self) -> usize;

    /// Every page's number is below this.
    fn page_limit(&self) -> u32;

    /// Reads a page, and counts the read.
    fn read(&self, page: PageId) -> Result<PageRef<'_>>;

    /// Asks the processor to start loading a page, if it is in the pool.
    fn prefetch(&self, page: PageId);

    /// Says that [`prefetch`](Self::prefetch) is coming, so that it need not wait to learn where the page is.
    fn expect(&self, _page: PageId) {}
}

#[inline]
pub(crate) fn ensure_exists(page: PageId, limit: u32) -> Result<()> {
    if page.get() >= limit {
        return Err(Error::damaged_page(page, "it is referred to, but is beyond the last page"));
    }
    Ok(())
}

/// The pages as one commit left them. It never waits for a writer or a checkpoint.
pub struct Snapshot {
    commit: Arc<Commit>,
    tally: Tally,
    _pin: Option<Pin>,
}

impl Snapshot {
    pub(crate) fn new(commit: Arc<Commit>, pin: Option<Pin>) -> Self {
        commit.cache.snapshots.fetch_add(1, Relaxed);
        Self { commit, tally: Tally::for_transaction(), _pin: pin }
    }

    /// What the library gave to the commit; empty before the first.
    pub fn root(&self) -> &[u8] {
        &self.commit.summary.root
    }

    /// The commit's place in the order of commits.
    pub fn seq(&self) -> Seq {
        self.commit.seq
    }

    /// A place, shared by all the commit's snapshots, for what the library works out from it.
    ///
    /// # Panics
    ///
    /// If it is asked for as two types.
    pub fn memo<T: Any + Default + Send + Sync>(&self) -> &T {
        let memo = self.commit.memo.get_or_init(|| Box::new(T::default()));
        memo.downcast_ref().expect("a memo has one type")
    }

    /// What has been done through this snapshot.
    pub fn counters(&self) -> Counts {
        self.tally.read()
    }

    /// Visits each page on the list of unused numbers. Only `visit` can stop a list that runs in a circle.
    pub fn unused_pages(&self, mut visit: impl FnMut(PageId) -> Result<()>) -> Result<()> {
        let mut unused = self.commit.summary.first_unused;
        while let Some(page) = unused {
            ensure_exists(page, self.page_limit())?;
            visit(page)?;
            unused = next_unused(page, self.commit.cache.home(page, self.seq())?)?;
        }
        Ok(())
    }
}

impl Drop for Snapshot {
    fn drop(&mut self) {
        self.commit.cache.snapshots.fetch_sub(1, Relaxed);
    }
}

pub(crate) fn next_unused(page: PageId, home: Home) -> Result<Option<PageId>> {
    match home {
        Home::Unused { next } => Ok(next),
        _ => Err(Error::damaged_page(page, "it is in use, but listed as unused")),
    }
}

impl ReadPages for Snapshot {
    #[inline]
    fn page_size(&self) -> usize {
        self.commit.cache.geometry.page_size()
    }

    #[inline]
    fn page_limit(&self) -> u32 {
        self.commit.summary.page_limit
    }

    #[inline]
    fn read(&self, page: PageId) -> Result<PageRef<'_>> {
        ensure_exists(page, self.page_limit())?;
        let cache = &self.commit.cache;
        let found = cache.read(page, self.commit.seq, &self.tally);
        cache.count(&self.tally, Counter::PageReads, 1);
        found
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        if page.get() < self.page_limit() {
            self.commit.cache.prefetch(page);
        }
    }

    #[inline]
    fn expect(&self, page: PageId) {
        if page.get() < self.page_limit() {
            self.commit.cache.expect(page);
        }
    }
}
