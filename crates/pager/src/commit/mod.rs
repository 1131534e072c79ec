//! Beginning and committing the write transaction: by the log, or by a checkpoint.

mod attach;
mod durable;
mod pace;
mod queue;
mod visible;

use std::sync::Arc;
use std::time::Duration;

pub use self::attach::Excerpt;
pub(crate) use self::attach::{attach, least_to_attach};
use self::durable::Durable;
pub use self::durable::WhenDurable;
use self::pace::keep_pace;
pub use self::queue::Durability;
use self::queue::Queue;
use crate::cache::{Cache, Commit};
use crate::checkpoint::{Checkpointer, Job, LogPlan, Manner, Relocation};
use crate::format::{Position, Superblock};
use crate::log::{Log, Loggable};
use crate::messages::Messages;
use crate::sync::{Gate, Helper, Mutex, Pass};
use crate::transaction::{Baton, Dirty, Lease};
use crate::{ReadPages, Result, Seq, Settings, Transaction};

/// Lets writers take turns, commits their work, and starts checkpoints when they are due.
pub(crate) struct Committer {
    cache: Arc<Cache>,
    settings: Settings,
    gate: Gate,
    handover: Mutex<Handover>,
    log: Arc<Mutex<Log>>,
    queue: Queue,
    durable: Arc<Durable>,
    checkpointer: Arc<Checkpointer>,
}

/// What each writer leaves to the next.
struct Handover {
    /// The last commit, which may not be visible yet.
    latest: Arc<Commit>,
    /// The commit of the last checkpoint begun.
    checkpointed: Seq,
    /// Pages changed since then.
    dirty: Dirty,
    /// How near the next checkpoint was after the last commit.
    pressure: f64,
    running: Option<Helper>,
    /// The file's size, if it is as closing would leave it.
    closed_size: Option<u64>,
    /// What the library left with the last commit, until a writer begins.
    baton: Baton,
}

impl Handover {
    /// A checkpoint that fails says so through the disk, which refuses all writes from then on.
    fn finish_checkpoint(&mut self) {
        self.running = None;
    }

    fn advance(&mut self, txn: &mut Transaction, root: &[u8]) -> Arc<Commit> {
        self.dirty = self.dirty + txn.newly_dirty();
        self.closed_size = None;
        self.baton = txn.take_outgoing_baton();
        self.latest = txn.make_commit(root);
        Arc::clone(&self.latest)
    }
}

impl Committer {
    pub(crate) fn new(
        cache: Arc<Cache>,
        checkpoint: Superblock,
        log: Log,
        messages: Arc<Messages>,
        settings: Settings,
    ) -> Self {
        let summary = checkpoint.summary.clone();
        let latest =
            Commit::new(Arc::clone(&cache), Seq(0), summary, checkpoint.summary.page_limit);
        let durable = Arc::<Durable>::default();
        let told = Arc::clone(&durable);
        cache.disk().on_failure(move |cause| told.end(cause));
        let (log, gate) = (Arc::new(Mutex::new(log)), Gate::default());
        let queue = Queue::new(
            Arc::clone(&latest),
            Arc::clone(&log),
            Arc::clone(&messages),
            gate.clone(),
            Arc::clone(&durable),
        );
        let checkpointer =
            Arc::new(Checkpointer::new(Arc::clone(&cache), Arc::clone(&log), messages, checkpoint));
        let closed_size = Some(cache.disk().size());
        let handover = Handover {
            latest,
            checkpointed: Seq(0),
            dirty: Dirty::default(),
            pressure: 0.0,
            running: None,
            closed_size,
            baton: None,
        };
        Self {
            cache,
            settings,
            gate,
            handover: Mutex::new(handover),
            log,
            queue,
            durable,
            checkpointer,
        }
    }

    pub(crate) fn cache(&self) -> &Cache {
        &self.cache
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.settings
    }

    pub(crate) fn checkpointer(&self) -> &Checkpointer {
        &self.checkpointer
    }

    /// What a new snapshot sees.
    #[inline]
    pub(crate) fn visible(&self) -> Arc<Lease> {
        self.queue.visible().lease()
    }

    pub(crate) fn visible_seq(&self) -> Seq {
        self.queue.visible().seq()
    }

    pub(crate) fn durable_seq(&self) -> Seq {
        self.durable.through()
    }

    pub(crate) fn when_durable(&self, commit: Seq) -> WhenDurable {
        self.durable.when(commit)
    }

    /// Whether a snapshot, here or in another process, keeps slots from being reused.
    pub(crate) fn has_readers(&self) -> Result<bool> {
        Ok(self.checkpointer.is_any_pinned()? || self.cache.has_snapshots())
    }

    /// As `has_readers`, and true if that cannot be told.
    pub(crate) fn may_have_readers(&self) -> bool {
        self.has_readers().unwrap_or(true)
    }

    pub(crate) fn begin(&self) -> Result<Transaction> {
        self.begin_with(self.gate.enter())
    }

    pub(crate) fn begin_within(&self, timeout: Duration) -> Result<Option<Transaction>> {
        self.gate.enter_within(timeout).map(|pass| self.begin_with(pass)).transpose()
    }

    fn begin_with(&self, pass: Pass) -> Result<Transaction> {
        self.cache.disk().ensure_healthy()?;
        let mut handover = self.handover.lock();
        // This writer may be trying again what the last had no room for.
        if self.cache.disk().take_lack_of_room() && self.has_room_to_give_back(&handover) {
            self.settle(&mut handover)?;
            self.restart_log(&mut handover, Relocation::default(), None)?;
        }
        let baton = handover.baton.take();
        Ok(Transaction::new(pass, Arc::clone(&handover.latest), handover.checkpointed, baton))
    }

    /// Makes sure that the file has room for a record, and for the checkpoints that must follow it.
    /// So neither they nor recovery can find the disk full.
    pub(crate) fn make_room_to_log(&self, txn: &Transaction, record: usize) -> Result<()> {
        let dirty = txn.newly_dirty() + self.handover.lock().dirty;
        let cap = self.settings.log_cap(self.data_bytes(dirty.written()));
        let mut log = self.log.lock();
        let (reserved, for_recovery) = (log.reserve(record, cap), log.leaving_attachments());
        drop(log);
        let slots = self.least_slots(dirty, txn.page_limit()) + for_recovery;
        let outcome =
            reserved.and_then(|()| self.cache.space().room().keep(slots, txn.page_limit()));
        if outcome.as_ref().is_err_and(|error| error.is_out_of_room()) {
            self.log.lock().give_up_spare();
        }
        outcome
    }

    /// The slots with which a checkpoint of the `dirty` pages can make do.
    fn least_slots(&self, dirty: Dirty, page_limit: u32) -> u64 {
        let room = self.cache.space().room();
        dirty.least_slots(room.table_leaves(dirty.written(), page_limit))
            + room.slots_for_maps(dirty.all(), page_limit)
    }

    /// Commits by logging a record for which room was made.
    pub(crate) fn commit_logged(
        &self,
        mut txn: Transaction,
        root: &[u8],
        record: &Loggable<'_>,
        durability: Durability,
    ) -> Result<()> {
        let disk = self.cache.disk();
        let _guard = disk.fail_on_panic();
        let end = disk.or_fail(self.queue.append(record, durability))?;
        let mut handover = self.handover.lock();
        let needs = self.queue.push_logged(handover.advance(&mut txn, root), end, durability);
        let pressure = self.pressure(&handover);
        let added = pressure - std::mem::replace(&mut handover.pressure, pressure);
        if pressure >= 1.0 {
            self.start_checkpoint(&mut handover)?;
        } else if handover.running.is_some() {
            keep_pace(&self.checkpointer, pressure, added);
        }
        drop(handover);
        // This lets the next writer in, before the sync.
        drop(txn);
        self.queue.wait_until_durable(needs)
    }

    /// Commits by a checkpoint, after which the log goes on.
    ///
    /// The next writer stays out until it has ended: its record could not be replayed on the one before.
    pub(crate) fn commit_by_checkpoint(&self, mut txn: Transaction, root: &[u8]) -> Result<()> {
        let _guard = self.cache.disk().fail_on_panic();
        let mut handover = self.handover.lock();
        self.settle(&mut handover)?;
        if self.has_room_to_give_back(&handover) && self.lacks_room(&txn, &handover)? {
            self.restart_log(&mut handover, Relocation::default(), None)?;
        }
        let commit = handover.advance(&mut txn, root);
        self.log.lock().change_salt();
        let start = self.begin_checkpoint(&mut handover, false);
        let log = LogPlan::Continue { start, must_keep_reserve: true };
        let relocation = Relocation::default();
        self.checkpointer.run(&Job {
            commit: Arc::clone(&commit),
            log,
            relocation,
            manner: self.if_threads_allow(Manner::Awaited),
        })?;
        self.queue.mark_durable(start.lsn);
        self.queue.push(commit);
        self.durable.advance(handover.latest.seq);
        Ok(())
    }

    /// Whether restarting the log would free slots: its own, or those that logged commits have given up.
    fn has_room_to_give_back(&self, handover: &Handover) -> bool {
        handover.latest.seq != handover.checkpointed || self.log.lock().is_larger_than_new()
    }

    /// Whether the file cannot be grown to take a checkpoint of `txn` and keep its reserve.
    fn lacks_room(&self, txn: &Transaction, handover: &Handover) -> Result<bool> {
        let (space, page_limit) = (self.cache.space(), txn.page_limit());
        let pages = self.cache.table().count_unwritten(handover.checkpointed);
        let used = space.free_map().stored_slots();
        let slots = pages + space.room().reserve(used + pages, page_limit);
        Ok(space.room().obtain(slots)? < slots)
    }

    /// Commits a transaction that shows a snapshot nothing new, by a checkpoint that gives the log back.
    pub(crate) fn commit_restarting_log(
        &self,
        mut txn: Transaction,
        root: &[u8],
        relocation: Relocation,
        ceiling: Option<u64>,
    ) -> Result<()> {
        txn.ensure_sound()?;
        let _guard = self.cache.disk().fail_on_panic();
        let mut handover = self.handover.lock();
        self.settle(&mut handover)?;
        // Showing it first frees the slots of the versions that it replaces.
        self.queue.push(handover.advance(&mut txn, root));
        self.restart_log(&mut handover, relocation, ceiling)
    }

    /// Checkpoints the latest commit, once all have settled, and gives the log back.
    fn restart_log(
        &self,
        handover: &mut Handover,
        relocation: Relocation,
        ceiling: Option<u64>,
    ) -> Result<()> {
        let end = self.begin_checkpoint(handover, false).lsn;
        let (commit, log) = (Arc::clone(&handover.latest), LogPlan::Restart { ceiling });
        self.checkpointer.run(&Job {
            commit,
            log,
            relocation,
            manner: self.if_threads_allow(Manner::Awaited),
        })?;
        self.queue.mark_durable(end);
        self.durable.advance(handover.latest.seq);
        Ok(())
    }

    /// Ends a transaction that changed nothing, once what it read is as durable as asked.
    pub(crate) fn commit_unchanged(&self, txn: Transaction, durability: Durability) -> Result<()> {
        let needs = match durability {
            Durability::Synced => self.log.lock().end(),
            Durability::Buffered => self.queue.backlog(),
        };
        drop(txn);
        self.queue.wait_until_durable(needs)
    }

    /// Commits a follower's replay of some of the log.
    pub(crate) fn commit_replayed(&self, mut txn: Transaction, root: &[u8]) -> Result<()> {
        let mut handover = self.handover.lock();
        self.queue.push(handover.advance(&mut txn, root));
        if self.pressure(&handover) < 1.0 {
            return Ok(());
        }
        self.begin_checkpoint(&mut handover, false);
        let (commit, relocation) = (Arc::clone(&handover.latest), Relocation::default());
        self.checkpointer.run(&Job {
            commit,
            log: LogPlan::None,
            relocation,
            manner: Manner::Unaided,
        })
    }

    /// Makes every commit so far durable.
    pub(crate) fn sync(&self) -> Result<()> {
        let end = self.log.lock().end();
        self.queue.wait_until_durable(end)?;
        self.cache.disk().ensure_healthy()
    }

    pub(crate) fn wait_until_all_are_visible(&self) -> Result<()> {
        self.queue.wait_until_durable(self.queue.backlog())
    }

    /// Waits for the checkpoint that runs in the background, if one does.
    pub(crate) fn finish_checkpoint(&self) {
        self.handover.lock().finish_checkpoint();
    }

    /// Notes that the file is as closing would leave it. The caller holds the write transaction.
    pub(crate) fn mark_closed(&self) {
        let mut handover = self.handover.lock();
        handover.finish_checkpoint();
        handover.closed_size = Some(self.cache.disk().size());
    }

    /// Whether nothing was committed or spilled since opening or [`mark_closed`](Self::mark_closed).
    pub(crate) fn is_as_closed(&self) -> bool {
        self.handover.lock().closed_size == Some(self.cache.disk().size())
    }

    /// Waits until every commit so far is visible, and no checkpoint is running.
    fn settle(&self, handover: &mut Handover) -> Result<()> {
        self.checkpointer.help(|| true);
        handover.finish_checkpoint();
        self.wait_until_all_are_visible()?;
        self.cache.disk().ensure_healthy()
    }

    fn if_threads_allow(&self, manner: Manner) -> Manner {
        if self.settings.background_checkpoints { manner } else { Manner::Unaided }
    }

    /// The size of the last checkpoint, if `more` pages were added to it.
    fn data_bytes(&self, more: u64) -> u64 {
        self.cache.geometry().bytes(self.cache.space().free_map().stored_slots() + more)
    }

    /// How near the next checkpoint is: at 1 it is due.
    fn pressure(&self, handover: &Handover) -> f64 {
        let (stored, geometry) = (self.data_bytes(0), self.cache.geometry());
        let dirty = geometry.bytes(handover.dirty.all());
        let counted = match self.settings.dirty_bytes {
            Some(_) => dirty,
            None => geometry.bytes(handover.dirty.likely_slots()),
        };
        let share =
            |bytes: u64, cap: u64| if bytes >= cap { 1.0 } else { bytes as f64 / cap as f64 };
        let of_log = share(self.log.lock().grown(), self.settings.log_cap(stored + dirty));
        of_log
            .max(share(counted, self.settings.dirty_cap(stored)))
            .max(self.cache.kept_patches().pressure())
    }

    /// Gives the latest commit's changed pages to a checkpoint. Returns where the log after it starts.
    fn begin_checkpoint(&self, handover: &mut Handover, is_beside_writers: bool) -> Position {
        handover.checkpointed = handover.latest.seq;
        handover.pressure = 0.0;
        self.cache.kept_patches().begin_checkpoint();
        let (room, dirty) = (self.cache.space().room(), std::mem::take(&mut handover.dirty));
        let page_limit = handover.latest.summary.page_limit;
        room.begin_checkpoint(self.least_slots(dirty, page_limit), is_beside_writers);
        self.checkpointer.expect(dirty.all());
        self.log.lock().begin_checkpoint()
    }

    /// Waiting for the checkpoint before is the back-pressure that bounds the log and the dirty pages.
    fn start_checkpoint(&self, handover: &mut Handover) -> Result<()> {
        self.checkpointer.help(|| true);
        handover.finish_checkpoint();
        let start = self.begin_checkpoint(handover, true);
        let job = Job {
            commit: Arc::clone(&handover.latest),
            log: LogPlan::Continue { start, must_keep_reserve: false },
            relocation: Relocation::default(),
            manner: self.if_threads_allow(Manner::Paced),
        };
        let (checkpointer, durable) = (Arc::clone(&self.checkpointer), Arc::clone(&self.durable));
        let run = move || checkpointer.run(&job).map(|()| durable.advance(job.commit.seq));
        if self.settings.background_checkpoints {
            let (run, at_work) = (run.clone(), self.cache.space().disk().keep_from_forks());
            handover.running = Helper::start("latewood-checkpoint", move || {
                let _ = run();
                drop((run, at_work));
            });
        }
        if handover.running.is_some() { Ok(()) } else { run() }
    }
}

impl Drop for Committer {
    fn drop(&mut self) {
        // The thread would otherwise keep the file locked.
        self.handover.get_mut().finish_checkpoint();
        if self.cache.disk().is_in_own_process() {
            self.durable.end("it was closed before the commit was durable");
        }
    }
}
