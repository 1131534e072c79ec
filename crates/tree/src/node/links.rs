//! The two header fields whose meaning depends on the page, decoded here and nowhere else.
//!
//! | page | mark | link |
//! |---|---|---|
//! | interior node | its flag | its right half |
//! | leaf | whether it has overflow keys | its right half, or its overflow page |
//! | overflow page | the number of leaves in its group | |

use latewood_pager::PageId;

use super::{Joint, LINK_AT, MARK_AT, Node, read_u16, read_u32};
use crate::error::{Error, Result, damaged};

/// Which leaves link to one overflow page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OverflowPages {
    None,
    /// Each has its own.
    Own,
    /// Consecutive leaves of one parent.
    OfGroups,
}

/// Where a node's link leads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Link {
    None,
    RightHalf(PageId),
    /// A leaf of a group links to its overflow page even while it `has_keys` there no more.
    Overflow {
        page: PageId,
        has_keys: bool,
    },
    /// The node has a link that its tree does not allow, so it is damaged.
    Stray,
}

impl Link {
    pub(crate) fn overflow_page(self) -> Option<PageId> {
        if let Link::Overflow { page, .. } = self { Some(page) } else { None }
    }

    /// Whether the leaf's highest keys are in its overflow page.
    #[inline]
    pub(crate) fn has_overflow_keys(self) -> bool {
        matches!(self, Link::Overflow { has_keys: true, .. })
    }
}

/// The leaves that link to an overflow page, as that page records them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Group {
    pub(crate) first_leaf: Option<PageId>,
    pub(crate) leaves: usize,
}

/// All that a reader has to know about a tree's policy.
#[derive(Clone, Copy)]
pub(crate) struct Wiring {
    /// Whether interior cells are entries, as in the classic layout, and not just separators.
    pub(crate) has_interior_entries: bool,
    pub(crate) overflow_pages: OverflowPages,
    /// Set if splits may be pending.
    pub(crate) joint: Option<&'static dyn Joint>,
}

impl Wiring {
    #[inline]
    pub(crate) fn holds_entries(&self, level: u8) -> bool {
        level == 0 || self.has_interior_entries
    }

    /// Whether a parent may be flagged.
    #[inline]
    pub(crate) fn has_pending_splits(&self) -> bool {
        self.joint.is_some()
    }

    /// Whether the entrance of a pending split is a page of its own, and not the left half.
    pub(crate) fn entrances_have_own_pages(&self) -> bool {
        self.joint.is_some_and(Joint::has_own_page)
    }

    /// The left and the right half behind an entrance, whose page is `id`.
    pub(crate) fn halves(&self, id: PageId, entrance: &Node) -> Result<[PageId; 2]> {
        let joint = self.joint.ok_or("a flag names it, but its policy has no pending splits");
        let halves = joint.and_then(|joint| joint.halves(id, entrance, self.link(entrance)));
        halves.map_err(|cause| damaged(id, cause))
    }

    #[inline]
    pub(crate) fn has_overflow_pages(&self) -> bool {
        self.overflow_pages != OverflowPages::None
    }

    pub(crate) fn has_groups(&self) -> bool {
        self.overflow_pages == OverflowPages::OfGroups
    }

    #[inline]
    pub(crate) fn link(&self, node: &Node) -> Link {
        match node.linked_page() {
            None => Link::None,
            Some(page) if self.has_overflow_pages() && node.is_leaf() => {
                Link::Overflow { page, has_keys: node.mark() != 0 }
            }
            Some(page) if self.joint.is_some_and(Joint::has_links) => Link::RightHalf(page),
            Some(_) => Link::Stray,
        }
    }

    /// Whether a leaf says that it has overflow keys, but has no page for them.
    pub(crate) fn has_stray_mark(&self, node: &Node) -> bool {
        node.is_leaf() && node.mark() != 0 && !self.link(node).has_overflow_keys()
    }
}

/// The neighbours of a shared page that has room.
#[derive(Clone, Copy)]
pub(crate) struct Ring {
    pub(crate) next: PageId,
    pub(crate) previous: PageId,
}

impl Node<'_> {
    /// For a shared page.
    pub(crate) fn ring(&self) -> Option<Ring> {
        Some(Ring { next: self.linked_page()?, previous: self.first_child()? })
    }

    /// The index of the child whose split is pending.
    #[inline]
    pub(crate) fn flag(&self) -> Option<usize> {
        if self.is_leaf() { None } else { self.mark().checked_sub(1) }
    }

    /// The group of an overflow page.
    pub(crate) fn group(&self) -> Group {
        Group { first_leaf: self.first_child(), leaves: self.mark() }
    }

    #[inline]
    pub(crate) fn linked_page(&self) -> Option<PageId> {
        PageId::new(read_u32(self.header, LINK_AT))
    }

    /// Whether keys that fall just before cell `gap` may be in the linked page.
    #[inline(always)]
    pub(crate) fn is_link(&self, gap: usize) -> bool {
        gap == self.count() && self.linked_page().is_some()
    }

    #[inline]
    fn mark(&self) -> usize {
        read_u16(self.header, MARK_AT)
    }
}

pub(crate) fn stray_link(page: PageId) -> Error {
    damaged(page, "it has a link where none belongs, or lacks one")
}
