//! The commonest insert of all: a key above every other, for which the last leaf has room.
//!
//! It does what an attempt from the finger would, without preparing for anything else.

use latewood_pager::Operation;

use crate::descriptor::Descriptor;
use crate::error::Result;
use crate::node::{self, Cell, Kind, Node, NodeMut, growth_by_splice, trace_splice};
use crate::steps::{Outcome, Size};

/// Declines unless the finger is steady on the last leaf, and `cell` goes at its end. The writer must be alone.
#[inline(always)]
pub(super) fn append(op: &Operation, tree: &Descriptor, cell: Cell) -> Result<Outcome> {
    let Some(id) = tree.finger.steady_last_leaf() else { return Ok(Outcome::Declined) };
    let mut page = op.exclusive(id)?;
    node::expect(&page, id, Kind::Node, Some(0))?;
    let (leaf, new) = (Node::new(&page), || std::iter::once(cell));
    let end = leaf.count()..leaf.count();
    if leaf.linked_page().is_some()
        || !leaf.is_clearly_below(cell.key) && leaf.search(cell.key) != Err(end.start)
        || Size::in_place(&leaf, &tree.rules, &end, new(), false).is_none()
    {
        return Ok(Outcome::Declined);
    }
    let bytes = page.bytes_mut_tracing(
        || growth_by_splice(0, new()),
        |bytes| trace_splice(bytes, end, new()),
    )?;
    NodeMut(bytes).push(cell);
    Ok(Outcome::Done)
}
