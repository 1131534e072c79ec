//! Sharing the writing of pages between threads.
//!
//! Leaves of the page table have no page or patch block in common, so any thread can write any one's
//! pages. A commit that would otherwise wait for the checkpoint does some, and so does a second thread
//! if the caller is waiting for all of it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI32, AtomicUsize};

use super::progress::Progress;
use super::slot_writer::SlotWriter;
use super::table_leaf::{TableLeafWriter, Update};
use super::{Job, Manner};
use crate::counters::Tally;
use crate::page_file::Buffers;
use crate::sync::{RwLock, in_two_threads};
use crate::{Error, PageId, Result, Seq};

/// A written page can leave the pool only once it is entered in the table, so that is not put off long.
const PAGES_BETWEEN_UPDATES: usize = 512;

/// Fewer pages are written in about the time that a thread takes to get going.
const LEAST_PAGES_FOR_TWO: usize = 512;

/// Some leaves of the page table whose pages are to be written.
pub(super) struct Chore {
    job: Arc<Job>,
    /// The commit of the checkpoint before.
    since: Seq,
    /// Each with its changed pages.
    leaves: Vec<(u32, Vec<PageId>)>,
    /// How many of them have been taken, and how many are written and entered in the table.
    taken: AtomicUsize,
    finished: AtomicUsize,
    more_patch_blocks: AtomicI32,
}

impl Chore {
    pub(super) fn new(job: Arc<Job>, since: Seq, leaves: Vec<(u32, Vec<PageId>)>) -> Self {
        let (taken, finished, more_patch_blocks) = Default::default();
        Self { job, since, leaves, taken, finished, more_patch_blocks }
    }

    fn is_all_taken(&self) -> bool {
        self.taken.load(Relaxed) >= self.leaves.len()
    }

    /// A second thread pays where pages are sealed or patched. A large commit only copies them.
    fn is_worth_two_threads(&self) -> bool {
        self.job.manner == Manner::Awaited
            && (self.job.commit.cache.geometry().is_encrypted()
                || self.job.has_logged_commits_only())
            && self.leaves.iter().map(|(_, pages)| pages.len()).sum::<usize>()
                >= LEAST_PAGES_FOR_TWO
    }

    /// Takes leaves while it is to `go_on`, and finishes every one that it takes.
    fn work(
        &self,
        out: &mut SlotWriter<'_>,
        progress: &Progress,
        go_on: impl Fn() -> bool,
    ) -> Result<()> {
        let (cache, uncharged, mut updates) = (&*self.job.commit.cache, Tally::new(), Vec::new());
        let mut buffers = Buffers::default();
        while let Some((leaf, pages)) = self.leaves.get(self.taken.fetch_add(1, Relaxed)) {
            cache.table().retain_leaf(*leaf)?;
            let writer = TableLeafWriter::new(&self.job, *leaf, &uncharged, &mut buffers)?;
            let update = writer.write(pages, out)?;
            progress.add(pages.len());
            updates.push(update);
            if !go_on() {
                break;
            } else if updates.iter().map(Update::len).sum::<usize>() >= PAGES_BETWEEN_UPDATES {
                self.apply(&mut updates, out)?;
            }
        }
        self.apply(&mut updates, out)
    }

    fn apply(&self, updates: &mut Vec<Update>, out: &mut SlotWriter<'_>) -> Result<()> {
        out.flush()?;
        for update in updates.drain(..) {
            let more = update.apply(&self.job.commit.cache, self.since, self.job.commit.seq)?;
            self.more_patch_blocks.fetch_add(more, Relaxed);
            self.finished.fetch_add(1, Relaxed);
        }
        Ok(())
    }

    fn work_in_two_threads(&self, progress: &Progress) -> Result<()> {
        in_two_threads(|| {
            let mut out = SlotWriter::beside_another(&self.job);
            self.work(&mut out, progress, || true)
                .inspect_err(|_| self.taken.store(self.leaves.len(), Relaxed))
        })
    }
}

/// Where a checkpoint posts its chore. Whoever works on that holds it shared.
#[derive(Default)]
pub(super) struct Board {
    posted: RwLock<Option<Chore>>,
    pub progress: Progress,
}

impl Board {
    /// Does `chore`, with whatever help comes. Returns by how much the number of patch blocks changes.
    pub(super) fn get_done(&self, chore: Chore, out: &mut SlotWriter<'_>) -> Result<i32> {
        *self.posted.write() = Some(chore);
        let outcome =
            self.posted.read().iter().try_for_each(|chore| match chore.is_worth_two_threads() {
                true => chore.work_in_two_threads(&self.progress),
                false => chore.work(out, &self.progress, || true),
            });
        let chore = self.posted.write().take().expect("it was posted above");
        outcome.and_then(|()| chore.job.commit.cache.disk().ensure_healthy())?;
        if chore.finished.into_inner() < chore.leaves.len() {
            return Err(Error::NeedsReopen { cause: "a thread panicked while writing".into() });
        }
        Ok(chore.more_patch_blocks.into_inner())
    }

    /// Works on the chore while it is to `go_on`. Returns false if there was nothing to do.
    pub(super) fn help(&self, go_on: impl Fn() -> bool) -> bool {
        let Some(posted) = self.posted.try_read() else { return false };
        let Some(chore) = posted.as_ref().filter(|chore| !chore.is_all_taken()) else {
            return false;
        };
        let cache = &chore.job.commit.cache;
        let _guard = cache.disk().fail_on_panic();
        let mut out = SlotWriter::beside_another(&chore.job);
        cache.disk().or_fail(chore.work(&mut out, &self.progress, go_on)).is_ok()
    }
}
