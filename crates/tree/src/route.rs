//! The way from one page to the next, for everything that reads: children, links and overflow keys.

use std::ops::Range;

use latewood_pager::{PageId, PageRef, ReadPages, prefetch_rest};

use crate::error::{Result, damaged};
use crate::node::{self, Kind, Link, Node, Wiring, stray_link};

pub(crate) const FLAGGED_WITHIN_SPLIT: &str = "it is part of a pending split, and flagged too";

/// A page to go to, and what it must turn out to be.
#[derive(Clone, Copy)]
pub(crate) struct Hop {
    pub(crate) id: PageId,
    pub(crate) kind: Kind,
    pub(crate) level: Option<u8>,
    /// Whether the hop stays on one level. Two such hops never follow each other, which rules out
    /// cycles.
    pub(crate) is_sideways: bool,
}

impl Hop {
    #[inline]
    pub(crate) fn root(id: PageId) -> Hop {
        Hop { id, kind: Kind::Node, level: None, is_sideways: false }
    }

    #[inline]
    pub(crate) fn down(id: PageId, level: u8) -> Hop {
        Hop { level: Some(level), ..Hop::root(id) }
    }

    /// To the entrance of the pending split under a node of this level.
    pub(crate) fn entrance(wiring: &Wiring, id: PageId, parent_level: u8) -> Hop {
        let is_sideways = wiring.entrances_have_own_pages();
        Hop { is_sideways, ..Hop::down(id, parent_level - u8::from(!is_sideways)) }
    }

    #[inline(always)]
    pub(crate) fn read<'a, P: ReadPages + ?Sized>(&self, pages: &'a P) -> Result<PageRef<'a>> {
        let page = pages.read(self.id)?;
        prefetch_if_low(&page, self.level);
        node::expect(&page, self.id, self.kind, self.level)?;
        Ok(page)
    }

    /// The next hop for keys that fall just before cell `gap` of `node`, which this hop led to.
    /// There is none if the node is a leaf and has all such keys itself.
    #[inline(always)]
    pub(crate) fn onward(&self, wiring: &Wiring, node: &Node, gap: usize) -> Result<Option<Hop>> {
        if node.is_link(gap) {
            return self.follow_link(wiring, node);
        }
        if node.flag() == Some(gap) {
            return self.enter_split(wiring, node, gap);
        }
        Ok(node.level().checked_sub(1).map(|level| Hop::down(node.child(gap), level)))
    }

    #[cold]
    fn enter_split(&self, wiring: &Wiring, node: &Node, index: usize) -> Result<Option<Hop>> {
        let entrance = Hop::entrance(wiring, node.child(index), node.level());
        if self.is_sideways && entrance.is_sideways {
            return Err(damaged(self.id, FLAGGED_WITHIN_SPLIT));
        }
        Ok(Some(entrance))
    }

    fn follow_link(&self, wiring: &Wiring, node: &Node) -> Result<Option<Hop>> {
        let hop = |id, kind| Hop { id, kind, level: Some(node.level()), is_sideways: true };
        match wiring.link(node) {
            _ if self.is_sideways => Err(stray_link(self.id)),
            Link::RightHalf(page) => Ok(Some(hop(page, Kind::Node))),
            Link::Overflow { page, has_keys } => Ok(has_keys.then(|| hop(page, Kind::Overflow))),
            Link::None | Link::Stray => Err(stray_link(self.id)),
        }
    }
}

/// Pages of the lowest two levels are too many to stay in the processor's cache.
#[inline(always)]
pub(crate) fn prefetch_if_low(page: &[u8], level: Option<u8>) {
    if matches!(level, Some(0 | 1)) {
        prefetch_rest(page);
    }
}

/// The gap of a node that a key leads on from, given its search. A key that equals a separator lies
/// on its right.
#[inline]
pub(crate) fn gap_for(found: Result<usize, usize>) -> usize {
    found.map_or_else(|gap| gap, |index| index + 1)
}

/// The cells of an overflow page that belong to `leaf`: those above its last key, and below the
/// `fence` that follows it in its parent.
pub(crate) fn overflow_keys(overflow: &Node, leaf: &Node, fence: Option<&[u8]>) -> Range<usize> {
    let last = leaf.count().checked_sub(1).map(|index| leaf.key(index));
    let start = last.map_or(0, |last| gap_for(overflow.search(&last)));
    let end =
        fence.map_or(overflow.count(), |fence| overflow.search(fence).unwrap_or_else(|gap| gap));
    start..end.max(start)
}
