//! Searching several nodes together, each for its own key.
//!
//! A single lookup fetches much of a node at once, to wait only twice. Here the waits overlap and cost little, and
//! the limit is how many cache lines can be on their way. So each stage fetches just what the next reads:
//!
//! ```text
//! where the page is ─► its header ─► a few heads ─► while many tie, one neck ─► the last few cells
//! ```

use std::ops::Range;

use latewood_pager::Hit;
use smallvec::SmallVec;

use crate::node::{Neck, Node, TOO_FEW_FOR_NECKS};

/// How many searches take turns.
pub(super) const LANES: usize = LaneSet::BITS as usize;

pub(super) type Lanes<T> = SmallVec<[T; LANES]>;

/// One bit for each search. Dropping one from this takes no branch.
type LaneSet = u16;

/// The search of one node for one key.
pub(super) struct Search<'s> {
    pub(super) lane: usize,
    pub(super) node: Node<'s>,
    pub(super) key: &'s [u8],
    head: u32,
    /// Made only if many cells tie.
    neck: Neck,
    /// The key is among these, or next to them.
    pub(super) cells: Range<usize>,
}

/// A search for each lane that has a page.
#[inline(always)]
pub(super) fn start_searches<'s>(
    pages: &'s [Option<Hit>; LANES],
    keys: &'s [impl AsRef<[u8]>],
) -> Lanes<Search<'s>> {
    let mut searches = Lanes::new();
    for (lane, (page, key)) in pages.iter().zip(keys).enumerate() {
        let Some(page) = page else { continue };
        let (node, key) = (Node::new(page), key.as_ref());
        let (head, cells) = node.hinted(key);
        node.prefetch_pointers(cells.clone());
        searches.push(Search { lane, node, key, head, neck: Neck::default(), cells });
    }
    searches
}

/// Leaves each search with a few cells, which are on their way from memory.
#[inline(always)]
pub(super) fn narrow(searches: &mut [Search]) {
    let mut with_many_ties: LaneSet = 0;
    for (at, Search { node, key, head, neck, cells, .. }) in searches.iter_mut().enumerate() {
        *cells = node.with_head(*head, cells.clone());
        if cells.end - cells.start <= TOO_FEW_FOR_NECKS {
            node.prefetch_ties(cells);
        } else {
            node.prefetch_middle(cells);
            *neck = node.neck_of(key);
            with_many_ties |= 1 << at;
        }
    }
    let mut unfinished = with_many_ties;
    while unfinished != 0 {
        for at in members(unfinished) {
            let Search { node, key, neck, cells, .. } = &mut searches[at];
            *cells = node.halve_ties(key, *neck, cells.clone());
            node.prefetch_middle(cells);
            unfinished ^= LaneSet::from(cells.end - cells.start <= 1) << at;
        }
    }
    for at in members(with_many_ties) {
        searches[at].node.prefetch_ties(&searches[at].cells);
    }
}

#[inline(always)]
fn members(mut set: LaneSet) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros() as usize);
        set &= set.wrapping_sub(1);
        lowest
    })
}
