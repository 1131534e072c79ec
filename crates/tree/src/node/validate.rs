//! The one pass over a page that comes from disk, after which its accessors can trust it.

use super::ties::compare_ties;
use super::{
    CHILD_LEN, COUNT_AT, HEAD_LEN, HEADER_LEN, HINTS, HINTS_AT, KIND_AT, Kind, Node, POINTER_LEN,
    PREFIX_LEN_AT, has_no_cells, hint_stride, max_key_len, read_u16, read_u32,
};

/// Checks that a page is well formed in itself. The pager calls this on each page it reads.
pub fn validate(page: &[u8]) -> Result<(), &'static str> {
    ensure(page.len() >= HEADER_LEN, "it is shorter than a header")?;
    if has_no_cells(page) {
        return Ok(());
    }
    let node = validate_layout(page)?;
    let longest_suffix = max_key_len(page.len()) - node.prefix.len();
    let (mut end, mut previous) = (page.len(), 0);
    for (index, (head, start)) in node.heads.iter().zip(node.offsets).enumerate() {
        let (head, start) = (u32::from_le_bytes(*head), usize::from(u16::from_le_bytes(*start)));
        // Most cells are a leaf's, with a short tag, a whole head and no blob, and need no more than this.
        let (tag, suffix_len) = (page[start], usize::from(page[start] >> 1));
        let is_plain = node.is_leaf()
            & (tag & 0x81 == 0)
            & (HEAD_LEN..=longest_suffix).contains(&suffix_len)
            & (start + 1 + suffix_len <= end + HEAD_LEN);
        if !is_plain {
            validate_cell(&node, index)?;
        }
        ensure(
            head > previous || index == 0 || follows_previous(&node, index),
            "its keys are out of order",
        )?;
        (end, previous) = (start, head);
    }
    validate_header(&node)
}

/// Checks that a node's cells lie in order within it. Each can be read once it passes [`validate_cell`].
pub(super) fn validate_layout(page: &[u8]) -> Result<Node<'_>, &'static str> {
    let kind = page[KIND_AT];
    let kinds = [Kind::Node, Kind::Overflow, Kind::Shared];
    ensure(kinds.iter().any(|&known| known as u8 == kind), "its kind is unknown")?;
    let pointers_end =
        HEADER_LEN + read_u16(page, PREFIX_LEN_AT) + read_u16(page, COUNT_AT) * POINTER_LEN;
    ensure(pointers_end <= page.len(), "its cell pointers run past its end")?;

    let node = Node::new(page);
    ensure(kind == Kind::Node as u8 || node.is_leaf(), "it is an overflow page above the leaves")?;
    ensure(kind != Kind::Shared as u8 || node.prefix.is_empty(), "it is shared, and has a prefix")?;
    ensure(node.prefix.len() <= max_key_len(page.len()), "its prefix is longer than any key")?;
    let neighbours = node.offsets.iter().zip(node.offsets.get(1..).unwrap_or_default());
    let descend = neighbours.fold(true, |so_far, (upper, lower)| {
        so_far & (u16::from_le_bytes(*upper) > u16::from_le_bytes(*lower))
    });
    let is_within = node.count() == 0
        || node.cell_start(0) < page.len() && node.cell_end(node.count()) >= pointers_end;
    ensure(descend && is_within, "a cell is out of place").map(|()| node)
}

pub(super) fn validate_cell(node: &Node, index: usize) -> Result<(), &'static str> {
    let (start, end) = (node.cell_start(index), node.cell_end(index));
    ensure(node.bytes[start] < 0x80 || start + 1 < end, "a cell ends inside its tag")?;
    let (suffix_len, is_blob, rest_start) = node.tag(index);
    ensure(
        node.prefix.len() + suffix_len <= max_key_len(node.bytes.len()),
        "a key is over the limit",
    )?;
    let padding = u32::MAX.checked_shr(8 * suffix_len.min(HEAD_LEN) as u32).unwrap_or(0);
    ensure(node.head(index) & padding == 0, "a head is longer than its key")?;

    let child_len = if node.is_leaf() { 0 } else { CHILD_LEN };
    let value_len = end.checked_sub(rest_start + suffix_len.saturating_sub(HEAD_LEN) + child_len);
    let value_len = value_len.ok_or("a key is longer than its cell")?;
    ensure(!is_blob || value_len > 0, "a blob has no reference")?;
    ensure(node.is_leaf() || read_u32(node.bytes, end - CHILD_LEN) != 0, "a child is missing")
}

fn follows_previous(node: &Node, index: usize) -> bool {
    let by_head = node.head(index - 1).cmp(&node.head(index));
    by_head.then_with(|| compare_ties(node.after_head(index - 1), node.after_head(index))).is_lt()
}

fn validate_header(node: &Node) -> Result<(), &'static str> {
    let stride = hint_stride(node.count());
    for hint in 0..HINTS {
        let expected = if stride == 0 { 0 } else { node.head((hint + 1) * stride) };
        ensure(read_u32(node.header, HINTS_AT + hint * HEAD_LEN) == expected, "a hint is wrong")?;
    }
    ensure(node.is_leaf() || node.first_child().is_some(), "its first child is missing")?;
    ensure(node.flag().is_none_or(|index| index <= node.count()), "its flag names no child")?;
    ensure(node.linked_page().is_none() || node.count() > 0, "it has a link but no keys")
}

#[inline]
pub(crate) fn ensure(holds: bool, otherwise: &'static str) -> Result<(), &'static str> {
    if holds { Ok(()) } else { Err(otherwise) }
}
