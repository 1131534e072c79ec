//! Changing a tree: one [`Edit`] for each operation.
//!
//! An edit makes attempts, each under a [`Plan`] that says how much to latch. The first latches
//! only the leaf. An attempt that finds it holds too little has not touched the entry yet, and
//! names the next plan. `docs/latching.md` has the protocol and why it cannot deadlock.

mod descent;
mod frame;
mod rebalance;
mod slide;
mod window;

use std::ops::Range;

use latewood_pager::{Operation, PageId, PageMut};
use smallvec::SmallVec;

pub(crate) use descent::{Path, Plan, fence_after};
pub(crate) use frame::{Draft, Frame};
pub(crate) use window::{Posting, Window};

use crate::blob::Blob;
use crate::error::Result;
use crate::node::{self, Cell, Kind, NodeMut, Payload};
use crate::policy::{Landing, Neighbours};
use crate::report::{Case, Report};
use crate::rules::Rules;
use crate::run::Run;
use crate::tree::{Mode, Tree};
use crate::value::Stored;
use descent::Arrival;

/// What to do with a key.
#[derive(Clone, Copy)]
pub(crate) enum Change<'c> {
    Put(Cell<'c>, Mode),
    Remove,
}

impl<'c> Change<'c> {
    /// The cells to take out and the one to put in, given where the key is or would be.
    fn splice_at(self, found: Result<usize, usize>) -> Option<Splice<'c>> {
        match (self, found) {
            (Change::Put(cell, _), Err(at)) => Some((at..at, Some(cell))),
            (Change::Put(cell, Mode::Replace), Ok(at)) => Some((at..at + 1, Some(cell))),
            (Change::Remove, Ok(at)) => Some((at..at + 1, None)),
            (Change::Put(_, Mode::IfAbsent), Ok(_)) | (Change::Remove, Err(_)) => None,
        }
    }
}

pub(crate) type Splice<'c> = (Range<usize>, Option<Cell<'c>>);

/// The state of one operation on a tree.
pub(crate) struct Edit<'o> {
    pub(crate) op: &'o Operation<'o>,
    pub(crate) tree: &'o Tree,
    pub(crate) rules: &'o Rules,
    pub(crate) plan: Plan,
    pub(crate) report: Report,
    pub(crate) landing: Option<Landing>,
    pub(crate) neighbours: Neighbours,
    /// Whether writes are now finishing a split that an earlier operation put off.
    pub(crate) is_cleaning_up: bool,
    written_by_cleanup: SmallVec<[PageId; 4]>,
    /// Where the caller wants the key's old value, and its blob if it had one.
    old_value: Option<&'o mut Vec<u8>>,
    old_blob: Option<Blob>,
}

impl<'o> Edit<'o> {
    #[inline]
    pub(crate) fn new(op: &'o Operation<'o>, tree: &'o Tree) -> Self {
        Edit {
            op,
            tree,
            rules: &tree.rules,
            plan: Plan::WHOLE_PATH,
            report: Report::default(),
            landing: None,
            neighbours: Neighbours::default(),
            is_cleaning_up: false,
            written_by_cleanup: SmallVec::new(),
            old_value: None,
            old_blob: None,
        }
    }

    /// Inserts, replaces or removes one entry.
    #[inline]
    pub(crate) fn apply(
        mut self,
        key: &[u8],
        change: Change,
        old_value: Option<&'o mut Vec<u8>>,
    ) -> Result<Report> {
        self.old_value = old_value;
        self.plan = Plan::first(&self.rules.policy, matches!(change, Change::Remove));
        while let Some(next) = self.attempt(key, change)? {
            self.plan = next;
        }
        // The latches are gone, and nothing leads to the blob any more.
        if let Some(blob) = self.old_blob
            && !matches!(change, Change::Put(_, Mode::IfAbsent))
        {
            blob.free(self.op)?;
        }
        self.report.cleanup_writes = self.written_by_cleanup.len() as u32;
        Ok(self.report)
    }

    /// Makes the change under the present plan, or returns a plan that latches more.
    fn attempt(&mut self, key: &[u8], change: Change) -> Result<Option<Plan>> {
        let mut path = Path::new();
        let next = match self.descend(key, &mut path)? {
            Arrival::Retry(plan) => Some(plan),
            Arrival::Leaf(found) => self.change_leaf(&mut path, key, found, change)?,
            Arrival::Interior { depth, index } => {
                self.change_interior(&mut path, depth, index, change)?;
                None
            }
        };
        if next.is_none() {
            self.rebalance(&mut path)?;
        }
        Ok(next)
    }

    #[inline]
    fn change_leaf(
        &mut self,
        path: &mut Path<'o>,
        key: &[u8],
        found: Result<usize, usize>,
        change: Change,
    ) -> Result<Option<Plan>> {
        let (leaf, ancestors) = path.split_last_mut().expect("a descent ends at a node");
        let node = leaf.node();
        if self.rules.policy.spills() && found == Err(node.count()) && node.has_spilled() {
            return self.change_spilling_leaf(path, key, change);
        }
        self.note_old(found.ok().map(|index| node.value(index)), leaf.id())?;
        let Some((old, new)) = change.splice_at(found) else { return Ok(None) };

        let in_place = leaf.size_in_place(self.rules, &old, new.into_iter());
        let shrinks =
            in_place.is_some_and(|(keys, bytes)| keys < leaf.len() || bytes < node.used());
        let underflows = shrinks
            && leaf.id() != self.tree.root
            && in_place
                .is_some_and(|(keys, bytes)| self.rules.minimum(0).is_missed_by(keys, bytes));
        if self.rules.policy.spills() {
            if in_place.is_none() || underflows || shrinks && self.owns_overflow_page(leaf) {
                return self.change_spilling_leaf(path, key, change);
            }
        } else if underflows && !self.plan.may_shrink {
            return Ok(Some(self.plan.shrinking(&self.rules.policy)));
        } else if in_place.is_none()
            && let Some(plan) = self.plan_to_split(leaf, ancestors.last())
        {
            return Ok(Some(plan));
        }

        self.landing =
            found.err().map(|gap| Landing { keys_below: gap, keys_above: node.count() - gap });
        if let Some(size) = in_place {
            self.splice_in_place(leaf, old, new.into_iter(), size)?;
        } else {
            self.splice(leaf, old, new.into_iter())?;
        }
        if found.is_err() && leaf.draft.is_none() {
            self.report.note(Case::InsertIII);
        }
        Ok(None)
    }

    /// The same for a leaf that needs its overflow page, or is about to.
    fn change_spilling_leaf(
        &mut self,
        path: &mut Path<'o>,
        key: &[u8],
        change: Change,
    ) -> Result<Option<Plan>> {
        if path.len() == 1 && path[0].id() != self.tree.root {
            return Ok(Some(self.plan.reaching(1)));
        }
        let mut leaf = self.open_spilling_leaf(path, matches!(change, Change::Put(..)))?;
        let found = leaf.run.search(key);
        let page = path[path.len() - 1].id();
        self.note_old(found.ok().map(|index| leaf.run.cell(index).value), page)?;
        let Some(splice) = change.splice_at(found) else { return Ok(None) };
        leaf.splice(splice);
        let is_done = self.close_spilling_leaf(path, leaf)?;
        Ok((!is_done).then(|| self.plan.shrinking(&self.rules.policy)))
    }

    /// Changes an entry above the leaves. A removed one is replaced by its predecessor, which is
    /// the last entry of the leaf that `path` ends at.
    fn change_interior(
        &mut self,
        path: &mut Path<'o>,
        depth: usize,
        index: usize,
        change: Change,
    ) -> Result<()> {
        self.report.note(Case::InteriorEntry);
        self.note_old(Some(path[depth].node().value(index)), path[depth].id())?;
        match change {
            Change::Put(_, Mode::IfAbsent) => Ok(()),
            Change::Put(cell, Mode::Replace) => self.replace(&mut path[depth], index, cell),
            Change::Remove => {
                let predecessor =
                    self.cut_leaf(path, |run| run.len().saturating_sub(1)..run.len())?;
                self.replace(&mut path[depth], index, predecessor.cell(0))
            }
        }
    }

    /// Takes the cells that `choose` picks out of the leaf that a whole `path` ends at.
    pub(crate) fn cut_leaf(
        &mut self,
        path: &mut Path<'o>,
        choose: impl FnOnce(&Run) -> Range<usize>,
    ) -> Result<Run> {
        if self.rules.policy.spills() {
            let mut leaf = self.open_spilling_leaf(path, false)?;
            let cells = choose(&leaf.run);
            let taken = leaf.run.slice(cells.clone());
            leaf.splice((cells, None));
            self.close_spilling_leaf(path, leaf)?;
            return Ok(taken);
        }
        let leaf = path.last_mut().expect("a descent ends at a node");
        let run = Run::of(&leaf.node());
        let cells = choose(&run);
        self.splice(leaf, cells.clone(), std::iter::empty())?;
        Ok(run.slice(cells))
    }

    /// Records what the key had. Each attempt does so afresh, since other threads come between.
    #[inline]
    fn note_old(&mut self, value: Option<Payload>, page: PageId) -> Result<()> {
        self.report.existed = value.is_some();
        let stored = value.map(|value| Stored::new(value, page));
        self.old_blob = match stored {
            Some(Stored::Blob(blob)) => Some(blob),
            _ => None,
        };
        if let (Some(stored), Some(out)) = (stored, &mut self.old_value) {
            out.clear();
            stored.read_into(self.op, out)?;
        }
        Ok(())
    }

    /// Latches a page exclusively, and checks its kind and level.
    #[inline]
    pub(crate) fn latch(&self, id: PageId, kind: Kind, level: Option<u8>) -> Result<PageMut<'o>> {
        let page = self.op.exclusive(id)?;
        node::expect(&page, id, kind, level)?;
        Ok(page)
    }

    /// Opens a page for writing. Every node write comes through here, to be told from clean-up.
    #[inline]
    pub(crate) fn write<'p>(&mut self, page: &'p mut PageMut<'o>) -> Result<NodeMut<'p>> {
        if self.is_cleaning_up || !self.written_by_cleanup.is_empty() {
            self.written_by_cleanup.retain(|id| *id != page.id());
            self.written_by_cleanup.extend(self.is_cleaning_up.then(|| page.id()));
        }
        Ok(NodeMut(page.bytes_mut()?))
    }

    #[inline]
    pub(crate) fn note_levels_held(&mut self, levels: usize) {
        self.report.most_levels_held = self.report.most_levels_held.max(levels as u8);
    }
}
