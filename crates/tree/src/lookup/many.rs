//! Finding many keys at once. Their [dives](crate::dive) take turns, so that each one's waits overlap the others'.
//!
//! A single lookup fetches much of a node at once, to wait only twice. Here the waits cost little, and
//! the limit is how many cache lines can be on their way. So each stage fetches just what the next reads:
//!
//! ```text
//! where the page is ─► its header ─► a few heads ─► while many tie, one cell ─► the last few cells
//! ```

use std::ops::Range;

use latewood_pager::{Hit, PageId, ReadPages};
use smallvec::SmallVec;

use super::{Step, step};
use crate::ahead::ask_for_paths;
use crate::descriptor::Descriptor;
use crate::dive::{can_enter, gap_down};
use crate::error::{Error, Result};
use crate::node::{Neck, Node, Wiring};
use crate::route::Hop;
use crate::value::Value;

/// How many dives take turns.
const LANES: usize = 16;

/// If so many pages of one turn are not in memory, those of the later keys are unlikely to be.
const MISSING_WHEN_COLD: usize = LANES / 4;

type Lanes<T> = SmallVec<[T; LANES]>;

/// The dives for up to [`LANES`] keys.
struct Turn<'a> {
    /// The page that each has come to.
    hops: [Hop; LANES],
    leaves: [Option<Hit<'a>>; LANES],
    /// The search of its leaf, for each that did not fall short.
    found: [Option<Result<usize, usize>>; LANES],
    reads: u64,
}

pub(crate) fn get_many<'a, P: ReadPages + ?Sized, E: From<Error>>(
    tree: &'a Descriptor,
    pages: &'a P,
    keys: &[impl AsRef<[u8]>],
    mut found: impl FnMut(usize, Option<Value<'a>>) -> Result<(), E>,
) -> Result<(), E> {
    let mut has_asked_for_all = false;
    for (first, some_keys) in (0..).step_by(LANES).zip(keys.chunks(LANES)) {
        let mut turn = Turn::new(tree.root);
        turn.dive(&tree.rules.wiring, pages, some_keys);
        pages.count_reads(turn.reads);
        let ask = |wanted: &[PageId]| match (has_asked_for_all, pages.expect(wanted)) {
            (false, MISSING_WHEN_COLD..) => {
                has_asked_for_all = true;
                // Errors are left to the lookups.
                let _ = ask_for_paths(tree, pages, keys[first..].iter().map(AsRef::as_ref));
            }
            (false, 2..) => pages.read_ahead(wanted),
            _ => {}
        };
        let mut by_hops = Vec::new();
        if turn.found[..some_keys.len()].contains(&None) {
            by_hops = turn.hop_on(tree, pages, some_keys, ask)?;
        }
        for (lane, leaf) in turn.leaves[..some_keys.len()].iter_mut().enumerate() {
            let value = match leaf.take().zip(turn.found[lane]) {
                Some((leaf, Ok(index))) => {
                    Some(Value::in_leaf(leaf, turn.hops[lane].id, index, &tree.blobs))
                }
                Some((_, Err(_))) => None,
                None => by_hops[lane].take(),
            };
            found(first + lane, value)?;
        }
    }
    Ok(())
}

impl<'a> Turn<'a> {
    fn new(root: PageId) -> Self {
        let (hops, leaves) = ([Hop::root(root); LANES], [const { None }; LANES]);
        Self { hops, leaves, found: [None; LANES], reads: 0 }
    }

    fn dive<P: ReadPages + ?Sized>(
        &mut self,
        wiring: &Wiring,
        pages: &'a P,
        keys: &[impl AsRef<[u8]>],
    ) {
        for level in (0..self.leave_root(wiring, pages, keys)).rev() {
            let entered = self.enter(pages, level, keys.len());
            let mut searches = start_searches(&entered, keys);
            narrow(&mut searches);
            for Search { lane, node, key, cells, .. } in &searches {
                let found = node.search_ties(key, cells.clone());
                if level > 0 {
                    let Some(gap) = gap_down(wiring, node, found) else { continue };
                    self.hops[*lane] = Hop::down(node.child(gap), level - 1);
                } else if found.is_err_and(|gap| node.is_link(gap)) {
                    continue;
                } else {
                    self.found[*lane] = Some(found);
                }
                self.reads += 1;
            }
            drop(searches);
            if level == 0 {
                self.leaves = entered;
            }
        }
    }

    /// Searches an interior root for all the keys, and returns how many levels the dives have before them.
    #[inline(always)]
    fn leave_root<P: ReadPages + ?Sized>(
        &mut self,
        wiring: &Wiring,
        pages: &P,
        keys: &[impl AsRef<[u8]>],
    ) -> u8 {
        let Some(root) = pages.peek(self.hops[0].id).filter(|root| can_enter(root, None)) else {
            return 0;
        };
        let node = Node::new(&root);
        let Some(below) = node.level().checked_sub(1) else { return 0 };
        for (hop, key) in self.hops.iter_mut().zip(keys) {
            if let Some(gap) = gap_down(wiring, &node, node.search(key.as_ref())) {
                *hop = Hop::down(node.child(gap), below);
            }
        }
        self.reads += 1;
        node.level()
    }

    /// The pages of those of the first `lanes` dives that have come down to `level`.
    #[inline(always)]
    fn enter<P: ReadPages + ?Sized>(
        &self,
        pages: &'a P,
        level: u8,
        lanes: usize,
    ) -> [Option<Hit<'a>>; LANES] {
        pages.expect(&self.hops.map(|hop| hop.id)[..lanes]);
        let mut entered = [const { None }; LANES];
        for (entered, hop) in entered.iter_mut().zip(&self.hops[..lanes]) {
            if hop.level == Some(level) {
                *entered = pages.peek_expected(hop.id).filter(|page| can_enter(page, hop.level));
            }
        }
        entered
    }

    /// The values, by lane, of the keys whose dives fell short. They go on together, and `ask` is told of the
    /// pages that they want next.
    #[inline(never)]
    fn hop_on<P: ReadPages + ?Sized>(
        &self,
        tree: &'a Descriptor,
        pages: &'a P,
        keys: &[impl AsRef<[u8]>],
        mut ask: impl FnMut(&[PageId]),
    ) -> Result<Vec<Option<Value<'a>>>> {
        let mut values = Vec::from_iter(keys.iter().map(|_| None));
        let short = (0..keys.len()).filter(|&lane| self.found[lane].is_none());
        let mut going = Lanes::from_iter(short.map(|lane| (lane, self.hops[lane])));
        while !going.is_empty() {
            ask(&Lanes::from_iter(going.iter().map(|(_, hop)| hop.id)));
            for (lane, hop) in std::mem::take(&mut going) {
                match step(tree, hop, hop.read(pages)?, keys[lane].as_ref())? {
                    Step::Done(value) => values[lane] = value,
                    Step::Go(next, _) => going.push((lane, next)),
                }
            }
        }
        Ok(values)
    }
}

/// The search of one node for one key.
struct Search<'s> {
    lane: usize,
    node: Node<'s>,
    key: &'s [u8],
    head: u32,
    /// Made only if the search is not narrow at once.
    neck: Neck,
    /// The key is among these, or next to them.
    cells: Range<usize>,
    is_narrow: bool,
}

#[inline(always)]
fn start_searches<'s>(pages: &'s [Option<Hit>], keys: &'s [impl AsRef<[u8]>]) -> Lanes<Search<'s>> {
    let mut searches = Lanes::new();
    for (lane, (page, key)) in pages.iter().zip(keys).enumerate() {
        let Some(page) = page else { continue };
        let (node, key) = (Node::new(page), key.as_ref());
        let (head, cells) = node.hinted(key);
        node.prefetch_pointers(cells.clone());
        searches.push(Search {
            lane,
            node,
            key,
            head,
            neck: Neck::default(),
            cells,
            is_narrow: false,
        });
    }
    searches
}

/// Leaves each search with a few cells, which are on their way from memory.
#[inline(always)]
fn narrow(searches: &mut [Search]) {
    for Search { node, key, head, neck, cells, is_narrow, .. } in &mut *searches {
        *cells = node.with_head(*head, cells.clone());
        *is_narrow = node.prefetch_next_compared(cells.clone());
        if !*is_narrow {
            *neck = node.neck_of(key);
        }
    }
    while searches.iter().any(|search| !search.is_narrow) {
        for Search { node, key, neck, cells, is_narrow, .. } in
            searches.iter_mut().filter(|search| !search.is_narrow)
        {
            *cells = node.halve_ties(key, *neck, cells.clone());
            *is_narrow = node.prefetch_next_compared(cells.clone());
        }
    }
}
