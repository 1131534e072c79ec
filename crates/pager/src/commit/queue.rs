//! Commits on their way to being durable and visible, in groups that share a sync.
//!
//! A committer appends its record, lets the next writer in, and only then waits. Whoever waits while
//! no sync is running starts one, which covers every record appended so far. Committers that arrive
//! during one sync share the next, which is held back a moment if more are seen to be on their way.
//! A lone committer sees none, and never waits.

use std::collections::VecDeque;
use std::sync::Arc;

use super::durable::Durable;
use super::visible::Visible;
use crate::Result;
use crate::cache::Commit;
use crate::ids::{Lsn, Seq};
use crate::log::{Log, Loggable};
use crate::messages::Messages;
use crate::storage::Disk;
use crate::sync::{Condvar, Gate, Mutex, MutexGuard, linger};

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

/// Keeps invariant 9.
pub(super) struct Queue {
    disk: Arc<Disk>,
    log: Arc<Mutex<Log>>,
    messages: Arc<Messages>,
    /// Only looked at, to see whether another commit is on its way.
    gate: Gate,
    state: Mutex<State>,
    /// Signalled when a sync of the log ends.
    synced: Condvar,
    visible: Visible,
    durable_commits: Arc<Durable>,
}

struct State {
    /// Each waits until the log is durable up to its number.
    hidden: VecDeque<(Lsn, Arc<Commit>)>,
    /// Where the record ends of each commit that may not be durable yet.
    logged: VecDeque<(Lsn, Seq)>,
    durable: Lsn,
    is_syncing: bool,
    /// What each waiting thread needs.
    waiting: Vec<Lsn>,
}

impl State {
    fn backlog(&self) -> Lsn {
        self.hidden.back().map_or(self.durable, |&(needs, _)| needs)
    }
}

impl Queue {
    pub(super) fn new(
        visible: Arc<Commit>,
        log: Arc<Mutex<Log>>,
        messages: Arc<Messages>,
        gate: Gate,
        durable_commits: Arc<Durable>,
    ) -> Self {
        let durable = log.lock().end();
        let state = State {
            hidden: VecDeque::new(),
            logged: VecDeque::new(),
            durable,
            is_syncing: false,
            waiting: Vec::new(),
        };
        Self {
            disk: Arc::clone(visible.cache.space().disk()),
            log,
            messages,
            gate,
            state: Mutex::new(state),
            synced: Condvar::new(),
            visible: Visible::new(visible),
            durable_commits,
        }
    }

    pub(super) fn visible(&self) -> &Visible {
        &self.visible
    }

    /// How far the log must be durable for every commit so far to be visible.
    pub(super) fn backlog(&self) -> Lsn {
        self.state.lock().backlog()
    }

    /// Logs a record for which there is room, and returns where it ends.
    pub(super) fn append(&self, record: &Loggable<'_>, durability: Durability) -> Result<Lsn> {
        let mut log = self.log.lock();
        if durability == Durability::Synced {
            self.messages.announce_fragment(log.end())?;
        }
        log.append(record)?;
        Ok(log.end())
    }

    /// Queues a commit whose record ends at `end`. Returns how far the log must be durable for it to show.
    pub(super) fn push_logged(&self, commit: Arc<Commit>, end: Lsn, durability: Durability) -> Lsn {
        // Checkpoints make commits durable too, so the list stays short even if nobody syncs.
        let checkpointed = self.durable_commits.through();
        let mut state = self.state.lock();
        let known = state.logged.iter().take_while(|&&(_, seq)| seq <= checkpointed).count();
        state.logged.drain(..known);
        state.logged.push_back((end, commit.seq));
        let needs =
            state.backlog().max(if durability == Durability::Synced { end } else { Lsn(0) });
        state.hidden.push_back((needs, commit));
        drop(self.reveal(state));
        needs
    }

    /// Queues a commit that has no record, behind those before it.
    pub(super) fn push(&self, commit: Arc<Commit>) {
        let mut state = self.state.lock();
        let needs = state.backlog();
        state.hidden.push_back((needs, commit));
        drop(self.reveal(state));
    }

    /// Notes that the commits logged before `end` are durable. Returns what [`reveal`](Self::reveal) does.
    pub(super) fn mark_durable(&self, end: Lsn) -> Vec<Arc<Commit>> {
        let mut state = self.state.lock();
        state.durable = state.durable.max(end);
        self.reveal(state)
    }

    /// Shows the commits that wait for nothing more. Returns those that this leaves behind: dropping
    /// one frees versions, which no other committer should have to wait for.
    fn reveal(&self, mut state: MutexGuard<'_, State>) -> Vec<Arc<Commit>> {
        let ready = state.hidden.partition_point(|&(needs, _)| needs <= state.durable);
        let mut commits: Vec<_> = state.hidden.drain(..ready).map(|(_, commit)| commit).collect();
        if let Some(newest) = commits.last_mut() {
            self.visible.swap(newest);
        }
        drop(state);
        self.report_durable();
        commits
    }

    fn report_durable(&self) {
        let state = self.state.lock();
        // While nobody syncs, the list is long and none of it is durable.
        if state.logged.front().is_none_or(|&(end, _)| end > state.durable) {
            return;
        }
        let count = state.logged.partition_point(|&(end, _)| end <= state.durable);
        let (_, newest) = state.logged[count - 1];
        drop(state);
        self.durable_commits.advance(newest);
    }

    /// Syncs the log as far as `needs`, or waits for the thread that does, and shows the commits that this covers.
    pub(super) fn wait_until_durable(&self, needs: Lsn) -> Result<()> {
        let mut state = self.state.lock();
        state.waiting.push(needs);
        while state.durable < needs && state.is_syncing {
            self.synced.wait(&mut state);
        }
        let own = state.waiting.iter().position(|&waiting| waiting == needs);
        state.waiting.swap_remove(own.expect("it was pushed above"));
        if state.durable >= needs {
            drop(state);
            // The thread that synced may not have got this far yet.
            self.report_durable();
            return Ok(());
        }
        state.is_syncing = true;
        drop(state);
        let leader = Leader(self);
        linger(|| self.expects_company());
        let passed = self.mark_durable(self.sync_log()?);
        drop(leader);
        drop(passed);
        Ok(())
    }

    /// Whether another thread is writing, or is waking from the last sync and so may be about to.
    fn expects_company(&self) -> bool {
        let state = self.state.lock();
        self.gate.is_occupied() || state.waiting.iter().any(|&needs| needs <= state.durable)
    }

    fn sync_log(&self) -> Result<Lsn> {
        let _guard = self.disk.fail_on_panic();
        let end = self.log.lock().close_block();
        self.disk.sync()?;
        self.log.lock().mark_synced(end);
        self.disk.or_fail(self.messages.confirm_fragments_before(end))?;
        Ok(end)
    }
}

/// Wakes the other committers however the sync ends.
struct Leader<'a>(&'a Queue);

impl Drop for Leader<'_> {
    fn drop(&mut self) {
        self.0.state.lock().is_syncing = false;
        self.0.synced.notify_all();
    }
}
