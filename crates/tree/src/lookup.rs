//! Finding one key, or many at once.

use latewood_pager::{PageId, PageRef, ReadPages};

use crate::error::{Error, Result, damaged};
use crate::node::{self, Kind, Node};
use crate::policy::Policy;
use crate::tree::Tree;
use crate::value::Value;

/// How many descents [`Tree::get_many`] interleaves.
const LANES: usize = 16;

/// A page to go to, and what it must turn out to be.
#[derive(Clone, Copy)]
pub(crate) struct Hop {
    pub(crate) id: PageId,
    pub(crate) kind: Kind,
    pub(crate) level: Option<u8>,
    /// Whether the page is reached by a link. Links do not chain, which rules out cycles.
    pub(crate) is_link: bool,
}

impl Hop {
    #[inline]
    pub(crate) fn root(id: PageId) -> Hop {
        Hop { id, kind: Kind::Node, level: None, is_link: false }
    }

    #[inline]
    pub(crate) fn read<'a, P: ReadPages + ?Sized>(&self, pages: &'a P) -> Result<PageRef<'a>> {
        node::read(pages, self.id, self.kind, self.level)
    }

    /// Where the keys are that fall before cell `gap` of `node`, the page that this hop led to.
    #[inline(always)]
    pub(crate) fn onward(&self, policy: &Policy, node: &Node, gap: usize) -> Result<Option<Hop>> {
        if gap == node.count()
            && let Some(id) = node.link()
        {
            return self.follow_link(policy, node, id);
        }
        let Some(level) = node.level().checked_sub(1) else { return Ok(None) };
        Ok(Some(Hop { id: node.child(gap), kind: Kind::Node, level: Some(level), is_link: false }))
    }

    fn follow_link(&self, policy: &Policy, node: &Node, id: PageId) -> Result<Option<Hop>> {
        let hop = |kind| Hop { id, kind, level: Some(node.level()), is_link: true };
        if self.is_link {
            Err(stray_link(self.id))
        } else if policy.makes_pairs() {
            Ok(Some(hop(Kind::Node)))
        } else if policy.spills() && node.is_leaf() {
            Ok(node.has_spilled().then(|| hop(Kind::Overflow)))
        } else {
            Err(stray_link(self.id))
        }
    }
}

pub(crate) fn stray_link(page: PageId) -> Error {
    damaged(page, "it has a link where none belongs, or lacks one")
}

enum Step {
    Found(usize),
    Missing,
    Go(Hop),
}

impl Tree {
    /// Looks a key up. While other threads write, `pages` must be an operation, which latches.
    #[inline]
    pub fn get<'a, P: ReadPages + ?Sized>(
        &self,
        pages: &'a P,
        key: &[u8],
    ) -> Result<Option<Value<'a>>> {
        let mut hop = Hop::root(self.root);
        let mut page = hop.read(pages)?;
        loop {
            let node = Node::new(&page);
            match self.step(&hop, &node, node.search(key))? {
                Step::Found(index) => return Ok(Some(Value::new(page, hop.id, index))),
                Step::Missing => return Ok(None),
                Step::Go(next) => hop = next,
            }
            page = hop.read(pages)?;
        }
    }

    /// Looks many keys up, and calls `found` for each in order, with its index.
    ///
    /// Several descents take turns, so that each one's next page arrives from memory while the
    /// others search. No latches are coupled: nothing may write the tree meanwhile.
    pub fn get_many<'a, P: ReadPages + ?Sized, E: From<Error>>(
        &self,
        pages: &'a P,
        keys: &[impl AsRef<[u8]>],
        mut found: impl FnMut(usize, Option<Value<'a>>) -> Result<(), E>,
    ) -> Result<(), E> {
        for (batch, keys) in keys.chunks(LANES).enumerate() {
            let mut values = [const { None }; LANES];
            self.get_batch(pages, keys, &mut values)?;
            for (lane, value) in values.into_iter().take(keys.len()).enumerate() {
                found(batch * LANES + lane, value)?;
            }
        }
        Ok(())
    }

    fn get_batch<'a, P: ReadPages + ?Sized>(
        &self,
        pages: &'a P,
        keys: &[impl AsRef<[u8]>],
        values: &mut [Option<Value<'a>>],
    ) -> Result<()> {
        let mut hops = [Some(Hop::root(self.root)); LANES];
        let mut entered = [const { None }; LANES];
        let mut unfinished = keys.len();
        // A node is three waits for memory: where it is, its slots, and a cell. The lanes share each.
        while unfinished > 0 {
            for ((hop, key), entered) in hops.iter_mut().zip(keys).zip(&mut entered) {
                let Some(hop) = hop.take() else { continue };
                let page = hop.read(pages)?;
                let node = Node::new(&page);
                let ties = node.ties(key.as_ref());
                // The cell before has the child on their left.
                node.prefetch_cells(
                    ties.start.saturating_sub(usize::from(!node.is_leaf()))..ties.end,
                );
                *entered = Some((hop, page, ties));
            }
            for (lane, key) in keys.iter().enumerate() {
                let Some((hop, page, ties)) = entered[lane].take() else { continue };
                let node = Node::new(&page);
                match self.step(&hop, &node, node.search_ties(key.as_ref(), ties))? {
                    Step::Found(index) => values[lane] = Some(Value::new(page, hop.id, index)),
                    Step::Missing => {}
                    Step::Go(next) => {
                        pages.expect(next.id);
                        hops[lane] = Some(next);
                    }
                }
                unfinished -= usize::from(hops[lane].is_none());
            }
            hops[..keys.len()].iter().flatten().for_each(|hop| pages.prefetch(hop.id));
        }
        Ok(())
    }

    #[inline(always)]
    fn step(&self, hop: &Hop, node: &Node, found: Result<usize, usize>) -> Result<Step> {
        let policy = &self.rules.policy;
        let gap = match found {
            Ok(index) if policy.holds_entries(node.level()) => return Ok(Step::Found(index)),
            Ok(index) => index + 1,
            Err(index) => index,
        };
        Ok(hop.onward(policy, node, gap)?.map_or(Step::Missing, Step::Go))
    }
}
