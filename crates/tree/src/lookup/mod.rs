//! Finding a key.

mod many;
mod stages;

use latewood_pager::{PageRef, ReadPages};

pub(crate) use many::get_many;

use crate::descriptor::Descriptor;
use crate::dive::{Depth, dive};
use crate::error::Result;
use crate::node::Node;
use crate::route::{Hop, gap_for};
use crate::value::Value;

enum Step<'a> {
    Done(Option<Value<'a>>),
    Go(Hop, PageRef<'a>),
}

#[inline]
pub(crate) fn get<'a, P: ReadPages + ?Sized>(
    tree: &'a Descriptor,
    pages: &'a P,
    key: &[u8],
) -> Result<Option<Value<'a>>> {
    match dive(pages, &tree.rules.wiring, tree.root, key, |_, _, _| {}) {
        Depth::Leaf(id, leaf) => {
            let Ok(index) = Node::new(&leaf).search(key) else { return Ok(None) };
            Ok(Some(Value::in_leaf(leaf, id, index, &tree.blobs)))
        }
        Depth::Short(hop) => get_from(hop, tree, pages, key),
    }
}

/// Goes on from where a dive fell short.
#[inline(never)]
fn get_from<'a, P: ReadPages + ?Sized>(
    mut hop: Hop,
    tree: &'a Descriptor,
    pages: &'a P,
    key: &[u8],
) -> Result<Option<Value<'a>>> {
    let mut page = hop.read(pages)?;
    loop {
        match step(tree, hop, page, key)? {
            Step::Done(value) => return Ok(value),
            // The parent's latch goes only once the child's is taken.
            Step::Go(next, _parent) => (hop, page) = (next, next.read(pages)?),
        }
    }
}

/// Searches the `page` that `hop` led to.
#[inline(always)]
fn step<'a>(tree: &'a Descriptor, hop: Hop, page: PageRef<'a>, key: &[u8]) -> Result<Step<'a>> {
    let (wiring, node) = (&tree.rules.wiring, Node::new(&page));
    Ok(match node.search(key) {
        Ok(index) if wiring.holds_entries(node.level()) => {
            let parts = node.parts(index);
            Step::Done(Some(Value::new(page, hop.id, parts, &tree.blobs)))
        }
        found => match hop.onward(wiring, &node, gap_for(found))? {
            Some(next) => Step::Go(next, page),
            None => Step::Done(None),
        },
    })
}
