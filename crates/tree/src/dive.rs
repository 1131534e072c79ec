//! The quick way down, for a snapshot whose pages are in memory.
//!
//! A [`Hop`] can lead anywhere and can fail, so its results pass through memory, and each level waits for that.
//! A *dive* cannot fail and stays in registers. It only goes from a node to its child, and leaves the rest to hops.

use latewood_pager::{Hit, PageId, ReadPages};

use crate::node::{self, Kind, Node, Wiring};
use crate::route::{Hop, gap_for, prefetch_if_low};

/// Where a dive ended.
pub(crate) enum Depth<'a> {
    /// The key is in this leaf, or nowhere.
    Leaf(PageId, Hit<'a>),
    /// The way goes on with this hop, whose page has not been counted as read.
    Short(Hop),
}

/// Goes down towards `key`, and gives `pass` each interior node with the gap that it takes there.
#[inline(always)]
pub(crate) fn dive<'a, P: ReadPages + ?Sized>(
    pages: &'a P,
    wiring: &Wiring,
    root: PageId,
    key: &[u8],
    mut pass: impl FnMut(Hop, Hit<'a>, usize),
) -> Depth<'a> {
    let (mut id, mut level, mut passed) = (root, None, 0);
    while let Some(page) = pages.peek(id) {
        prefetch_if_low(&page, level);
        if !can_enter(&page, level) {
            break;
        }
        let node = Node::new(&page);
        let Some(below) = node.level().checked_sub(1) else {
            if node.linked_page().is_some() {
                break;
            }
            pages.count_reads(passed + 1);
            return Depth::Leaf(id, page);
        };
        let Some(gap) = gap_down(wiring, &node, node.search(key)) else { break };
        let hop = Hop { level, ..Hop::root(id) };
        (id, level, passed) = (node.child(gap), Some(below), passed + 1);
        pass(hop, page, gap);
    }
    pages.count_reads(passed);
    Depth::Short(Hop { level, ..Hop::root(id) })
}

/// Whether a page is a node of `level`, with cells. Any other may be damaged, which is for a hop to say.
#[inline(always)]
pub(crate) fn can_enter(page: &[u8], level: Option<u8>) -> bool {
    node::is_as_promised(page, Kind::Node, level) && Node::new(page).count() > 0
}

/// The gap of an interior node that a dive takes, given its search, unless the key is not simply below there.
#[inline(always)]
pub(crate) fn gap_down(wiring: &Wiring, node: &Node, found: Result<usize, usize>) -> Option<usize> {
    let (gap, is_entry) = (gap_for(found), wiring.has_interior_entries && found.is_ok());
    (!is_entry && !node.is_link(gap) && node.flag() != Some(gap)).then_some(gap)
}
