//! Reading one commit.

use std::any::Any;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use super::read_pages::{ReadPages, ensure_exists, next_unused};
use crate::cache::{Commit, bypass_pool, read_ahead};
use crate::counters::Tally;
use crate::messages::Pin;
use crate::pool::Prefetch;
use crate::sync::stripe;
use crate::{Counter, Counts, Hit, Memo, PageId, PageRef, Result, Seq, Spare};

/// One thread's hold on a commit, which its snapshots share.
///
/// It has cache lines of its own: a later thread may inherit it, and its neighbours in the heap go to another.
#[repr(align(128))]
pub(crate) struct Lease {
    commit: Arc<Commit>,
    memo: OnceLock<Box<dyn Any + Send + Sync>>,
    /// Where its snapshots are counted, whichever thread drops them.
    stripe: usize,
}

impl Lease {
    pub(crate) fn new(commit: Arc<Commit>) -> Arc<Self> {
        Arc::new(Self { commit, memo: OnceLock::new(), stripe: stripe() })
    }

    #[inline]
    pub(crate) fn commit(&self) -> &Commit {
        &self.commit
    }

    fn open_snapshots(&self) -> &AtomicUsize {
        self.commit.cache.open_snapshots().at(self.stripe)
    }
}

/// The pages as one commit left them. It never waits for a writer or a checkpoint.
pub struct Snapshot {
    lease: Arc<Lease>,
    tally: Tally,
    _pin: Option<Pin>,
}

impl Snapshot {
    #[inline]
    pub(crate) fn new(lease: Arc<Lease>, pin: Option<Pin>) -> Self {
        lease.open_snapshots().fetch_add(1, Relaxed);
        Self { lease, tally: Tally::new(), _pin: pin }
    }

    /// What the library gave to the commit; empty before the first.
    pub fn root(&self) -> &[u8] {
        &self.lease.commit.summary.root
    }

    /// The commit's place in the order of commits.
    pub fn seq(&self) -> Seq {
        self.lease.commit.seq
    }

    /// A place, shared by one thread's snapshots of the commit, for what the library works out from it.
    ///
    /// # Panics
    ///
    /// If it is asked for as two types.
    pub fn memo<T: Any + Default + Send + Sync>(&self) -> &T {
        let memo = self.lease.memo.get_or_init(|| Box::new(T::default()));
        memo.downcast_ref().expect("a memo has one type")
    }

    /// Fails in a forked child.
    #[inline]
    pub fn ensure_own_process(&self) -> Result<()> {
        self.lease.commit.cache.disk().ensure_own_process()
    }

    /// What has been done through this snapshot.
    pub fn counters(&self) -> Counts {
        self.tally.read()
    }

    /// Visits each page on the list of unused numbers. Only `visit` can stop a list that runs in a circle.
    pub fn unused_pages(&self, mut visit: impl FnMut(PageId) -> Result<()>) -> Result<()> {
        self.ensure_own_process()?;
        let mut unused = self.lease.commit.summary.first_unused;
        while let Some(page) = unused {
            ensure_exists(page, self.page_limit())?;
            visit(page)?;
            unused = next_unused(page, self.lease.commit.cache.table().home(page, self.seq())?)?;
        }
        Ok(())
    }

    #[inline(always)]
    fn peek_fetching(&self, page: PageId, prefetch: Prefetch) -> Option<Hit<'_>> {
        let (commit, exists) = (&self.lease.commit, page.get() < self.page_limit());
        if exists { commit.cache.hit(page, commit.seq, prefetch) } else { None }
    }
}

impl Drop for Snapshot {
    fn drop(&mut self) {
        self.lease.open_snapshots().fetch_sub(1, Relaxed);
    }
}

impl ReadPages for Snapshot {
    fn database_memo(&self) -> Option<&Memo> {
        Some(&self.lease.commit.cache.memo)
    }

    fn spare(&self) -> Option<&Spare> {
        Some(self.lease.commit.cache.pool().spare())
    }

    #[inline]
    fn page_size(&self) -> usize {
        self.lease.commit.cache.geometry().page_size()
    }

    #[inline]
    fn page_limit(&self) -> u32 {
        self.lease.commit.summary.page_limit
    }

    #[inline]
    fn read(&self, page: PageId) -> Result<PageRef<'_>> {
        ensure_exists(page, self.page_limit())?;
        self.count_reads(1);
        let commit = &self.lease.commit;
        commit.cache.read(page, commit.seq, Prefetch::ForSearch, &self.tally)
    }

    #[inline(always)]
    fn peek(&self, page: PageId) -> Option<Hit<'_>> {
        self.peek_fetching(page, Prefetch::ForSearch)
    }

    #[inline(always)]
    fn count_reads(&self, pages: u64) {
        self.lease.commit.cache.count(&self.tally, Counter::PageReads, pages);
    }

    #[inline(always)]
    fn peek_expected(&self, page: PageId) -> Option<Hit<'_>> {
        self.peek_fetching(page, Prefetch::Nothing)
    }

    fn bypass_pool(&self, pages: &[PageId], visit: &mut dyn FnMut(PageId, &[u8])) -> Result<bool> {
        pages.iter().try_for_each(|&page| ensure_exists(page, self.page_limit()))?;
        bypass_pool(&self.lease.commit.cache, pages, self.lease.commit.seq, &self.tally, visit)
    }

    #[inline]
    fn prefetch(&self, page: PageId) {
        if page.get() < self.page_limit() {
            self.lease.commit.cache.prefetch(page, Prefetch::ForSearch);
        }
    }

    fn expect(&self, pages: &[PageId]) -> usize {
        let cache = &self.lease.commit.cache;
        let existing = || pages.iter().filter(|page| page.get() < self.page_limit());
        existing().for_each(|&page| cache.expect(page));
        existing().filter(|&&page| !cache.prefetch(page, Prefetch::Header)).count()
    }

    fn read_ahead(&self, pages: &[PageId]) {
        read_ahead(&self.lease.commit.cache, pages, self.page_limit(), self.lease.commit.seq);
    }
}
