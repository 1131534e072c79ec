//! The bytes of a node, read in place.
//!
//! ```text
//! | header | prefix | heads | offsets |   free   | cell n-1 | ... | cell 0 |
//! ```
//!
//! A key is the node's prefix, then its head (up to four bytes, kept as an integer), then the rest
//! in its cell. Cells have no gaps between them, so each ends where the one before it starts.
//! `docs/tree.md` has every byte.
//!
//! No accessor panics on a page that [`validate()`] accepts, given an index below the count.

mod joint;
mod links;
mod patch;
mod search;
mod ties;
mod unpack;
mod validate;
mod write;

use std::ops::Range;

use latewood_pager::{PageId, PageRef, ReadPages};

pub(crate) use joint::{Joint, Pointers};
pub(crate) use links::{Group, Link, OverflowPages, Ring, Wiring, stray_link};
pub use patch::PATCHER;
pub(crate) use patch::{growth_by_splice, trace_splice};
pub use search::SHORT_SCAN;
pub(crate) use search::{common_prefix_len, compare};
pub(crate) use ties::{Neck, TOO_FEW_FOR_NECKS};
pub(crate) use unpack::{unpack, unpacked_len};
pub(crate) use validate::ensure;
pub use validate::validate;
pub(crate) use write::{Header, NodeMut, Packed};

use crate::error::{Result, damaged};

const KIND_AT: usize = 0;
const LEVEL_AT: usize = 1;
const COUNT_AT: usize = 2;
const PREFIX_LEN_AT: usize = 4;
/// What the mark and the link mean depends on the page; `links` decodes them.
const MARK_AT: usize = 6;
const LINK_AT: usize = 8;
const FIRST_AT: usize = 12;
const HINTS_AT: usize = 16;
const HINTS: usize = 12;
pub(crate) const HEADER_LEN: usize = HINTS_AT + HINTS * HEAD_LEN;

const HEAD_LEN: usize = 4;
const OFFSET_LEN: usize = 2;
/// A cell pointer is a cell's head and its offset, which are kept in two arrays.
const POINTER_LEN: usize = HEAD_LEN + OFFSET_LEN;
pub(crate) const CHILD_LEN: usize = 4;
/// A suffix shorter than this has a tag of one byte, and any other a tag of two.
const SHORT_SUFFIX: usize = 64;

/// The first byte of every page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Kind {
    /// A leaf or an interior node.
    Node = 1,
    /// Srinivasan's overflow page, laid out like a leaf.
    Overflow = 2,
    /// A page of a blob in format 1.
    Chain = 3,
    /// A page that one blob has to itself.
    Blob = 4,
    /// The ends of several blobs, laid out like a leaf.
    Shared = 5,
}

/// Whether a page is nothing but a value's bytes.
fn has_no_cells(page: &[u8]) -> bool {
    page[KIND_AT] == Kind::Chain as u8 || page[KIND_AT] == Kind::Blob as u8
}

/// The longest key at a page size, under any policy: three such keys fit an interior node.
///
/// The slightly shorter pages of an encrypted file take the same keys, so that any file can be copied to one.
pub fn max_key_len(page_size: usize) -> usize {
    page_size.next_power_of_two() * 250 / 1024
}

/// The bytes that a cell and its pointer take.
#[inline]
pub(crate) fn cell_cost(suffix_len: usize, payload_len: usize) -> usize {
    let tag_len = 1 + usize::from(suffix_len >= SHORT_SUFFIX);
    POINTER_LEN + tag_len + suffix_len.saturating_sub(HEAD_LEN) + payload_len
}

/// A key with its value and, in an interior node, the child on its right.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cell<'a> {
    pub(crate) key: &'a [u8],
    pub(crate) value: Payload<'a>,
    pub(crate) child: Option<PageId>,
}

impl Cell<'_> {
    #[inline]
    pub(crate) fn cost(&self, prefix_len: usize, interior: bool) -> usize {
        let payload_len = self.value.bytes.len() + if interior { CHILD_LEN } else { 0 };
        cell_cost(self.key.len().saturating_sub(prefix_len), payload_len)
    }
}

/// A value as a cell holds it: itself, or a reference to blob pages.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Payload<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) is_blob: bool,
}

/// Where the parts of a cell lie in its page.
pub(crate) struct Parts {
    pub(crate) suffix_len: usize,
    /// The key's bytes after its head.
    pub(crate) rest: Range<usize>,
    pub(crate) value: Range<usize>,
    pub(crate) is_blob: bool,
}

/// A view of a node or an overflow page.
#[derive(Clone, Copy)]
pub(crate) struct Node<'a> {
    header: &'a [u8; HEADER_LEN],
    bytes: &'a [u8],
    prefix: &'a [u8],
    heads: &'a [[u8; HEAD_LEN]],
    offsets: &'a [[u8; OFFSET_LEN]],
}

impl<'a> Node<'a> {
    /// Views a page whose kind has been checked, as by [`expect`].
    #[inline(always)]
    pub(crate) fn new(bytes: &'a [u8]) -> Self {
        let (header, body) = bytes.split_first_chunk().expect("a page holds a header");
        let count = read_u16(header, COUNT_AT);
        let (prefix, body) = body.split_at(read_u16(header, PREFIX_LEN_AT));
        let (heads, offsets) = body[..count * POINTER_LEN].split_at(count * HEAD_LEN);
        Node { header, bytes, prefix, heads: heads.as_chunks().0, offsets: offsets.as_chunks().0 }
    }

    pub(crate) fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// The height above the leaves.
    #[inline]
    pub(crate) fn level(&self) -> u8 {
        self.header[LEVEL_AT]
    }

    #[inline]
    pub(crate) fn is_leaf(&self) -> bool {
        self.level() == 0
    }

    /// The number of cells, a middle key included.
    #[inline]
    pub(crate) fn count(&self) -> usize {
        self.heads.len()
    }

    #[inline]
    pub(crate) fn prefix(&self) -> &'a [u8] {
        self.prefix
    }

    #[inline]
    pub(crate) fn first_child(&self) -> Option<PageId> {
        PageId::new(read_u32(self.header, FIRST_AT))
    }

    /// The child left of cell `index`, or right of the last cell. Interior nodes only.
    #[inline]
    pub(crate) fn child(&self, index: usize) -> PageId {
        let child = read_u32(self.bytes, self.child_at(index));
        PageId::new(child).expect("a valid node has no null child")
    }

    #[inline]
    fn child_at(&self, index: usize) -> usize {
        if index == 0 { FIRST_AT } else { self.cell_end(index - 1) - CHILD_LEN }
    }

    #[inline]
    fn head(&self, index: usize) -> u32 {
        u32::from_le_bytes(self.heads[index])
    }

    #[inline]
    fn cell_start(&self, index: usize) -> usize {
        usize::from(u16::from_le_bytes(self.offsets[index]))
    }

    /// Where cell `index` ends. For `index == count` that is where the free space ends.
    #[inline]
    fn cell_end(&self, index: usize) -> usize {
        if index == 0 { self.bytes.len() } else { self.cell_start(index - 1) }
    }

    /// A cell's suffix length, whether its value is a blob, and where its key bytes start.
    #[inline(always)]
    fn tag(&self, index: usize) -> (usize, bool, usize) {
        tag_at(self.bytes, self.cell_start(index))
    }

    #[inline(always)]
    pub(crate) fn parts(&self, index: usize) -> Parts {
        let (suffix_len, is_blob, rest_start) = self.tag(index);
        let rest_end = rest_start + suffix_len.saturating_sub(HEAD_LEN);
        let value_end = self.cell_end(index) - if self.is_leaf() { 0 } else { CHILD_LEN };
        Parts { suffix_len, rest: rest_start..rest_end, value: rest_end..value_end, is_blob }
    }

    #[inline]
    pub(crate) fn value(&self, index: usize) -> Payload<'a> {
        let parts = self.parts(index);
        Payload { bytes: &self.bytes[parts.value], is_blob: parts.is_blob }
    }

    /// Appends what follows the prefix in a key and, if asked, the value after it.
    #[inline(always)]
    pub(crate) fn append_suffix(&self, index: usize, with_value: bool, out: &mut Vec<u8>) -> Parts {
        let parts = self.parts(index);
        let head_end = out.len() + parts.suffix_len.min(HEAD_LEN);
        out.extend_from_slice(&self.head(index).to_be_bytes());
        out.truncate(head_end);
        let end = if with_value { parts.value.end } else { parts.rest.end };
        out.extend_from_slice(&self.bytes[parts.rest.start..end]);
        parts
    }

    pub(crate) fn key(&self, index: usize) -> Vec<u8> {
        let mut key = self.prefix.to_vec();
        self.append_suffix(index, false, &mut key);
        key
    }

    /// The bytes that some cells and their pointers take.
    #[inline]
    pub(crate) fn cost_of(&self, cells: Range<usize>) -> usize {
        cells.len() * POINTER_LEN + self.cell_end(cells.start) - self.cell_end(cells.end)
    }

    /// The bytes in use after the header.
    #[inline]
    pub(crate) fn used(&self) -> usize {
        self.prefix.len() + self.cost_of(0..self.count())
    }
}

/// Refuses a page that is not what the pointer to it promised. A root may have any `level`.
#[inline]
pub(crate) fn expect(bytes: &[u8], id: PageId, kind: Kind, level: Option<u8>) -> Result<()> {
    if is_as_promised(bytes, kind, level) {
        Ok(())
    } else {
        Err(damaged(id, "it is not the kind or level of page that belongs here"))
    }
}

#[inline(always)]
pub(crate) fn is_as_promised(bytes: &[u8], kind: Kind, level: Option<u8>) -> bool {
    bytes[KIND_AT] == kind as u8 && level.is_none_or(|level| level == bytes[LEVEL_AT])
}

/// Reads a page and checks its kind and level.
#[inline(always)]
pub(crate) fn read<P: ReadPages + ?Sized>(
    pages: &P,
    id: PageId,
    kind: Kind,
    level: Option<u8>,
) -> Result<PageRef<'_>> {
    let page = pages.read(id)?;
    expect(&page, id, kind, level)?;
    Ok(page)
}

/// As [`Node::tag`], for the cell at `start` in a page.
#[inline(always)]
fn tag_at(page: &[u8], start: usize) -> (usize, bool, usize) {
    let first = usize::from(page[start]);
    let (tag, after) = if first < 0x80 {
        (first, start + 1)
    } else {
        (first & 0x7f | usize::from(page[start + 1]) << 7, start + 2)
    };
    (tag >> 1, tag & 1 == 1, after)
}

/// How much [`copy_loosely`] writes when it can.
const LOOSE_COPY: usize = 32;

/// Copies the first `len` bytes, and perhaps some after them: copying a fixed length is faster.
#[inline(always)]
fn copy_loosely(to: &mut [u8], from: &[u8], len: usize) {
    match (to.first_chunk_mut::<LOOSE_COPY>(), from.first_chunk()) {
        (Some(to), Some(from)) if len <= LOOSE_COPY => *to = *from,
        _ => to[..len].copy_from_slice(&from[..len]),
    }
}

/// Whether lengthening a prefix `from` one length `to` another saves exactly that many bytes in
/// every cell. It does not if a key becomes shorter than a head, or its tag shrinks.
#[inline]
pub(crate) fn costs_fall_evenly(
    (shortest, longest): (usize, usize),
    from: usize,
    to: usize,
) -> bool {
    from == to
        || from < to
            && shortest >= to + HEAD_LEN
            && (longest < from + SHORT_SUFFIX || shortest >= to + SHORT_SUFFIX)
}

/// The first four bytes of a suffix, padded with zeros, as an integer that sorts as they do.
#[inline]
fn head_of(suffix: &[u8]) -> u32 {
    match *suffix {
        [] => 0,
        [a] => u32::from_be_bytes([a, 0, 0, 0]),
        [a, b] => u32::from_be_bytes([a, b, 0, 0]),
        [a, b, c] => u32::from_be_bytes([a, b, c, 0]),
        [a, b, c, d, ..] => u32::from_be_bytes([a, b, c, d]),
    }
}

/// Hint `i` is the head of cell `(i + 1) * stride`.
#[inline]
fn hint_stride(count: usize) -> usize {
    count / (HINTS + 1)
}

#[inline]
fn read_u16(bytes: &[u8], at: usize) -> usize {
    usize::from(u16::from_le_bytes([bytes[at], bytes[at + 1]]))
}

#[inline]
pub(crate) fn read_u32(bytes: &[u8], at: usize) -> u32 {
    u32::from_le_bytes(bytes[at..at + 4].try_into().expect("four bytes"))
}

#[inline]
pub(crate) fn write_id(bytes: &mut [u8], at: usize, id: Option<PageId>) {
    bytes[at..at + 4].copy_from_slice(&id.map_or(0, PageId::get).to_le_bytes());
}
