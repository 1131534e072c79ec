//! Changing the bytes of a node. Callers have checked that what they write fits.

use std::ops::Range;

use latewood_pager::PageId;

use super::{
    CHILD_LEN, COUNT_AT, Cell, FIRST_AT, HEAD_LEN, HEADER_LEN, HINTS, HINTS_AT, KIND_AT, Kind,
    LEVEL_AT, LINK_AT, Link, MARK_AT, Node, OFFSET_LEN, POINTER_LEN, PREFIX_LEN_AT, Ring,
    SHORT_SUFFIX, copy_loosely, head_of, hint_stride, read_u16, write_id,
};

/// What a fresh page starts with. Its link and mark are set afterwards.
#[derive(Clone, Copy)]
pub(crate) struct Header {
    pub(crate) kind: Kind,
    pub(crate) level: u8,
    pub(crate) first_child: Option<PageId>,
}

impl Header {
    pub(crate) const LEAF: Header = Header { kind: Kind::Node, level: 0, first_child: None };
    pub(crate) const SHARED: Header = Header { kind: Kind::Shared, ..Header::LEAF };
    pub(crate) const OVERFLOW: Header = Header { kind: Kind::Overflow, ..Header::LEAF };
}

/// A cell whose key and value lie together at the start of `bytes`.
pub(crate) struct Packed<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) key_len: usize,
    pub(crate) value_len: usize,
    pub(crate) is_blob: bool,
    pub(crate) child: Option<PageId>,
}

/// A writable view of a node or an overflow page.
pub(crate) struct NodeMut<'a>(pub(crate) &'a mut [u8]);

impl NodeMut<'_> {
    /// Replaces the whole page with no cells.
    pub(crate) fn clear(&mut self, header: Header) {
        self.fill(header, &[], 0, std::iter::empty());
    }

    /// Replaces the whole page with `cells`, whose keys all start with `prefix`, and which
    /// `cost` so much together.
    pub(crate) fn fill<'c>(
        &mut self,
        header: Header,
        prefix: &[u8],
        cost: usize,
        cells: impl ExactSizeIterator<Item = Packed<'c>> + DoubleEndedIterator,
    ) {
        self.0[..HEADER_LEN].fill(0);
        self.0[KIND_AT] = header.kind as u8;
        self.0[LEVEL_AT] = header.level;
        write_id(self.0, FIRST_AT, header.first_child);
        self.write_u16(PREFIX_LEN_AT, prefix.len());
        self.write_u16(COUNT_AT, cells.len());
        self.0[HEADER_LEN..][..prefix.len()].copy_from_slice(prefix);

        let (page_size, pointers_len) = (self.0.len(), cells.len() * POINTER_LEN);
        let (pointers, rest) = self.0[HEADER_LEN + prefix.len()..].split_at_mut(pointers_len);
        let (heads, offsets) = pointers.split_at_mut(cells.len() * HEAD_LEN);
        let pointers = heads.as_chunks_mut().0.iter_mut().zip(offsets.as_chunks_mut().0);
        let free = rest.len() + pointers_len - cost;
        let mut out = &mut rest[free..];
        // A loose copy may write past its cell. Going up the page, the next cell covers that.
        for (cell, (head, offset)) in cells.rev().zip(pointers.rev()) {
            let suffix_len = cell.key_len.saturating_sub(prefix.len());
            let (suffix, in_head) =
                (&cell.bytes[cell.key_len - suffix_len..], suffix_len.min(HEAD_LEN));
            *head = head_of(&suffix[..in_head]).to_le_bytes();
            *offset = ((page_size - out.len()) as u16).to_le_bytes();
            let mut len = encode_tag(out, suffix_len, cell.is_blob);
            copy_loosely(
                &mut out[len..],
                &suffix[in_head..],
                suffix_len - in_head + cell.value_len,
            );
            len += suffix_len - in_head + cell.value_len;
            if header.level > 0 {
                write_id(out, len, cell.child);
                len += CHILD_LEN;
            }
            out = &mut out[len..];
        }
        self.write_hints();
    }

    /// Replaces the cells in `old` with `new`, whose keys all start with the node's prefix.
    pub(crate) fn splice<'c>(
        &mut self,
        old: Range<usize>,
        new: impl ExactSizeIterator<Item = Cell<'c>> + Clone,
    ) {
        let node = Node::new(self.0);
        let (count, prefix_len, interior) = (node.count(), node.prefix.len(), !node.is_leaf());
        let (old_end, old_start) = (node.cell_end(old.start), node.cell_end(old.end));
        let lowest = node.cell_end(count);
        let new_len: usize = new.clone().map(|c| c.cost(prefix_len, interior) - POINTER_LEN).sum();
        let new_start = old_end - new_len;
        let new_count = count - old.len() + new.len();
        let tail = old.start + new.len();

        // Pointers and cells grow towards each other. Whichever makes room must move first.
        let move_cells = |bytes: &mut [u8]| {
            if new_start != old_start && lowest != old_start {
                bytes.copy_within(lowest..old_start, lowest + new_start - old_start);
            }
        };
        if new_count < count {
            self.move_pointers(old.clone(), tail, new_count);
            move_cells(self.0);
        } else {
            move_cells(self.0);
            self.move_pointers(old.clone(), tail, new_count);
        }

        let offsets_at = HEADER_LEN + prefix_len + new_count * HEAD_LEN;
        let shift = new_start.wrapping_sub(old_start) as u16;
        let offsets = &mut self.0[offsets_at..][tail * OFFSET_LEN..new_count * OFFSET_LEN];
        for offset in offsets.as_chunks_mut::<OFFSET_LEN>().0 {
            *offset = u16::from_le_bytes(*offset).wrapping_add(shift).to_le_bytes();
        }
        self.write_cells(old.start, old_end, new);
        let stride = hint_stride(new_count);
        if old.start <= HINTS * stride || stride != hint_stride(count) {
            self.write_hints();
        }
    }

    /// A [`splice`](Self::splice) that adds one cell after all the others.
    #[inline(always)]
    pub(crate) fn push(&mut self, cell: Cell) {
        let node = Node::new(self.0);
        let (count, end) = (node.count(), node.cell_end(node.count()));
        self.move_pointers(count..count, count + 1, count + 1);
        self.write_cells(count, end, std::iter::once(cell));
        if hint_stride(count + 1) != hint_stride(count) {
            self.write_hints();
        }
    }

    /// Resizes both pointer arrays, moving the pointers after `old` so that they start at `tail`.
    #[inline(always)]
    fn move_pointers(&mut self, old: Range<usize>, tail: usize, new_count: usize) {
        let count = read_u16(self.0, COUNT_AT);
        if new_count == count {
            return;
        }
        let heads = HEADER_LEN + read_u16(self.0, PREFIX_LEN_AT);
        let (offsets, new_offsets) = (heads + count * HEAD_LEN, heads + new_count * HEAD_LEN);
        // The later heads and the earlier offsets are adjacent, and move by the same distance.
        let middle = heads + old.end * HEAD_LEN..offsets + old.start * OFFSET_LEN;
        let last = offsets + old.end * OFFSET_LEN..offsets + count * OFFSET_LEN;
        let (middle_to, last_to) = (heads + tail * HEAD_LEN, new_offsets + tail * OFFSET_LEN);
        if last.is_empty() {
            self.0.copy_within(middle, middle_to);
        } else if new_count < count {
            self.0.copy_within(middle, middle_to);
            self.0.copy_within(last, last_to);
        } else {
            self.0.copy_within(last, last_to);
            self.0.copy_within(middle, middle_to);
        }
        self.write_u16(COUNT_AT, new_count);
    }

    /// Writes cells from index `first` on, downwards from byte `end`.
    #[inline]
    fn write_cells<'c>(&mut self, first: usize, end: usize, cells: impl Iterator<Item = Cell<'c>>) {
        let (count, prefix_len) = (read_u16(self.0, COUNT_AT), read_u16(self.0, PREFIX_LEN_AT));
        let interior = self.0[LEVEL_AT] > 0;
        let heads = HEADER_LEN + prefix_len;
        let offsets = heads + count * HEAD_LEN;

        let mut end = end;
        for (index, cell) in (first..).zip(cells) {
            let suffix = cell.key.get(prefix_len..).unwrap_or_default();
            let start = end - (cell.cost(prefix_len, interior) - POINTER_LEN);
            encode_cell(&mut self.0[start..end], suffix, &cell, interior);
            self.write_u32(heads + index * HEAD_LEN, head_of(suffix));
            self.write_u16(offsets + index * OFFSET_LEN, start);
            end = start;
        }
    }

    #[inline]
    pub(super) fn write_hints(&mut self) {
        let heads = HEADER_LEN + read_u16(self.0, PREFIX_LEN_AT);
        let stride = hint_stride(read_u16(self.0, COUNT_AT));
        let (header, heads) = self.0.split_at_mut(heads);
        let heads = heads.as_chunks::<HEAD_LEN>().0;
        for (index, hint) in header[HINTS_AT..HEADER_LEN].as_chunks_mut().0.iter_mut().enumerate() {
            *hint = if stride == 0 { [0; HEAD_LEN] } else { heads[(index + 1) * stride] };
        }
    }

    pub(crate) fn set_child(&mut self, index: usize, child: PageId) {
        let at = Node::new(self.0).child_at(index);
        write_id(self.0, at, Some(child));
    }

    pub(crate) fn set_link(&mut self, link: Link) {
        let (page, has_overflow_keys) = match link {
            Link::None | Link::Stray => (None, false),
            Link::RightHalf(page) => (Some(page), false),
            Link::Overflow { page, has_keys } => (Some(page), has_keys),
        };
        write_id(self.0, LINK_AT, page);
        if self.0[LEVEL_AT] == 0 {
            self.write_u16(MARK_AT, usize::from(has_overflow_keys));
        }
    }

    pub(crate) fn set_flag(&mut self, index: Option<usize>) {
        self.write_u16(MARK_AT, index.map_or(0, |index| index + 1));
    }

    pub(crate) fn set_ring(&mut self, ring: Option<Ring>) {
        write_id(self.0, LINK_AT, ring.map(|ring| ring.next));
        write_id(self.0, FIRST_AT, ring.map(|ring| ring.previous));
    }

    pub(crate) fn set_group(&mut self, first_leaf: PageId, leaves: usize) {
        write_id(self.0, FIRST_AT, Some(first_leaf));
        self.write_u16(MARK_AT, leaves);
    }

    #[inline]
    fn write_u16(&mut self, at: usize, value: usize) {
        self.0[at..at + 2].copy_from_slice(&(value as u16).to_le_bytes());
    }

    #[inline]
    fn write_u32(&mut self, at: usize, value: u32) {
        self.0[at..at + 4].copy_from_slice(&value.to_le_bytes());
    }
}

#[inline(always)]
fn encode_cell(out: &mut [u8], suffix: &[u8], cell: &Cell, interior: bool) {
    let tag_len = encode_tag(out, suffix.len(), cell.value.is_blob);
    let out = &mut out[tag_len..];
    let rest = suffix.get(HEAD_LEN..).unwrap_or_default();
    let (key_out, out) = out.split_at_mut(rest.len());
    if !rest.is_empty() {
        key_out.copy_from_slice(rest);
    }
    out[..cell.value.bytes.len()].copy_from_slice(cell.value.bytes);
    if interior {
        write_id(out, out.len() - CHILD_LEN, cell.child);
    }
}

/// Returns the tag's length.
#[inline(always)]
pub(super) fn encode_tag(out: &mut [u8], suffix_len: usize, is_blob: bool) -> usize {
    let tag = suffix_len << 1 | usize::from(is_blob);
    if suffix_len < SHORT_SUFFIX {
        out[0] = tag as u8;
        return 1;
    }
    out[..2].copy_from_slice(&[tag as u8 | 0x80, (tag >> 7) as u8]);
    2
}
