//! Asking for leaves and blobs before they are read, so that a cold tree is not waited for page by page.

use std::ops::Range;

use latewood_pager::{MOST_AHEAD_OF_LOOKUPS, PageId, ReadPages};
use smallvec::SmallVec;

use crate::descriptor::Descriptor;
use crate::error::Result;
use crate::node::Node;
use crate::route::{Hop, gap_for};
use crate::value::Stored;

/// Asks for some children of an interior node, or as many of them as it has.
pub(crate) fn ask_for_children<P: ReadPages + ?Sized>(
    pages: &P,
    node: &Node,
    children: Range<usize>,
) {
    let children = children.start..children.end.min(node.count() + 1);
    pages.read_ahead(&children.map(|index| node.child(index)).collect::<SmallVec<[PageId; 32]>>());
}

/// Asks for every page on the way to `keys`, a level at a time. Keys in ascending order cost least.
pub(crate) fn ask_for_paths<'k, P: ReadPages + ?Sized>(
    tree: &Descriptor,
    pages: &P,
    keys: impl Iterator<Item = &'k [u8]>,
) -> Result<()> {
    let mut hops = Vec::from_iter(keys.map(|key| (Hop::root(tree.root), key)));
    while !hops.is_empty() {
        let mut onward = Vec::with_capacity(hops.len());
        for together in hops.chunk_by(|(one, _), (next, _)| one.id == next.id) {
            let page = together[0].0.read(pages)?;
            let node = Node::new(&page);
            for &(hop, key) in together {
                let next = hop.onward(&tree.rules.wiring, &node, gap_for(node.search(key)))?;
                onward.extend(next.map(|next| (next, key)));
            }
        }
        let mut wanted = Vec::from_iter(onward.iter().map(|(hop, _)| hop.id));
        wanted.dedup();
        wanted.chunks(MOST_AHEAD_OF_LOOKUPS).for_each(|wanted| pages.read_ahead(wanted));
        onward.retain(|(hop, _)| hop.level != Some(0));
        hops = onward;
    }
    Ok(())
}

/// How far ahead of itself a scan has asked. It asks for about as many leaves as it has passed, so a short
/// scan pays nothing, and none asks for much more than it reads.
#[derive(Default)]
pub(crate) struct Lead {
    passed: usize,
    /// The leaves from the next on, under the same parent, that have been asked for.
    asked: usize,
}

impl Lead {
    const MOST: usize = 128;

    /// Call this as a scan is about to enter child `index` of `parent`, a leaf.
    pub(crate) fn advance<P: ReadPages + ?Sized>(
        &mut self,
        pages: &P,
        parent: &Node,
        index: usize,
        is_forward: bool,
    ) {
        self.passed += 1;
        if self.passed < 3 {
            return;
        }
        let left = if is_forward { parent.count() - index } else { index } + 1;
        let wanted = (2 * self.passed).min(Self::MOST).min(left);
        self.asked = self.asked.min(wanted);
        if self.asked <= wanted / 2 {
            let children = if is_forward {
                index + self.asked..index + wanted
            } else {
                index + 1 - wanted..index + 1 - self.asked
            };
            ask_for_children(pages, parent, children);
            self.asked = wanted;
        }
        self.asked -= 1;
        if left > 1 {
            pages.prefetch(parent.child(if is_forward { index + 1 } else { index - 1 }));
        }
    }
}

/// The same for the blobs of a scan that reads its values, as far as its leaf goes.
#[derive(Default)]
pub(crate) struct BlobLead {
    /// The bytes of the blobs that the scan has come to.
    passed: usize,
    leaf: Option<PageId>,
    /// The cells of that leaf, counted from where the scan entered it, that have been asked for.
    asked: usize,
    /// The bytes of the blobs among those that the scan has yet to come to.
    waiting: usize,
}

impl BlobLead {
    const MOST_BYTES: usize = 8 << 20;

    /// Call this as a scan comes to a blob of `len` bytes in the `nth` cell of `leaf`, in its own order.
    /// `value_at` gives the leaf's values in that order.
    pub(crate) fn advance<'a, P: ReadPages + ?Sized>(
        &mut self,
        pages: &P,
        (leaf, nth): (PageId, usize),
        len: usize,
        value_at: impl Fn(usize) -> Option<Stored<'a>>,
    ) {
        if self.leaf.replace(leaf) != Some(leaf) || self.asked <= nth {
            (self.asked, self.waiting) = (nth + 1, 0);
        }
        self.waiting = self.waiting.saturating_sub(len);
        let wanted = self.passed.min(Self::MOST_BYTES);
        self.passed = self.passed.saturating_add(len);
        if 2 * self.waiting >= wanted {
            return;
        }
        let mut listed = Vec::new();
        while self.waiting < wanted
            && let Some(value) = value_at(self.asked)
        {
            if let Stored::Blob(blob) = value {
                blob.list_pages(pages, wanted.div_ceil(pages.page_size()), &mut listed);
                self.waiting = self.waiting.saturating_add(blob.len());
            }
            self.asked += 1;
        }
        pages.read_ahead(&listed);
    }
}
