//! One insert or remove: down to the leaf, the change, and back up.
//!
//! An update makes attempts, each under a `Plan` that says how much to latch. The first latches
//! only the leaf. An attempt that finds it holds too little has not touched the entry yet, and
//! names the next plan. `descent` has an example, and `docs/latching.md` says why it cannot deadlock.

mod append;
pub(crate) mod bookmark;
mod descent;
mod entry;
mod rebalance;

use latewood_pager::{Operation, Writers};

pub(crate) use descent::{hold_path, prepare_path};
pub use entry::Mode;
pub(crate) use entry::cut_leaf;
pub(crate) use rebalance::{climb, rebalance};

use crate::blob::Blob;
use crate::descriptor::Descriptor;
use crate::error::Result;
use crate::lookup;
use crate::node::Payload;
use crate::policy::Axes;
use crate::report::Report;
use crate::steps::{Edit, Latched, Outcome, Path, Plan};
use append::append;
use descent::{Arrival, Top, approach, descend, reach_a_safe_node};
use entry::{Attempt, Change, Old, change_in_place};

/// Stores an entry that is within the limits. The caller keeps the count of entries.
#[inline]
pub(crate) fn insert(
    op: &Operation,
    tree: &Descriptor,
    axes: &Axes,
    key: &[u8],
    value: &[u8],
    mode: Mode,
    old: Option<&mut Vec<u8>>,
) -> Result<Report> {
    let mut old = Old::new(old);
    let may_waste_blob = mode == Mode::IfAbsent && tree.may_need_blob(key.len(), value.len());
    // Writing a blob only to free it again would be costly.
    if may_waste_blob && let Some(found) = lookup::get(tree, op, key)? {
        old.note(op, Some(found.stored()))?;
        return Ok(Report::found());
    }

    let mut reference = Vec::new();
    let cell = tree.prepare_cell(op, key, value, &mut reference)?;
    if op.writers() == Writers::One && append(op, tree, cell)? == Outcome::Done {
        return Ok(Report::appended());
    }
    let report = apply(op, tree, axes, key, Change::Put(cell, mode), old)?;
    if report.existed && may_waste_blob && cell.value.is_blob {
        // Another thread got there first.
        Blob::new(&reference, tree.root, &tree.blobs).free(op)?;
    }
    Ok(report)
}

/// Stores an entry whose value has been written already. The caller keeps the count of entries.
pub(crate) fn insert_blob(
    op: &Operation,
    tree: &Descriptor,
    axes: &Axes,
    key: &[u8],
    reference: &[u8],
) -> Result<Report> {
    let cell = tree.cell(key, Payload { bytes: reference, is_blob: true });
    apply(op, tree, axes, key, Change::Put(cell, Mode::Replace), Old::new(None))
}

/// Gives an entry another reference to the blob that it has.
pub(crate) fn repoint(
    op: &Operation,
    tree: &Descriptor,
    axes: &Axes,
    key: &[u8],
    reference: &[u8],
) -> Result<()> {
    let cell = tree.cell(key, Payload { bytes: reference, is_blob: true });
    change_entry(op, tree, axes, key, &Change::Put(cell, Mode::Replace), &mut Old::new(None))
        .map(drop)
}

/// Removes an entry. The caller keeps the count of entries.
#[inline]
pub(crate) fn remove(
    op: &Operation,
    tree: &Descriptor,
    axes: &Axes,
    key: &[u8],
    old: Option<&mut Vec<u8>>,
) -> Result<Report> {
    apply(op, tree, axes, key, Change::Remove, Old::new(old))
}

#[inline]
fn apply(
    op: &Operation,
    tree: &Descriptor,
    axes: &Axes,
    key: &[u8],
    change: Change,
    mut old: Old,
) -> Result<Report> {
    let report = change_entry(op, tree, axes, key, &change, &mut old)?;
    // The latches are gone, and nothing leads to the blob any more.
    if let Some(blob) = old.blob
        && !matches!(change, Change::Put(_, Mode::IfAbsent))
    {
        blob.of(&tree.blobs).free(op)?;
    }
    Ok(report)
}

#[inline]
fn change_entry(
    op: &Operation,
    tree: &Descriptor,
    axes: &Axes,
    key: &[u8],
    change: &Change,
    old: &mut Old,
) -> Result<Report> {
    let mut edit = Edit::new(op, tree);
    edit.plan = axes.needs.first_plan(matches!(change, Change::Remove));
    let before = edit.finger;
    let finger = match first_attempt(&mut edit, axes, key, change, old)? {
        Attempt::Done => before.moved_to(edit.finger, tree.root),
        Attempt::Retry(plan) => {
            let finger = before.lifted_from(edit.finger);
            retry(&mut edit, axes, plan, key, change, old)?;
            finger
        }
    };
    if axes.needs.may_skip_descents && edit.is_alone() {
        tree.finger.put(finger);
    }
    edit.report.existed = old.existed;
    Ok(edit.finish())
}

/// Makes attempts, starting with `plan`, until one holds enough.
#[inline(never)]
fn retry(
    edit: &mut Edit,
    axes: &Axes,
    plan: Plan,
    key: &[u8],
    change: &Change,
    old: &mut Old,
) -> Result<()> {
    let mut outcome = Attempt::Retry(plan);
    while let Attempt::Retry(plan) = outcome {
        edit.plan = plan;
        reach_a_safe_node(edit, axes, key)?;
        outcome = attempt_from_root(edit, axes, key, change, old)?;
    }
    Ok(())
}

/// Starts at the finger's leaf if the key belongs there, and else at the root.
#[inline(always)]
fn first_attempt(
    edit: &mut Edit,
    axes: &Axes,
    key: &[u8],
    change: &Change,
    old: &mut Old,
) -> Result<Attempt> {
    let finger = edit.finger;
    if let Some(leaf) = finger.leaf.filter(|_| finger.is_steady && edit.is_alone()) {
        let mut leaf = edit.latch_node(leaf, Some(0))?;
        if let Some(found) = finger.search(&leaf.node(), key) {
            return match change_in_place(edit, &mut leaf, found, *change, old)? {
                Outcome::Done => Ok(Attempt::Done),
                Outcome::Declined => change_below(edit, axes, leaf, key, change, old),
            };
        }
    }
    attempt_from_root(edit, axes, key, change, old)
}

#[inline(never)]
fn attempt_from_root(
    edit: &mut Edit,
    axes: &Axes,
    key: &[u8],
    change: &Change,
    old: &mut Old,
) -> Result<Attempt> {
    match approach(edit, axes, key)? {
        Top::Retry(plan) => Ok(Attempt::Retry(plan)),
        Top::Interior(top) => change_below(edit, axes, top, key, change, old),
        Top::Leaf(mut leaf, found) => {
            match change_in_place(edit, &mut leaf, found, *change, old)? {
                Outcome::Done => Ok(Attempt::Done),
                Outcome::Declined => change_below(edit, axes, leaf, key, change, old),
            }
        }
    }
}

/// The rest of an attempt that may need more than a leaf: down from its `top` node, and back up.
#[inline(never)]
fn change_below<'o>(
    edit: &mut Edit<'o>,
    axes: &Axes,
    top: Latched<'o>,
    key: &[u8],
    change: &Change,
    old: &mut Old,
) -> Result<Attempt> {
    let mut path = Path::new();
    path.push(top);
    match descend(edit, axes, key, &mut path)? {
        Arrival::Retry(plan) => return Ok(Attempt::Retry(plan)),
        Arrival::Leaf(found) => {
            let attempt = entry::change_leaf(edit, axes, &mut path, key, found, *change, old)?;
            if let Attempt::Retry(_) = attempt {
                return Ok(attempt);
            }
        }
        Arrival::Interior { depth, index } => {
            entry::change_interior(edit, axes, &mut path, depth, index, *change, old)?
        }
    }
    rebalance(edit, axes, &mut path).map(|()| Attempt::Done)
}
