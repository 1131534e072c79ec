//! Going back up a path: relieving the nodes that overflowed, repairing those that underflowed.

use super::{Draft, Edit, Frame, Path, Window};
use crate::deal::{Dealer, Style};
use crate::error::{Result, damaged};
use crate::lookup::stray_link;
use crate::node::{Header, Kind, Node};
use crate::policy::{Full, Repair, Shift, Threshold};
use crate::report::Case;

/// No valid tree is this tall: each level at least doubles the pages.
const MAX_LEVEL: u8 = 64;

impl<'o> Edit<'o> {
    /// Restores every node of the path, from the bottom up, and lets go of each before its parent.
    #[inline]
    pub(crate) fn rebalance(&mut self, path: &mut Path<'o>) -> Result<()> {
        while let Some(mut frame) = path.pop() {
            if frame.draft.is_none() && !(frame.has_shrunk && self.plan.may_shrink) {
                continue;
            }
            if frame.id() == self.tree.root {
                self.rebalance_root(frame, path)?;
            } else if let Some(parent) = path.last_mut() {
                if let Some(draft) = frame.draft.take() {
                    drop(frame);
                    self.relieve(parent, &draft)?;
                } else if frame.is_half {
                    self.shrink_pair(path, frame)?;
                } else if frame.is_underfull(self.rules) {
                    drop(frame);
                    self.repair(path)?;
                }
            } else if frame.draft.is_some() {
                return Err(damaged(frame.id(), "it has cells larger than its table has stored"));
            }
        }
        Ok(())
    }

    fn rebalance_root(&mut self, mut root: Frame<'o>, path: &mut Path<'o>) -> Result<()> {
        if root.draft.is_some() {
            let child = self.push_down(&mut root)?;
            // It has one child now, and a reorganised group may leave it at that.
            root.has_shrunk = true;
            path.extend([root, child]);
        } else if root.level() > 0 && root.len() == 0 {
            self.pull_up(&mut root)?;
        }
        Ok(())
    }

    /// Moves the root's contents to a new only child. The root's page number never changes.
    pub(crate) fn push_down(&mut self, root: &mut Frame<'o>) -> Result<Frame<'o>> {
        if root.level() >= MAX_LEVEL {
            return Err(damaged(root.id(), "its level is impossibly high"));
        }
        let mut child = Frame::new(self.op.allocate()?);
        self.write(&mut child.page)?.0.copy_from_slice(&root.page);
        child.draft = root.draft.take().map(|draft| Box::new(Draft { page: child.id(), ..*draft }));
        let header =
            Header { kind: Kind::Node, level: root.level() + 1, first_child: Some(child.id()) };
        self.write(&mut root.page)?.clear(header);
        root.slot = 0;
        self.move_lone_leaf(&child)?;
        Ok(child)
    }

    /// Moves the contents of the root's only child into the root.
    fn pull_up(&mut self, root: &mut Frame<'o>) -> Result<()> {
        let child = self.latch(root.child(0), Kind::Node, Some(root.level() - 1))?;
        if Node::new(&child).link().is_some() && !self.rules.policy.spills() {
            return Err(stray_link(child.id()));
        }
        self.write(&mut root.page)?.0.copy_from_slice(&child);
        child.free()?;
        self.move_lone_leaf(root)
    }

    /// Finds room for the child at the parent's slot, whose cells are in `draft`.
    fn relieve(&mut self, parent: &mut Frame<'o>, draft: &Draft) -> Result<()> {
        match (self.rules.policy.full, draft.run.level) {
            (Full::Overflow, 0) => self.reorganise_group(parent, draft),
            (Full::Share, 0) if self.share(parent, draft)? => Ok(()),
            _ => self.split(parent, Some(draft)),
        }
    }

    /// Splits the child at the parent's slot.
    pub(crate) fn split(&mut self, parent: &mut Frame<'o>, draft: Option<&Draft>) -> Result<()> {
        let window = self.gather(parent, parent.slot..parent.slot + 1, draft)?;
        if self.defers_splits() {
            return self.split_lazily(parent, window);
        }
        self.redeal(parent, window, 2, Style::Even).map(drop)
    }

    /// Repairs the underfull child that the last of `path` is at.
    pub(crate) fn repair(&mut self, path: &mut Path<'o>) -> Result<()> {
        let parent = &path[path.len() - 1];
        if parent.children() < 2 {
            return Err(damaged(parent.id(), "it has only one child"));
        }
        match self.rules.policy.repair {
            Repair::Neighbours => self.ask_neighbours(path),
            Repair::Sibling | Repair::Both => self.ask_siblings(path.last_mut().expect("a parent")),
        }
    }

    /// Whether a window of two nodes should stay two.
    pub(crate) fn has_keys_to_spare(&self, window: &Window) -> bool {
        !self.merges_early(&window.run) && Dealer::new(&window.run, self.rules).has_enough_for(2)
    }

    /// How to deal two nodes so that the needy one gets what the policy gives it.
    pub(crate) fn shift_style(&self, needy_is_left: bool) -> Style {
        match (self.rules.policy.shift, needy_is_left) {
            (Shift::Even, _) => Style::Even,
            (Shift::One, true) => Style::PackRight,
            (Shift::One, false) => Style::PackLeft,
        }
    }

    /// Moves keys to the underfull child from its sibling in `window`.
    pub(crate) fn shift(&mut self, parent: &mut Frame<'o>, window: Window<'o>) -> Result<()> {
        self.report.note(Case::Shift);
        let style = self.shift_style(window.slots.start == parent.slot);
        if window.meets_pair() {
            return self.shift_from_pair(parent, window, style);
        }
        self.redeal(parent, window, 2, style).map(drop)
    }

    /// Merges the underfull child with its sibling in `window`. If their cells differ so much in
    /// size that they do not fit one page after all, they are evened out.
    pub(crate) fn merge(&mut self, parent: &mut Frame<'o>, window: Window<'o>) -> Result<()> {
        let is_bstar = self.rules.policy.bound == Threshold::TwoThirds && window.run.level == 0;
        if is_bstar && parent.children() > 2 {
            drop(window);
            self.merge_three(parent)?;
        } else {
            let pages = self.redeal(parent, window, 1, Style::Even)?;
            self.report.note(if pages == 1 { Case::Merge } else { Case::Shift });
        }
        self.promote_into_freed_slot(parent)
    }
}
