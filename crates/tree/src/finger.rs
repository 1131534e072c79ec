//! The leaf that a lone writer changed last, so that ascending and clustered keys need no descent.
//!
//! An edit takes the finger as it begins, and puts one back only if it changed nothing but that leaf.
//! So whatever could move the leaf, or the bounds of its keys, leaves none.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use latewood_pager::PageId;

use crate::node::Node;

#[derive(Clone, Copy, Default)]
pub(crate) struct Finger {
    pub(crate) leaf: Option<PageId>,
    /// Whether the leaf is the tree's first, and whether it is the last.
    pub(crate) is_at_end: [bool; 2],
    /// Whether the last two keys went to one leaf. Until then, looking at the leaf would seldom pay.
    pub(crate) is_steady: bool,
}

impl Finger {
    /// Where `key` is or would be in the finger's `leaf`, unless it may belong in another.
    #[inline(always)]
    pub(crate) fn search(self, leaf: &Node, key: &[u8]) -> Option<Result<usize, usize>> {
        let [is_first, is_last] = self.is_at_end;
        let found = if leaf.is_clearly_below(key) { Err(leaf.count()) } else { leaf.search(key) };
        let is_beyond = found == Err(0) && !is_first || found == Err(leaf.count()) && !is_last;
        (!is_beyond).then_some(found)
    }

    /// What follows it once an edit has changed the leaf that it `reached`, and nothing else.
    #[inline]
    pub(crate) fn moved_to(self, reached: Finger, root: PageId) -> Finger {
        // The root stops being a leaf without a second attempt.
        let leaf = reached.leaf.filter(|&leaf| leaf != root);
        let is_steady = self.leaf.zip(leaf).map_or(self.is_steady, |(old, new)| old == new);
        Finger { leaf, is_steady, ..reached }
    }

    /// What follows it once the leaf `reached` was not enough. Keys stay steady across the split
    /// that they cause.
    pub(crate) fn lifted_from(self, reached: Finger) -> Finger {
        Finger { is_steady: self.is_steady && self.leaf == reached.leaf, ..Finger::default() }
    }
}

#[derive(Default)]
pub(crate) struct KeptFinger(AtomicU64);

impl KeptFinger {
    #[inline]
    pub(crate) fn take(&self) -> Finger {
        let word = self.0.load(Relaxed);
        // Threads that share a tree find none, and so write nothing.
        if word != 0 {
            self.0.store(0, Relaxed);
        }
        Self::decode(word)
    }

    /// The finger's leaf, if keys keep going there and it is the tree's last.
    #[inline]
    pub(crate) fn steady_last_leaf(&self) -> Option<PageId> {
        let Finger { leaf, is_at_end: [_, is_last], is_steady } =
            Self::decode(self.0.load(Relaxed));
        leaf.filter(|_| is_last && is_steady)
    }

    #[inline]
    fn decode(word: u64) -> Finger {
        let [first, last, is_steady] = [32, 33, 34].map(|bit| word >> bit & 1 == 1);
        Finger { leaf: PageId::new(word as u32), is_at_end: [first, last], is_steady }
    }

    #[inline]
    pub(crate) fn put(&self, Finger { leaf, is_at_end: [first, last], is_steady }: Finger) {
        let flags = u64::from(first) | u64::from(last) << 1 | u64::from(is_steady) << 2;
        self.0.store(flags << 32 | u64::from(leaf.map_or(0, PageId::get)), Relaxed);
    }
}
