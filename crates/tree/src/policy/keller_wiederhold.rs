//! Keller and Wiederhold, "Concurrent Use of B-trees with Variable-Length Entries": sibling promotion.
//!
//! When a node splits and its parent has no room for the separator, the halves stay a *pair*. The
//! left page keeps the middle key and a link to the right one, and the parent is flagged.
//!
//! ```text
//!      [3 *9]                    the flag names the pair
//!     /   |   \
//!   ..  [4|5]->[6]  ..           5 is the middle key
//! ```
//!
//! A pair takes no more pages than the finished split, and only keys in its right page cost one more
//! read. The next update through the flagged parent promotes the middle key, which may split the
//! parent in its turn. Leaves of the leaf layout need no middle key: one is made when it is wanted.

use super::{Parent, Policy};
use crate::deal::{Dealer, Style};
use crate::edit::{Edit, Frame, Posting, Window};
use crate::error::{Result, damaged};
use crate::lookup::stray_link;
use crate::node::{self, Cell, Kind, Node};
use crate::report::Case;
use crate::run::{Run, shortest_separator};

impl Policy {
    /// Here any update cleans up. Under Manolopoulos's variant only inserts do.
    #[inline]
    pub(crate) fn cleans_up_on_removal(&self) -> bool {
        self.parent == Parent::Promotion
    }
}

impl<'o> Edit<'o> {
    /// Whether this attempt makes a pair where it would otherwise split a parent.
    pub(crate) fn defers_splits(&self) -> bool {
        self.rules.policy.makes_pairs() && !self.plan.may_shrink
    }

    /// Splits the one node of `window` in two, as a pair if the parent has no room.
    pub(crate) fn split_lazily(
        &mut self,
        parent: &mut Frame<'o>,
        window: Window<'o>,
    ) -> Result<()> {
        let dealer = Dealer::new(&window.run, self.rules);
        let mut pieces = dealer.deal(2, Style::Even).ok_or_else(|| window.undealable())?;
        let separator = self.separators(&window.run, &pieces, Posting::All);
        let has_room =
            parent.size_after(self.rules, parent.slot..parent.slot, &separator).is_some();
        if !has_room {
            pieces = dealer.for_pair().deal(2, Style::Even).ok_or_else(|| window.undealable())?;
        }
        self.report.note(match (window.run.level, has_room) {
            (0, true) => Case::InsertIV,
            (0, false) => Case::InsertV,
            (_, true) => Case::InsertI,
            (_, false) => Case::InsertII,
        });
        self.store(
            parent,
            window,
            &pieces,
            if has_room { Posting::All } else { Posting::LastAsPair },
        )
    }

    /// The cell that a pair's parent lacks: the middle key, with the right page as its child.
    pub(crate) fn middle_key(&self, left: &Frame) -> Result<Run> {
        let node = left.node();
        let link = node.link().ok_or_else(|| stray_link(left.id()))?;
        let mut middle = Run::new(node.level() + 1);
        if left.has_middle {
            middle.extend_from_node(&node, node.count() - 1..node.count());
            middle.set_child(1, Some(link));
            return Ok(middle);
        }
        let page = node::read(self.op, link, Kind::Node, Some(0))?;
        let right = Node::new(&page);
        if right.count() == 0 {
            return Err(damaged(link, "it has no keys, and is not the root"));
        }
        let (below, above) = (node.key(node.count() - 1), right.key(0));
        middle.push(Cell { child: Some(link), ..shortest_separator(&below, &above) });
        Ok(middle)
    }

    /// Makes the left page of a pair a plain node, once its parent has the middle key.
    pub(crate) fn unlink(&mut self, left: &mut Frame<'o>) -> Result<()> {
        let cells = left.len()..left.node().count();
        let mut page = self.write(&mut left.page)?;
        page.splice(cells, std::iter::empty());
        page.set_link(None);
        Ok(())
    }

    /// Moves the middle key of a node's pair into the node, if it fits or `may_overflow`.
    pub(crate) fn promote(&mut self, frame: &mut Frame<'o>, may_overflow: bool) -> Result<bool> {
        let Some(slot) = frame.flag() else { return Ok(false) };
        let mut left = self.latch_child(frame, slot)?;
        let middle = self.middle_key(&left)?;
        if !may_overflow && frame.size_after(self.rules, slot..slot, &middle).is_none() {
            return Ok(false);
        }
        self.unlink(&mut left)?;
        self.splice(frame, slot..slot, middle.cells(middle.all()))?;
        self.set_flag(frame, None)?;
        Ok(true)
    }
}
