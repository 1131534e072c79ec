//! Checkpoints: making the file hold one commit without its log.
//!
//! ```text
//! changed pages ─► page table ─► free map ─► sync ─► superblock 0 ─► sync ─► superblock 1 ─► sync
//! └──────────── all into free slots ──────┘          └ from here recovery may use it
//! ```
//!
//! Say generation 4 has page 7 in slot 20, its page table in slot 21 and its free map in slot 22, and
//! that a commit has changed page 7 since. The lowest free slots are 9, 10 and 11.
//!
//! | step | writes | recovery would start from |
//! |---|---|---|
//! | [`pages`] | page 7 to slot 9 | generation 4, and replay the commit from the log |
//! | [`maps`] | the page table, now with "7 is in 9", to slot 10; the free map to slot 11 | the same |
//! | switch | generation 5, with its roots in 10 and 11, to one superblock and then the other | either |
//! | end | nothing: slots 20 to 22 and the commit's part of the log become free | generation 5 |
//!
//! Had the commit changed pages 8 and 9 a little too, slot 9 would take the patches of all three, and
//! they would keep their old slots as bases; see [`table_leaf`] and [`plan`].

mod audit;
mod chore;
mod maps;
mod pages;
mod plan;
mod progress;
mod slot_writer;
mod table_leaf;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub(crate) use self::audit::audit;
use self::chore::Board;
use self::slot_writer::SlotWriter;
use crate::cache::{Cache, Commit};
use crate::format::{MapPage, Position, Superblock};
use crate::ids::{Generation, PageId, Slot};
use crate::log::Log;
use crate::messages::Messages;
use crate::space::Claims;
use crate::storage::BLOCK;
use crate::sync::Mutex;
use crate::{Counter, Result, Seq};

/// One checkpoint to write.
#[derive(Clone)]
pub(crate) struct Job {
    pub commit: Arc<Commit>,
    pub log: LogPlan,
    pub relocation: Relocation,
    pub manner: Manner,
}

impl Job {
    /// Whether logged commits brought it on, and no caller asked for it.
    fn fell_due(&self) -> bool {
        matches!(self.log, LogPlan::Continue { must_keep_reserve: false, .. })
    }

    fn is_followers(&self) -> bool {
        matches!(self.log, LogPlan::None)
    }

    /// Whether it is a writer's, and all the changes that it stores are in the log. Room was kept for those.
    fn has_logged_commits_only(&self) -> bool {
        self.fell_due() || matches!(self.log, LogPlan::Restart { .. })
    }
}

/// How a checkpoint shares the machine.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Manner {
    /// No thread may be started.
    Unaided,
    /// Its caller waits for it, so a second thread is welcome.
    Awaited,
    /// It runs beside commits. It syncs as the pages go out, so that their syncs never have much to wait for.
    Paced,
}

#[derive(Clone, Copy)]
pub(crate) enum LogPlan {
    /// The commits after this one are logged from `start` on.
    Continue {
        start: Position,
        /// The commit has not been promised yet, so it fails rather than grow into the reserve.
        must_keep_reserve: bool,
    },
    /// Give the log's space back, start an empty one beyond everything else, and cut the file there.
    /// No writer may run meanwhile.
    Restart {
        /// The new log begins by this slot if it can, even at the cost of the reserve.
        ceiling: Option<u64>,
    },
    /// A follower's checkpoint has no log, and only takes changed pages out of memory. What it writes need
    /// never reach a disk, and it carries no patches.
    None,
}

/// What to write again, so that it moves towards the front.
#[derive(Clone, Default)]
pub(crate) struct Relocation {
    /// Changed pages that must be written whole.
    pub pages: BTreeSet<PageId>,
    /// Each with the leaf of the page table that it serves.
    pub patch_blocks: BTreeMap<Slot, u32>,
    pub table: BTreeSet<MapPage>,
    pub map: BTreeSet<MapPage>,
}

/// Writes checkpoints, one at a time.
pub(crate) struct Checkpointer {
    cache: Arc<Cache>,
    log: Arc<Mutex<Log>>,
    messages: Arc<Messages>,
    /// Locked for the whole of a checkpoint.
    last: Mutex<Last>,
    /// A copy of the last superblock, for callers that must not wait for a checkpoint.
    finished: Mutex<Superblock>,
    board: Board,
}

struct Last {
    superblock: Superblock,
    /// The commit that it holds.
    commit: Seq,
    /// The leaves of the page table that any checkpoint of this opening has changed.
    leaves_written: BTreeSet<u32>,
}

impl Checkpointer {
    pub(crate) fn new(
        cache: Arc<Cache>,
        log: Arc<Mutex<Log>>,
        messages: Arc<Messages>,
        superblock: Superblock,
    ) -> Self {
        let finished = Mutex::new(superblock.clone());
        let last = Mutex::new(Last { superblock, commit: Seq(0), leaves_written: BTreeSet::new() });
        Self { cache, log, messages, last, finished, board: Board::default() }
    }

    /// The last checkpoint that has ended.
    pub(crate) fn finished(&self) -> Superblock {
        self.finished.lock().clone()
    }

    /// The leaves of the page table that have changed since opening.
    pub(crate) fn leaves_written(&self) -> BTreeSet<u32> {
        self.last.lock().leaves_written.clone()
    }

    /// Whether a reader in another process has a snapshot. It fails if that cannot be told.
    pub(crate) fn is_any_pinned(&self) -> Result<bool> {
        let generation = self.last.lock().superblock.generation;
        self.messages.is_any_pinned_before(generation.next())
    }

    /// Verifies the last checkpoint and its log as they are in the file. The next one waits meanwhile.
    pub(crate) fn audit(&self, go_on: &mut dyn FnMut() -> bool) -> Result<()> {
        let (disk, last) = (self.cache.space().disk(), self.last.lock());
        audit(disk, self.cache.file(), &last.superblock, go_on)
            .inspect_err(|error| self.cache.file().note_error(error))?;
        audit::audit_against_writer(disk, &last.superblock, || self.log.lock().end())
    }

    /// A failure leaves the maps in memory ahead of the file, so it stops all writing.
    pub(crate) fn run(&self, job: &Job) -> Result<()> {
        let disk = self.cache.disk();
        let _guard = disk.fail_on_panic();
        let mut last = self.last.lock();
        disk.or_fail(self.write(&mut last, job))?;
        if let LogPlan::Restart { .. } = job.log {
            // A reader may have pinned slots under the new log just in time. The next try avoids them.
            while disk.or_fail(self.lies_over_pinned_slots(last.superblock.log))? {
                disk.or_fail(self.write(&mut last, job))?;
            }
            disk.or_fail(self.cut_at_log(last.superblock.log))?;
        }
        Ok(())
    }

    /// Notes that the checkpoint which begins now has so many changed `pages`.
    pub(crate) fn expect(&self, pages: u64) {
        self.board.progress.begin(pages);
    }

    /// How many of its pages the running checkpoint has placed, from 0 to 1; `None` if none is running.
    pub(crate) fn progress(&self) -> Option<f64> {
        self.board.progress.share()
    }

    /// Writes pages for the running checkpoint while it is to `go_on`. Returns false if there were none.
    pub(crate) fn help(&self, go_on: impl Fn() -> bool) -> bool {
        self.board.help(go_on)
    }

    fn write(&self, last: &mut Last, job: &Job) -> Result<()> {
        let (cache, space) = (&*self.cache, self.cache.space());
        let mut out = SlotWriter::new(job);
        let written = pages::write(job, last.commit, &self.board, &mut out)?;
        let page_limit = job.commit.summary.page_limit;
        // In a follower the pages above the table's leaves stay in memory, and no superblock leads to them.
        if !job.is_followers() {
            maps::write(cache, page_limit, &written.leaves, job.relocation.clone(), &mut out)?;
            last.leaves_written.extend(written.leaves);
        }
        space.room().repay(u64::MAX);
        space.between_spills(|free_map| free_map.guard_stored())?;
        let usage = space.free_map().usage()?;
        let log = match job.log {
            LogPlan::None => return self.end(last, job.commit.seq),
            LogPlan::Continue { start, must_keep_reserve } => {
                space.room().top_up_reserve(
                    page_limit,
                    written.more_patch_blocks.max(0) as u64,
                    must_keep_reserve,
                )?;
                start
            }
            LogPlan::Restart { ceiling } => {
                self.restart_log(last.superblock.generation, page_limit, ceiling)?
            }
        };
        let table = cache.table().radix().root();
        let next = Superblock {
            geometry: cache.geometry(),
            generation: last.superblock.generation.next(),
            summary: job.commit.summary.clone(),
            table,
            map: space.free_map().radix().root(),
            usage,
            patch_blocks: last
                .superblock
                .patch_blocks
                .saturating_add_signed(written.more_patch_blocks),
            log,
        };
        self.switch_to(&next)?;
        self.log.lock().end_checkpoint(next.log);
        last.superblock = next;
        self.end(last, job.commit.seq)?;
        self.finished.lock().clone_from(&last.superblock);
        cache.disk().tally().add(Counter::Checkpoints, 1);
        Ok(())
    }

    /// Frees what the checkpoint of `commit` has given up, unless a pinned generation has it.
    fn end(&self, last: &mut Last, commit: Seq) -> Result<()> {
        let generation = last.superblock.generation;
        self.cache.note_checkpointed(commit);
        let pinned = self.messages.pinned_before(generation)?;
        self.cache.space().free_map().end_checkpoint(&pinned, generation)?;
        last.commit = commit;
        self.board.progress.end();
        Ok(())
    }

    /// Invariants 2 and 3.
    fn switch_to(&self, next: &Superblock) -> Result<()> {
        let disk = self.cache.disk();
        disk.sync()?;
        self.messages.announce_generation(next.generation)?;
        next.write(disk, 0)?;
        disk.sync()?;
        self.messages.confirm_generation(next.generation)?;
        next.write(disk, 1)?;
        disk.sync()
    }

    /// The new log may lie over the old one and, unless readers need them, over slots that this
    /// checkpoint gives up: nothing is logged before it ends.
    fn restart_log(
        &self,
        last: Generation,
        page_limit: u32,
        ceiling: Option<u64>,
    ) -> Result<Position> {
        let (geometry, space) = (self.cache.geometry(), self.cache.space());
        let is_pinned = !self.messages.pinned_before(last.next())?.is_empty();
        let mut log = self.log.lock();
        let mut free_map = space.free_map();
        let old_log = Vec::from_iter(log.slots());
        old_log.iter().for_each(|slots| free_map.release_extent(slots.clone()));
        let staying =
            |claims: Claims| if is_pinned { claims.any() } else { claims.stored | claims.held };
        let used = free_map.stored_slots();
        let packed = geometry.first_slot() + used + space.room().reserve(used, page_limit);
        let packed = packed.min(ceiling.unwrap_or(u64::MAX));
        let start = free_map.end_of(staying)?.max(packed.next_multiple_of(geometry.unit_slots()));
        old_log.into_iter().try_for_each(|slots| free_map.guard_old_log(slots))?;
        let position = Position::fresh(start, log.end(), geometry, log.limit());
        log.restart(position);
        log.slots().try_for_each(|slots| free_map.hold_extent(slots))?;
        drop((free_map, log));
        self.cache.disk().grow_if_possible(position.size_in_sight())?;
        Ok(position)
    }

    fn lies_over_pinned_slots(&self, log: Position) -> Result<bool> {
        let slots = log.fresh_slots(self.cache.geometry());
        Ok(self.cache.space().free_map().last_claimed(slots, |claims| claims.guarded)?.is_some())
    }

    /// Trims the file to the first block of its empty log.
    fn cut_at_log(&self, log: Position) -> Result<()> {
        let (geometry, disk) = (self.cache.geometry(), self.cache.disk());
        self.cache.space().between_spills(|free_map| {
            let beyond = log.fresh_slots(geometry).end..u64::MAX;
            let last = free_map.last_claimed(beyond, Claims::any)?;
            let size = last.map_or(log.size_in_sight(), |last| {
                geometry.bytes(last + 1).next_multiple_of(BLOCK)
            });
            if size < disk.size() { disk.resize(size) } else { Ok(()) }
        })
    }
}
