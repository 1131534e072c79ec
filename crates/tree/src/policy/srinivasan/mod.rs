//! Srinivasan, "An Adaptive Overflow Technique to Defer Splitting in B-trees".
//!
//! A full leaf does not split. It spills its top keys to an overflow page, which up to `G` leaves of
//! one parent share, and takes them back when it falls more than `s` keys below full.
//!
//! ```text
//!              [5     12]
//!            /     |      \
//!     [1 2 3]+  [5 6 8]+  [12 14]        + has spilled
//!            \     |      /
//!             {4   9 11}                 the group's overflow page
//! ```
//!
//! Since it is the top keys that go, a lookup knows from the leaf whether to read on. This file has
//! what one leaf does; `groups` has what happens when there is no room, or nothing to take back.
//!
//! In the simple scheme of the paper's section 3.1 a leaf stays full and has a page of its own.
//! The two split when both are full.

mod groups;

use std::ops::Range;

use latewood_pager::{Counter, PageId, PageMut};

use super::{Full, Policy};
use crate::deal::Dealer;
use crate::edit::{Draft, Edit, Frame, Path, Splice};
use crate::error::Result;
use crate::node::{Header, Kind, Node};
use crate::report::Case;
use crate::run::Run;

impl Policy {
    /// The paper's `s`: how far below `capacity`, in keys or in bytes, a leaf may fall. Unless it is
    /// set, it is `2B / G`, at which the overflow page holds half of it for every leaf.
    pub(crate) fn slack(&self, capacity: usize) -> usize {
        let default = (2 * capacity / self.group()).min(capacity / 2).max(2);
        self.slack.map_or(default, usize::from)
    }
}

/// The cells of an overflow page that are above `leaf` and below its `fence` in the parent.
pub(crate) fn spilled_range(overflow: &Node, leaf: &Node, fence: Option<&[u8]>) -> Range<usize> {
    let last = leaf.count().checked_sub(1).map(|index| leaf.key(index));
    let start = last.map_or(0, |last| overflow.search(&last).map_or_else(|gap| gap, |at| at + 1));
    let end =
        fence.map_or(overflow.count(), |fence| overflow.search(fence).unwrap_or_else(|gap| gap));
    start..end.max(start)
}

/// A leaf together with the keys that it has spilled, being changed.
pub(crate) struct SpillingLeaf<'o> {
    pub(crate) run: Run,
    /// How many of the cells are in the leaf's own page.
    kept: usize,
    /// The overflow page, and where in it this leaf's cells are.
    overflow: Option<(PageMut<'o>, Range<usize>)>,
    has_changed_leaf: bool,
    has_changed_overflow: bool,
    may_have_shrunk: bool,
}

impl SpillingLeaf<'_> {
    pub(crate) fn splice(&mut self, (old, new): Splice) {
        let has_spilled = self.kept < self.run.len();
        self.has_changed_leaf = old.start < self.kept || !has_spilled;
        self.has_changed_overflow = !self.has_changed_leaf || old.end > self.kept;
        self.may_have_shrunk = self.has_changed_leaf && !old.is_empty();
        if self.has_changed_leaf {
            self.kept =
                self.kept - (old.end.min(self.kept) - old.start) + usize::from(new.is_some());
        }
        self.run.splice(old, new);
    }

    /// The overflow page as it would be if the leaf kept `keep` cells.
    fn overflow_after(&self, keep: usize) -> Run {
        let spilled = self.run.cells(keep..self.run.len());
        let (mut run, own) = match &self.overflow {
            Some((page, own)) => (Run::of(&Node::new(page)), own.clone()),
            None => (Run::new(0), 0..0),
        };
        run.splice(own, spilled);
        run
    }
}

impl<'o> Edit<'o> {
    /// Whether a leaf has an overflow page to itself, which it gives up as soon as that is empty.
    pub(crate) fn owns_overflow_page(&self, leaf: &Frame) -> bool {
        leaf.node().link().is_some()
            && (self.rules.policy.full == Full::OverflowSimple || leaf.id() == self.tree.root)
    }

    /// Opens the leaf that `path` ends at. The path has its parent too, unless it is the root.
    pub(crate) fn open_spilling_leaf(
        &self,
        path: &Path<'o>,
        may_grow: bool,
    ) -> Result<SpillingLeaf<'o>> {
        let (frame, ancestors) = path.split_last().expect("a descent ends at a node");
        let leaf = frame.node();
        let mut run = Run::of(&leaf);
        let mut overflow = None;
        let needs_overflow = may_grow || leaf.has_spilled() || self.owns_overflow_page(frame);
        if let Some(link) = leaf.link().filter(|_| needs_overflow) {
            let page = self.latch(link, Kind::Overflow, Some(0))?;
            let fence = ancestors.last().and_then(|parent| parent.key_after(parent.slot));
            let own = spilled_range(&Node::new(&page), &leaf, fence.as_deref());
            run.extend_from_node(&Node::new(&page), own.clone());
            overflow = Some((page, own));
        }
        Ok(SpillingLeaf {
            run,
            kept: leaf.count(),
            overflow,
            has_changed_leaf: false,
            has_changed_overflow: false,
            may_have_shrunk: false,
        })
    }

    /// Writes a changed leaf back, or leaves it as a draft for its parent to deal with. Says `false`,
    /// having changed nothing, if that needs more ancestors than the plan holds.
    pub(crate) fn close_spilling_leaf(
        &mut self,
        path: &mut Path<'o>,
        leaf: SpillingLeaf<'o>,
    ) -> Result<bool> {
        let frame = path.last_mut().expect("a descent ends at a node");
        let is_root = frame.id() == self.tree.root;
        let is_simple = self.rules.policy.full == Full::OverflowSimple;
        let keep =
            if is_simple { self.keep_all_that_fit(&leaf) } else { self.keep_within_slack(&leaf) };
        let underflows = keep.is_some_and(|keep| {
            !is_root && leaf.may_have_shrunk && leaf.run.is_underfull(self.rules, 0..keep)
        });
        if (keep.is_none() || underflows) && !self.plan.may_shrink {
            return Ok(false);
        }
        match keep.filter(|_| is_simple || !underflows) {
            Some(keep) => {
                frame.has_shrunk = underflows;
                self.write_spilling_leaf(frame, leaf, keep)?;
            }
            None => {
                self.report.note(if underflows {
                    Case::GroupUnderflow
                } else {
                    Case::GroupOverflow
                });
                frame.draft = Some(Box::new(Draft { page: frame.id(), run: leaf.run, flag: None }));
            }
        }
        Ok(true)
    }

    /// The simple scheme: the leaf is as full as it can be, if the rest fits one page.
    fn keep_all_that_fit(&self, leaf: &SpillingLeaf) -> Option<usize> {
        let run = &leaf.run;
        let keep = Dealer::new(run, self.rules).longest_from(0, run.len());
        run.fits(self.rules, keep..run.len()).then_some(keep)
    }

    /// The shared scheme: a full leaf spills `c = s / 2` keys, or as many as there is room for, and
    /// a leaf below its threshold takes as many back.
    fn keep_within_slack(&self, leaf: &SpillingLeaf) -> Option<usize> {
        let (rules, run, kept) = (self.rules, &leaf.run, leaf.kept);
        let dealer = Dealer::new(run, rules);
        let step = self.half_slack();
        let choices = if !run.fits(rules, 0..kept) {
            let fewest = dealer.end_of_weight(0, dealer.weight(0..kept).saturating_sub(step));
            let most = dealer.longest_from(0, kept);
            fewest.clamp(1, most.max(1))..=most
        } else if leaf.may_have_shrunk && run.is_underfull(rules, 0..kept) {
            let most = dealer.longest_from(0, run.len());
            let wish = dealer.end_of_weight(kept, step).min(most);
            (wish..most).find(|&keep| !run.is_underfull(rules, 0..keep)).unwrap_or(most)..=most
        } else {
            kept..=kept
        };
        choices.into_iter().find(|&keep| {
            let overflow = leaf.overflow_after(keep);
            overflow.fits(rules, overflow.all()) && (leaf.overflow.is_some() || keep == run.len())
        })
    }

    /// The paper's `c`, as a weight.
    fn half_slack(&self) -> usize {
        let rules = self.rules;
        match rules.policy.order {
            Some(_) => rules.policy.slack(rules.max_keys) / 2 * rules.unit,
            None => rules.policy.slack(rules.space) / 2,
        }
    }

    fn write_spilling_leaf(
        &mut self,
        frame: &mut Frame<'o>,
        leaf: SpillingLeaf<'o>,
        keep: usize,
    ) -> Result<()> {
        let (has_moved, has_spilled) = (keep != leaf.kept, keep < leaf.run.len());
        if has_moved {
            self.op.count(Counter::Redistributions, 1);
            self.report.note(if keep < leaf.kept { Case::Spill } else { Case::TakeBack });
        }
        if leaf.has_changed_overflow {
            self.report.note(Case::OverflowHit);
        }

        let cells = leaf.overflow_after(keep);
        let is_alone = self.owns_overflow_page(frame);
        let mut link = frame.node().link();
        match leaf.overflow {
            Some((page, _)) if is_alone && !has_spilled => {
                link = None;
                page.free()?;
            }
            Some((mut page, _)) if has_moved || leaf.has_changed_overflow => {
                let (first, leaves) = Node::new(&page).group();
                self.write_overflow(&mut page, &cells, first.unwrap_or(frame.id()), leaves)?;
            }
            None if has_spilled => {
                let mut page = self.op.allocate()?;
                self.write_overflow(&mut page, &cells, frame.id(), 1)?;
                link = Some(page.id());
            }
            _ => {}
        }

        let node = frame.node();
        if has_moved
            || leaf.has_changed_leaf
            || (node.has_spilled(), node.link()) != (has_spilled, link)
        {
            let mut page = self.write(&mut frame.page)?;
            leaf.run.write(self.rules, 0..keep, &mut page);
            page.set_link(link);
            page.set_spilled(has_spilled);
        }
        Ok(())
    }

    fn write_overflow(
        &mut self,
        page: &mut PageMut<'o>,
        cells: &Run,
        first_leaf: PageId,
        leaves: usize,
    ) -> Result<()> {
        let mut page = self.write(page)?;
        cells.write_as(self.rules, Header::OVERFLOW, cells.all(), &mut page);
        page.set_group(first_leaf, leaves);
        Ok(())
    }
}
