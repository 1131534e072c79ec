//! The restructuring step, second half: writing a window's portions, and posting their separators to
//! the parent. [`window`](super::window) has an example.

use std::cmp::Ordering;
use std::ops::Range;

use latewood_pager::{Counter, PageMut};

use super::splice::{replace, set_child, set_flag, splice};
use super::window::Window;
use super::{Edit, Latched, Outcome, Overfull, Side, group, overflow, pending};
use crate::deal::{Dealer, Portions, Style};
use crate::error::Result;
use crate::node::Link;
use crate::rules::Rules;
use crate::run::Run;

/// What the parent learns of the portions.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Posting {
    All,
    /// The split between the last two portions stays pending, and the parent is flagged.
    LastPending,
}

/// Deals a window over the fewest pages that will do, but no fewer than `least`, and stores it.
/// Returns the number of pages.
pub(crate) fn redeal<'o>(
    edit: &mut Edit<'o>,
    parent: &mut Latched<'o>,
    window: Window<'o>,
    least: usize,
    style: Style,
) -> Result<usize> {
    let dealer = Dealer::new(&window.run, edit.rules);
    let portions = dealer.deal_at_least(least, style).ok_or_else(|| window.undealable())?;
    // If a pending split's extra page is still needed, the parent still has no room for its key.
    let stays_pending =
        portions.len() > window.children.len() && portions.len() == window.node_pages();
    match stays_pending.then(|| dealer.for_pending_split().deal(portions.len(), style)).flatten() {
        Some(pending) => store(edit, parent, window, &pending, Posting::LastPending)?,
        None => store(edit, parent, window, &portions, Posting::All)?,
    }
    Ok(portions.len())
}

/// The separators that the parent would get, without their children.
pub(crate) fn separators(
    rules: &Rules,
    run: &Run,
    portions: &[Range<usize>],
    posting: Posting,
) -> Run {
    let mut separators = Run::new(run.level + 1);
    let count = portions.len() - 1 - usize::from(posting == Posting::LastPending);
    portions[..count].iter().for_each(|portion| separators.push(run.separator(rules, portion.end)));
    separators
}

/// Writes each portion to a page, and puts the new separators in the parent in place of the old.
pub(crate) fn store<'o>(
    edit: &mut Edit<'o>,
    parent: &mut Latched<'o>,
    mut window: Window<'o>,
    portions: &Portions,
    posting: Posting,
) -> Result<()> {
    if write_portions(edit, &mut window, portions, posting)? == Outcome::Declined {
        return Ok(());
    }
    if window.run.level == 1 && edit.rules.wiring.has_groups() {
        group::end_between_parents(edit, &window.run, portions)?;
    }
    post(edit, parent, &window, portions, posting)
}

/// Puts the last cell of an overfull `leaf` in a new one after it, which the parent gets with this
/// `separator`. That cell must be all that the leaf's page lacks, so the page stays as it is.
pub(crate) fn append_leaf<'o>(
    edit: &mut Edit<'o>,
    parent: &mut Latched<'o>,
    leaf: &Overfull,
    mut separator: Run,
) -> Result<()> {
    // The leaf itself is looked at once more, when the new one is full.
    if let Some(behind) = parent.sibling(Side::Left) {
        edit.op.note_finished(parent.child(behind))?;
    }
    let (mut page, len) = (edit.op.allocate()?, leaf.run.len());
    leaf.run.write(edit.rules, len - 1..len, &mut edit.write(&mut page)?);
    edit.tree.replace_leaves(1, 2);
    edit.op.count(Counter::Splits, 1);
    separator.set_child(1, Some(page.id()));
    splice(edit, parent, parent.index..parent.index, separator.cells(0..1))
}

/// Stores a window of two cousins as two portions. The separator between them is in their `anchor`.
pub(crate) fn store_cousins<'o>(
    edit: &mut Edit<'o>,
    anchor: &mut Latched<'o>,
    mut window: Window<'o>,
    portions: &Portions,
) -> Result<Outcome> {
    let outcome = write_portions(edit, &mut window, portions, Posting::All)?;
    if outcome == Outcome::Done {
        let separator = window.run.separator(edit.rules, portions[0].end);
        replace(edit, anchor, window.children.start, separator)?;
    }
    Ok(outcome)
}

/// Where a run of entries goes in leaves that have overflow pages.
pub(crate) struct Grouping {
    /// The cells of each leaf.
    pub(crate) leaves: Portions,
    /// For each leaf, the end of the cells that stay in its own page.
    pub(crate) kept_ends: Vec<usize>,
    /// The leaves of each overflow page. A leaf in none of them must keep all its cells.
    pub(crate) groups: Vec<Range<usize>>,
}

impl Grouping {
    /// The cells of one group's overflow page.
    pub(crate) fn overflow_of(&self, run: &Run, group: Range<usize>) -> Run {
        let mut overflow = Run::new(0);
        let cells = group.flat_map(|leaf| run.cells(self.kept_ends[leaf]..self.leaves[leaf].end));
        cells.for_each(|cell| overflow.push(cell));
        overflow
    }
}

/// Stores a window of leaves as groups.
pub(crate) fn store_groups<'o>(
    edit: &mut Edit<'o>,
    parent: &mut Latched<'o>,
    mut window: Window<'o>,
    grouping: &Grouping,
) -> Result<()> {
    let Grouping { leaves, kept_ends, groups } = grouping;
    count(edit, &window, leaves.len());
    resize(edit, &mut window, leaves.len() + groups.len())?;
    let (leaf_pages, overflow_pages) = window.pages.split_at_mut(leaves.len());
    for (group, page) in groups.iter().zip(&mut *overflow_pages) {
        let cells = grouping.overflow_of(&window.run, group.clone());
        overflow::write_page(edit, page, &cells, leaf_pages[group.start].id(), group.len())?;
    }
    for (leaf, page) in leaf_pages.iter_mut().enumerate() {
        let mut page = edit.write(page)?;
        window.run.write(edit.rules, leaves[leaf].start..kept_ends[leaf], &mut page);
        if let Some(group) = groups.iter().position(|group| group.contains(&leaf)) {
            let has_keys = kept_ends[leaf] < leaves[leaf].end;
            page.set_link(Link::Overflow { page: overflow_pages[group].id(), has_keys });
        }
    }
    post(edit, parent, &window, leaves, Posting::All)
}

/// Writes the portions that differ from their pages. It declines if none does.
fn write_portions<'o>(
    edit: &mut Edit<'o>,
    window: &mut Window<'o>,
    portions: &Portions,
    posting: Posting,
) -> Result<Outcome> {
    let unchanged = |(page, portion)| window.is_unchanged(page, portion);
    if portions.len() == window.pages.len() && portions.iter().enumerate().all(unchanged) {
        return Ok(Outcome::Declined);
    }
    count(edit, window, portions.len());
    resize(edit, window, portions.len())?;
    for promotion in std::mem::take(&mut window.promotions) {
        promotion.finish(edit)?;
    }
    window.entrance.take().map(PageMut::free).transpose()?;
    for (index, portion) in portions.iter().enumerate() {
        if !window.is_unchanged(index, portion) {
            window.run.write(
                edit.rules,
                portion.clone(),
                &mut edit.write(&mut window.pages[index])?,
            );
        }
    }
    if posting == Posting::LastPending {
        let halves = window.pages.last_chunk_mut().expect("a split has two halves");
        let left = portions[portions.len() - 2].clone();
        window.entrance = pending::join(edit, &window.run, left, halves)?;
    }
    Ok(Outcome::Done)
}

/// Allocates or frees pages at the end of the window until it has this many.
fn resize<'o>(edit: &Edit<'o>, window: &mut Window<'o>, pages: usize) -> Result<()> {
    while window.pages.len() < pages {
        window.pages.push(edit.op.allocate()?);
    }
    Ok(window.pages.drain(pages..).try_for_each(PageMut::free)?)
}

/// Tells the parent that portion `i` of the window's run is now on its page `i`. If the window has an
/// entrance, that stands for the last two.
fn post<'o>(
    edit: &mut Edit<'o>,
    parent: &mut Latched<'o>,
    window: &Window<'o>,
    portions: &[Range<usize>],
    posting: Posting,
) -> Result<()> {
    let mut separators = separators(edit.rules, &window.run, portions, posting);
    let last = separators.len();
    let child = |index| {
        window.entrance.as_ref().filter(|_| index == last).unwrap_or(&window.pages[index]).id()
    };
    (1..=last).for_each(|index| separators.set_child(index, Some(child(index))));
    let (first, old) = (window.children.start, window.children.start..window.children.end - 1);
    set_child(edit, parent, first, child(0))?;
    if !old.is_empty() || last > 0 {
        splice(edit, parent, old, separators.cells(separators.all()))?;
    }
    let flag = match posting {
        Posting::LastPending => Some(first + last),
        Posting::All => parent.flag().filter(|&index| index != first),
    };
    set_flag(edit, parent, flag)
}

/// Records that the window's nodes are now on `after` pages.
fn count(edit: &Edit, window: &Window, after: usize) {
    let before = window.node_pages();
    if window.run.level == 0 {
        edit.tree.replace_leaves(before, after);
    }
    let counter = match after.cmp(&before) {
        Ordering::Greater => Counter::Splits,
        Ordering::Less => Counter::Merges,
        Ordering::Equal => Counter::Redistributions,
    };
    edit.op.count(counter, after.abs_diff(before).max(1) as u64);
}
