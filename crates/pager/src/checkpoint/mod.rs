//! Checkpoints: making the file hold one commit without its log.
//!
//! ```text
//! changed pages ─► page table ─► free map ─► sync ─► superblock 0 ─► sync ─► superblock 1 ─► sync
//! └──────────── all into free slots ──────┘          └ from here recovery may use it
//! ```

mod batch;
mod maps;

use std::collections::BTreeSet;
use std::sync::Arc;

use self::batch::Batch;
use crate::cache::{Cache, Commit, Home};
use crate::counters::Tally;
use crate::format::{Entry, Node, Superblock};
use crate::ids::Generation;
use crate::log::{Log, Position};
use crate::pager::Engine;
use crate::room::reserve_slots;
use crate::space::Claims;
use crate::{Counter, Result, Seq};

/// What one checkpoint leaves to the next.
pub(crate) struct Checkpointer {
    pub last: Superblock,
    /// The commit that `last` holds.
    since: Seq,
}

impl Checkpointer {
    pub(crate) fn new(last: Superblock) -> Self {
        Self { last, since: Seq(0) }
    }
}

#[derive(Clone, Copy)]
pub(crate) enum LogPlan {
    Continue(Position),
    /// Give the log's space back, start an empty one beyond everything else, and cut the file there.
    /// No writer may run meanwhile.
    Restart,
}

/// Pages of the two maps to write again, though unchanged, so that they move towards the front.
#[derive(Clone, Default)]
pub(crate) struct Relocation {
    pub table: BTreeSet<Node>,
    pub map: BTreeSet<Node>,
    /// A restarted log begins by this slot if it can, even at the cost of the reserve.
    pub ceiling: Option<u64>,
}

#[derive(Clone)]
pub(crate) struct Job {
    commit: Arc<Commit>,
    pub log: LogPlan,
    pub relocation: Relocation,
    /// Sync as the pages go out, so that a small commit's sync never has much of them to wait for.
    pub is_paced: bool,
    /// The commit has not been promised yet, so it fails rather than grow into the reserve.
    pub must_keep_reserve: bool,
}

impl Job {
    pub(crate) fn new(commit: Arc<Commit>, log: Position) -> Self {
        let relocation = Relocation::default();
        Self {
            commit,
            log: LogPlan::Continue(log),
            relocation,
            is_paced: false,
            must_keep_reserve: false,
        }
    }
}

impl Engine {
    /// A failure leaves the maps in memory ahead of the file, so it stops all writing.
    pub(crate) fn run_checkpoint(&self, job: Job) -> Result<()> {
        let disk = &self.cache.disk;
        let _guard = disk.fail_on_panic();
        let mut state = self.checkpointer.lock();
        disk.or_fail(self.write_checkpoint(&mut state, &job))?;
        if matches!(job.log, LogPlan::Restart) && !disk.or_fail(self.cut_at_log(state.last.log))? {
            // A reader pinned slots under the new log just in time. The next try will go round them.
            drop(state);
            return self.run_checkpoint(job);
        }
        Ok(())
    }

    fn write_checkpoint(&self, state: &mut Checkpointer, job: &Job) -> Result<()> {
        let (cache, disk) = (&*self.cache, &self.cache.disk);
        let mut batch = Batch::new(cache, job.is_paced);
        let mut relocation = job.relocation.clone();
        let leaves = &mut relocation.table;
        write_pages(cache, &job.commit, state.since, &mut batch, leaves)?;
        maps::write(cache, relocation, &mut batch)?;
        cache.unwritten.end();
        {
            let _no_spills = cache.spill_gate.write();
            cache.space.lock().guard_stored(disk)?;
        }
        let usage = cache.space.lock().usage(disk)?;
        let log = match job.log {
            LogPlan::Continue(position) => {
                self.top_up_reserve(job.must_keep_reserve)?;
                position
            }
            LogPlan::Restart => self.restart_log(state.last.generation, job.relocation.ceiling)?,
        };
        let table = cache.table.lock().root();
        let next = Superblock {
            geometry: cache.geometry,
            generation: state.last.generation.next(),
            summary: job.commit.summary.clone(),
            table,
            map: cache.space.lock().map.root(),
            usage,
            log,
        };
        self.switch_to(&next)?;
        let mut log = self.log.lock();
        log.mark_synced(next.log.lsn);
        log.end_checkpoint(next.log);
        drop(log);
        cache.space.lock().end_checkpoint(disk, &self.marks, next.generation)?;
        self.finished.lock().clone_from(&next);
        (state.last, state.since) = (next, job.commit.seq);
        disk.tally.add(Counter::Checkpoints, 1);
        Ok(())
    }

    /// Invariants 2 and 3.
    fn switch_to(&self, next: &Superblock) -> Result<()> {
        let disk = &self.cache.disk;
        disk.sync()?;
        self.marks.announce_generation(next.generation)?;
        next.write(disk, 0)?;
        disk.sync()?;
        self.marks.confirm_generation(next.generation)?;
        next.write(disk, 1)?;
        disk.sync()
    }

    /// The new log may lie over slots that this checkpoint gives up: nothing is logged before it ends.
    fn restart_log(&self, last: Generation, ceiling: Option<u64>) -> Result<Position> {
        let (geometry, disk) = (self.cache.geometry, &self.cache.disk);
        let is_pinned = self.marks.is_pinned(Generation(0)..last.next())?;
        let mut log = self.log.lock();
        let mut space = self.cache.space.lock();
        log.extents().try_for_each(|extent| space.retire_run(disk, extent.slots(geometry)))?;
        let staying =
            |claims: Claims| if is_pinned { claims.any() } else { claims.stored | claims.held };
        let used = space.stored_slots();
        let packed = geometry.first_slot() + used + reserve_slots(used, geometry);
        let packed = packed.min(ceiling.unwrap_or(u64::MAX));
        let start =
            space.end_of(disk, staying)?.max(packed.next_multiple_of(geometry.unit_slots()));
        let position = Position::fresh(start, log.end(), geometry, self.settings.log_bytes);
        *log = Log::new(position, Vec::new(), geometry, self.settings.log_bytes);
        log.extents().try_for_each(|extent| space.hold_run(disk, extent.slots(geometry)))?;
        drop((space, log));
        self.grow_if_possible(position.size_in_sight())?;
        Ok(position)
    }

    /// Trims the file to the first block of its empty log. Returns false if that log cannot be used.
    fn cut_at_log(&self, log: Position) -> Result<bool> {
        let (geometry, disk) = (self.cache.geometry, &self.cache.disk);
        let slots = log.extent.slots(geometry).start..log.next_extent.slots(geometry).end;
        let _no_spills = self.cache.spill_gate.write();
        let mut space = self.cache.space.lock();
        if space.last_claimed(disk, slots.clone(), |claims| claims.guarded)?.is_some() {
            return Ok(false);
        }
        let last = space.last_claimed(disk, slots.end..u64::MAX, Claims::any)?;
        let size = last.map_or(log.size_in_sight(), |last| geometry.bytes(last + 1));
        if size < disk.size() {
            disk.resize(size)?;
        }
        Ok(true)
    }
}

/// Stores each page that changed after `since`, and notes the leaves of the page table that this changes.
fn write_pages(
    cache: &Cache,
    commit: &Commit,
    since: Seq,
    batch: &mut Batch<'_>,
    leaves: &mut BTreeSet<Node>,
) -> Result<()> {
    let limit = commit.summary.page_limit;
    let uncharged = Tally::for_transaction();
    // A page is entered in the table only once it is written, as from then on it can be evicted.
    let mut entries = Vec::new();
    let settle = |batch: &mut Batch<'_>, entries: &mut Vec<_>| {
        batch.flush()?;
        entries.drain(..).try_for_each(|(page, entry)| cache.record(page, commit.seq, entry))
    };
    for leaf in 0..limit.div_ceil(cache.geometry.fanout()) {
        for (page, home) in cache.changes(leaf, limit, since, commit.seq)? {
            leaves.insert(Node::leaf(leaf));
            // It may have been spilled since, and must not take a second slot.
            let home = if home == Home::Memory { cache.home(page, commit.seq)? } else { home };
            let entry = match home {
                Home::Unused { next } => Entry::Unused { next },
                Home::Disk(spilled) => Entry::At(spilled),
                Home::Memory => {
                    let bytes = cache.read(page, commit.seq, &uncharged)?;
                    let slot = cache.space.lock().take(&cache.disk)?;
                    Entry::At(batch.push(slot, &bytes))
                }
            };
            entries.push((page, entry));
            cache.unwritten.place_one();
            if batch.is_full() || entries.len() >= 4096 {
                settle(batch, &mut entries)?;
            }
        }
    }
    settle(batch, &mut entries)
}
