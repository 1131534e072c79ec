//! Patches: how a node differs from an earlier state of its page, cell by cell.
//!
//! A patch names cells by their order in the *base*, never by where their bytes lie, so an insert costs
//! one cell however much of the page it moved. With the base `ash elm fir oak`:
//!
//! ```text
//! keep 1, insert "box" ─ keep 1, drop 1 ─ keep 0, change      gives   ash box elm oak′
//! ```
//!
//! Cells after the last edit are kept. `docs/tree.md` has every byte.
//!
//! A patch is made by comparing the node with its base or, if each change since the last patch left a
//! [`trace`], by amending that.

mod amend;
mod apply;
mod bytes;
mod make;
mod trace;

use latewood_pager::Patcher;

pub(crate) use self::trace::trace_splice;
use super::{CHILD_LEN, Cell, Node, common_prefix_len};

/// What the pager needs to store nodes as patches.
pub const PATCHER: Patcher = Patcher { make: make::make, amend: amend::amend, apply: apply::apply };

/// The most bytes that a node's patch gains if so many cells are `removed`, and these `added` in their place.
#[inline]
pub(crate) fn growth_by_splice<'c>(removed: usize, added: impl Iterator<Item = Cell<'c>>) -> usize {
    /// An edit has up to four numbers, of up to three bytes.
    const NUMBERS: usize = 12;
    let bytes =
        |cell: Cell| cell.key.len() + cell.value.bytes.len() + cell.child.map_or(0, |_| CHILD_LEN);
    usize::from(removed > 0) * NUMBERS / 2 + added.map(|cell| NUMBERS + bytes(cell)).sum::<usize>()
}

/// How much of a cell's body stays as it was, at either end.
#[derive(Clone, Copy, Default)]
struct Ends {
    front: usize,
    back: usize,
}

impl Ends {
    fn in_common(old: &[u8], new: &[u8]) -> Self {
        let front = common_prefix_len(old, new);
        Self { front, back: common_suffix_len(&old[front..], &new[front..]) }
    }
}

#[inline]
fn common_suffix_len(left: &[u8], right: &[u8]) -> usize {
    const STRIDE: usize = 32;
    let strides = left.as_rchunks::<STRIDE>().1.iter().rev().zip(right.as_rchunks().1.iter().rev());
    let len = STRIDE * strides.take_while(|(left, right)| left == right).count();
    let rest = left[..left.len() - len].iter().rev().zip(right[..right.len() - len].iter().rev());
    len + rest.take_while(|(left, right)| left == right).count()
}

/// What follows the key in a cell: its value and, in an interior node, its child.
fn body<'a>(node: &Node<'a>, index: usize) -> (&'a [u8], bool) {
    let parts = node.parts(index);
    (&node.bytes[parts.value.start..node.cell_end(index)], parts.is_blob)
}

fn put_key(node: &Node, index: usize, key: &mut Vec<u8>) {
    key.clear();
    key.extend_from_slice(node.prefix);
    node.append_suffix(index, false, key);
}
