//! The one restructuring step: gather neighbouring nodes into a run, and store it again in pieces.
//!
//! Gathering changes nothing, so a policy can look at a window and drop it.

use std::cmp::Ordering;
use std::ops::Range;

use latewood_pager::{Counter, PageId, PageMut, ReadPages};
use smallvec::SmallVec;

use super::{Draft, Edit, Frame};
use crate::deal::{Dealer, Pieces, Style};
use crate::error::{Error, Result, damaged};
use crate::lookup::stray_link;
use crate::node::{Kind, Node};
use crate::policy::spilled_range;
use crate::run::Run;

/// Neighbouring nodes of one level, latched, with all their cells in one run.
pub(crate) struct Window<'o> {
    /// Their slots in the parent.
    pub(crate) slots: Range<usize>,
    pub(crate) run: Run,
    /// The pages of the nodes in key order, then their overflow pages.
    pub(crate) pages: SmallVec<[PageMut<'o>; 6]>,
    /// For each page of a node, its cells in the run if it holds just those and is a plain node.
    present: SmallVec<[Option<Range<usize>>; 6]>,
    /// The left pages of pairs one level down, whose middle keys the run has taken.
    promoted: SmallVec<[Frame<'o>; 0]>,
}

impl Window<'_> {
    pub(crate) fn new(level: u8, slots: Range<usize>) -> Self {
        let (pages, present, promoted) = Default::default();
        Window { slots, run: Run::new(level), pages, present, promoted }
    }

    /// How many pages the nodes have, overflow pages aside.
    pub(crate) fn node_pages(&self) -> usize {
        self.present.len()
    }

    /// Whether one of the nodes is a pair, or is flagged.
    pub(crate) fn meets_pair(&self) -> bool {
        self.node_pages() > self.slots.len() || !self.promoted.is_empty()
    }

    /// No deal of valid cells fails, so these are not.
    pub(crate) fn undealable(&self) -> Error {
        damaged(self.pages[0].id(), "its cells cannot be dealt over pages")
    }

    fn is_unchanged(&self, index: usize, piece: &Range<usize>) -> bool {
        self.present.get(index).is_some_and(|present| present.as_ref() == Some(piece))
    }
}

/// What the parent learns of the pieces.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Posting {
    All,
    /// The last two pieces stay a pair, and the parent is flagged.
    LastAsPair,
}

impl<'o> Edit<'o> {
    /// Latches the children at `slots` from left to right, then their overflow pages. A `draft`
    /// stands in for its page, and for what that page has spilled.
    pub(crate) fn gather(
        &mut self,
        parent: &Frame,
        slots: Range<usize>,
        draft: Option<&Draft>,
    ) -> Result<Window<'o>> {
        let level = parent.level() - 1;
        let mut window = Window::new(level, slots.clone());
        slots.clone().for_each(|slot| self.op.prefetch(parent.child(slot)));
        let mut starts_slot = SmallVec::<[Option<usize>; 6]>::new();
        for slot in slots.clone() {
            let is_pair = parent.flag() == Some(slot);
            let page = self.latch(parent.child(slot), Kind::Node, Some(level))?;
            let link = self.pair_link(&page, is_pair)?;
            let node = Node::new(&page);
            node.prefetch_cells(0..node.count());
            window.pages.push(page);
            starts_slot.push(Some(slot));
            if let Some(link) = link {
                window.pages.push(self.latch(link, Kind::Node, Some(level))?);
                starts_slot.push(None);
            }
        }
        self.latch_overflow_pages(&mut window)?;

        for (index, slot) in starts_slot.iter().copied().enumerate() {
            if let Some(slot) =
                slot.filter(|&slot| slot > slots.start && self.rules.promotes(level))
            {
                parent.copy_cell(slot - 1, &mut window.run);
            }
            let draft = draft.filter(|draft| draft.page == window.pages[index].id());
            self.append_node(&mut window, index, draft)?;
            match slot {
                None => window.present[index] = None,
                Some(slot) if draft.is_none() => {
                    self.append_spilled(&mut window, index, parent, slot)
                }
                Some(_) => {}
            }
        }
        Ok(window)
    }

    /// The right page of a node that its parent's flag says is a pair.
    fn pair_link(&self, page: &PageMut, is_pair: bool) -> Result<Option<PageId>> {
        let link = Node::new(page).link().filter(|_| self.rules.policy.makes_pairs());
        if link.is_some() == is_pair { Ok(link) } else { Err(stray_link(page.id())) }
    }

    fn latch_overflow_pages(&self, window: &mut Window<'o>) -> Result<()> {
        if self.rules.policy.spills() && window.run.level == 0 {
            let mut links: SmallVec<[_; 8]> =
                window.pages.iter().filter_map(|page| Node::new(page).link()).collect();
            links.dedup();
            for link in links {
                window.pages.push(self.latch(link, Kind::Overflow, Some(0))?);
            }
        }
        Ok(())
    }

    /// Appends the cells of one of the window's pages, after the separator that comes before them.
    pub(crate) fn append_node(
        &mut self,
        window: &mut Window<'o>,
        index: usize,
        draft: Option<&Draft>,
    ) -> Result<()> {
        let (run, page) = (&mut window.run, &window.pages[index]);
        let (node, start) = (Node::new(page), run.len());
        run.set_child(start, node.first_child().filter(|_| !node.is_leaf()));
        match draft {
            Some(draft) => run.extend_from_run(&draft.run),
            None => run.extend_from_node(&node, 0..node.count()),
        }
        let flag = draft.map_or(node.flag(), |draft| draft.flag);
        if let Some(left) = flag.and_then(|slot| run.child(start + slot)) {
            let at = start + flag.unwrap_or_default();
            let left = self.latch_node(left, Some(run.level - 1), true)?;
            run.splice(at..at, [self.middle_key(&left)?.cell(0)]);
            window.promoted.push(left);
        }
        if !run.ascends_at(start) || !run.ascends_at(start.saturating_sub(1)) {
            return Err(damaged(
                page.id(),
                "its keys are out of order with those of its neighbour",
            ));
        }
        let is_plain = draft.is_none() && flag.is_none() && node.link().is_none();
        window.present.push(is_plain.then_some(start..run.len()));
        Ok(())
    }

    fn append_spilled(&self, window: &mut Window, index: usize, parent: &Frame, slot: usize) {
        let leaf = Node::new(&window.pages[index]);
        if !leaf.has_spilled() || !self.rules.policy.spills() {
            return;
        }
        if let Some(page) = window.pages.iter().find(|page| Some(page.id()) == leaf.link()) {
            let overflow = Node::new(page);
            let cells = spilled_range(&overflow, &leaf, parent.key_after(slot).as_deref());
            window.run.extend_from_node(&overflow, cells);
        }
    }

    /// Deals a window over the fewest pages that will do, but no fewer than `least`, and stores it.
    pub(crate) fn redeal(
        &mut self,
        parent: &mut Frame<'o>,
        window: Window<'o>,
        least: usize,
        style: Style,
    ) -> Result<usize> {
        let dealer = Dealer::new(&window.run, self.rules);
        let pieces = dealer.deal_at_least(least, style).ok_or_else(|| window.undealable())?;
        // A window that still needs its pair's page keeps a pair: its parent has no room for more.
        let needs_pair = pieces.len() > window.slots.len() && pieces.len() == window.node_pages();
        match needs_pair.then(|| dealer.for_pair().deal(pieces.len(), style)).flatten() {
            Some(paired) => self.store(parent, window, &paired, Posting::LastAsPair)?,
            None => self.store(parent, window, &pieces, Posting::All)?,
        }
        Ok(pieces.len())
    }

    /// The separators that the parent would get, without their children.
    pub(crate) fn separators(&self, run: &Run, pieces: &[Range<usize>], posting: Posting) -> Run {
        let mut separators = Run::new(run.level + 1);
        let count = pieces.len() - 1 - usize::from(posting == Posting::LastAsPair);
        pieces[..count]
            .iter()
            .for_each(|piece| separators.push(run.separator(self.rules, piece.end)));
        separators
    }

    /// Writes each piece to a page, and puts the new separators in the parent in place of the old.
    pub(crate) fn store(
        &mut self,
        parent: &mut Frame<'o>,
        mut window: Window<'o>,
        pieces: &Pieces,
        posting: Posting,
    ) -> Result<()> {
        if !self.write_pieces(&mut window, pieces, posting)? {
            return Ok(());
        }
        if window.run.level == 1 {
            self.end_groups_between(&window.run, pieces)?;
        }
        self.post(parent, &window, pieces, posting)
    }

    /// Writes the pieces that differ from their pages, and says whether any did.
    pub(crate) fn write_pieces(
        &mut self,
        window: &mut Window<'o>,
        pieces: &Pieces,
        posting: Posting,
    ) -> Result<bool> {
        let unchanged = |(index, piece)| window.is_unchanged(index, piece);
        if pieces.len() == window.pages.len() && pieces.iter().enumerate().all(unchanged) {
            return Ok(false);
        }
        self.count_restructuring(window, pieces.len());
        self.resize(window, pieces.len())?;
        for mut left in std::mem::take(&mut window.promoted) {
            self.unlink(&mut left)?;
        }
        // From the right, because a middle key's child changes once the right page has taken it.
        for (index, mut piece) in pieces.iter().cloned().enumerate().rev() {
            let is_left_half = posting == Posting::LastAsPair && index + 2 == pieces.len();
            let link = is_left_half.then(|| window.pages[index + 1].id());
            if !is_left_half && window.is_unchanged(index, &piece) {
                continue;
            }
            if is_left_half && self.rules.promotes(window.run.level) {
                piece.end += 1;
                window.run.set_child(piece.end, link);
            }
            let mut page = self.write(&mut window.pages[index])?;
            window.run.write(self.rules, piece, &mut page);
            page.set_link(link);
        }
        Ok(true)
    }

    /// Allocates or frees pages at the end of the window until it has this many.
    pub(crate) fn resize(&mut self, window: &mut Window<'o>, pages: usize) -> Result<()> {
        while window.pages.len() < pages {
            window.pages.push(self.op.allocate()?);
        }
        Ok(window.pages.drain(pages..).try_for_each(PageMut::free)?)
    }

    /// Tells the parent that piece `i` of the window's run is now on its page `i`.
    pub(crate) fn post(
        &mut self,
        parent: &mut Frame<'o>,
        window: &Window<'o>,
        pieces: &[Range<usize>],
        posting: Posting,
    ) -> Result<()> {
        let mut separators = self.separators(&window.run, pieces, posting);
        for slot in 1..=separators.len() {
            separators.set_child(slot, Some(window.pages[slot].id()));
        }
        let (first, old) = (window.slots.start, window.slots.start..window.slots.end - 1);
        if !old.is_empty() || separators.len() > 0 {
            self.splice(parent, old, separators.cells(separators.all()))?;
        }
        let flag = match posting {
            Posting::LastAsPair => Some(first + separators.len()),
            Posting::All => parent.flag().filter(|&slot| slot != first),
        };
        self.set_flag(parent, flag)
    }

    /// Records that the window's nodes are now on `after` pages.
    pub(crate) fn count_restructuring(&self, window: &Window, after: usize) {
        let before = window.node_pages();
        if window.run.level == 0 {
            self.tree.replace_leaves(before, after);
        }
        let counter = match after.cmp(&before) {
            Ordering::Greater => Counter::Splits,
            Ordering::Less => Counter::Merges,
            Ordering::Equal => Counter::Redistributions,
        };
        self.op.count(counter, after.abs_diff(before).max(1) as u64);
    }
}
