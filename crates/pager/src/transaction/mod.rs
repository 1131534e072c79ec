//! What the tree sees of the pager: a [`Snapshot`] to read, and a [`Transaction`] to change, one
//! [`Operation`] at a time.

mod changes;
mod early_spills;
mod operation;
mod read_pages;
mod snapshot;
mod touched;

use std::any::Any;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use self::changes::Changes;
pub(crate) use self::changes::Dirty;
use self::early_spills::EarlySpills;
pub use self::operation::{Operation, PageMut, Writers};
pub use self::read_pages::ReadPages;
use self::read_pages::{ensure_exists, reached_twice};
pub(crate) use self::snapshot::Lease;
pub use self::snapshot::Snapshot;
use crate::cache::{Cache, Commit, Latches, read_ahead};
use crate::counters::Tally;
use crate::format::MAX_ROOT;
use crate::platform::prefetch_item;
use crate::pool::Prefetch;
use crate::sync::{AtomicBool, AtomicU32, Latch, Mutex, PanicWatch, Pass};
use crate::weight::Load;
use crate::{
    Counter, Counts, Envelope, Error, Feature, Format, Memo, PageId, PageRef, Result, Seq,
};

/// What the library has worked out from a commit, and passes from its writer to the next.
pub(crate) type Baton = Option<Box<dyn Any + Send + Sync>>;

/// The one open write transaction. Threads may share it. Dropping it rolls it back.
pub struct Transaction {
    previous: Arc<Commit>,
    latches: Arc<Latches>,
    changes: Mutex<Changes>,
    /// Copies from `changes`, for operations to read without its lock.
    floor: Seq,
    checkpointed: Seq,
    page_limit: AtomicU32,
    /// What its changes add to the next checkpoint's load. A savepoint's rollback takes none back.
    load: std::sync::atomic::AtomicU64,
    is_poisoned: AtomicBool,
    /// Whether it was poisoned as each open savepoint began.
    was_poisoned: Vec<bool>,
    tally: Tally,
    panic_watch: PanicWatch,
    incoming_baton: Baton,
    outgoing_baton: Baton,
    early_spills: OnceLock<EarlySpills>,
    /// Last, so that the next writer enters only after the rollback.
    pass: Option<Pass>,
}

impl Transaction {
    /// `checkpointed` is the commit of the last checkpoint begun.
    pub(crate) fn new(
        pass: Pass,
        previous: Arc<Commit>,
        checkpointed: Seq,
        incoming_baton: Baton,
    ) -> Self {
        Self {
            changes: Mutex::new(Changes::new(Arc::clone(&previous), checkpointed)),
            latches: previous.cache.latches_for_transaction(),
            floor: previous.seq,
            checkpointed,
            load: 0.into(),
            page_limit: AtomicU32::new(previous.summary.page_limit),
            is_poisoned: AtomicBool::new(false),
            was_poisoned: Vec::new(),
            tally: Tally::new(),
            panic_watch: PanicWatch::start(),
            incoming_baton,
            outgoing_baton: None,
            early_spills: OnceLock::new(),
            previous,
            pass: Some(pass),
        }
    }

    /// Starts one operation of a tree, within which each page is counted once.
    #[inline]
    pub fn operation(&self, writers: Writers) -> Operation<'_> {
        Operation::new(self, writers)
    }

    /// What the library gave to the previous commit; empty before the first.
    pub fn root(&self) -> &[u8] {
        &self.previous.summary.root
    }

    /// Leaves `baton` to the transaction that begins next, if this one commits. No later one gets it.
    pub fn pass_baton(&mut self, baton: impl Any + Send + Sync) {
        self.outgoing_baton = Some(Box::new(baton));
    }

    /// Takes what the previous commit [left](Self::pass_baton), if this transaction has it.
    pub fn take_baton<T: Any>(&mut self) -> Option<T> {
        Some(*self.incoming_baton.take()?.downcast().ok()?)
    }

    pub(crate) fn take_outgoing_baton(&mut self) -> Baton {
        self.outgoing_baton.take()
    }

    /// The place of the commit before in the order of commits.
    pub fn previous_seq(&self) -> Seq {
        self.previous.seq
    }

    /// The place that this transaction will have in the order of commits, if it commits now.
    pub fn seq(&self) -> Seq {
        self.changes.lock().working()
    }

    /// The format of the file.
    pub fn format(&self) -> Format {
        self.cache().geometry().format()
    }

    /// What has been done through this transaction.
    pub fn counters(&self) -> Counts {
        self.tally.read()
    }

    /// Marks the pages as half changed, so that they can only be rolled back.
    pub fn poison(&self) {
        self.is_poisoned.store(true, Relaxed);
    }

    /// Whether this thread is unwinding from a panic that came after the transaction began.
    #[inline]
    pub fn is_unwinding(&self) -> bool {
        self.panic_watch.has_seen_panic()
    }

    /// Fails if the transaction can only be rolled back.
    #[inline]
    pub fn ensure_sound(&self) -> Result<()> {
        self.cache().disk().ensure_own_process()?;
        if self.is_poisoned.load(Relaxed) { Err(Error::Poisoned) } else { Ok(()) }
    }

    /// Has the file carry the flag of `feature` from this commit on. The commit that adds a flag goes by
    /// checkpoint, so no release that lacks the feature meets it in the log.
    pub fn require(&self, feature: Feature) {
        self.changes.lock().require(feature);
    }

    /// Says that it is likely to commit by checkpoint. From here, pages that it has finished with may be written early.
    pub fn expect_checkpoint(&self) {
        self.early_spills.get_or_init(|| EarlySpills::new(Arc::clone(&self.previous.cache)));
    }

    /// Call this before a commit.
    pub(crate) fn finish_early_spills(&self) -> Result<()> {
        self.early_spills.get().map_or(Ok(()), EarlySpills::finish)
    }

    /// Has new pages take the lowest unused numbers, and gives up the unused numbers after the last page,
    /// so that the page table can shrink. Only a commit by checkpoint keeps that.
    pub fn sort_unused(&mut self) -> Result<()> {
        self.ensure_sound()?;
        self.with_changes(Changes::sort_unused).unwrap_or(Ok(())).inspect_err(|_| self.poison())
    }

    /// Starts a savepoint, inside any that are open. No page is copied until it is changed.
    pub fn begin_savepoint(&mut self) {
        self.was_poisoned.push(self.is_poisoned.load(Relaxed));
        self.with_changes(Changes::begin_scope);
    }

    /// Ends the innermost savepoint, keeping its changes.
    pub fn release_savepoint(&mut self) {
        self.was_poisoned.pop();
        self.with_changes(Changes::end_scope);
    }

    /// Ends the innermost savepoint, undoing its changes and any poisoning since it began.
    pub fn rollback_savepoint(&mut self) {
        let Some(was_poisoned) = self.was_poisoned.pop() else { return };
        self.is_poisoned.store(was_poisoned, Relaxed);
        self.with_changes(|changes| {
            changes.undo_scope();
            changes.end_scope();
        });
    }

    /// Works on the changes while no page is in use. In a forked child it does nothing.
    fn with_changes<T>(&mut self, work: impl FnOnce(&mut Changes) -> T) -> Option<T> {
        self.cache().disk().ensure_own_process().ok()?;
        #[allow(unsafe_code, reason = "relies on the borrow checker")]
        // SAFETY: only the one transaction lends latches, and their guards borrow it. So those that are
        // out while it is borrowed mutably have been leaked.
        unsafe {
            self.latches.release_leaked();
        }
        let changes = self.changes.get_mut();
        let outcome = work(changes);
        self.floor = changes.floor();
        self.page_limit.store(changes.state().page_limit, Relaxed);
        Some(outcome)
    }

    /// The latch of `page`. The page is prefetched first, as taking a latch holds up later loads.
    #[inline(always)]
    fn approach(&self, page: PageId) -> &Latch {
        let latch = self.latches.of(page);
        prefetch_item(latch);
        self.cache().prefetch(page, Prefetch::ForSearch);
        latch
    }

    fn take_number(&self) -> Result<PageId> {
        let mut changes = self.changes.lock();
        let page = changes.take_number()?;
        self.page_limit.store(changes.state().page_limit, Relaxed);
        Ok(page)
    }

    #[inline]
    pub(crate) fn cache(&self) -> &Cache {
        &self.previous.cache
    }

    pub(crate) fn set_envelope(&self, envelope: Envelope) {
        self.changes.lock().new_envelope = Some(Arc::new(envelope));
    }

    /// Whether nothing was committed since the last checkpoint began.
    pub(crate) fn follows_checkpoint(&self) -> bool {
        self.changes.lock().follows_checkpoint()
    }

    pub(crate) fn adds_features(&self) -> bool {
        self.changes.lock().state().features != self.previous.summary.features
    }

    /// The pages that this transaction adds to the next checkpoint's work.
    pub(crate) fn newly_dirty(&self) -> Dirty {
        self.changes.lock().state().newly_dirty.with_load(Load(self.load.load(Relaxed)))
    }

    /// Turns the changes into a commit, which nothing can see yet. From here dropping undoes nothing.
    pub(crate) fn make_commit(&mut self, root: &[u8]) -> Arc<Commit> {
        assert!(root.len() <= MAX_ROOT, "the root must fit in a superblock");
        self.previous = self.changes.get_mut().make_commit(root);
        Arc::clone(&self.previous)
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        let undone = self.with_changes(|changes| {
            changes.undo_scope();
            while changes.end_scope() {
                changes.undo_scope();
            }
        });
        if undone.is_none() {
            // In a forked child, opening the gate would wake threads that are not there.
            std::mem::forget(self.pass.take());
        }
    }
}

/// Reads the transaction's own changes, while no other thread is changing those pages.
impl ReadPages for Transaction {
    fn database_memo(&self) -> Option<&Memo> {
        Some(&self.cache().memo)
    }

    #[inline]
    fn page_size(&self) -> usize {
        self.cache().geometry().page_size()
    }

    #[inline]
    fn page_limit(&self) -> u32 {
        self.page_limit.load(Relaxed)
    }

    fn read(&self, page: PageId) -> Result<PageRef<'_>> {
        ensure_exists(page, self.page_limit())?;
        let cache = self.cache();
        let latch = self.approach(page).try_shared().ok_or_else(|| reached_twice(page))?;
        cache.count(&self.tally, Counter::PageReads, 1);
        // The caller may keep any number of pages, so past its share it gets copies.
        let loan = self.latches.lend(page);
        let is_lent = loan.is_some();
        let found = cache.read_latched(page, latch, loan, &self.tally)?;
        Ok(if is_lent { found } else { PageRef::copy_of(&found) })
    }

    fn prefetch(&self, page: PageId) {
        if page.get() < self.page_limit() {
            self.cache().prefetch(page, Prefetch::ForSearch);
        }
    }

    fn read_ahead(&self, pages: &[PageId]) {
        read_ahead(self.cache(), pages, self.page_limit(), Seq::NEWEST);
    }
}
