//! Finding many keys at once. Their descents take turns, so that each one's waits overlap the others'.
//!
//! A single lookup fetches much of a node at once, to wait only twice. Here the waits cost little, and
//! the limit is how many cache lines can be on their way. So each stage fetches just what the next reads:
//!
//! ```text
//! where the page is ─► its header ─► a few heads ─► while many tie, one cell ─► the last few cells
//! ```

use std::ops::Range;

use latewood_pager::{PageId, PageRef, ReadPages};
use smallvec::SmallVec;

use super::{Step, step};
use crate::ahead::ask_for_paths;
use crate::descriptor::Descriptor;
use crate::error::{Error, Result};
use crate::node::{self, Node};
use crate::route::Hop;
use crate::value::Value;

/// How many descents take turns.
const LANES: usize = 16;

/// If so many pages of one turn are not in memory, those of the later keys are unlikely to be.
const MISSING_WHEN_COLD: usize = LANES / 4;

type Lanes<T> = SmallVec<[T; LANES]>;

pub(crate) fn get_many<'a, P: ReadPages + ?Sized, E: From<Error>>(
    tree: &'a Descriptor,
    pages: &'a P,
    keys: &[impl AsRef<[u8]>],
    mut found: impl FnMut(usize, Option<Value<'a>>) -> Result<(), E>,
) -> Result<(), E> {
    let mut has_asked_for_all = false;
    for (first, some_keys) in (0..).step_by(LANES).zip(keys.chunks(LANES)) {
        let ask = |wanted: &[PageId], missing: usize| match has_asked_for_all {
            false if missing >= MISSING_WHEN_COLD => {
                has_asked_for_all = true;
                // Errors are left to the lookups.
                let _ = ask_for_paths(tree, pages, keys[first..].iter().map(AsRef::as_ref));
            }
            false if missing > 1 => pages.read_ahead(wanted),
            _ => {}
        };
        let mut values = [const { None }; LANES];
        get_in_lanes(tree, pages, some_keys, ask, &mut values)?;
        for (lane, value) in values.iter_mut().take(some_keys.len()).enumerate() {
            found(first + lane, value.take())?;
        }
    }
    Ok(())
}

/// Tells `ask` of the pages that each turn wants, and how many of them are not in memory.
fn get_in_lanes<'a, P: ReadPages + ?Sized>(
    tree: &'a Descriptor,
    pages: &'a P,
    keys: &[impl AsRef<[u8]>],
    mut ask: impl FnMut(&[PageId], usize),
    values: &mut [Option<Value<'a>>; LANES],
) -> Result<()> {
    let wiring = &tree.rules.wiring;
    let (mut hops, mut wanted) = (leave_root(tree, pages, keys)?, Lanes::new());
    let mut entered: [Option<PageRef<'a>>; LANES] = [const { None }; LANES];
    loop {
        wanted.clear();
        hops.iter().flatten().for_each(|hop| wanted.push(hop.id));
        if wanted.is_empty() {
            return Ok(());
        }
        ask(&wanted, pages.expect(&wanted));
        for (hop, entered) in hops.iter().zip(&mut entered) {
            let Some(hop) = hop else { continue };
            let page = entered.insert(pages.read_expected(hop.id)?);
            node::expect(page, hop.id, hop.kind, hop.level)?;
        }
        let mut found = [None; LANES];
        let mut searches = start_searches(&entered, keys);
        narrow(&mut searches);
        for Search { lane, node, key, cells, .. } in &searches {
            let Some(hop) = hops[*lane].take() else { continue };
            match step(wiring, &hop, node, node.search_ties(key, cells.clone()))? {
                Step::Found(index) => found[*lane] = Some((hop.id, index)),
                Step::Missing => {}
                Step::Go(next) => hops[*lane] = Some(next),
            }
        }
        drop(searches);
        for ((value, entered), found) in values.iter_mut().zip(&mut entered).zip(found) {
            if let (Some(page), Some((id, index))) = (entered.take(), found) {
                *value = Some(Value::new(page, id, index, &tree.blobs));
            }
        }
    }
}

/// The first hop of each key. The root is read once for them all, and again for a key that it has itself.
#[inline(always)]
fn leave_root<P: ReadPages + ?Sized>(
    tree: &Descriptor,
    pages: &P,
    keys: &[impl AsRef<[u8]>],
) -> Result<[Option<Hop>; LANES]> {
    let (root, mut hops) = (Hop::root(tree.root), [None; LANES]);
    let page = root.read(pages)?;
    let node = Node::new(&page);
    for (hop, key) in hops.iter_mut().zip(keys) {
        *hop = match step(&tree.rules.wiring, &root, &node, node.search(key.as_ref()))? {
            Step::Found(_) => Some(root),
            Step::Missing => None,
            Step::Go(next) => Some(next),
        };
    }
    Ok(hops)
}

/// The search of one node for one key.
struct Search<'s> {
    lane: usize,
    node: Node<'s>,
    key: &'s [u8],
    head: u32,
    /// The key is among these, or next to them.
    cells: Range<usize>,
    is_narrow: bool,
}

#[inline(always)]
fn start_searches<'s>(
    pages: &'s [Option<PageRef>],
    keys: &'s [impl AsRef<[u8]>],
) -> Lanes<Search<'s>> {
    let mut searches = Lanes::new();
    for (lane, (page, key)) in pages.iter().zip(keys).enumerate() {
        let Some(page) = page else { continue };
        let (node, key) = (Node::new(page), key.as_ref());
        let (head, cells) = node.hinted(key);
        node.prefetch_pointers(cells.clone());
        searches.push(Search { lane, node, key, head, cells, is_narrow: false });
    }
    searches
}

/// Leaves each search with a few cells, which are on their way from memory.
#[inline(always)]
fn narrow(searches: &mut [Search]) {
    for Search { node, head, cells, is_narrow, .. } in &mut *searches {
        *cells = node.with_head(*head, cells.clone());
        *is_narrow = node.prefetch_next_compared(cells.clone());
    }
    while searches.iter().any(|search| !search.is_narrow) {
        for Search { node, key, cells, is_narrow, .. } in
            searches.iter_mut().filter(|search| !search.is_narrow)
        {
            *cells = node.halve_ties(key, cells.clone());
            *is_narrow = node.prefetch_next_compared(cells.clone());
        }
    }
}
