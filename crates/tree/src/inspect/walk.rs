//! Visiting every page and entry of a subtree in key order.
//!
//! A node must have keys, all within the range that its parent gives it. No page can do so for two
//! ranges, so even in a damaged tree the walk enters each page at most once.

use std::ops::{Bound, Range, RangeBounds};

use latewood_pager::{PageId, PageRef, ReadPages};

use crate::KeyRange;
use crate::ahead::ask_for_children;
use crate::error::{Error, Result, damaged};
use crate::node::{self, Kind, Link, Node, Payload};
use crate::route::{Hop, overflow_keys};
use crate::rules::Rules;

/// What a node is to the page that leads to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Root,
    Child,
    /// What the parent's flag names.
    Entrance,
    /// A half of a pending split that is reached through its entrance.
    BehindEntrance,
}

/// A node to walk from, and what is known of it from above.
#[derive(Clone, Copy)]
pub(crate) struct Subtree<'k> {
    pub(crate) hop: Hop,
    pub(crate) role: Role,
    range: KeyRange<'k>,
}

impl Subtree<'_> {
    pub(crate) fn root(id: PageId) -> Self {
        Subtree {
            hop: Hop::root(id),
            role: Role::Root,
            range: (Bound::Unbounded, Bound::Unbounded),
        }
    }

    /// A subtree that has been cut off from its parent.
    pub(crate) fn detached(hop: Hop, role: Role) -> Self {
        Subtree { hop, role, ..Subtree::root(hop.id) }
    }

    /// Whether no node of its level is above it in key order.
    pub(crate) fn is_last(&self) -> bool {
        self.range.1 == Bound::Unbounded && !self.is_entrance_and_half()
    }

    /// Whether the node is an entrance with a page of its own.
    pub(crate) fn is_above_halves(&self) -> bool {
        self.role == Role::Entrance && self.hop.is_sideways
    }

    /// Whether it is both an entrance and the left half.
    pub(crate) fn is_entrance_and_half(&self) -> bool {
        self.role == Role::Entrance && !self.hop.is_sideways
    }
}

/// The consecutive leaves of one parent that link to one overflow page.
pub(crate) struct GroupSeen {
    pub(crate) overflow: PageId,
    pub(crate) leaves: Vec<PageId>,
    /// How many of the page's cells belong to them.
    pub(crate) keys: usize,
}

pub(crate) trait Visitor {
    type Error: From<Error>;

    /// Whether it needs to see the leaves. If not, those that lead to no other page are not read.
    fn needs_leaves(&self) -> bool {
        true
    }

    /// Called for such a leaf, instead of all that follows.
    fn unread_leaf(&mut self, _page: PageId) -> Result<(), Self::Error> {
        Ok(())
    }

    /// Called before anything in or below the node.
    fn node(&mut self, _at: &Subtree, _node: &Node) -> Result<(), Self::Error> {
        Ok(())
    }

    fn entry(&mut self, _key: &[u8], _value: Payload, _page: PageId) -> Result<(), Self::Error> {
        Ok(())
    }

    /// Called after a group's last leaf.
    fn group(&mut self, _group: &GroupSeen, _overflow: &Node) -> Result<(), Self::Error> {
        Ok(())
    }

    /// Called once the walk has let go of a node or an overflow page for good.
    fn leave(&mut self, _page: PageId) -> Result<(), Self::Error> {
        Ok(())
    }

    /// Called instead of all that for a range that cannot be read. `Ok` goes on after it.
    fn lost(&mut self, _range: KeyRange, cause: Error) -> Result<(), Self::Error> {
        Err(cause.into())
    }
}

pub(crate) fn walk<P: ReadPages + ?Sized, V: Visitor>(
    pages: &P,
    rules: &Rules,
    from: Subtree,
    visitor: &mut V,
) -> Result<(), V::Error> {
    let skips_leaves = !visitor.needs_leaves() && !rules.wiring.has_overflow_pages();
    let mut walk = Walk { pages, rules, visitor, skips_leaves, group: None, key: Vec::new() };
    walk.subtree(from)?;
    walk.end_group()
}

struct Walk<'a, P: ?Sized, V> {
    pages: &'a P,
    rules: &'a Rules,
    visitor: &'a mut V,
    skips_leaves: bool,
    group: Option<(GroupSeen, PageRef<'a>)>,
    key: Vec<u8>,
}

impl<'a, P: ReadPages + ?Sized, V: Visitor> Walk<'a, P, V> {
    /// Recursion is bounded: each call goes down a level, or along a link that may not chain.
    fn subtree(&mut self, at: Subtree) -> Result<(), V::Error> {
        if self.skips_leaves && at.role == Role::Child && at.hop.level == Some(0) {
            return self.visitor.unread_leaf(at.hop.id);
        }
        let page = match self.read(&at) {
            Ok(page) => page,
            Err(cause) => return self.visitor.lost(at.range, cause),
        };
        let node = Node::new(&page);
        let overflow_page = self.rules.wiring.link(&node).overflow_page();
        if node.is_leaf() && overflow_page != self.group.as_ref().map(|(group, _)| group.overflow) {
            self.end_group()?;
        }
        self.visitor.node(&at, &node)?;
        if node.is_leaf() {
            self.leaf(&at, &node)?;
        } else {
            self.interior(&at, &node)?;
            self.end_group()?;
        }
        drop(page);
        self.visitor.leave(at.hop.id)
    }

    fn read(&self, at: &Subtree) -> Result<PageRef<'a>> {
        let page = at.hop.read(self.pages)?;
        let node = Node::new(&page);
        // These are the two ways on that can be wrong.
        for gap in node.flag().into_iter().chain([node.count()]) {
            at.hop.onward(&self.rules.wiring, &node, gap)?;
        }
        let is_within = |index| RangeBounds::<[u8]>::contains(&at.range, &node.key(index)[..]);
        match node.count() {
            0 if at.role == Role::Root && node.is_leaf() => Ok(page),
            0 => Err(damaged(at.hop.id, "it has no keys")),
            count if is_within(0) && is_within(count - 1) => Ok(page),
            _ => Err(damaged(at.hop.id, "it has keys outside the range that its parent gives it")),
        }
    }

    fn interior(&mut self, at: &Subtree, node: &Node) -> Result<(), V::Error> {
        let has_entries = self.rules.wiring.has_interior_entries;
        let mut before: Option<Vec<u8>> = None;
        if node.level() > 1 || !self.skips_leaves {
            ask_for_children(self.pages, node, 0..usize::MAX);
        }
        for gap in 0..=node.count() {
            let after = (gap < node.count()).then(|| node.key(gap));
            let start = match before.as_deref() {
                Some(key) if has_entries => Bound::Excluded(key),
                Some(key) => Bound::Included(key),
                None => at.range.0,
            };
            let range = (start, after.as_deref().map_or(at.range.1, Bound::Excluded));
            if let Some(hop) = at.hop.onward(&self.rules.wiring, node, gap)? {
                let follows_link = gap == node.count() && node.linked_page().is_some();
                let role = if follows_link || at.is_above_halves() {
                    Role::BehindEntrance
                } else if node.flag() == Some(gap) {
                    Role::Entrance
                } else {
                    Role::Child
                };
                self.subtree(Subtree { hop, role, range })?;
            }
            if has_entries && let Some(key) = &after {
                self.visitor.entry(key, node.value(gap), at.hop.id)?;
            }
            before = after;
        }
        Ok(())
    }

    fn leaf(&mut self, at: &Subtree, leaf: &Node) -> Result<(), V::Error> {
        self.entries(leaf, 0..leaf.count(), at.hop.id)?;
        match self.rules.wiring.link(leaf) {
            Link::None | Link::Stray => Ok(()),
            Link::RightHalf(id) => {
                let hop = Hop { is_sideways: true, ..Hop::down(id, 0) };
                let last = leaf.key(leaf.count() - 1);
                let range = (Bound::Excluded(&last[..]), at.range.1);
                self.subtree(Subtree { hop, role: Role::BehindEntrance, range })
            }
            Link::Overflow { page, has_keys } => self.overflow(at, leaf, page, has_keys),
        }
    }

    /// Visits a leaf's keys in its overflow page, and adds the leaf to that page's group.
    fn overflow(
        &mut self,
        at: &Subtree,
        leaf: &Node,
        link: PageId,
        has_keys: bool,
    ) -> Result<(), V::Error> {
        let last = leaf.key(leaf.count() - 1);
        let range = (Bound::Excluded(&last[..]), at.range.1);
        let (mut group, page) = match self.group.take().map_or_else(|| self.start_group(link), Ok) {
            Ok(group) => group,
            Err(cause) => {
                return self.visitor.lost(if has_keys { range } else { nothing(&last) }, cause);
            }
        };
        let overflow = Node::new(&page);
        let fence = if let Bound::Excluded(fence) = at.range.1 { Some(fence) } else { None };
        let cells = overflow_keys(&overflow, leaf, fence);
        if cells.is_empty() == has_keys {
            let cause = damaged(
                at.hop.id,
                "it and its overflow page disagree on whether it has keys there",
            );
            self.visitor.lost(range, cause)?;
        } else {
            group.keys += cells.len();
            self.entries(&overflow, cells, link)?;
        }
        group.leaves.push(at.hop.id);
        self.group = Some((group, page));
        Ok(())
    }

    fn entries(&mut self, node: &Node, cells: Range<usize>, page: PageId) -> Result<(), V::Error> {
        self.key.clear();
        self.key.extend_from_slice(node.prefix());
        for index in cells {
            self.key.truncate(node.prefix().len());
            node.append_suffix(index, false, &mut self.key);
            self.visitor.entry(&self.key, node.value(index), page)?;
        }
        Ok(())
    }

    fn start_group(&self, overflow: PageId) -> Result<(GroupSeen, PageRef<'a>)> {
        let page = node::read(self.pages, overflow, Kind::Overflow, Some(0))?;
        Ok((GroupSeen { overflow, leaves: Vec::new(), keys: 0 }, page))
    }

    fn end_group(&mut self) -> Result<(), V::Error> {
        let Some((group, page)) = self.group.take() else { return Ok(()) };
        self.visitor.group(&group, &Node::new(&page))?;
        drop(page);
        self.visitor.leave(group.overflow)
    }
}

/// A range with no keys, for damage that loses none.
fn nothing(at: &[u8]) -> KeyRange<'_> {
    (Bound::Excluded(at), Bound::Included(at))
}
