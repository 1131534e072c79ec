//! Finding many keys at once. Their [dives](crate::dive) take turns, so that each one's waits overlap the others'.

use latewood_pager::{Hit, PageId, ReadPages};

use super::stages::{LANES, Lanes, Search, narrow, start_searches};
use super::{Step, step};
use crate::ahead::ask_for_paths;
use crate::descriptor::Descriptor;
use crate::dive::{can_enter, gap_down};
use crate::error::{Error, Result};
use crate::node::{Node, Wiring};
use crate::route::Hop;
use crate::value::Value;

/// If so many pages of one turn are not in memory, those of the later keys are unlikely to be.
const MISSING_WHEN_COLD: usize = LANES / 4;

/// So many levels are searched in [stages](super::stages). The nodes above them stay in the processor's cache.
const STAGED_LEVELS: u8 = 2;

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
        for level in (0..self.leave_top(wiring, pages, keys)).rev() {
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

    /// Takes each key through an interior root, and on to the lowest [`STAGED_LEVELS`]. Returns how many levels the
    /// dives have before them.
    #[inline(always)]
    fn leave_top<P: ReadPages + ?Sized>(
        &mut self,
        wiring: &Wiring,
        pages: &P,
        keys: &[impl AsRef<[u8]>],
    ) -> u8 {
        let Some(root) = pages.peek(self.hops[0].id).filter(|root| can_enter(root, None)) else {
            return 0;
        };
        let root = Node::new(&root);
        if root.is_leaf() {
            return 0;
        }
        for (hop, key) in self.hops.iter_mut().zip(keys) {
            let (key, mut node, mut held) = (key.as_ref(), root, None);
            while let Some(gap) = gap_down(wiring, &node, node.search(key)) {
                *hop = Hop::down(node.child(gap), node.level() - 1);
                // The root counts once for all.
                self.reads += u64::from(node.level() < root.level());
                if node.level() <= STAGED_LEVELS {
                    break;
                }
                match pages.peek_expected(hop.id).filter(|page| can_enter(page, hop.level)) {
                    Some(page) => node = Node::new(held.insert(page)),
                    None => break,
                }
            }
        }
        self.reads += 1;
        root.level().min(STAGED_LEVELS)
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
