//! Going down to a key: shared latches above the plan's top level, exclusive ones from there on.
//!
//! Here nodes hold three keys, parents split eagerly, and 14 is inserted:
//!
//! ```text
//!   level 2          [20]                 attempt   shared   exclusive
//!                   /    \                1         [20] A   B            B is full
//!   level 1   A [4 8 11]  ..              look      [20] A                so is A
//!                       \                 2                  [20] A B     B and A split
//!   level 0        B [11 12 13]
//! ```
//!
//! A node is *safe* if nothing that happens below it can change its parent. Between the attempts,
//! a look under shared latches finds the lowest safe node, here the root; had A had room it would
//! have been A. An attempt also lets go of everything above any safe node that it comes to.

use latewood_pager::prefetch_rest;

use crate::dive::gap_down;
use crate::error::Result;
use crate::finger::Finger;
use crate::node::Node;
use crate::policy::{Axes, Needs};
use crate::route::{Hop, gap_for};
use crate::steps::pending::{OnEntry, is_entry_above_halves, latch_child};
use crate::steps::{Edit, Latched, Path, Plan, ROOT_LEVEL, neighbours};

/// How many separators one repair below can add to a node or take from it, apart from those of a
/// window: the pages of three siblings, a pending split and a promoted key, each cut again for its prefix.
const REPAIR_REACH: usize = 8;

pub(super) enum Arrival {
    /// The path ends at the key's leaf, where the key is or would be here.
    Leaf(Result<usize, usize>),
    /// The key is an entry of `path[depth]`. For a removal the path goes on to its predecessor.
    Interior { depth: usize, index: usize },
    /// This plan is needed instead.
    Retry(Plan),
}

/// The first node that an attempt latches exclusively.
pub(super) enum Top<'o> {
    /// The key is or would be here in this leaf.
    Leaf(Latched<'o>, Result<usize, usize>),
    Interior(Latched<'o>),
    /// This plan is needed instead.
    Retry(Plan),
}

/// Latches the way to `key` from the one node in `path` on, and lets go of the nodes that the plan
/// cannot change.
pub(super) fn descend<'o>(
    edit: &mut Edit<'o>,
    axes: &Axes,
    key: &[u8],
    path: &mut Path<'o>,
) -> Result<Arrival> {
    // Where the key was found above the leaves, in the classic layout.
    let mut entry = None;
    loop {
        edit.note_levels_held(path.len());
        let (latched, ancestors) = path.split_last_mut().expect("a path is never empty");
        let node = latched.node();
        if node.is_leaf() {
            let found = node.search(key);
            if edit.plan.is_removal && axes.needs.removals_find_neighbours {
                neighbours::find_all(edit, ancestors)?;
            }
            let interior = entry.map(|(depth, index)| Arrival::Interior { depth, index });
            return Ok(interior.unwrap_or(Arrival::Leaf(found)));
        }
        if needs_preparing(edit, axes, &node) {
            match plan_to_split(edit, axes, latched, ancestors.last()) {
                Some(plan) => return Ok(Arrival::Retry(plan)),
                None => axes.parent.prepare(edit, path)?,
            }
        }

        let depth = path.len() - 1;
        let latched = &mut path[depth];
        let found = latched.node().search(key);
        let hit = found.ok().filter(|_| edit.rules.wiring.has_interior_entries);
        latched.index = hit.unwrap_or(gap_for(found));
        if hit.is_some() && !edit.plan.may_shrink {
            return Ok(Arrival::Retry(axes.needs.shrinking(edit.plan).reaching(latched.level())));
        }
        if entry.is_none() {
            if hit.is_none() && is_entry_above_halves(edit, latched, key)? {
                // The first plan cleans up on its way, which moves the entry into a proper node.
                return Ok(Arrival::Retry(axes.needs.first_plan(edit.plan.is_removal)));
            }
            if is_safe(
                edit,
                &axes.needs,
                &latched.node(),
                latched.index,
                latched.len(),
                latched.is_half,
            ) {
                path.drain(..depth);
            } else if depth == 0 && !edit.is_root(latched) {
                // It has changed since it was looked at.
                return Ok(Arrival::Retry(edit.plan.reaching(latched.level().saturating_add(1))));
            }
            entry = hit.map(|index| (path.len() - 1, index));
        }
        if let Some((depth, index)) = entry.filter(|_| !edit.plan.is_removal) {
            return Ok(Arrival::Interior { depth, index });
        }
        path.push(latch_child(edit, &path[path.len() - 1], key, OnEntry::Stop)?);
    }
}

/// Couples shared latches down to the plan's top level, and latches the node there exclusively.
#[inline(always)]
pub(super) fn approach<'o>(edit: &mut Edit<'o>, axes: &Axes, key: &[u8]) -> Result<Top<'o>> {
    let (plan, wiring) = (edit.plan, &edit.rules.wiring);
    let mut hop = Hop::root(edit.tree.root);
    let (mut above, [mut is_first, mut is_last]) = (None, [true; 2]);
    while hop.level.map_or(plan.top < ROOT_LEVEL, |level| level > plan.top) {
        // The parent's latch goes only once this one is taken.
        let node = Node::new(above.insert(hop.read(edit.pages())?));
        if node.level() <= plan.top {
            // This is the root, whose level we could not know. It is latched again, exclusively.
            above = None;
            break;
        }
        if needs_preparing(edit, axes, &node) {
            return Ok(Top::Retry(plan.reaching(node.level().saturating_add(1))));
        }
        let found = node.search(key);
        let index = gap_for(found);
        // An entry here has to be held to be changed. So has the parent of a pending split, since a
        // change to either half may undo the split.
        if found.is_ok() && wiring.has_interior_entries
            || node.flag() == Some(index) && node.level() - 1 <= plan.top
        {
            return Ok(Top::Retry(axes.needs.shrinking(plan).reaching(node.level())));
        }
        (is_first, is_last) = (is_first & (index == 0), is_last & (index == node.count()));
        hop = match gap_down(wiring, &node, found) {
            Some(gap) => Hop::down(node.child(gap), node.level() - 1),
            None => {
                hop.onward(wiring, &node, index)?.expect("every gap of an interior node leads on")
            }
        };
    }
    let latched = edit.latch_node(hop.id, hop.level)?;
    prefetch_rest(latched.node().bytes());
    drop(above);
    edit.finger = Finger { leaf: Some(hop.id), is_at_end: [is_first, is_last], is_steady: false };
    let node = latched.node();
    Ok(match node.is_leaf().then(|| node.search(key)) {
        Some(found) => Top::Leaf(latched, found),
        None => Top::Interior(latched),
    })
}

/// Raises the edit's plan to the lowest safe node on the way to `key`, so that the next attempt
/// latches no more than it must, and seldom too little. This takes only shared latches.
pub(super) fn reach_a_safe_node(edit: &mut Edit, axes: &Axes, key: &[u8]) -> Result<()> {
    let plan = edit.plan;
    let is_any_node_safe = !plan.may_shrink && !axes.needs.splits_climb;
    if is_any_node_safe || plan.top == 0 || plan.top == ROOT_LEVEL {
        return Ok(());
    }
    let (mut next, mut lowest_safe) = (Some(Hop::root(edit.tree.root)), ROOT_LEVEL);
    let mut above = None;
    while let Some(hop) = next.filter(|hop| hop.level.is_none_or(|level| level >= plan.top)) {
        let page = hop.read(edit.pages())?;
        let node = Node::new(&page);
        let index = gap_for(node.search(key));
        if is_safe(edit, &axes.needs, &node, index, node.count(), hop.is_sideways) {
            lowest_safe = node.level();
        }
        next = hop.onward(&edit.rules.wiring, &node, index)?;
        above = Some(page);
    }
    drop(above);
    edit.plan = plan.reaching(lowest_safe);
    Ok(())
}

/// Holds every node from the root down to `level` on the way to `key`. An entry equal to the key
/// is passed on its right.
pub(crate) fn hold_path<'o>(edit: &Edit<'o>, key: &[u8], level: u8) -> Result<Path<'o>> {
    let (mut path, mut latched) = (Path::new(), edit.latch_root()?);
    loop {
        latched.index = gap_for(latched.node().search(key));
        if latched.level() <= level {
            path.push(latched);
            return Ok(path);
        }
        let child = latch_child(edit, &latched, key, OnEntry::PassRight)?;
        path.push(std::mem::replace(&mut latched, child));
    }
}

/// Has the policy prepare the nodes on the way to `key`, and changes nothing else. It may stop
/// short, but not before it has prepared one that needed it.
pub(crate) fn prepare_path(edit: &mut Edit, axes: &Axes, key: &[u8]) -> Result<()> {
    edit.plan = Plan { may_shrink: false, prepares: true, ..Plan::WHOLE_PATH };
    let mut path = Path::from_iter([edit.latch_root()?]);
    descend(edit, axes, key, &mut path).map(drop)
}

#[inline]
fn needs_preparing(edit: &Edit, axes: &Axes, node: &Node) -> bool {
    edit.plan.prepares && axes.parent.needs_preparing(edit.rules, node)
}

/// The plan that it takes to split `node`, unless the present one will do.
pub(super) fn plan_to_split(
    edit: &Edit,
    axes: &Axes,
    node: &Latched,
    parent: Option<&Latched>,
) -> Option<Plan> {
    let Some(parent) = parent else {
        return (!edit.is_root(node)).then(|| edit.plan.reaching(node.level().saturating_add(1)));
    };
    let can_split = edit.plan.may_shrink || axes.parent.lets_child_split(edit, parent);
    (!can_split).then(|| edit.plan.reaching(ROOT_LEVEL))
}

/// Whether nothing that this attempt does below child `index` of a node can change the node's
/// parent.
fn is_safe(
    edit: &Edit,
    needs: &Needs,
    node: &Node,
    index: usize,
    keys: usize,
    is_half: bool,
) -> bool {
    let can_gain = |cells| edit.can_gain(node, index, keys, cells);
    // Where only the order makes nodes full, separators come and go one at a time.
    let counts_only = edit.tree.counts_only();
    let reach = REPAIR_REACH + needs.window;
    if !edit.plan.may_shrink {
        // One new cell always fits two pages, so a plain split posts exactly one key.
        let gains = if counts_only || needs.window == 0 { 1 } else { reach };
        return !needs.splits_climb || can_gain(gains);
    }
    if is_half || needs.shrinks_with_whole_path {
        return false;
    }
    if !counts_only {
        return edit.can_lose(node, keys, reach) && can_gain(reach);
    }
    // Repairing shared leaves can finish a pending split among them, which posts its separator.
    let may_gain =
        !edit.plan.is_removal || needs.window > 0 && edit.rules.wiring.has_pending_splits();
    edit.can_lose(node, keys, 1) && (!may_gain || can_gain(2))
}
