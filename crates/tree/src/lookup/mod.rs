//! Finding a key.

mod many;

use latewood_pager::ReadPages;

pub(crate) use many::get_many;

use crate::descriptor::Descriptor;
use crate::dive::{Depth, dive};
use crate::error::Result;
use crate::node::Node;
use crate::route::{Hop, gap_for};
use crate::value::Value;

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
    let wiring = &tree.rules.wiring;
    let mut page = hop.read(pages)?;
    loop {
        let node = Node::new(&page);
        let gap = match node.search(key) {
            Ok(index) if wiring.holds_entries(node.level()) => {
                let parts = node.parts(index);
                return Ok(Some(Value::new(page, hop.id, parts, &tree.blobs)));
            }
            found => gap_for(found),
        };
        let Some(next) = hop.onward(wiring, &node, gap)? else { return Ok(None) };
        (hop, page) = (next, next.read(pages)?);
    }
}
