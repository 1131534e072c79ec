//! The state of one operation that changes a tree.

use std::ops::Range;

use latewood_pager::{Operation, PageId, PageMut, ReadPages, Writers};
use smallvec::SmallVec;

use super::latched::Latched;
use crate::descriptor::Descriptor;
use crate::error::{Result, damaged};
use crate::finger::Finger;
use crate::node::{
    self, Cell, Kind, Link, Node, NodeMut, growth_by_splice, stray_link, trace_splice,
};
use crate::report::{Case, Report};
use crate::rules::{PREFIX_LOSS, Rules};

/// Above any real level, so that it names the root of any tree.
pub(crate) const ROOT_LEVEL: u8 = u8::MAX;

/// How much an attempt latches, and what it may then do.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Plan {
    /// The highest level that is latched exclusively.
    pub(crate) top: u8,
    /// Whether nodes may underflow. Such an attempt holds every ancestor that it could change, so
    /// it also splits parents at once under any policy.
    pub(crate) may_shrink: bool,
    /// Whether the policy may prepare nodes on the way down.
    pub(crate) prepares: bool,
    pub(crate) is_removal: bool,
}

impl Plan {
    pub(crate) const WHOLE_PATH: Plan =
        Plan { top: ROOT_LEVEL, may_shrink: true, prepares: false, is_removal: false };

    /// The same plan, but latching exclusively from at least `level`.
    pub(crate) fn reaching(self, level: u8) -> Plan {
        Plan { top: self.top.max(level), ..self }
    }
}

/// What came of a step that is not always possible.
#[must_use]
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    Done,
    /// Nothing has changed.
    Declined,
}

pub(crate) struct Edit<'o> {
    pub(super) op: &'o Operation<'o>,
    pub(crate) tree: &'o Descriptor,
    /// The tree's own, except while it is being compressed or repacked.
    pub(crate) rules: &'o Rules,
    pub(crate) plan: Plan,
    pub(crate) report: Report,
    /// The tree's, until a descent points it at the first node that it latches exclusively. Only a leaf is kept.
    pub(crate) finger: Finger,
    /// Keys whose leaves the policy is to look at again, once the edit has let go of everything.
    pub(crate) to_revisit: Vec<Vec<u8>>,
    is_cleaning_up: bool,
    written_by_cleanup: SmallVec<[PageId; 4]>,
}

impl<'o> Edit<'o> {
    #[inline]
    pub(crate) fn new(op: &'o Operation<'o>, tree: &'o Descriptor) -> Self {
        Edit {
            op,
            tree,
            rules: &tree.rules,
            plan: Plan::WHOLE_PATH,
            report: Report::default(),
            finger: tree.finger.take(),
            to_revisit: Vec::new(),
            is_cleaning_up: false,
            written_by_cleanup: SmallVec::new(),
        }
    }

    #[inline]
    pub(crate) fn finish(&self) -> Report {
        let mut report = self.report;
        report.cleanup_writes = self.written_by_cleanup.len() as u32;
        report
    }

    /// For reading under shared latches.
    #[inline]
    pub(crate) fn pages(&self) -> &'o (impl ReadPages + use<'o>) {
        self.op
    }

    /// Whether no other thread may be working on the tree.
    #[inline]
    pub(crate) fn is_alone(&self) -> bool {
        self.op.writers() == Writers::One
    }

    #[inline]
    pub(crate) fn is_root(&self, node: &Latched) -> bool {
        node.id() == self.tree.root
    }

    /// Whether the descent is known to have gone from `parent` to the last node of the level below, and
    /// neither is part of a pending split.
    pub(crate) fn is_at_last_child(&self, parent: &Latched) -> bool {
        self.finger.leaf == Some(parent.id())
            && self.finger.is_at_end[1]
            && parent.index == parent.len()
            && parent.flag().is_none()
            && !parent.is_half
    }

    #[inline]
    pub(crate) fn link(&self, node: &Node) -> Link {
        self.rules.wiring.link(node)
    }

    /// Whether a node has room for this many of the largest separators so far, near child `index`.
    pub(crate) fn can_gain(&self, node: &Node, index: usize, keys: usize, cells: usize) -> bool {
        // Only a new first or last key can shorten the prefix.
        let is_near_end = index < cells || index + cells > node.count();
        let regrowth = if is_near_end { node.count() * (node.prefix().len() + 1) } else { 0 };
        let bytes = node.used() + regrowth + cells * self.tree.largest_cell(node.level());
        keys + cells <= self.rules.max_keys
            && (self.tree.counts_only() || bytes + PREFIX_LOSS <= self.rules.space)
    }

    /// Whether a node of so many `keys` can lose this many of the largest cells and not underflow.
    pub(crate) fn can_lose(&self, node: &Node, keys: usize, cells: usize) -> bool {
        let bytes = node.used().saturating_sub(cells * self.tree.largest_cell(node.level()));
        !self.rules.minimum(node.level()).is_missed_by(keys.saturating_sub(cells), bytes)
    }

    #[inline]
    pub(crate) fn latch_root(&self) -> Result<Latched<'o>> {
        self.latch_node(self.tree.root, None)
    }

    /// Latches a node that is no part of a pending split.
    #[inline(always)]
    pub(crate) fn latch_node(&self, id: PageId, level: Option<u8>) -> Result<Latched<'o>> {
        self.latch_checked(id, level, false)
    }

    /// Latches the entrance of a pending split, and leaves it to the caller to check its link.
    pub(super) fn latch_entrance(&self, id: PageId, level: Option<u8>) -> Result<Latched<'o>> {
        self.latch_checked(id, level, true)
    }

    #[inline(always)]
    fn latch_checked(
        &self,
        id: PageId,
        level: Option<u8>,
        is_entrance: bool,
    ) -> Result<Latched<'o>> {
        let page = self.op.exclusive(id)?;
        let bytes = &*page;
        node::expect(bytes, id, Kind::Node, level)?;
        let node = Node::new(bytes);
        if node.flag().is_some() && !self.rules.wiring.has_pending_splits() {
            return Err(damaged(id, "it has a flag where none belongs"));
        }
        if node.count() == 0 && level.is_some() {
            return Err(damaged(id, "it has no keys, and is not the root"));
        }
        if !is_entrance && matches!(self.link(&node), Link::RightHalf(_) | Link::Stray) {
            return Err(stray_link(id));
        }
        Ok(Latched::new(page))
    }

    /// Latches a page exclusively, and checks its kind and level.
    #[inline(always)]
    pub(super) fn latch(&self, id: PageId, kind: Kind, level: Option<u8>) -> Result<PageMut<'o>> {
        let page = self.op.exclusive(id)?;
        node::expect(&page, id, kind, level)?;
        Ok(page)
    }

    /// Opens a page for writing.
    #[inline]
    pub(super) fn write<'p>(&mut self, page: &'p mut PageMut<'o>) -> Result<NodeMut<'p>> {
        self.note_written(page);
        Ok(NodeMut(page.bytes_mut()?))
    }

    /// Replaces the cells in `old` with `new`, which fit under the node's prefix. Unlike any other write,
    /// this leaves a trace, which makes the page cheaper to store.
    #[inline(always)]
    pub(super) fn splice_page<'c>(
        &mut self,
        page: &mut PageMut<'o>,
        old: Range<usize>,
        new: impl ExactSizeIterator<Item = Cell<'c>> + Clone,
    ) -> Result<()> {
        self.note_written(page);
        let bytes = page.bytes_mut_tracing(
            || growth_by_splice(old.len(), new.clone()),
            |bytes| trace_splice(bytes, old.clone(), new.clone()),
        )?;
        NodeMut(bytes).splice(old, new);
        Ok(())
    }

    /// Every write of a node comes through here, so that the report can count the pages that only a
    /// clean-up wrote.
    #[inline]
    fn note_written(&mut self, page: &PageMut<'o>) {
        if self.is_cleaning_up || !self.written_by_cleanup.is_empty() {
            self.written_by_cleanup.retain(|id| *id != page.id());
            self.written_by_cleanup.extend(self.is_cleaning_up.then(|| page.id()));
        }
    }

    /// Does `work` that an earlier operation put off.
    pub(crate) fn cleaning_up(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        self.is_cleaning_up = true;
        let outcome = work(self);
        self.is_cleaning_up = false;
        outcome
    }

    #[inline]
    pub(crate) fn note(&mut self, case: Case) {
        self.report.note(case);
    }

    #[inline]
    pub(crate) fn note_levels_held(&mut self, levels: usize) {
        self.report.most_levels_held = self.report.most_levels_held.max(levels as u8);
    }
}
