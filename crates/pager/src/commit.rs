//! Committing: by the log, in groups that share a sync, or by a checkpoint.
//!
//! A committer appends its record, lets the next writer in, and only then waits. Whoever waits while
//! no sync is running starts one, which covers every record appended so far. Company that arrives
//! during one sync shares the next, which is held back a moment while more is seen to be on its way.
//! A lone committer sees none, and never waits.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::cache::Commit;
use crate::checkpoint::{Job, LogPlan, Relocation};
use crate::ids::Lsn;
use crate::pager::Engine;
use crate::sync::linger;
use crate::sync::thread::{self, JoinHandle};
use crate::{Result, Seq, Transaction};

/// What a commit has survived by the time it returns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Durability {
    /// The commit, and every one before it, survives a power cut.
    #[default]
    Synced,
    /// The commit survives the death of the process. After a power cut the database is at this
    /// commit or some earlier one, whole.
    Buffered,
}

/// What each writer leaves to the next.
pub(crate) struct Writer {
    /// The last commit, which may not be visible yet.
    pub latest: Arc<Commit>,
    /// The commit of the last checkpoint begun.
    pub checkpointed: Seq,
    /// Pages changed since then.
    pub dirty: u64,
    running: Option<JoinHandle<()>>,
    /// The file's size, while closing would have nothing else to put right.
    pub untouched_size: Option<u64>,
}

impl Writer {
    pub(crate) fn new(latest: Arc<Commit>, size: u64) -> Self {
        Self {
            checkpointed: latest.seq,
            latest,
            dirty: 0,
            running: None,
            untouched_size: Some(size),
        }
    }

    /// A checkpoint that fails says so through the disk, which refuses all writes from then on.
    pub(crate) fn finish_checkpoint(&mut self) {
        if let Some(running) = self.running.take() {
            let _ = running.join();
        }
    }

    fn advance(&mut self, txn: &mut Transaction, root: &[u8]) -> Arc<Commit> {
        self.dirty += txn.newly_dirty();
        self.untouched_size = None;
        self.latest = txn.seal(root);
        Arc::clone(&self.latest)
    }
}

/// Commits on their way to being visible (invariant 9).
pub(crate) struct Queue {
    /// Each waits until the log is durable up to its number.
    pending: VecDeque<(Lsn, Arc<Commit>)>,
    durable: Lsn,
    is_syncing: bool,
    /// What each waiting thread needs.
    waiting: Vec<Lsn>,
}

impl Queue {
    pub(crate) fn new(durable: Lsn) -> Self {
        Self { pending: VecDeque::new(), durable, is_syncing: false, waiting: Vec::new() }
    }

    /// How far the log must be durable for every commit so far to be visible.
    fn backlog(&self) -> Lsn {
        self.pending.back().map_or(self.durable, |&(needs, _)| needs)
    }
}

impl Transaction {
    /// Commits by logging `record`, from which the library can make the same changes again.
    pub fn commit_logged(
        mut self,
        root: &[u8],
        record: &[u8],
        durability: Durability,
    ) -> Result<()> {
        self.ensure_sound()?;
        let engine = Arc::clone(&self.engine);
        let disk = &engine.cache.disk;
        match engine.make_room(record.len(), &self) {
            // A checkpoint needs no log, and may use the reserve.
            Err(error) if error.is_out_of_room() => {
                engine.log.lock().give_up_spare(disk, &engine.cache.space);
                return self.commit_by_checkpoint(root);
            }
            outcome => outcome?,
        }
        let _guard = disk.fail_on_panic();
        let end = disk.or_fail(engine.append(record, durability))?;
        let mut writer = engine.writer.lock();
        let commit = writer.advance(&mut self, root);
        let needs = engine.enqueue(commit, (durability == Durability::Synced).then_some(end));
        if engine.is_checkpoint_due(&writer) {
            engine.start_checkpoint(&mut writer)?;
        }
        drop(writer);
        drop(self);
        engine.wait_until_durable(needs)
    }

    /// Commits durably by writing every changed page. Nothing is logged.
    pub fn commit_by_checkpoint(self, root: &[u8]) -> Result<()> {
        let engine = Arc::clone(&self.engine);
        self.checkpoint(root, false, Relocation::default())?;
        // The commit stands whatever happens here, and a failed write stops the next one.
        let _ = engine.win_back_reserve();
        Ok(())
    }

    pub(crate) fn checkpoint(
        mut self,
        root: &[u8],
        restart_log: bool,
        relocation: Relocation,
    ) -> Result<()> {
        self.ensure_sound()?;
        let engine = Arc::clone(&self.engine);
        let _guard = engine.cache.disk.fail_on_panic();
        let mut writer = engine.writer.lock();
        writer.finish_checkpoint();
        self.wait_until_base_is_visible()?;
        engine.cache.disk.ensure_healthy()?;
        let commit = writer.advance(&mut self, root);
        let mut job = engine.capture(&mut writer, false);
        job.relocation = relocation;
        // The next writer stays out: its record could not be replayed on the checkpoint before.
        if restart_log {
            // Nothing new is shown, and showing it first frees the slots of the versions it replaces.
            engine.enqueue(commit, None);
            job.log = LogPlan::Restart;
            engine.run_checkpoint(job)?;
        } else {
            job.must_keep_reserve = true;
            engine.run_checkpoint(job)?;
            engine.enqueue(commit, None);
        }
        let end = engine.log.lock().end();
        engine.queue.lock().durable = end;
        Ok(())
    }

    /// Commits by a checkpoint that gives the log back, leaving the root as it is.
    pub(crate) fn restart_log(self, relocation: Relocation) -> Result<()> {
        let root = self.root().to_vec();
        self.checkpoint(&root, true, relocation)
    }

    /// Ends a transaction that changed nothing, once what it read is as durable as asked.
    pub fn commit_unchanged(self, durability: Durability) -> Result<()> {
        self.ensure_sound()?;
        let engine = Arc::clone(&self.engine);
        let needs = match durability {
            Durability::Synced => engine.log.lock().end(),
            Durability::Buffered => engine.queue.lock().backlog(),
        };
        drop(self);
        engine.wait_until_durable(needs)
    }

    /// Waits until a new snapshot sees what this transaction started from.
    pub fn wait_until_base_is_visible(&self) -> Result<()> {
        let backlog = self.engine.queue.lock().backlog();
        self.engine.wait_until_durable(backlog)
    }

    /// Commits changes that the log already holds.
    pub(crate) fn commit_replayed(mut self, root: &[u8]) {
        let engine = Arc::clone(&self.engine);
        let commit = engine.writer.lock().advance(&mut self, root);
        engine.enqueue(commit, None);
    }
}

impl Engine {
    /// Returns where the log now ends.
    fn append(&self, record: &[u8], durability: Durability) -> Result<Lsn> {
        let mut log = self.log.lock();
        if durability == Durability::Synced {
            self.marks.announce_frame(log.end())?;
        }
        log.append(record, &self.cache.disk)?;
        Ok(log.end())
    }

    /// Queues a commit behind those before it, and returns how far the log must be durable for it to show.
    fn enqueue(&self, commit: Arc<Commit>, own_need: Option<Lsn>) -> Lsn {
        let mut queue = self.queue.lock();
        let needs = queue.backlog().max(own_need.unwrap_or_default());
        queue.pending.push_back((needs, commit));
        let passed = self.reveal(&mut queue);
        drop(queue);
        drop(passed);
        needs
    }

    /// Shows the commits that wait for nothing more. Returns those that this leaves behind: dropping
    /// one frees versions, which is better done without the lock.
    fn reveal(&self, queue: &mut Queue) -> Vec<Arc<Commit>> {
        let ready = queue.pending.iter().take_while(|&&(needs, _)| needs <= queue.durable).count();
        let mut commits: Vec<_> = queue.pending.drain(..ready).map(|(_, commit)| commit).collect();
        if let Some(newest) = commits.last_mut() {
            std::mem::swap(newest, &mut self.visible.lock());
        }
        commits
    }

    pub(crate) fn wait_until_durable(&self, needs: Lsn) -> Result<()> {
        let mut queue = self.queue.lock();
        queue.waiting.push(needs);
        while queue.durable < needs && queue.is_syncing {
            self.synced.wait(&mut queue);
        }
        let own = queue.waiting.iter().position(|&waiting| waiting == needs);
        queue.waiting.swap_remove(own.expect("it was pushed above"));
        if queue.durable >= needs {
            return Ok(());
        }
        queue.is_syncing = true;
        drop(queue);
        let leader = Leader(self);
        linger(|| self.expects_company());
        let end = self.sync_log()?;
        let mut queue = self.queue.lock();
        queue.durable = queue.durable.max(end);
        let passed = self.reveal(&mut queue);
        drop(queue);
        drop(leader);
        drop(passed);
        Ok(())
    }

    /// Whether another thread is writing, or is waking from the last sync and so may be about to.
    fn expects_company(&self) -> bool {
        let queue = self.queue.lock();
        self.gate.is_occupied() || queue.waiting.iter().any(|&needs| needs <= queue.durable)
    }

    fn sync_log(&self) -> Result<Lsn> {
        let disk = &self.cache.disk;
        let _guard = disk.fail_on_panic();
        let end = self.log.lock().seal();
        disk.sync()?;
        self.log.lock().mark_synced(end);
        disk.or_fail(self.marks.confirm_frames_before(end))?;
        Ok(end)
    }

    fn is_checkpoint_due(&self, writer: &Writer) -> bool {
        let geometry = self.cache.geometry;
        let data_bytes = geometry.bytes(self.cache.space.lock().stored_slots());
        self.log.lock().grown() >= self.settings.log_bytes
            || geometry.bytes(writer.dirty) >= self.settings.dirty_cap(data_bytes)
    }

    fn capture(&self, writer: &mut Writer, is_promised: bool) -> Job {
        writer.checkpointed = writer.latest.seq;
        let pages = std::mem::take(&mut writer.dirty);
        let slots = self.slots_for(pages, writer.latest.summary.page_limit);
        self.cache.unwritten.begin(slots, is_promised);
        Job::new(Arc::clone(&writer.latest), self.log.lock().begin_checkpoint())
    }

    /// Waiting for the checkpoint before is the back-pressure that bounds the log and the dirty pages.
    fn start_checkpoint(self: &Arc<Self>, writer: &mut Writer) -> Result<()> {
        writer.finish_checkpoint();
        let mut job = self.capture(writer, true);
        if !self.settings.background_checkpoints {
            return self.run_checkpoint(job);
        }
        job.is_paced = true;
        let (engine, for_thread) = (Arc::clone(self), job.clone());
        let builder = thread::Builder::new().name("latewood-checkpoint".into());
        match builder.spawn(move || drop(engine.run_checkpoint(for_thread))) {
            Ok(running) => writer.running = Some(running),
            Err(_) => self.run_checkpoint(job)?,
        }
        Ok(())
    }
}

/// Wakes the other committers however the sync ends.
struct Leader<'a>(&'a Engine);

impl Drop for Leader<'_> {
    fn drop(&mut self) {
        self.0.queue.lock().is_syncing = false;
        self.0.synced.notify_all();
    }
}
