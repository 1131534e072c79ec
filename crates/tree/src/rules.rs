//! What a policy and a page size allow, as numbers.
//!
//! A node is full by bytes, and also by count where the policy sets an order. One measure serves
//! both: a cell *weighs* its bytes, but at least the `unit`, one key's share of a page. While no
//! cell is larger than the unit all weigh the same, and whatever is even by weight is even by count.

use crate::blob::REFERENCE_LEN;
use crate::error::{Error, Result};
use crate::node::{CHILD_LEN, HEADER_LEN, cell_cost};
use crate::policy::{Full, Parent, Policy, Threshold};

/// The longest value.
pub const MAX_VALUE_LEN: usize = 1 << 31;

const MAX_PAGE_SIZE: usize = 1 << 16;
/// A prefix can cost this much more than it saves, since a head takes its four bytes regardless.
pub(crate) const PREFIX_LOSS: usize = 4;

/// The longest key at a page size, under any policy: three such keys fit an interior node.
pub fn max_key_len(page_size: usize) -> usize {
    page_size * 250 / 1024
}

/// Refuses an entry that no tree at this page size takes.
#[inline]
pub fn check_limits(page_size: usize, key_len: usize, value_len: usize) -> Result<()> {
    let limit = max_key_len(page_size);
    if key_len > limit {
        let sizes = std::iter::successors(Some(page_size), |size| Some(size * 2));
        let page_size_needed = sizes
            .take_while(|&size| size <= MAX_PAGE_SIZE)
            .find(|&size| max_key_len(size) >= key_len);
        return Err(Error::KeyTooLong { size: key_len, limit, page_size_needed });
    }
    if value_len > MAX_VALUE_LEN {
        return Err(Error::ValueTooLong { size: value_len, limit: MAX_VALUE_LEN });
    }
    Ok(())
}

/// The least that a node other than the root should hold.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Minimum {
    /// Without an order, more than any page holds.
    pub(crate) keys: usize,
    pub(crate) weight: usize,
}

impl Minimum {
    #[inline]
    pub(crate) fn is_missed_by(&self, keys: usize, bytes: usize) -> bool {
        keys == 0 || keys < self.keys && bytes < self.weight
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Rules {
    pub(crate) policy: Policy,
    /// The bytes of a page after its header.
    pub(crate) space: usize,
    pub(crate) max_keys: usize,
    /// The least that a cell weighs; 0 without an order.
    pub(crate) unit: usize,
    /// The most that a cell may cost with its value in it.
    max_cell: usize,
    leaf_minimum: Minimum,
    interior_minimum: Minimum,
}

impl Rules {
    pub(crate) fn new(policy: Policy, page_size: usize) -> Rules {
        let space = page_size - HEADER_LEN;
        let max_keys = policy.order().map_or(usize::MAX / 2, |order| order - 1);
        let unit = if policy.order.is_some() { (space / max_keys).max(1) } else { 0 };
        // A split must leave a cell on each side, and perhaps one between them.
        let cells_per_page = if policy.is_classic() || policy.spills() { 3 } else { 2 };
        let minimum = |is_leaf| match policy.order {
            Some(_) => {
                let keys = minimum_keys(&policy, max_keys, is_leaf);
                Minimum { keys, weight: (keys * unit).min(space * keys / max_keys + 1) }
            }
            None => Minimum { keys: usize::MAX, weight: minimum_bytes(&policy, space, is_leaf) },
        };
        Rules {
            policy,
            space,
            max_keys,
            unit,
            max_cell: space / cells_per_page - PREFIX_LOSS,
            leaf_minimum: minimum(true),
            interior_minimum: minimum(false),
        }
    }

    pub(crate) fn page_size(&self) -> usize {
        self.space + HEADER_LEN
    }

    /// Whether a value stays in its cell. Otherwise it goes to blob pages.
    #[inline]
    pub(crate) fn is_inline(&self, key_len: usize, value_len: usize) -> bool {
        value_len <= REFERENCE_LEN || cell_cost(key_len, value_len + CHILD_LEN) <= self.max_cell
    }

    /// The most that any cell of an interior node can cost.
    pub(crate) fn max_separator(&self) -> usize {
        let longest_key = cell_cost(max_key_len(self.page_size()), CHILD_LEN);
        if self.policy.is_classic() { self.max_cell } else { longest_key }
    }

    /// Whether a cell leaves the level for the parent when a node is cut. In the leaf layout a
    /// separator between leaves is a copy instead.
    #[inline]
    pub(crate) fn promotes(&self, level: u8) -> bool {
        level > 0 || self.policy.is_classic()
    }

    /// Top-down splitting promises room for any key, and a key can take a node's prefix away.
    #[inline]
    pub(crate) fn truncates_prefix(&self, level: u8) -> bool {
        level == 0 || self.policy.parent != Parent::TopDown
    }

    /// The weight of a full page.
    pub(crate) fn capacity(&self) -> usize {
        if self.unit == 0 { self.space } else { self.space.min(self.unit * self.max_keys) }
    }

    #[inline]
    pub(crate) fn minimum(&self, level: u8) -> Minimum {
        if level == 0 { self.leaf_minimum } else { self.interior_minimum }
    }

    /// Whether, with no cell above `largest`, only the order ever makes a node full.
    pub(crate) fn counts_only(&self, largest: usize) -> bool {
        let reserve = if self.policy.parent == Parent::TopDown { self.max_separator() } else { 0 };
        self.policy
            .order()
            .is_some_and(|order| order * largest + PREFIX_LOSS + reserve <= self.space)
    }

    /// The weight, without prefix truncation, that every node but the root keeps when cells differ
    /// in size. A cut falls between cells, and a separator may go up, so an even deal can miss its
    /// share by a few of the `largest`.
    pub(crate) fn guaranteed_weight(&self, level: u8, largest: usize) -> usize {
        let parts = if self.truncates_prefix(level) { 2 } else { 4 };
        let share = self.minimum(level).weight.min(self.capacity() / parts);
        share.saturating_sub(3 * largest.max(self.unit))
    }
}

fn minimum_keys(policy: &Policy, max_keys: usize, is_leaf: bool) -> usize {
    if is_leaf && policy.full == Full::Overflow {
        return max_keys - policy.slack(max_keys);
    }
    // A leaf of the leaf layout passes no key up when it splits, so its halves have one more.
    let kept = usize::from(is_leaf && !policy.is_classic());
    let bound = match (policy.bound, is_leaf) {
        (Threshold::TwoThirds, true) => (2 * max_keys + kept) / 3,
        (Threshold::Ceil, true) => (max_keys + kept) / 2,
        (_, true) => max_keys / 2,
        (_, false) => policy.interior_bound(max_keys),
    };
    bound - policy.hysteresis_keys()
}

fn minimum_bytes(policy: &Policy, space: usize, is_leaf: bool) -> usize {
    match (policy.full, policy.bound, is_leaf) {
        (Full::Overflow, _, true) => space - policy.slack(space),
        (_, Threshold::TwoThirds, true) => 2 * space / 3,
        // These split while they still have room for the largest key.
        (.., false) if policy.parent == Parent::TopDown => space / 4,
        _ => space / 2 - policy.hysteresis_bytes(space),
    }
}
