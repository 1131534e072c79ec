//! Sharing between leaves: Knuth's B*-tree, wider windows, and the shortcuts of `dense`.
//!
//! A full leaf first deals its keys evenly with its siblings. Only when the whole window is full
//! does it gain a page, so `w` full leaves become `w + 1` that are each `w / (w + 1)` full.
//!
//! ```text
//!   [####+] [##  ]   ->   [### ] [####]
//!   [####+] [####]   ->   [### ] [### ] [### ]        window=2: two into three
//! ```
//!
//! With `bound=two-thirds` deletes keep that up, by merging three leaves into two.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::{Parent, Threshold};
use crate::deal::{Dealer, Pieces, Style};
use crate::edit::{Draft, Edit, Frame, Posting, Window};
use crate::error::Result;
use crate::report::Case;
use crate::run::Run;

/// `dense` adds a page rather than fill a window beyond this, which would soon be dealt again.
const FULLEST_SHARE: f64 = 0.98;
/// It also leaves each page room for one more cell, if a page takes this many and so can spare it.
const CELLS_TO_SPARE_ONE: usize = 16;
/// `dense` merges two nodes early only if that leaves an eighth of the page free, and two cells.
const ROOM_AFTER_MERGE: usize = 8;

/// Where in its leaf a new key goes.
#[derive(Clone, Copy)]
pub(crate) struct Landing {
    pub(crate) keys_below: usize,
    pub(crate) keys_above: usize,
}

/// The end towards which keys seem to be running.
#[derive(Clone, Copy)]
enum Edge {
    Low = 1,
    High = 2,
}

impl Landing {
    /// A key at an end of its leaf may be part of a sorted run. So may one in the outer half of a
    /// parent's outermost leaf, which is where nearly sorted keys land, such as timestamps.
    fn edge(self, parent: &Frame) -> Option<Edge> {
        let Landing { keys_below, keys_above } = self;
        if keys_above == 0 || parent.slot == parent.len() && keys_above < keys_below {
            Some(Edge::High)
        } else if keys_below == 0 || parent.slot == 0 && keys_below < keys_above {
            Some(Edge::Low)
        } else {
            None
        }
    }
}

impl<'o> Edit<'o> {
    /// Shares the overfull leaf at the parent's slot with its siblings. Says `false`, having changed
    /// nothing, if it has none or the parent cannot take the new separators.
    pub(crate) fn share(&mut self, parent: &mut Frame<'o>, draft: &Draft) -> Result<bool> {
        let (slots, style) = self.sorted_run(parent).unwrap_or_else(|| {
            let width = self.rules.policy.window();
            (around(parent, (width - 1) / 2, width), Style::Even)
        });
        if slots.len() == 1 && style == Style::Even {
            return Ok(false);
        }
        let fullest = self.fullest_share(draft, style);
        if fullest < 1.0 && self.share_in_place(parent, slots.clone(), draft, fullest)? {
            return Ok(true);
        }
        let window = self.gather(parent, slots, Some(draft))?;
        let Some((pieces, posting)) = self.deal_shared(parent, &window, style, fullest) else {
            return Ok(false);
        };
        self.report.note(match style {
            Style::Even if pieces.len() == window.node_pages() => Case::Share,
            Style::Even => Case::ShareAndSplit,
            _ => Case::SortedRun,
        });
        if posting == Posting::LastAsPair {
            self.report.note(Case::InsertV);
        }
        self.store(parent, window, &pieces, posting)?;
        Ok(true)
    }

    /// How full a share may leave a page before the window gains one.
    fn fullest_share(&self, draft: &Draft, style: Style) -> f64 {
        let policy = &self.rules.policy;
        if !policy.takes_shortcuts() || style != Style::Even || policy.bound == Threshold::TwoThirds
        {
            return 1.0;
        }
        let cells = draft.run.len();
        let can_spare_one = policy.order.is_none() && cells > CELLS_TO_SPARE_ONE;
        if can_spare_one { FULLEST_SHARE.min(1.0 - 1.0 / cells as f64) } else { FULLEST_SHARE }
    }

    /// The common share of `dense`, which adds no page and moves few cells.
    fn share_in_place(
        &mut self,
        parent: &mut Frame<'o>,
        slots: Range<usize>,
        draft: &Draft,
        fullest: f64,
    ) -> Result<bool> {
        if self.rules.policy.order.is_some() || self.rules.promotes(0) {
            return Ok(false);
        }
        let fullest = (self.rules.space as f64 * fullest) as usize;
        let planned = self.plan_slide(parent, slots.clone(), draft, fullest)?;
        let Some(slide) =
            planned.filter(|slide| self.parent_takes(parent, &slots, &slide.separators))
        else {
            return Ok(false);
        };
        self.report.note(Case::Share);
        self.slide(parent, slide).map(|()| true)
    }

    fn deal_shared(
        &self,
        parent: &Frame,
        window: &Window,
        style: Style,
        fullest: f64,
    ) -> Option<(Pieces, Posting)> {
        let parent_takes = |pieces: &Pieces, posting| {
            self.parent_takes(parent, &window.slots, &self.separators(&window.run, pieces, posting))
        };
        let dealer = Dealer::new(&window.run, self.rules).filling(fullest);
        let (pages, same) = (window.node_pages(), dealer.deal(window.node_pages(), style));
        let dealer = dealer.filling(1.0);
        let pieces = same.or_else(|| dealer.deal_at_least(pages + 1, style))?;
        if parent_takes(&pieces, Posting::All) {
            return Some((pieces, Posting::All));
        }
        if !self.defers_splits() || parent.is_half || pieces.len() == pages {
            return None;
        }
        let pieces = dealer.for_pair().deal(pieces.len(), style)?;
        parent_takes(&pieces, Posting::LastAsPair).then_some((pieces, Posting::LastAsPair))
    }

    /// Whether the parent can have these separators, given the ancestors that the attempt holds.
    fn parent_takes(&self, parent: &Frame, slots: &Range<usize>, separators: &Run) -> bool {
        if self.plan.may_shrink {
            return true;
        }
        let old = slots.start..slots.end - 1;
        let Some((keys, bytes)) = parent.size_after(self.rules, old, separators) else {
            return self.rules.policy.parent == Parent::Eager;
        };
        // Shorter separators must not starve it, since nothing would repair it now.
        bytes >= parent.node().used()
            || keys >= self.rules.minimum(1).keys
            || parent.id() == self.tree.root
            || bytes >= self.rules.guaranteed_weight(1, self.tree.largest_cell(1))
    }

    /// When two full leaves in a row overflow at the same end, keys are arriving in order. The leaf
    /// then fills the sibling that they have passed, and leaves all the room where they are going.
    fn sorted_run(&self, parent: &Frame) -> Option<(Range<usize>, Style)> {
        if !self.rules.policy.takes_shortcuts() {
            return None;
        }
        let edge = self.landing.and_then(|landing| landing.edge(parent));
        let code = edge.map_or(0, |edge| edge as u8);
        if code != self.tree.last_edge.load(Relaxed) {
            self.tree.last_edge.store(code, Relaxed);
            return None;
        }
        Some(match edge? {
            Edge::High => (around(parent, 1, 2), Style::PackLeft),
            Edge::Low => (around(parent, 0, 2), Style::PackRight),
        })
    }

    /// Without an order, `dense` merges whenever the result has room to spare: a shift would leave
    /// two sparse pages, and have to be repeated sooner.
    pub(crate) fn merges_early(&self, run: &Run) -> bool {
        let rules = self.rules;
        let room = (rules.space / ROOM_AFTER_MERGE).max(2 * self.tree.largest_cell(run.level));
        rules.policy.takes_shortcuts()
            && rules.policy.order.is_none()
            && run.size(rules, run.all()) + room <= rules.space
    }

    /// Repairs the leaf at the parent's slot with both of its siblings, as two leaves if need be.
    pub(crate) fn merge_three(&mut self, parent: &mut Frame<'o>) -> Result<()> {
        let window = self.gather(parent, around(parent, 1, 3), None)?;
        let stay_three = Dealer::new(&window.run, self.rules).has_enough_for(3);
        let pages = self.redeal(parent, window, if stay_three { 3 } else { 2 }, Style::Even)?;
        self.report.note(if pages == 2 { Case::MergeThree } else { Case::Shift });
        Ok(())
    }
}

/// Up to `width` slots that include the parent's own, with `before` of them on its left if possible.
fn around(parent: &Frame, before: usize, width: usize) -> Range<usize> {
    let width = width.min(parent.children());
    let start = parent.slot.saturating_sub(before).min(parent.children() - width);
    start..start + width
}
