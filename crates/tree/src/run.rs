//! Cells taken off their pages, with their keys written out in full.

use std::cell::RefCell;
use std::ops::Range;

use latewood_pager::PageId;

use crate::node::{
    CHILD_LEN, Cell, Header, Kind, Node, NodeMut, Packed, Payload, cell_cost, common_prefix_len,
    compare, unpack, unpacked_len,
};
use crate::rules::Rules;

/// A run repeats the prefix in every key, so this bounds the memory that one page can need.
const MAX_PREFIX_LEN: usize = 1024;

/// Buffers are kept for the thread's next run, unless there are many or they have grown large.
const MAX_SPARE_BUFFERS: usize = 8;
const MAX_SPARE_BYTES: usize = 1 << 20;

thread_local! {
    static SPARE: RefCell<Vec<(Vec<u8>, Vec<Item>)>> = const { RefCell::new(Vec::new()) };
}

#[derive(Clone, Copy)]
struct Item {
    start: usize,
    key_len: u16,
    value_len: u16,
    is_blob: bool,
    child: Option<PageId>,
}

/// A node of any size: consecutive cells of one level, in key order.
pub(crate) struct Run {
    pub(crate) level: u8,
    pub(crate) first_child: Option<PageId>,
    bytes: Vec<u8>,
    items: Vec<Item>,
}

impl Run {
    pub(crate) fn new(level: u8) -> Run {
        let spare = SPARE.try_with(|spare| spare.borrow_mut().pop());
        let (bytes, items) = spare.ok().flatten().unwrap_or_default();
        Run { level, first_child: None, bytes, items }
    }

    /// The cells of a node.
    pub(crate) fn of(node: &Node) -> Run {
        let mut run = Run::new(node.level());
        run.first_child = if node.is_leaf() { None } else { node.first_child() };
        run.extend_from_node(node, 0..node.count());
        run
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.items.len()
    }

    #[inline]
    pub(crate) fn all(&self) -> Range<usize> {
        0..self.len()
    }

    #[inline]
    pub(crate) fn key(&self, index: usize) -> &[u8] {
        let item = &self.items[index];
        &self.bytes[item.start..][..item.key_len.into()]
    }

    #[inline]
    pub(crate) fn cell(&self, index: usize) -> Cell<'_> {
        let item = &self.items[index];
        let (key, after) = self.bytes[item.start..].split_at(item.key_len.into());
        let value = Payload { bytes: &after[..item.value_len.into()], is_blob: item.is_blob };
        Cell { key, value, child: item.child }
    }

    #[inline]
    pub(crate) fn cells(
        &self,
        range: Range<usize>,
    ) -> impl ExactSizeIterator<Item = Cell<'_>> + Clone {
        range.map(|index| self.cell(index))
    }

    /// The child left of cell `index`, or right of the last cell.
    pub(crate) fn child(&self, index: usize) -> Option<PageId> {
        index.checked_sub(1).map_or(self.first_child, |cell| self.items[cell].child)
    }

    pub(crate) fn set_child(&mut self, index: usize, child: Option<PageId>) {
        match index.checked_sub(1) {
            Some(cell) => self.items[cell].child = child,
            None => self.first_child = child,
        }
    }

    pub(crate) fn search(&self, key: &[u8]) -> Result<usize, usize> {
        let key_of = |item: &Item| &self.bytes[item.start..][..item.key_len.into()];
        self.items.binary_search_by(|item| compare(key_of(item), key))
    }

    /// Whether cell `index`, if there is one, is above the cell before it.
    pub(crate) fn ascends_at(&self, index: usize) -> bool {
        index == 0 || index >= self.len() || compare(self.key(index - 1), self.key(index)).is_lt()
    }

    #[inline]
    pub(crate) fn push(&mut self, cell: Cell) {
        self.items.push(Item {
            start: self.bytes.len(),
            key_len: cell.key.len() as u16,
            value_len: cell.value.bytes.len() as u16,
            is_blob: cell.value.is_blob,
            child: cell.child,
        });
        self.bytes.extend_from_slice(cell.key);
        self.bytes.extend_from_slice(cell.value.bytes);
    }

    pub(crate) fn extend_from_node(&mut self, node: &Node, cells: Range<usize>) {
        let start = self.bytes.len();
        self.bytes.resize(start + unpacked_len(node, cells.clone()), 0);
        self.items.extend(unpack(node, cells, &mut self.bytes, start).map(|cell| Item {
            start: cell.key.start,
            key_len: (cell.key.end - cell.key.start) as u16,
            value_len: (cell.end - cell.key.end) as u16,
            is_blob: cell.is_blob,
            child: cell.child,
        }));
    }

    pub(crate) fn extend_from_run(&mut self, other: &Run) {
        let shift = self.bytes.len();
        self.bytes.extend_from_slice(&other.bytes);
        let moved = other.items.iter().map(|&item| Item { start: item.start + shift, ..item });
        self.items.extend(moved);
    }

    /// Replaces the cells in `old` with `new`.
    pub(crate) fn splice<'c>(
        &mut self,
        old: Range<usize>,
        new: impl IntoIterator<Item = Cell<'c>>,
    ) {
        self.items.drain(old.clone());
        let kept = self.len();
        new.into_iter().for_each(|cell| self.push(cell));
        let added = self.len() - kept;
        self.items[old.start..].rotate_right(added);
    }

    /// A copy of all the cells.
    pub(crate) fn duplicate(&self) -> Run {
        let mut run = Run::new(self.level);
        run.first_child = self.first_child;
        run.extend_from_run(self);
        run
    }

    /// A copy of some cells, with the child on their left.
    pub(crate) fn slice(&self, range: Range<usize>) -> Run {
        let mut run = Run::new(self.level);
        run.first_child = self.child(range.start);
        self.cells(range).for_each(|cell| run.push(cell));
        run
    }

    /// What the cells would share as the prefix of one page.
    #[inline]
    pub(crate) fn prefix(&self, rules: &Rules, range: Range<usize>) -> &[u8] {
        if range.is_empty() || !rules.truncates_prefix(self.level) {
            return &[];
        }
        let first = self.key(range.start);
        &first[..common_prefix_len(first, self.key(range.end - 1)).min(MAX_PREFIX_LEN)]
    }

    /// What each of the cells costs in a page whose prefix has `prefix_len` bytes.
    #[inline]
    pub(crate) fn costs(
        &self,
        range: Range<usize>,
        prefix_len: usize,
    ) -> impl Iterator<Item = usize> {
        let child_len = if self.level > 0 { CHILD_LEN } else { 0 };
        self.items[range].iter().map(move |item| {
            let suffix_len = usize::from(item.key_len).saturating_sub(prefix_len);
            cell_cost(suffix_len, usize::from(item.value_len) + child_len)
        })
    }

    /// The lengths of the shortest key and of the longest.
    pub(crate) fn key_lengths(&self) -> (usize, usize) {
        let lengths = self.items.iter().map(|item| item.key_len);
        let (least, most) =
            lengths.fold((u16::MAX, 0), |(least, most), len| (least.min(len), most.max(len)));
        (least.into(), most.into())
    }

    /// The bytes that the cells would take as one page, after its header.
    pub(crate) fn size(&self, rules: &Rules, range: Range<usize>) -> usize {
        let prefix_len = self.prefix(rules, range.clone()).len();
        prefix_len + self.costs(range, prefix_len).sum::<usize>()
    }

    pub(crate) fn fits(&self, rules: &Rules, range: Range<usize>) -> bool {
        range.len() <= rules.max_keys && self.size(rules, range) <= rules.space
    }

    pub(crate) fn is_underfull(&self, rules: &Rules, range: Range<usize>) -> bool {
        rules.minimum(self.level).is_missed_by(range.len(), self.size(rules, range))
    }

    /// Makes `page` a node of the cells in `range`, with no link and no mark.
    pub(crate) fn write(&self, rules: &Rules, range: Range<usize>, page: &mut NodeMut) {
        let first_child = self.child(range.start);
        self.write_as(
            rules,
            Header { kind: Kind::Node, level: self.level, first_child },
            range,
            page,
        );
    }

    pub(crate) fn write_as(
        &self,
        rules: &Rules,
        header: Header,
        range: Range<usize>,
        page: &mut NodeMut,
    ) {
        let prefix = self.prefix(rules, range.clone());
        let cell_bytes = self.costs(range.clone(), prefix.len()).sum();
        page.fill(
            header,
            prefix,
            cell_bytes,
            self.items[range].iter().map(|item| Packed {
                bytes: &self.bytes[item.start..],
                key_len: item.key_len.into(),
                value_len: item.value_len.into(),
                is_blob: item.is_blob,
                child: item.child,
            }),
        );
    }

    /// The cell that a parent needs between a portion that ends at `end` and the next portion.
    pub(crate) fn separator(&self, rules: &Rules, end: usize) -> Cell<'_> {
        if rules.promotes(self.level) {
            return self.cell(end);
        }
        shortest_separator(self.key(end - 1), self.key(end))
    }
}

/// The shortest key above `left` that is not above `right`.
pub(crate) fn shortest_separator<'a>(left: &[u8], right: &'a [u8]) -> Cell<'a> {
    let len = right.len().min(common_prefix_len(left, right) + 1);
    Cell { key: &right[..len], value: Payload::default(), child: None }
}

impl Drop for Run {
    fn drop(&mut self) {
        let (mut bytes, mut items) =
            (std::mem::take(&mut self.bytes), std::mem::take(&mut self.items));
        bytes.clear();
        items.clear();
        let room = bytes.capacity() + items.capacity() * size_of::<Item>();
        // A thread that is ending has nowhere to keep them.
        let _ = SPARE.try_with(|spare| {
            let mut spare = spare.borrow_mut();
            if spare.len() < MAX_SPARE_BUFFERS && room <= MAX_SPARE_BYTES {
                spare.push((bytes, items));
            }
        });
    }
}
