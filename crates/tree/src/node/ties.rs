//! Finding a key among its *ties*: the cells that have its head. Keys such as URLs have a hundred in a node.
//!
//! Each step of that search waits for the one before, so it compares *necks*: the 16 bytes after the head, as one
//! integer. Only equal necks need the rest of the keys.

use std::cmp::Ordering;
use std::hint::select_unpredictable;
use std::ops::Range;

use super::{HEAD_LEN, Node, SHORT_SUFFIX, compare};

const NECK_LEN: usize = size_of::<u128>();

/// Among so few ties, making the key's neck costs more than it saves.
pub(crate) const TOO_FEW_FOR_NECKS: usize = 2;

/// Padded with zeros, so that two which differ sort as their keys do.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Neck(u128);

impl Neck {
    /// The neck that starts `bytes[rest]`. It is quickest if `bytes` go on for a whole neck.
    #[inline(always)]
    fn within(bytes: &[u8], rest: Range<usize>) -> Self {
        let word = match (bytes[rest.start..].first_chunk(), bytes.last_chunk()) {
            (Some(word), _) => u128::from_be_bytes(*word),
            (None, Some(last)) => {
                let before = rest.start + NECK_LEN - bytes.len();
                u128::from_be_bytes(*last).unbounded_shl(8 * before as u32)
            }
            (None, None) => {
                let places = (0..NECK_LEN).rev().zip(&bytes[rest.clone()]);
                places.map(|(place, byte)| u128::from(*byte) << (8 * place)).sum()
            }
        };
        Self(word & MASKS[HEAD_LEN + (rest.end - rest.start).min(NECK_LEN)])
    }
}

/// For each length of a short suffix, the mask that keeps the bytes of its neck. Shifting takes longer.
static MASKS: [u128; SHORT_SUFFIX] = {
    let (mut masks, mut len) = ([0; SHORT_SUFFIX], HEAD_LEN);
    while len < SHORT_SUFFIX {
        masks[len] = !u128::MAX.unbounded_shr(8 * (len - HEAD_LEN) as u32);
        len += 1;
    }
    masks
};

impl Node<'_> {
    /// Finishes the search for `key` among its [ties](Self::with_head).
    #[inline(always)]
    pub(crate) fn search_ties(&self, key: &[u8], ties: Range<usize>) -> Result<usize, usize> {
        let Range { start: mut low, end: mut high } = ties;
        if high - low > TOO_FEW_FOR_NECKS {
            let neck = self.neck_of(key);
            while low < high {
                let middle = (low + high) / 2;
                let own = self.neck(middle);
                if own == neck {
                    break;
                }
                (low, high) = halve(low, middle, high, own < neck);
            }
        }
        while low < high {
            let middle = (low + high) / 2;
            let order = self.compare_whole(middle, key);
            if order.is_eq() {
                return Ok(middle);
            }
            (low, high) = halve(low, middle, high, order.is_lt());
        }
        Err(low)
    }

    /// The half of its `ties`, which are not empty, in which the search for `key` goes on; or just its own cell.
    #[inline(always)]
    pub(crate) fn halve_ties(&self, key: &[u8], neck: Neck, ties: Range<usize>) -> Range<usize> {
        let middle = (ties.start + ties.end) / 2;
        let own = self.neck(middle);
        let is_below = if own == neck {
            let order = self.compare_whole(middle, key);
            if order.is_eq() {
                return middle..middle + 1;
            }
            order.is_lt()
        } else {
            own < neck
        };
        let (low, high) = halve(ties.start, middle, ties.end, is_below);
        low..high
    }

    /// Fetches the neck that [`halve_ties`](Self::halve_ties) reads, or some other if there are no `ties`.
    #[inline(always)]
    pub(crate) fn prefetch_middle(&self, ties: &Range<usize>) {
        if let Some([first, .., last]) = self.tag_and_neck((ties.start + ties.end) / 2) {
            latewood_pager::prefetch_item(first);
            latewood_pager::prefetch_item(last);
        }
    }

    /// Fetches all that a search of `ties` could read, and the child or value that it could end at.
    #[inline(always)]
    pub(crate) fn prefetch_ties(&self, ties: &Range<usize>) {
        // The child left of the ties is stored in the cell before them.
        self.prefetch_cells(ties.start.saturating_sub(usize::from(!self.is_leaf()))..ties.end);
    }

    /// For a key with this node's prefix.
    #[inline(always)]
    pub(crate) fn neck_of(&self, key: &[u8]) -> Neck {
        Neck::within(key, key.len().min(self.prefix.len() + HEAD_LEN)..key.len())
    }

    #[inline(always)]
    fn neck(&self, index: usize) -> Neck {
        match self.tag_and_neck(index) {
            // A tag of one byte is twice the suffix's length, and a flag.
            Some(&[tag @ ..0x80, ref neck @ ..]) => {
                Neck(u128::from_be_bytes(*neck) & MASKS[usize::from(tag >> 1)])
            }
            _ => self.any_neck(index),
        }
    }

    /// The first bytes of a cell, if there is such a cell and the page does not end within them.
    #[inline(always)]
    fn tag_and_neck(&self, index: usize) -> Option<&[u8; 1 + NECK_LEN]> {
        let start = usize::from(u16::from_le_bytes(*self.offsets.get(index)?));
        self.bytes.get(start..start + 1 + NECK_LEN)?.try_into().ok()
    }

    /// As [`neck`](Self::neck), also for a tag of two bytes, and at the end of the page.
    #[inline(always)]
    fn any_neck(&self, index: usize) -> Neck {
        let (suffix_len, _, start) = self.tag(index);
        Neck::within(self.bytes, start..start + suffix_len.saturating_sub(HEAD_LEN))
    }

    #[inline(always)]
    fn compare_whole(&self, index: usize, key: &[u8]) -> Ordering {
        let suffix = key.get(self.prefix.len()..).unwrap_or_default();
        let after_head = (suffix.get(HEAD_LEN..).unwrap_or_default(), suffix.len());
        compare_ties(self.after_head(index), after_head)
    }

    /// A key's bytes after its head, and the length of its whole suffix.
    #[inline(always)]
    pub(super) fn after_head(&self, index: usize) -> (&[u8], usize) {
        let (suffix_len, _, start) = self.tag(index);
        (&self.bytes[start..start + suffix_len.saturating_sub(HEAD_LEN)], suffix_len)
    }
}

/// The cells above `middle` if it `is_below` the key, and otherwise those under it.
#[inline(always)]
fn halve(low: usize, middle: usize, high: usize, is_below: bool) -> (usize, usize) {
    (select_unpredictable(is_below, middle + 1, low), select_unpredictable(is_below, high, middle))
}

/// Orders two suffixes with equal heads. Length decides between `a` and `a\0`, which pad alike.
#[inline(always)]
pub(super) fn compare_ties(left: (&[u8], usize), right: (&[u8], usize)) -> Ordering {
    compare(left.0, right.0).then(left.1.cmp(&right.1))
}
