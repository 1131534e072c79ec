//! One operation of a tree: the pages that it latches, changes and is charged for.
#![allow(unsafe_code, reason = "turns an exclusively latched frame into a slice")]

use std::cell::{Cell, RefCell};
use std::ops::Deref;
use std::sync::atomic::Ordering::Relaxed;

use super::Transaction;
use super::read_pages::{ReadPages, ensure_exists, next_unused, reached_twice};
use super::touched::{Touch, Touched};
use crate::cache::{Contents, Home};
use crate::counters::Tally;
use crate::platform::prefetch;
use crate::pool::{Frame, Hazard};
use crate::sync::{AtomicU32, ExclusiveLatch};
use crate::weight::{Load, Weight};
use crate::{Counter, Error, Memo, PageId, PageRef, Result, Seq, Trace};

/// How many threads may be working on a tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Writers {
    /// Only this one, so a latch that is not free is a sign of damage.
    One,
    /// Any number, so a latch that is not free is waited for.
    Many,
}

/// Latches pages for one insert, delete or lookup, and on being dropped counts the distinct pages
/// that it read and wrote: the block counts of the papers.
pub struct Operation<'t> {
    txn: &'t Transaction,
    writers: Writers,
    touched: RefCell<Touched>,
    /// The pages latched shared, so that a cycle in a damaged tree cannot make us wait for ourselves.
    reading: [AtomicU32; 8],
    latches_taken: Cell<u32>,
    latches_held: Cell<u32>,
    most_latches_held: Cell<u32>,
    has_changed: Cell<bool>,
    /// What it has added to the next checkpoint's load.
    load: Cell<Load>,
}

impl<'t> Operation<'t> {
    #[inline]
    pub(super) fn new(txn: &'t Transaction, writers: Writers) -> Self {
        Self {
            txn,
            writers,
            touched: RefCell::default(),
            reading: Default::default(),
            latches_taken: Cell::new(0),
            latches_held: Cell::new(0),
            most_latches_held: Cell::new(0),
            has_changed: Cell::new(false),
            load: Cell::default(),
        }
    }

    /// Latches a page so that it can be changed.
    #[inline(always)]
    pub fn exclusive(&self, page: PageId) -> Result<PageMut<'_>> {
        let (cache, latch) = (self.txn.cache(), self.latch_exclusively(page)?);
        let frame = cache.latched_frame(page, &self.txn.tally).inspect_err(|_| self.abandon())?;
        self.touch(page, |touch| (touch.is_read, touch.is_latched) = (true, true));
        self.latches_taken.set(self.latches_taken.get() + 1);
        self.latches_held.set(self.latches_held.get() + 1);
        self.most_latches_held.set(self.most_latches_held.get().max(self.latches_held.get()));
        Ok(PageMut {
            operation: self,
            page,
            frame,
            is_new: false,
            is_writable: false,
            _latch: latch,
        })
    }

    #[inline(always)]
    fn latch_exclusively(&self, page: PageId) -> Result<ExclusiveLatch<'_>> {
        ensure_exists(page, self.page_limit())?;
        let latch = match self.txn.approach(page).try_exclusive() {
            Some(latch) => latch,
            None if self.is_reading(page) => return Err(reached_twice(page)),
            None => self.begin_wait(page).map(|()| self.txn.latches.of(page).exclusive())?,
        };
        self.ensure_others_finished().map(|()| latch)
    }

    /// Makes a page of zeros.
    pub fn allocate(&self) -> Result<PageMut<'_>> {
        let allocate = || {
            let page = self.take_number()?;
            // A damaged list could name a page that this thread has latched, so check before waiting.
            // An unused page is latched only by a thread that has just freed it.
            self.ensure_unused(page)?;
            let latch = self.txn.latches.of(page).exclusive();
            self.make_page(page, |_| {}).map(|frame| (page, frame, latch))
        };
        let (page, frame, latch) = allocate().inspect_err(|_| self.abandon())?;
        self.touch(page, |touch| (touch.is_written, touch.is_latched) = (true, true));
        Ok(PageMut { operation: self, page, frame, is_new: true, is_writable: true, _latch: latch })
    }

    /// Makes a page of zeros that `fill` then changes, and that this operation will not come back to.
    ///
    /// It is whole before anything can find it, so it needs no latch, nor memory for one. It counts as
    /// [finished](Self::note_finished).
    pub fn allocate_with(&self, fill: impl FnOnce(&mut [u8])) -> Result<PageId> {
        let (spills, mut ticket) = (self.txn.early_spills.get(), None);
        let made = self.take_number().and_then(|page| {
            let fill_and_copy = |bytes: &mut [u8]| {
                fill(bytes);
                ticket = spills.and_then(|spills| spills.copy(page, bytes));
            };
            self.make_page(page, fill_and_copy).map(|_| page)
        });
        let page = made.inspect_err(|_| self.abandon())?;
        self.count(Counter::PageWrites, 1);
        if let Some((spills, ticket)) = spills.zip(ticket) {
            self.txn.cache().note_copied(page, ticket);
            spills.send_if_full(self.page_limit(), &self.txn.tally);
        }
        Ok(page)
    }

    /// Says that the transaction is unlikely to change `page` again, so that it may be written early. This
    /// reads it.
    pub fn note_finished(&self, page: PageId) -> Result<()> {
        let Some(spills) = self.txn.early_spills.get() else { return Ok(()) };
        let (cache, contents) = (self.txn.cache(), self.read(page)?);
        if cache.is_written_after(page, self.txn.previous.seq)?
            && let Some(ticket) = spills.copy(page, &contents)
        {
            cache.note_copied(page, ticket);
            drop(contents);
            spills.send_if_full(self.page_limit(), &self.txn.tally);
        }
        Ok(())
    }

    fn take_number(&self) -> Result<PageId> {
        self.has_changed.set(true);
        self.txn.take_number()
    }

    /// A damaged list of unused pages could give one that is in use, or give two threads the same.
    fn ensure_unused(&self, page: PageId) -> Result<()> {
        next_unused(page, self.txn.cache().table().home(page, Seq::NEWEST)?).map(drop)
    }

    fn make_page(&self, page: PageId, fill: impl FnOnce(&mut [u8])) -> Result<Frame> {
        let mut blank = self.txn.cache().blank(page, &self.txn.tally)?;
        blank.fill(0);
        fill(&mut blank);
        // Every new version is made under this lock, so the page stays unused until it has this one.
        let mut changes = self.txn.changes.lock();
        self.ensure_unused(page)?;
        self.add_load(Weight::WHOLE.load());
        Ok(changes.supersede(page, Contents::Bytes(blank))?.expect("bytes have a frame"))
    }

    #[inline]
    fn add_load(&self, load: Load) {
        self.load.set(self.load.get() + load);
    }

    /// Gives a page up without reading it.
    pub fn free_unread(&self, page: PageId) -> Result<()> {
        let _latch = self.latch_exclusively(page)?;
        if let Home::Unused { .. } = self.txn.cache().table().home(page, Seq::NEWEST)? {
            return Err(Error::damaged_page(page, "it is referred to, but not in use"));
        }
        self.has_changed.set(true);
        self.txn.changes.lock().give_up_number(page).inspect_err(|_| self.abandon())
    }

    /// How many threads may be working on its tree.
    #[inline]
    pub fn writers(&self) -> Writers {
        self.writers
    }

    /// Counts something that the tree did.
    pub fn count(&self, counter: Counter, amount: u64) {
        self.txn.cache().count(&self.txn.tally, counter, amount);
    }

    /// Whether any page has been changed, made or freed.
    pub fn has_changed(&self) -> bool {
        self.has_changed.get()
    }

    /// Called on a failure while the latches are still held, so that whoever takes them next knows.
    #[cold]
    fn abandon(&self) {
        if self.has_changed() {
            self.txn.poison();
        }
    }

    /// Called with a latch just taken: its last holder may have left the tree half changed.
    #[inline]
    fn ensure_others_finished(&self) -> Result<()> {
        if self.writers == Writers::Many { self.txn.ensure_sound() } else { Ok(()) }
    }

    #[inline(always)]
    fn touch(&self, page: PageId, edit: impl FnOnce(&mut Touch)) {
        edit(self.touched.borrow_mut().of(page));
    }

    fn is_reading(&self, page: PageId) -> bool {
        self.reading.iter().any(|word| word.load(Relaxed) == page.get())
    }

    /// Fails if the latch on `page` would never come free.
    #[cold]
    fn begin_wait(&self, page: PageId) -> Result<()> {
        if self.txn.latches.is_lent(page) {
            return Err(Error::damaged_page(
                page,
                "a leaked cursor holds it, or it is referred to from two places",
            ));
        }
        if self.writers == Writers::One || self.touched.borrow_mut().of(page).is_latched {
            return Err(reached_twice(page));
        }
        self.count(Counter::LatchWaits, 1);
        Ok(())
    }
}

/// Reads under shared latches: taking a child before dropping its parent couples them.
impl ReadPages for Operation<'_> {
    fn database_memo(&self) -> Option<&Memo> {
        self.txn.database_memo()
    }

    #[inline]
    fn page_size(&self) -> usize {
        self.txn.page_size()
    }

    #[inline]
    fn page_limit(&self) -> u32 {
        self.txn.page_limit()
    }

    #[inline(always)]
    fn read(&self, page: PageId) -> Result<PageRef<'_>> {
        ensure_exists(page, self.page_limit())?;
        let cache = self.txn.cache();
        let latch = match self.txn.approach(page).try_shared() {
            Some(latch) => latch,
            None if self.is_reading(page) => self.txn.latches.of(page).shared_again(),
            None => self.begin_wait(page).map(|()| self.txn.latches.of(page).shared())?,
        };
        self.ensure_others_finished()?;
        self.touch(page, |touch| touch.is_read = true);
        let hazard =
            (self.writers == Writers::Many).then(|| Hazard::claim(&self.reading, page.get()));
        cache
            .read_latched(page, latch, hazard.flatten(), &self.txn.tally)
            .inspect_err(|_| self.abandon())
    }

    fn prefetch(&self, page: PageId) {
        self.txn.prefetch(page);
    }

    fn read_ahead(&self, pages: &[PageId]) {
        self.txn.read_ahead(pages);
    }
}

impl Drop for Operation<'_> {
    #[inline]
    fn drop(&mut self) {
        let (read, written) = self.touched.get_mut().counts();
        let amounts = [
            (Counter::PageReads, read),
            (Counter::PageWrites, written),
            (Counter::ExclusiveLatches, self.latches_taken.get().into()),
            (Counter::MostLatchesHeld, self.most_latches_held.get().into()),
        ];
        Tally::add_to_all([&self.txn.tally, self.txn.cache().disk().tally()], amounts);
        if let Load(load @ 1..) = self.load.get() {
            self.txn.load.fetch_add(load, Relaxed);
        }
        if self.txn.is_unwinding() {
            self.abandon();
        }
    }
}

/// A page under an exclusive latch.
pub struct PageMut<'a> {
    operation: &'a Operation<'a>,
    page: PageId,
    frame: Frame,
    /// Nothing leads to a new page yet, so its latch keeps nobody out and is not counted.
    is_new: bool,
    /// The frame holds a version that only this transaction can see.
    is_writable: bool,
    _latch: ExclusiveLatch<'a>,
}

impl PageMut<'_> {
    /// The page's number.
    #[inline]
    pub fn id(&self) -> PageId {
        self.page
    }

    /// The bytes, to change. The first call in a transaction or savepoint makes a new version.
    #[inline]
    pub fn bytes_mut(&mut self) -> Result<&mut [u8]> {
        self.bytes_mut_tracing(|| usize::MAX, |_| None)
    }

    /// As [`bytes_mut`](Self::bytes_mut), for one change that the caller must then make. It may be asked by how
    /// many bytes at most that makes the page's patch `grow`, and to `trace` it, given the bytes as they are.
    #[inline]
    pub fn bytes_mut_tracing(
        &mut self,
        grow: impl FnOnce() -> usize,
        trace: impl FnOnce(&[u8]) -> Option<Trace>,
    ) -> Result<&mut [u8]> {
        if !self.is_writable {
            self.make_writable().inspect_err(|_| self.operation.abandon())?;
        }
        let pool = self.operation.txn.cache().pool();
        let label = pool.label(self.frame);
        label.set_trail(label.trail().then(|| trace(self)));
        let before = label.weight();
        if before.is_light() {
            let after = before.plus(grow(), self.operation.txn.cache().geometry());
            label.set_weight(after);
            self.operation.add_load(Load(after.load().0 - before.load().0));
        }
        // SAFETY: the version was born after every snapshot and savepoint, so only a holder of the
        // latch reads it, and the latch, which is ours alone, also keeps the frame (invariant 8).
        Ok(unsafe { pool.bytes(self.frame).as_mut() })
    }

    /// Makes a new version with the same bytes, and returns its frame.
    fn make_version(&self) -> Result<Frame> {
        let txn = self.operation.txn;
        let supersede = |contents| txn.changes.lock().supersede(self.page, contents);
        if let Some(frame) = supersede(Contents::SameFrame)? {
            return Ok(frame);
        }
        prefetch(self);
        let mut blank = txn.cache().blank(self.page, &txn.tally)?;
        blank.copy_from_slice(self);
        Ok(supersede(Contents::Copy(blank))?.expect("a copy has a frame"))
    }

    fn make_writable(&mut self) -> Result<()> {
        let txn = self.operation.txn;
        let cache = txn.cache();
        let label = cache.pool().label(self.frame);
        let born = label.born();
        if born <= txn.floor || label.is_on_disk() && !cache.unspill(self.page, txn.floor) {
            self.frame = self.make_version()?;
            if born <= txn.checkpointed {
                self.operation.add_load(cache.pool().label(self.frame).weight().load());
            }
        }
        self.is_writable = true;
        self.operation.has_changed.set(true);
        self.operation.touch(self.page, |touch| touch.is_written = true);
        Ok(())
    }

    /// Gives the page up. A freed page does not count as written.
    pub fn free(self) -> Result<()> {
        self.operation.has_changed.set(true);
        self.operation.touch(self.page, |touch| touch.is_written = false);
        let freed = self.operation.txn.changes.lock().give_up_number(self.page);
        freed.inspect_err(|_| self.operation.abandon())
    }
}

impl Deref for PageMut<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: the latch keeps the frame (invariant 8), and only `bytes_mut_tracing` could change it.
        unsafe { self.operation.txn.cache().pool().bytes(self.frame).as_ref() }
    }
}

impl Drop for PageMut<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.operation.writers == Writers::Many && self.operation.txn.is_unwinding() {
            self.operation.abandon();
        }
        self.operation.touch(self.page, |touch| touch.is_latched = false);
        if !self.is_new {
            self.operation.latches_held.set(self.operation.latches_held.get() - 1);
        }
    }
}
