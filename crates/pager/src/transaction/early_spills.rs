//! Spilling the pages that a large transaction has finished with, so that its commit finds them written.
//!
//! The writer copies each such page into a *batch*, while the processor's cache still has it. A second thread
//! seals and writes full batches, and makes each copy its page's home. The frames then serve the next pages, so a
//! load does not fill the pool with what the system's cache has too. A page that changes after all is written twice.

use std::sync::Arc;

use crate::cache::{Cache, Ticket};
use crate::counters::Tally;
use crate::sync::{Helper, Mutex, MutexGuard};
use crate::{Counter, Error, PageId, Result};

const MOST_BATCH_BYTES: usize = 512 << 10;

/// Three batches can be on their way, beside the pool. Their pages should get homes before it has to evict them.
const BATCHES_IN_THE_POOL: usize = 128;

#[derive(Default)]
struct Batch {
    pages: Vec<(PageId, Ticket)>,
    /// Their copies, each padded to a slot.
    bytes: Vec<u8>,
    /// The transaction's, as the batch became full.
    page_limit: u32,
}

#[derive(Default)]
struct State {
    filling: Batch,
    /// A full one for the helper. While it waits, the writer spills the next itself.
    waiting: Option<Batch>,
    emptied: Vec<Batch>,
    /// The helper will look for another batch before it ends.
    is_helper_at_work: bool,
    has_stopped: bool,
    first_error: Option<Error>,
}

struct Shared {
    cache: Arc<Cache>,
    state: Mutex<State>,
}

/// Dropping it waits for the batches that are on their way.
pub(super) struct EarlySpills {
    shared: Arc<Shared>,
    pages_in_a_batch: usize,
    helper: Mutex<Option<Helper>>,
}

impl EarlySpills {
    pub(super) fn new(cache: Arc<Cache>) -> Self {
        let most = MOST_BATCH_BYTES / cache.geometry().slot_size();
        Self {
            pages_in_a_batch: (cache.pool().budget() / BATCHES_IN_THE_POOL).clamp(2, most),
            shared: Arc::new(Shared { cache, state: Mutex::default() }),
            helper: Mutex::default(),
        }
    }

    /// Adds a copy of the `contents` of `page` to the batch, unless spilling has stopped.
    pub(super) fn copy(&self, page: PageId, contents: &[u8]) -> Option<Ticket> {
        let (cache, mut state) = (&self.shared.cache, self.shared.state.lock());
        // Room is made ahead of each batch. By writing zeros, that would double the work.
        if state.has_stopped || cache.disk().grows_by_writing() {
            return None;
        }
        let (Batch { pages, bytes, .. }, ticket) = (&mut state.filling, cache.next_ticket());
        let slot_size = cache.geometry().slot_size();
        if pages.is_empty() {
            bytes.reserve_exact(self.pages_in_a_batch * slot_size);
        }
        pages.push((page, ticket));
        bytes.extend_from_slice(contents);
        bytes.resize(pages.len() * slot_size, 0);
        Some(ticket)
    }

    /// The transaction's `tally` counts a batch as it is sent.
    pub(super) fn send_if_full(&self, page_limit: u32, tally: &Tally) {
        let mut state = self.shared.state.lock();
        if state.filling.pages.len() < self.pages_in_a_batch {
            return;
        }
        let next = state.emptied.pop().unwrap_or_default();
        let batch = Batch { page_limit, ..std::mem::replace(&mut state.filling, next) };
        tally.add(Counter::DiskWrites, 1);
        tally.add(Counter::BytesWritten, batch.bytes.len() as u64);
        if state.waiting.is_none() && self.has_helper(&mut state) {
            state.waiting = Some(batch);
        } else {
            drop(self.shared.spill(batch, state));
        }
    }

    fn has_helper(&self, state: &mut State) -> bool {
        if !state.is_helper_at_work && self.shared.cache.may_start_threads() {
            let (shared, mut helper) = (Arc::clone(&self.shared), self.helper.lock());
            *helper = Helper::start("latewood-spill", move || shared.help());
            state.is_helper_at_work = helper.is_some();
        }
        state.is_helper_at_work
    }

    /// Waits for the batches that are on their way. Their errors count only if they have stopped all writing: the
    /// commit writes any page that has no home.
    pub(super) fn finish(&self) -> Result<()> {
        drop(self.helper.lock().take());
        let first_error = self.shared.state.lock().first_error.take();
        match first_error {
            Some(error) if self.shared.cache.disk().ensure_healthy().is_err() => Err(error),
            _ => Ok(()),
        }
    }
}

impl Shared {
    fn help(&self) {
        let mut state = self.state.lock();
        while let Some(batch) = state.waiting.take() {
            state = self.spill(batch, state);
        }
        state.is_helper_at_work = false;
    }

    /// Lets go of the `state` meanwhile.
    fn spill<'a>(
        &'a self,
        mut batch: Batch,
        state: MutexGuard<'a, State>,
    ) -> MutexGuard<'a, State> {
        drop(state);
        let outcome = self.write(&mut batch);
        batch.pages.clear();
        batch.bytes.clear();
        let mut state = self.state.lock();
        state.emptied.push(batch);
        state.has_stopped |= !matches!(outcome, Ok(true));
        // That kind only repeats another thread's error.
        let error = outcome.err().filter(|error| !matches!(error, Error::NeedsReopen { .. }));
        state.first_error = state.first_error.take().or(error);
        state
    }

    /// Returns whether the file had room to spare.
    fn write(&self, Batch { pages, bytes, page_limit }: &mut Batch) -> Result<bool> {
        let (cache, space) = (&self.cache, self.cache.space());
        let _guard = cache.disk().fail_on_panic();
        let Some(locations) = space.spill_if_spare(bytes, *page_limit)? else { return Ok(false) };
        for (&(page, ticket), location) in pages.iter().zip(locations) {
            if !cache.adopt_copy(page, ticket, location) {
                space.free_map().release(location.slot);
            }
        }
        cache.disk().write_behind().map(|_| true)
    }
}
