//! Finding a key in a node: hints narrow the heads, and heads narrow the cells to the key's ties.

use std::cmp::Ordering;
use std::hint::select_unpredictable;
use std::ops::Range;

use super::{HEAD_LEN, HEADER_LEN, HINTS, HINTS_AT, Node, head_of, hint_stride};

/// The entries that a scan is expected to read, until it has shown that it reads more.
pub const SHORT_SCAN: usize = 10;

impl Node<'_> {
    /// Like `slice::binary_search`: the cell with this key, or where it would go.
    #[inline(always)]
    pub(crate) fn search(&self, key: &[u8]) -> Result<usize, usize> {
        let (head, hinted) = self.hinted(key);
        let ties = self.with_head(head, hinted);
        if ties.len() > 2 {
            self.prefetch_cells(ties.clone());
        }
        self.search_ties(key, ties)
    }

    /// As [`search`](Self::search), and in a leaf fetches the cells that a short scan from there would read.
    #[inline(always)]
    pub(crate) fn search_to_scan(&self, key: &[u8], is_forward: bool) -> Result<usize, usize> {
        if !self.is_leaf() {
            return self.search(key);
        }
        let (head, hinted) = self.hinted(key);
        let ties = self.with_head(head, hinted);
        self.prefetch_cells(match is_forward {
            true => ties.start..self.count().min(ties.end + SHORT_SCAN),
            false => ties.start.saturating_sub(SHORT_SCAN)..ties.end,
        });
        self.search_ties(key, ties)
    }

    /// The head of `key`, and the cells among which the hints put it. This reads only the header and the prefix.
    #[inline(always)]
    pub(crate) fn hinted(&self, key: &[u8]) -> (u32, Range<usize>) {
        let shared = self.shared_with_prefix(key);
        if shared < self.prefix.len() {
            let is_below = key.get(shared) < self.prefix.get(shared);
            let gap = if is_below { 0 } else { self.count() };
            return (0, gap..gap);
        }
        let head = head_of(&key[shared..]);

        let below = self.count_hints(|hint| hint < head);
        let not_above = self.count_hints(|hint| hint <= head);
        let stride = hint_stride(self.count());
        let is_last = not_above == HINTS || stride == 0;
        let end = select_unpredictable(is_last, self.count(), (not_above + 1) * stride);
        (head, below * stride..end)
    }

    /// How many hints are `is_before`. They ascend, so two of them choose the one row of four that needs counting.
    #[inline(always)]
    fn count_hints(&self, is_before: impl Fn(u32) -> bool) -> usize {
        const { assert!(HINTS == 3 * 4) };
        let rows = self.header[HINTS_AT..].as_chunks::<HEAD_LEN>().0.as_chunks::<4>().0;
        let count = |hint: &_| usize::from(is_before(u32::from_le_bytes(*hint)));
        let row = count(&rows[0][3]) + count(&rows[1][3]);
        row * 4 + rows[row].iter().map(count).sum::<usize>()
    }

    /// The *ties* of a key: those of its `hinted` cells that have its head. If none, an empty range where it would go.
    #[inline(always)]
    pub(crate) fn with_head(&self, head: u32, hinted: Range<usize>) -> Range<usize> {
        // The hints put each end of the ties near its own end of `hinted`, so neither search waits for the other.
        let (Range { start, end }, reach) = (hinted, hint_stride(self.count()) + HINTS);
        let first = self.partition_heads(start..end.min(start + reach), |other| other < head);
        let is_tie = |other: &_| u32::from_le_bytes(*other) == head;
        first..match &self.heads[first..end] {
            [one, ..] if !is_tie(one) => first,
            [_, second, ..] if is_tie(second) => self
                .partition_heads(end.saturating_sub(reach).max(start)..end, |other| other <= head),
            ties => first + ties.len().min(1),
        }
    }

    /// The first of `cells` whose head is not `is_before`, or their end.
    #[inline(always)]
    fn partition_heads(&self, cells: Range<usize>, is_before: impl Fn(u32) -> bool) -> usize {
        cells.start + self.heads[cells].partition_point(|head| is_before(u32::from_le_bytes(*head)))
    }

    /// Whether `key` starts with the prefix.
    #[inline(always)]
    pub(crate) fn has_prefix_of(&self, key: &[u8]) -> bool {
        self.shared_with_prefix(key) == self.prefix.len()
    }

    /// Whether the last head alone shows that `key` is above every cell.
    #[inline(always)]
    pub(crate) fn is_clearly_below(&self, key: &[u8]) -> bool {
        let is_lower = |last: &_| u32::from_le_bytes(*last) < head_of(&key[self.prefix.len()..]);
        self.has_prefix_of(key) && self.heads.last().is_some_and(is_lower)
    }

    #[inline(always)]
    fn shared_with_prefix(&self, key: &[u8]) -> usize {
        // A short prefix is compared as one word, with whatever follows it in the page.
        match (key.first_chunk(), self.bytes[HEADER_LEN..].first_chunk()) {
            (Some(key), Some(word)) if self.prefix.len() <= 8 => {
                equal_bytes(key, word).min(self.prefix.len())
            }
            _ => common_prefix_len(key, self.prefix),
        }
    }

    /// A search of cells would otherwise wait for memory at each of its steps.
    #[inline(always)]
    pub(crate) fn prefetch_cells(&self, cells: Range<usize>) {
        const MOST_BYTES: usize = 4096;
        let bytes = &self.bytes[self.cell_end(cells.end)..self.cell_end(cells.start)];
        if bytes.len() <= MOST_BYTES {
            latewood_pager::prefetch(bytes);
        }
    }

    /// Fetches the heads and offsets of some cells.
    #[inline(always)]
    pub(crate) fn prefetch_pointers(&self, cells: Range<usize>) {
        latewood_pager::prefetch(
            self.offsets[cells.start.saturating_sub(2)..cells.end].as_flattened(),
        );
        latewood_pager::prefetch(self.heads[cells].as_flattened());
    }
}

/// Byte order. Keys mostly differ within a few words, where a call to `memcmp` costs more than this.
#[inline(always)]
pub(crate) fn compare(left: &[u8], right: &[u8]) -> Ordering {
    let shared = common_prefix_len(left, right);
    match (left.get(shared), right.get(shared)) {
        (Some(left), Some(right)) => left.cmp(right),
        _ => left.len().cmp(&right.len()),
    }
}

#[inline(always)]
pub(crate) fn common_prefix_len(left: &[u8], right: &[u8]) -> usize {
    let len = left.len().min(right.len());
    let (left, right) = (&left[..len], &right[..len]);
    let (Some(left_tail), Some(right_tail)) = (left.last_chunk(), right.last_chunk()) else {
        return left.iter().zip(right).take_while(|(a, b)| a == b).count();
    };
    for (word, (a, b)) in left.as_chunks().0.iter().zip(right.as_chunks().0).enumerate() {
        if a != b {
            return word * 8 + equal_bytes(a, b);
        }
    }
    // The last word overlaps bytes already known to be equal.
    len - 8 + equal_bytes(left_tail, right_tail)
}

/// How many bytes at the start of two words are equal.
#[inline(always)]
fn equal_bytes(left: &[u8; 8], right: &[u8; 8]) -> usize {
    (u64::from_le_bytes(*left) ^ u64::from_le_bytes(*right)).trailing_zeros() as usize / 8
}
