//! Reorganising a group of leaves that share an overflow page.
//!
//! With `t = B - s / 2`, the group's `n` keys are dealt over `⌊n / t⌋` leaves, each of which keeps
//! `t` and spills the rest. Above `G` leaves a group halves; below `G / 2` it is reorganised with its
//! right brother, or else its left. The overflow page records the group's first leaf and its size.
//!
//! Leaves from a bulk load have no overflow page. They become a group when one of them needs it.

use std::ops::Range;

use latewood_pager::PageId;

use crate::deal::{Dealer, Pieces, Style};
use crate::edit::{Draft, Edit, Frame, Posting, Window};
use crate::error::{Result, damaged};
use crate::node::{self, Kind, Node};
use crate::policy::Full;
use crate::report::Case;
use crate::run::Run;

/// The cells of each new leaf, and where those that it keeps in its own page end.
struct Layout {
    leaves: Pieces,
    kept_ends: Vec<usize>,
}

impl Layout {
    /// The leaves of each group: as few groups as `largest` allows, as even as possible.
    fn groups(&self, largest: usize) -> impl Iterator<Item = Range<usize>> + use<> {
        let (leaves, groups) = (self.leaves.len(), self.leaves.len().div_ceil(largest));
        (0..groups).map(move |group| group * leaves / groups..(group + 1) * leaves / groups)
    }

    fn spilled_by(&self, run: &Run, group: Range<usize>) -> Run {
        let mut spilled = Run::new(0);
        let cells = group.flat_map(|leaf| run.cells(self.kept_ends[leaf]..self.leaves[leaf].end));
        cells.for_each(|cell| spilled.push(cell));
        spilled
    }
}

impl<'o> Edit<'o> {
    /// Reorganises the group of the leaf at the parent's slot, all of whose cells are in `draft`.
    pub(crate) fn reorganise_group(&mut self, parent: &mut Frame<'o>, draft: &Draft) -> Result<()> {
        let largest = self.rules.policy.group();
        let own = self.group_at(parent, parent.slot, 0..parent.children())?;
        let mut window = self.gather(parent, own.clone(), Some(draft))?;
        let is_starved = window.run.is_underfull(self.rules, window.run.all());
        let leaves = if is_starved { 0 } else { self.lay_out(&window)?.leaves.len() };
        if 2 * leaves < largest && own.len() < parent.children() {
            drop(window);
            let slots = if own.end < parent.children() {
                own.start..self.group_at(parent, own.end, own.end..parent.children())?.end
            } else {
                self.group_at(parent, own.start - 1, 0..own.start)?.start..own.end
            };
            window = self.gather(parent, slots, Some(draft))?;
            self.report.note(Case::GroupMerge);
        } else if leaves > largest {
            self.report.note(Case::GroupSplit);
        }
        let layout = self.lay_out(&window)?;
        self.store_groups(parent, window, &layout)
    }

    /// The slots of the group that a leaf is in. For a leaf in none, they are those of up to `G` such
    /// leaves around it and `within` the given slots.
    fn group_at(&self, parent: &Frame, slot: usize, within: Range<usize>) -> Result<Range<usize>> {
        let Some(link) = self.link_of(parent.child(slot))? else {
            let has_room = |slots: &Range<usize>| slots.len() < self.rules.policy.group();
            let mut slots = slot..slot + 1;
            while has_room(&slots)
                && slots.end < within.end
                && self.is_ungrouped(parent, slots.end)?
            {
                slots.end += 1;
            }
            while has_room(&slots)
                && slots.start > within.start
                && self.is_ungrouped(parent, slots.start - 1)?
            {
                slots.start -= 1;
            }
            return Ok(slots);
        };
        let (first, leaves) =
            Node::new(&node::read(self.op, link, Kind::Overflow, Some(0))?).group();
        let start =
            (within.start..=slot).rev().take(leaves).find(|&at| Some(parent.child(at)) == first);
        let slots =
            start.map(|start| start..start + leaves).filter(|slots| slots.end <= within.end);
        slots.ok_or_else(|| damaged(link, "its group is not among the children of one parent"))
    }

    /// The slots that share the overflow page of the leaf at `slot`, or just that one if it has none.
    pub(crate) fn group_of_linked(&self, parent: &Frame, slot: usize) -> Result<Range<usize>> {
        let within =
            if self.is_ungrouped(parent, slot)? { slot..slot + 1 } else { 0..parent.children() };
        self.group_at(parent, slot, within)
    }

    fn is_ungrouped(&self, parent: &Frame, slot: usize) -> Result<bool> {
        Ok(self.link_of(parent.child(slot))?.is_none())
    }

    fn link_of(&self, leaf: PageId) -> Result<Option<PageId>> {
        Ok(Node::new(&node::read(self.op, leaf, Kind::Node, Some(0))?).link())
    }

    /// The paper's layout or, where cells differ so much in size that it fails, one with no spills.
    fn lay_out(&self, window: &Window) -> Result<Layout> {
        let (rules, run) = (self.rules, &window.run);
        let least = rules.guaranteed_weight(0, self.tree.largest_cell(0));
        let is_sound = |layout: &Layout| {
            let weight =
                |cells| run.costs(cells, 0).map(|cost| cost.max(rules.unit)).sum::<usize>();
            let mut kept = layout.leaves.iter().zip(&layout.kept_ends);
            kept.all(|(leaf, &end)| end > leaf.start && weight(leaf.start..end) >= least)
                && layout.groups(rules.policy.group()).all(|group| {
                    let spilled = layout.spilled_by(run, group);
                    spilled.fits(rules, spilled.all())
                })
        };
        if let Some(layout) = self.lay_out_with_spills(run).filter(is_sound) {
            return Ok(layout);
        }
        let leaves = Dealer::new(run, rules).deal_at_least(1, Style::Even);
        let leaves = leaves.ok_or_else(|| window.undealable())?;
        Ok(Layout { kept_ends: leaves.iter().map(|leaf| leaf.end).collect(), leaves })
    }

    fn lay_out_with_spills(&self, run: &Run) -> Option<Layout> {
        let (len, gap) = (run.len(), usize::from(self.rules.promotes(0)));
        let share = 1.0 - self.half_slack() as f64 / self.rules.capacity() as f64;
        let dealer = Dealer::new(run, self.rules).filling(share);
        let kept_end = |start: usize| dealer.longest_from(start, len).max(start + 1);

        // Count the leaves that get all of `t`; what is left over is then spread between them.
        let (mut count, mut used) = (1, kept_end(0));
        while used + gap < len {
            let end = kept_end(used + gap);
            if end == len && !dealer.is_full(used + gap..end) {
                break;
            }
            (count, used) = (count + 1, end);
        }
        let mut spare = len.checked_sub(used)?;

        let mut layout = Layout { leaves: Pieces::new(), kept_ends: Vec::new() };
        let mut start = 0;
        for left in (1..=count).rev() {
            let kept = kept_end(start);
            let extra = spare.div_ceil(left);
            let end = if left == 1 { len } else { kept + extra };
            if kept > end || left > 1 && end + gap >= len {
                return None;
            }
            layout.leaves.push(start..end);
            layout.kept_ends.push(kept);
            (start, spare) = (end + gap, spare - extra);
        }
        Some(layout)
    }

    fn store_groups(
        &mut self,
        parent: &mut Frame<'o>,
        mut window: Window<'o>,
        layout: &Layout,
    ) -> Result<()> {
        let leaves = layout.leaves.len();
        self.count_restructuring(&window, leaves);
        // A lone leaf that is short of keys can keep to no threshold, so it stays out of any group.
        let is_short = leaves == 1
            && layout.kept_ends[0] == window.run.len()
            && window.run.is_underfull(self.rules, window.run.all());
        let groups: Vec<_> = layout.groups(self.rules.policy.group()).collect();
        self.resize(&mut window, leaves + if is_short { 0 } else { groups.len() })?;

        for (index, group) in groups.into_iter().enumerate() {
            let first = window.pages[group.start].id();
            let link = window.pages.get(leaves + index).map(|page| page.id());
            if let Some(page) = window.pages.get_mut(leaves + index) {
                let spilled = layout.spilled_by(&window.run, group.clone());
                self.write_overflow(page, &spilled, first, group.len())?;
            }
            for leaf in group {
                let (cells, kept_end) = (&layout.leaves[leaf], layout.kept_ends[leaf]);
                let mut page = self.write(&mut window.pages[leaf])?;
                window.run.write(self.rules, cells.start..kept_end, &mut page);
                page.set_link(link);
                page.set_spilled(kept_end < cells.end);
            }
        }
        self.post(parent, &window, &layout.leaves, Posting::All)
    }

    /// A group has one parent. Where a run of parents was cut inside a group, the group ends there.
    pub(crate) fn end_groups_between(&mut self, run: &Run, pieces: &Pieces) -> Result<()> {
        if self.rules.policy.full != Full::Overflow {
            return Ok(());
        }
        let child = |slot| run.child(slot).expect("an interior node has every child");
        for piece in &pieces[1..] {
            let Some(link) = self.link_of(child(piece.start))? else { continue };
            let (first, leaves) =
                Node::new(&node::read(self.op, link, Kind::Overflow, Some(0))?).group();
            let start = (0..=piece.start).rev().take(leaves).find(|&at| Some(child(at)) == first);
            let Some(start) = start.filter(|start| start + leaves <= run.len() + 1) else {
                return Err(damaged(link, "its group is not among the children of one parent"));
            };
            if start < piece.start {
                let moved: Vec<_> = (piece.start..start + leaves).map(child).collect();
                self.end_group(link, child(start), run.key(piece.start - 1), &moved)?;
            }
        }
        Ok(())
    }

    /// Gives the last leaves of a group, those above `separator`, an overflow page of their own.
    fn end_group(
        &mut self,
        link: PageId,
        first: PageId,
        separator: &[u8],
        moved: &[PageId],
    ) -> Result<()> {
        self.report.note(Case::GroupEnded);
        let leaves = moved.iter().map(|&id| self.latch(id, Kind::Node, Some(0)));
        let leaves = leaves.collect::<Result<Vec<_>>>()?;
        let (mut old, mut new) = (self.latch(link, Kind::Overflow, Some(0))?, self.op.allocate()?);

        let node = Node::new(&old);
        let (count, stay) = (node.count(), node.group().1 - moved.len());
        let cut = node.search(separator).unwrap_or_else(|gap| gap);
        // Both keep the old prefix, so both are sure to fit.
        let mut right = self.write(&mut new)?;
        right.0.copy_from_slice(&old);
        right.splice(0..cut, std::iter::empty());
        right.set_group(moved[0], moved.len());
        let mut left = self.write(&mut old)?;
        left.splice(cut..count, std::iter::empty());
        left.set_group(first, stay);
        for mut leaf in leaves {
            self.write(&mut leaf)?.set_link(Some(new.id()));
        }
        Ok(())
    }

    /// Tells a leaf's overflow page that the leaf has moved into or out of the root's page.
    pub(crate) fn move_lone_leaf(&mut self, leaf: &Frame) -> Result<()> {
        let link = leaf.node().link().filter(|_| self.rules.policy.spills() && leaf.level() == 0);
        if let Some(link) = link {
            let mut page = self.latch(link, Kind::Overflow, Some(0))?;
            self.write(&mut page)?.set_group(leaf.id(), 1);
        }
        Ok(())
    }
}
