//! Knuth's B*-tree ("The Art of Computer Programming", volume 3), for leaves, with wider windows.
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
//!
//! Knuth's tree treats every level so, may try the other sibling before it splits, and lets the root
//! grow to four thirds of a node. Here interior nodes split plainly, and the window is fixed.

use std::ops::Range;

use super::axes::{Axes, Axis, FullAxis, LEAST_ORDER, Needs, merge_two};
use super::dense;
use super::settings::{PLAIN, Preset, Settings, Threshold};
use crate::deal::{Dealer, Portions, Style};
use crate::error::Result;
use crate::node::Link;
use crate::report::Case;
use crate::rules::Rules;
use crate::run::Run;
use crate::steps::store::{Posting, append_leaf, redeal, separators, store};
use crate::steps::window::{Window, gather};
use crate::steps::{Edit, Latched, Outcome, Overfull, slide};

pub(super) const PRESET: Preset = Preset {
    name: "bstar",
    summary: "shares with a sibling, splits two leaves into three",
    full: "share",
    settings: Settings { bound: Threshold::TwoThirds, ..PLAIN.settings },
    ..PLAIN
};

pub(super) struct Share;

impl Axis for Share {
    fn name(&self) -> &'static str {
        "share"
    }

    fn declare(&self, settings: &Settings, _rules: &mut Rules, needs: &mut Needs) {
        needs.window = settings.window();
    }

    fn least_order(&self, axes: &Axes) -> (usize, &'static str) {
        if axes.settings.bound != Threshold::TwoThirds {
            return LEAST_ORDER;
        }
        (
            5 + usize::from(axes.parent.splits_early()),
            "merging three leaves needs parents with three children",
        )
    }
}

impl FullAxis for Share {
    fn shares(&self) -> bool {
        true
    }

    fn relieve<'o>(
        &self,
        edit: &mut Edit<'o>,
        axes: &Axes,
        parent: &mut Latched<'o>,
        leaf: &Overfull,
    ) -> Result<()> {
        match share(edit, axes, parent, leaf)? {
            Outcome::Done => Ok(()),
            Outcome::Declined => axes.parent.split(edit, parent, Some(leaf)),
        }
    }

    fn merge<'o>(
        &self,
        edit: &mut Edit<'o>,
        axes: &Axes,
        parent: &mut Latched<'o>,
        window: Window<'o>,
    ) -> Result<()> {
        let keeps_two_thirds = axes.settings.bound == Threshold::TwoThirds && window.run.level == 0;
        if !keeps_two_thirds || parent.children() == 2 {
            return merge_two(edit, parent, window);
        }
        drop(window);
        let window = gather(edit, parent, parent.children_around(1, 3), None)?;
        let stay_three = Dealer::new(&window.run, edit.rules).has_enough_for(3);
        let pages = redeal(edit, parent, window, if stay_three { 3 } else { 2 }, Style::Even)?;
        edit.note(if pages == 2 { Case::MergeThree } else { Case::Shift });
        Ok(())
    }

    fn least_keys(&self, axes: &Axes, rules: &Rules, _link: Link, is_one_of_two: bool) -> usize {
        // A root leaf has no sibling, so it splits into halves.
        if is_one_of_two && axes.settings.bound == Threshold::TwoThirds {
            rules.max_keys / 2
        } else {
            rules.leaf_minimum.keys
        }
    }
}

/// Shares an overfull leaf with its siblings. It declines if there are none, or if the parent
/// cannot take the new separators.
fn share<'o>(
    edit: &mut Edit<'o>,
    axes: &Axes,
    parent: &mut Latched<'o>,
    leaf: &Overfull,
) -> Result<Outcome> {
    let (settings, width) = (&axes.settings, axes.needs.window);
    let is_rising = dense::note_append(edit, settings, parent, leaf);
    let (children, style, fullest) = match dense::pack_sorted_keys(edit, settings, parent, leaf)? {
        Some((children, style)) => (children, style, 1.0),
        None if parent.children() == 1 => return Ok(Outcome::Declined),
        None => {
            let children = parent.children_around((width - 1) / 2, width);
            (children, Style::Even, dense::fullest_share(settings, leaf))
        }
    };
    // The sibling behind is in the window if it has room, and is then filled first.
    if is_rising && children.len() == 1 && append(edit, axes, parent, leaf)? == Outcome::Done {
        return Ok(Outcome::Done);
    }
    // A slide only comes close to even, so it needs some headroom.
    if fullest < 1.0
        && share_by_sliding(edit, axes, parent, children.clone(), leaf, fullest)? == Outcome::Done
    {
        return Ok(Outcome::Done);
    }
    let window = gather(edit, parent, children, Some(leaf))?;
    let Some((portions, posting)) = deal(edit, axes, parent, &window, style, fullest) else {
        return Ok(Outcome::Declined);
    };
    edit.note(match style {
        Style::Even if portions.len() == window.node_pages() => Case::Share,
        Style::Even => Case::ShareAndSplit,
        Style::PackLeft | Style::PackRight => Case::SortedKeys,
    });
    if posting == Posting::LastPending {
        edit.note(Case::InsertV);
    }
    store(edit, parent, window, &portions, posting).map(|()| Outcome::Done)
}

/// Gives the last key of `leaf` a leaf of its own, if the parent can take one more.
fn append<'o>(
    edit: &mut Edit<'o>,
    axes: &Axes,
    parent: &mut Latched<'o>,
    leaf: &Overfull,
) -> Result<Outcome> {
    let len = leaf.run.len();
    let separator = separators(edit.rules, &leaf.run, &[0..len - 1, len - 1..len], Posting::All);
    if !parent_takes(edit, axes, parent, &(parent.index..parent.index + 1), &separator) {
        return Ok(Outcome::Declined);
    }
    edit.note(Case::SortedKeys);
    append_leaf(edit, parent, leaf, separator).map(|()| Outcome::Done)
}

/// The most common share, which adds no page and moves few cells.
fn share_by_sliding<'o>(
    edit: &mut Edit<'o>,
    axes: &Axes,
    parent: &mut Latched<'o>,
    children: Range<usize>,
    leaf: &Overfull,
    fullest: f64,
) -> Result<Outcome> {
    if edit.rules.has_order() || edit.rules.promotes(0) {
        return Ok(Outcome::Declined);
    }
    let fullest = (edit.rules.space as f64 * fullest) as usize;
    match slide::plan(edit, parent, children.clone(), leaf, fullest)? {
        Some(slide) if parent_takes(edit, axes, parent, &children, &slide.separators) => {
            edit.note(Case::Share);
            slide::carry_out(edit, parent, slide).map(|()| Outcome::Done)
        }
        _ => Ok(Outcome::Declined),
    }
}

/// Deals a window over its own pages if none is then above `fullest`, and else over more.
fn deal(
    edit: &Edit,
    axes: &Axes,
    parent: &Latched,
    window: &Window,
    style: Style,
    fullest: f64,
) -> Option<(Portions, Posting)> {
    let is_taken = |portions: &Portions, posting| {
        let separators = separators(edit.rules, &window.run, portions, posting);
        parent_takes(edit, axes, parent, &window.children, &separators)
    };
    let dealer = Dealer::new(&window.run, edit.rules).filling(fullest);
    let (pages, same) = (window.node_pages(), dealer.deal(window.node_pages(), style));
    let dealer = dealer.filling(1.0);
    let portions = same.or_else(|| dealer.deal_at_least(pages + 1, style))?;
    if is_taken(&portions, Posting::All) {
        return Some((portions, Posting::All));
    }
    let can_be_flagged = edit.rules.wiring.has_pending_splits() && !parent.is_half;
    if !can_be_flagged || portions.len() == pages {
        return None;
    }
    let portions = dealer.for_pending_split().deal(portions.len(), style)?;
    is_taken(&portions, Posting::LastPending).then_some((portions, Posting::LastPending))
}

/// Whether the parent can have these separators, given the ancestors that the attempt holds.
fn parent_takes(
    edit: &Edit,
    axes: &Axes,
    parent: &Latched,
    children: &Range<usize>,
    separators: &Run,
) -> bool {
    if edit.plan.may_shrink {
        return true;
    }
    let old = children.start..children.end - 1;
    let Some(size) = parent.size_after(edit.rules, old, separators) else {
        return axes.needs.splits_climb;
    };
    // Shorter separators could leave it underfull, and this attempt cannot repair that.
    size.bytes >= parent.node().used()
        || size.keys >= edit.rules.minimum(1).keys
        || edit.is_root(parent)
        || size.bytes >= edit.rules.guaranteed_weight(1, edit.tree.largest_cell(1))
}
