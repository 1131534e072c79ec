//! The checker: every invariant of a tree and of its policy.
//!
//! The walk itself checks kinds, levels, links and the order of keys between pages.

use latewood_pager::{PageId, ReadPages};

use super::walk::{GroupSeen, Role, Subtree, Visitor, walk};
use crate::blob::BlobChecker;
use crate::descriptor::Descriptor;
use crate::error::{Error, Result, damaged};
use crate::node::{Group, Link, Node, Payload, ensure, validate};
use crate::policy::Axes;
use crate::route::FLAGGED_WITHIN_SPLIT;
use crate::run::Run;
use crate::value::Stored;

struct Checker<'a, P: ?Sized, F> {
    tree: &'a Descriptor,
    axes: &'a Axes,
    pages: &'a P,
    owns: F,
    blobs: BlobChecker,
    entries: u64,
    leaves: u64,
    /// Whether the whole tree is a root and two leaves.
    has_two_leaves: bool,
}

pub(crate) fn check<P, E>(
    tree: &Descriptor,
    axes: &Axes,
    pages: &P,
    owns: impl FnMut(PageId) -> Result<(), E>,
) -> Result<(), E>
where
    P: ReadPages + ?Sized,
    E: From<Error>,
{
    let blobs = BlobChecker::default();
    let mut checker =
        Checker { tree, axes, pages, owns, blobs, entries: 0, leaves: 0, has_two_leaves: false };
    walk(pages, &tree.rules, Subtree::root(tree.root), &mut checker)?;
    let totals = [
        ("entries", checker.entries, tree.len()),
        ("leaves", checker.leaves, tree.leaves().into()),
    ];
    for (what, found, recorded) in totals {
        if found != recorded {
            let cause = format!("its tree has {found} {what}, but its table records {recorded}");
            return Err(damaged(tree.root, cause).into());
        }
    }
    checker.blobs.finish(&tree.blobs, tree.root, pages, &mut checker.owns)
}

impl<P, F, E> Visitor for Checker<'_, P, F>
where
    P: ReadPages + ?Sized,
    F: FnMut(PageId) -> Result<(), E>,
    E: From<Error>,
{
    type Error = E;

    fn node(&mut self, at: &Subtree, node: &Node) -> Result<(), E> {
        if at.role == Role::Root {
            self.has_two_leaves = node.level() == 1 && node.count() == 1;
        }
        self.leaves += u64::from(node.is_leaf());
        let run = Run::of(node);
        let checked = self.check_cells(node, &run).and_then(|()| self.check_marks(at.role, node));
        let checked = checked.map_err(str::to_owned).and_then(|()| self.check_fill(at, node, &run));
        checked.map_err(|cause| damaged(at.hop.id, cause))?;
        if at.role == Role::Entrance {
            self.tree.rules.wiring.halves(at.hop.id, node)?;
        }
        (self.owns)(at.hop.id)
    }

    fn entry(&mut self, _key: &[u8], value: Payload, page: PageId) -> Result<(), E> {
        self.entries += 1;
        if let Stored::Blob(blob) = self.tree.stored(value, page) {
            if !self.tree.blobs.may_exist() {
                return Err(damaged(page, "it has a blob, but its table records none").into());
            }
            self.blobs.visit(blob, self.pages, &mut self.owns)?;
        }
        Ok(())
    }

    fn group(&mut self, group: &GroupSeen, overflow: &Node) -> Result<(), E> {
        self.check_group(group, overflow).map_err(|cause| damaged(group.overflow, cause))?;
        (self.owns)(group.overflow)
    }
}

impl<P: ?Sized, F> Checker<'_, P, F> {
    fn check_cells(&self, node: &Node, run: &Run) -> Result<(), &'static str> {
        // A page that has stayed in memory since it was written has not been validated yet.
        validate(node.bytes())?;
        let (rules, level) = (&self.tree.rules, node.level());
        ensure(rules.truncates_prefix(level) || node.prefix().is_empty(), "it may have no prefix")?;
        ensure(
            run.costs(run.all(), 0).all(|cost| cost <= self.tree.largest_cell(level)),
            "it has a cell larger than its table has stored",
        )?;
        let is_allowed = |value: Payload, key_len| match rules.wiring.holds_entries(level) {
            true => rules.is_inline(key_len, value.bytes.len()),
            false => value.bytes.is_empty(),
        };
        ensure(
            run.cells(run.all()).all(|cell| is_allowed(cell.value, cell.key.len())),
            "it has a value that does not belong in it",
        )
    }

    fn check_marks(&self, role: Role, node: &Node) -> Result<(), &'static str> {
        let wiring = &self.tree.rules.wiring;
        let link = wiring.link(node);
        if node.flag().is_some() {
            ensure(wiring.has_pending_splits(), "it is flagged, but its policy has no pairs")?;
            ensure(matches!(role, Role::Root | Role::Child), FLAGGED_WITHIN_SPLIT)?;
        }
        ensure(!wiring.has_stray_mark(node), "it has overflow keys, but no overflow page")?;
        ensure(
            role == Role::Entrance || !matches!(link, Link::RightHalf(_)),
            "it links to a right half, but its parent has no flag for it",
        )?;
        self.axes.full.check_link(link)
    }

    /// While only the order has ever made a node full, the papers' bounds hold exactly. Otherwise a
    /// node must have the weight that even dealing guarantees, given the largest cell so far.
    fn check_fill(&self, at: &Subtree, node: &Node, run: &Run) -> Result<(), String> {
        let (rules, level) = (&self.tree.rules, node.level());
        let keys = node.count() - usize::from(at.is_entrance_and_half() && rules.promotes(level));
        if keys > rules.max_keys {
            return Err(format!("it has {keys} keys, and its order allows {}", rules.max_keys));
        }
        if at.role == Role::Root || at.is_above_halves() {
            return Ok(());
        }
        let least = if self.tree.counts_only() { self.least_keys(node) } else { 1 };
        if keys < least {
            return Err(format!("it has {keys} keys, and its policy demands {least}"));
        }
        if node.is_leaf() && at.is_last() && self.tree.may_end_sparsely() {
            return Ok(());
        }
        let weight: usize = run.costs(run.all(), 0).map(|cost| cost.max(rules.unit)).sum();
        let least = rules.guaranteed_weight(level, self.tree.largest_cell(level));
        if weight < least {
            return Err(format!("its cells weigh {weight} bytes, and its policy demands {least}"));
        }
        Ok(())
    }

    fn least_keys(&self, node: &Node) -> usize {
        let rules = &self.tree.rules;
        if !node.is_leaf() {
            return rules.interior_minimum.keys;
        }
        self.axes.full.least_keys(self.axes, rules, rules.wiring.link(node), self.has_two_leaves)
    }

    fn check_group(&self, group: &GroupSeen, overflow: &Node) -> Result<(), &'static str> {
        let rules = &self.tree.rules;
        self.check_cells(overflow, &Run::of(overflow))?;
        ensure(rules.wiring.link(overflow) == Link::None, "it is an overflow page with a link")?;
        ensure(overflow.count() <= rules.max_keys, "it has more keys than its order allows")?;
        ensure(overflow.count() == group.keys, "it has keys that belong to none of its leaves")?;
        let most = if rules.wiring.has_groups() { self.axes.settings.group() } else { 1 };
        ensure(group.leaves.len() <= most, "too many leaves share it")?;
        let found = Group { first_leaf: group.leaves.first().copied(), leaves: group.leaves.len() };
        ensure(
            overflow.group() == found,
            "the leaves that link to it are not the group that it records",
        )
    }
}
