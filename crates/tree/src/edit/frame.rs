//! A node that an edit holds exclusively, and splicing cells into it.

use std::ops::Range;

use latewood_pager::{PageId, PageMut};

use super::Edit;
use crate::error::Result;
use crate::node::{Cell, Node, common_prefix_len};
use crate::rules::Rules;
use crate::run::Run;

/// The cells of a node that no longer fit its page. The page stays valid, but stale, until the
/// node is dealt over new ones; its parent is held meanwhile, so nobody sees it.
pub(crate) struct Draft {
    pub(crate) page: PageId,
    pub(crate) run: Run,
    pub(crate) flag: Option<usize>,
}

pub(crate) struct Frame<'o> {
    pub(crate) page: PageMut<'o>,
    pub(crate) draft: Option<Box<Draft>>,
    /// The child that the descent went on to.
    pub(crate) slot: usize,
    /// Whether this is one of the two pages of a pair.
    pub(crate) is_half: bool,
    /// Whether it is the left one, and its last cell is the pair's middle key.
    pub(crate) has_middle: bool,
    /// Whether it has lost keys or bytes, and so may be underfull.
    pub(crate) has_shrunk: bool,
}

impl<'o> Frame<'o> {
    #[inline]
    pub(crate) fn new(page: PageMut<'o>) -> Self {
        Frame { page, draft: None, slot: 0, is_half: false, has_middle: false, has_shrunk: false }
    }

    #[inline]
    pub(crate) fn id(&self) -> PageId {
        self.page.id()
    }

    /// The page, whose cells are stale if there is a draft.
    #[inline]
    pub(crate) fn node(&self) -> Node<'_> {
        Node::new(&self.page)
    }

    pub(crate) fn level(&self) -> u8 {
        self.node().level()
    }

    /// The number of keys, without a middle key.
    #[inline]
    pub(crate) fn len(&self) -> usize {
        let cells =
            self.draft.as_ref().map_or_else(|| self.node().count(), |draft| draft.run.len());
        cells.saturating_sub(usize::from(self.has_middle))
    }

    pub(crate) fn children(&self) -> usize {
        self.len() + 1
    }

    pub(crate) fn child(&self, slot: usize) -> PageId {
        match &self.draft {
            Some(draft) => draft.run.child(slot).expect("an interior node has every child"),
            None => self.node().child(slot),
        }
    }

    pub(crate) fn flag(&self) -> Option<usize> {
        self.draft.as_ref().map_or_else(|| self.node().flag(), |draft| draft.flag)
    }

    /// Appends a copy of one cell to `run`.
    pub(crate) fn copy_cell(&self, index: usize, run: &mut Run) {
        match &self.draft {
            Some(draft) => run.push(draft.run.cell(index)),
            None => run.extend_from_node(&self.node(), index..index + 1),
        }
    }

    /// The separator after the child at `slot`, unless that is the last.
    pub(crate) fn key_after(&self, slot: usize) -> Option<Vec<u8>> {
        match &self.draft {
            Some(draft) => (slot < draft.run.len()).then(|| draft.run.key(slot).to_vec()),
            None => (slot < self.node().count()).then(|| self.node().key(slot)),
        }
    }

    pub(crate) fn is_underfull(&self, rules: &Rules) -> bool {
        rules.minimum(self.level()).is_missed_by(self.len(), self.node().used())
    }

    /// The keys and bytes after a splice, if the page takes it under its present prefix.
    #[inline]
    pub(crate) fn size_in_place<'c>(
        &self,
        rules: &Rules,
        old: &Range<usize>,
        new: impl Iterator<Item = Cell<'c>>,
    ) -> Option<(usize, usize)> {
        if self.draft.is_some() {
            return None;
        }
        let node = self.node();
        let prefix = node.prefix();
        let (mut cells, mut bytes) =
            (node.count() - old.len(), node.used() - node.cost_of(old.clone()));
        for cell in new {
            if common_prefix_len(cell.key, prefix) < prefix.len() {
                return None;
            }
            cells += 1;
            bytes += cell.cost(prefix.len(), !node.is_leaf());
        }
        let keys = cells.saturating_sub(usize::from(self.has_middle));
        (keys <= rules.max_keys && bytes <= rules.space).then_some((keys, bytes))
    }

    /// The keys and bytes after a splice, if the page takes it at all.
    pub(crate) fn size_after(
        &self,
        rules: &Rules,
        old: Range<usize>,
        new: &Run,
    ) -> Option<(usize, usize)> {
        if self.draft.is_some() {
            return None;
        }
        self.size_in_place(rules, &old, new.cells(new.all())).or_else(|| {
            let mut run = Run::of(&self.node());
            run.splice(old, new.cells(new.all()));
            self.size_as_page(rules, &run)
        })
    }

    fn size_as_page(&self, rules: &Rules, run: &Run) -> Option<(usize, usize)> {
        let keys = run.len().saturating_sub(usize::from(self.has_middle));
        let bytes = run.size(rules, run.all());
        (keys <= rules.max_keys && bytes <= rules.space).then_some((keys, bytes))
    }

    /// Where the flag is once `old` cells, with the children on their right, give way to `new` ones.
    #[inline]
    fn flag_after(&self, old: &Range<usize>, new: usize) -> Option<usize> {
        let slot = self.flag()?;
        if slot > old.end {
            Some(slot - old.len() + new)
        } else {
            (slot <= old.start).then_some(slot)
        }
    }
}

impl<'o> Edit<'o> {
    /// Replaces the cells in `old` with `new`. If the result does not fit, it becomes a draft.
    pub(crate) fn splice<'c>(
        &mut self,
        frame: &mut Frame<'o>,
        old: Range<usize>,
        new: impl ExactSizeIterator<Item = Cell<'c>> + Clone,
    ) -> Result<()> {
        if let Some(size) = frame.size_in_place(self.rules, &old, new.clone()) {
            return self.splice_in_place(frame, old, new, size);
        }
        let flag = frame.flag_after(&old, new.len());
        let mut run = frame.draft.take().map_or_else(|| Run::of(&frame.node()), |draft| draft.run);
        frame.has_shrunk |= !old.is_empty();
        run.splice(old, new);
        if frame.size_as_page(self.rules, &run).is_none() {
            frame.draft = Some(Box::new(Draft { page: frame.id(), run, flag }));
            return Ok(());
        }
        let link = frame.node().link();
        let mut page = self.write(&mut frame.page)?;
        run.write(self.rules, run.all(), &mut page);
        page.set_link(link);
        page.set_flag(flag);
        Ok(())
    }

    /// A splice for which [`Frame::size_in_place`] gave `size`.
    #[inline]
    pub(super) fn splice_in_place<'c>(
        &mut self,
        frame: &mut Frame<'o>,
        old: Range<usize>,
        new: impl ExactSizeIterator<Item = Cell<'c>> + Clone,
        (keys, bytes): (usize, usize),
    ) -> Result<()> {
        frame.has_shrunk |= keys < frame.len() || bytes < frame.node().used();
        let flag = frame.flag_after(&old, new.len());
        let was_flagged = frame.flag().is_some();
        let mut page = self.write(&mut frame.page)?;
        page.splice(old, new);
        if was_flagged {
            page.set_flag(flag);
        }
        Ok(())
    }

    /// Gives an interior cell another key and value, between the same children.
    pub(crate) fn replace(
        &mut self,
        frame: &mut Frame<'o>,
        index: usize,
        cell: Cell,
    ) -> Result<()> {
        let (flag, child) = (frame.flag(), Some(frame.child(index + 1)));
        self.splice(frame, index..index + 1, std::iter::once(Cell { child, ..cell }))?;
        self.set_flag(frame, flag)
    }

    pub(crate) fn set_flag(&mut self, frame: &mut Frame<'o>, flag: Option<usize>) -> Result<()> {
        if let Some(draft) = &mut frame.draft {
            draft.flag = flag;
        } else if frame.flag() != flag {
            self.write(&mut frame.page)?.set_flag(flag);
        }
        Ok(())
    }
}
