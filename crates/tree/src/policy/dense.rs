//! The default preset, `dense`. Its full nodes are shared as in `knuth`, and its parents split lazily. This
//! file has the habits that tune those, which come from no paper.
//!
//! | habit | what it does |
//! |---|---|
//! | `packs_sorted_keys` | when keys arrive in order, the leaves that they have passed are left full; at the tree's end no cell moves |
//! | `leaves_headroom` | a window gains a page a little early, since a nearly full one is soon dealt again |
//! | `merges_early` | an underfull node merges if the result has room, since a shift leaves two sparse pages |
//! | `keeps_finger` | while keys go to the same leaf, a lone writer goes straight there |

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::Needs;
use super::settings::{Habits, PLAIN, Preset, Settings, Threshold};
use crate::deal::Style;
use crate::error::Result;
use crate::node::{Cell, Node};
use crate::route::Hop;
use crate::rules::Rules;
use crate::run::Run;
use crate::steps::{Edit, Latched, Overfull, Side};

pub(super) const PRESET: Preset = Preset {
    name: "dense",
    summary: "shares over four leaves, splits parents lazily, packs sorted runs",
    full: "share",
    parent: "lazy",
    settings: Settings { habits: HABITS, ..PLAIN.settings },
    ..PLAIN
};

const HABITS: Habits = Habits {
    packs_sorted_keys: true,
    leaves_headroom: true,
    merges_early: true,
    keeps_finger: true,
    has_most_hysteresis: true,
    window: 4,
};

/// With headroom, a share fills no page beyond this.
const FULLEST_SHARE: f64 = 0.98;
/// It also leaves each page room for one more cell, if a page takes this many and so can spare it.
const CELLS_TO_SPARE_ONE: usize = 16;
/// An early merge must leave an eighth of the page free, and room for two cells.
const ROOM_AFTER_MERGE: usize = 8;

/// So many overfills in a row must come from the tree's highest key before a full leaf is left as it is.
/// Nearly sorted keys seldom do that, and would come back to find no room.
const APPENDS_TO_TRUST: u8 = 6;

/// The end towards which keys seem to be heading. The tree's memo has the last one, or 0.
#[derive(Clone, Copy)]
enum Edge {
    Low = 1,
    High = 2,
}

/// A new key at an end of its leaf may be one of many in order. So may one in the outer half of a
/// parent's outermost leaf, which is where nearly sorted keys land, such as timestamps.
fn edge(parent: &Latched, leaf: &Overfull) -> Option<Edge> {
    let below = leaf.new_entry?;
    let above = leaf.run.len() - 1 - below;
    if above == 0 || parent.index == parent.len() && above < below {
        Some(Edge::High)
    } else if below == 0 || parent.index == 0 && below < above {
        Some(Edge::Low)
    } else {
        None
    }
}

/// Notes how `leaf` overfilled. Returns whether keys are rising so steadily that the new one can start a leaf.
pub(super) fn note_append(
    edit: &Edit,
    settings: &Settings,
    parent: &Latched,
    leaf: &Overfull,
) -> bool {
    let is_appended = settings.habits.packs_sorted_keys
        && settings.bound != Threshold::TwoThirds
        && edit.tree.may_end_sparsely()
        && leaf.new_entry == Some(leaf.run.len() - 1)
        && edit.is_at_last_child(parent);
    let before = edit.tree.appends.load(Relaxed);
    let appends = if is_appended { APPENDS_TO_TRUST.min(before + 1) } else { 0 };
    if appends != before {
        edit.tree.appends.store(appends, Relaxed);
    }
    appends == APPENDS_TO_TRUST
}

/// When two leaves in a row overfill at the same end, keys are arriving in order. This then gives
/// the children and the deal that fill the sibling behind them, and leave all the room ahead.
pub(super) fn pack_sorted_keys(
    edit: &Edit,
    settings: &Settings,
    parent: &Latched,
    leaf: &Overfull,
) -> Result<Option<(Range<usize>, Style)>> {
    if !settings.habits.packs_sorted_keys {
        return Ok(None);
    }
    let edge = edge(parent, leaf);
    let memo = edge.map_or(0, |edge| edge as u8);
    if memo != edit.tree.memo.load(Relaxed) {
        edit.tree.memo.store(memo, Relaxed);
        return Ok(None);
    }
    let (behind, nearest, children, style) = match edge {
        Some(Edge::High) => (Side::Left, 0, parent.children_around(1, 2), Style::PackLeft),
        Some(Edge::Low) => {
            (Side::Right, leaf.run.len() - 1, parent.children_around(0, 2), Style::PackRight)
        }
        None => return Ok(None),
    };
    // Every other time the sibling has been filled already, and dealing it again would change nothing.
    // But a leaf that splits alone leaves two halves, which a bound of two thirds does not allow.
    let is_filled = match parent.sibling(behind).filter(|_| settings.bound != Threshold::TwoThirds)
    {
        Some(sibling) => has_no_room(edit, parent, sibling, leaf.run.cell(nearest))?,
        None => false,
    };
    Ok(Some((if is_filled { parent.index..parent.index + 1 } else { children }, style)))
}

/// Whether the parent's child `index` is a plain leaf, and too full for `cell` by bytes.
fn has_no_room(edit: &Edit, parent: &Latched, index: usize, cell: Cell) -> Result<bool> {
    if parent.flag() == Some(index) || edit.rules.promotes(0) {
        return Ok(false);
    }
    let page = Hop::down(parent.child(index), 0).read(edit.pages())?;
    let leaf = Node::new(&page);
    Ok(leaf.used() + cell.cost(leaf.prefix().len(), false) > edit.rules.space)
}

/// How full an even share may leave a page before the window gains one.
pub(super) fn fullest_share(settings: &Settings, leaf: &Overfull) -> f64 {
    if !settings.habits.leaves_headroom || settings.bound == Threshold::TwoThirds {
        return 1.0;
    }
    let cells = leaf.run.len();
    let can_spare_one = settings.order().is_none() && cells > CELLS_TO_SPARE_ONE;
    if can_spare_one { FULLEST_SHARE.min(1.0 - 1.0 / cells as f64) } else { FULLEST_SHARE }
}

/// Whether two nodes, whose cells are in `run`, merge even if they have keys enough for two.
pub(super) fn merges_early(edit: &Edit, settings: &Settings, run: &Run) -> bool {
    let rules = edit.rules;
    let room = (rules.space / ROOM_AFTER_MERGE).max(2 * edit.tree.largest_cell(run.level));
    settings.habits.merges_early
        && !rules.has_order()
        && run.size(rules, run.all()) + room <= rules.space
}

/// Whether a lone writer may skip descents. It may not if a change to one leaf can reach other pages.
pub(super) fn keeps_finger(settings: &Settings, rules: &Rules, needs: &Needs) -> bool {
    settings.habits.keeps_finger
        && !needs.removals_find_neighbours
        && !rules.wiring.has_overflow_pages()
}
