//! A tree's root and its running totals: all that it has outside its pages, but for its policy.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64, AtomicUsize};

use latewood_pager::{Format, Operation, PageId, Writers};

use crate::blob::Blobs;
use crate::error::{Error, Result};
use crate::finger::KeptFinger;
use crate::node::{CHILD_LEN, Cell, Payload, cell_cost, read_u32, write_id};
use crate::rules::{Rules, check_limits};
use crate::value::Stored;

const ROOT_AT: usize = 0;
const LEN_AT: usize = 4;
const LEAVES_AT: usize = 12;
const LARGEST_ENTRY_AT: usize = 16;
const LONGEST_KEY_AT: usize = 18;
pub(crate) const ENCODED_LEN: usize = 20;

const STRIPES: usize = 4;

/// A part of the entry count, on a cache line of its own. Parts wrap; only their sum means anything.
#[derive(Default)]
#[repr(C)]
struct Stripe([u64; 7], AtomicU64);

pub(crate) struct Descriptor {
    /// The root keeps its page for as long as the tree lives.
    pub(crate) root: PageId,
    pub(crate) rules: Rules,
    pub(crate) blobs: Blobs,
    /// The number of leaves, overflow pages aside. Estimates need their mean size.
    leaves: AtomicU32,
    /// The cost of the largest leaf cell ever stored, without prefix truncation.
    largest_entry: AtomicUsize,
    longest_key: AtomicUsize,
    /// Hints that the policy leaves for its next operation. They are never stored.
    pub(crate) memo: AtomicU8,
    pub(crate) appends: AtomicU8,
    pub(crate) finger: KeptFinger,
    len: [Stripe; STRIPES],
}

impl Descriptor {
    pub(crate) fn empty(root: PageId, rules: Rules, blobs: Blobs) -> Descriptor {
        Descriptor {
            root,
            rules,
            blobs,
            leaves: AtomicU32::new(1),
            largest_entry: AtomicUsize::new(0),
            longest_key: AtomicUsize::new(0),
            memo: AtomicU8::new(0),
            appends: AtomicU8::new(0),
            finger: KeptFinger::default(),
            len: Default::default(),
        }
    }

    /// Whether the last leaf may hold less than the minimum. The first release would call that damage.
    pub(crate) fn may_end_sparsely(&self) -> bool {
        self.blobs.format() > Format::One && !self.rules.has_order() && !self.rules.promotes(0)
    }

    fn set_totals(&self, len: u64, leaves: u32, largest_entry: usize, longest_key: usize) {
        for (index, stripe) in self.len.iter().enumerate() {
            stripe.1.store(if index == 0 { len } else { 0 }, Relaxed);
        }
        self.leaves.store(leaves, Relaxed);
        self.largest_entry.store(largest_entry, Relaxed);
        self.longest_key.store(longest_key, Relaxed);
    }

    pub(crate) fn encode(&self) -> [u8; ENCODED_LEN] {
        let mut bytes = [0; ENCODED_LEN];
        let short = |number: &AtomicUsize| (number.load(Relaxed) as u16).to_le_bytes();
        write_id(&mut bytes, ROOT_AT, Some(self.root));
        bytes[LEN_AT..LEAVES_AT].copy_from_slice(&self.len().to_le_bytes());
        bytes[LEAVES_AT..LARGEST_ENTRY_AT].copy_from_slice(&self.leaves().to_le_bytes());
        bytes[LARGEST_ENTRY_AT..LONGEST_KEY_AT].copy_from_slice(&short(&self.largest_entry));
        bytes[LONGEST_KEY_AT..].copy_from_slice(&short(&self.longest_key));
        bytes
    }

    pub(crate) fn decode(
        bytes: &[u8; ENCODED_LEN],
        rules: Rules,
        blobs: Blobs,
    ) -> Result<Descriptor> {
        let bad = Error::BadDescriptor;
        let short = |at: usize| usize::from(u16::from_le_bytes([bytes[at], bytes[at + 1]]));
        let root = PageId::new(read_u32(bytes, ROOT_AT)).ok_or(bad("it has no root"))?;
        let len = u64::from(read_u32(bytes, LEN_AT)) | u64::from(read_u32(bytes, LEN_AT + 4)) << 32;
        let (largest_entry, longest_key) = (short(LARGEST_ENTRY_AT), short(LONGEST_KEY_AT));
        if largest_entry.max(longest_key) > rules.page_size() {
            return Err(bad("its largest entry is larger than a page"));
        }
        let tree = Descriptor::empty(root, rules, blobs);
        tree.set_totals(len, read_u32(bytes, LEAVES_AT), largest_entry, longest_key);
        Ok(tree)
    }

    /// The number of entries.
    pub(crate) fn len(&self) -> u64 {
        self.len.iter().fold(0, |sum, stripe| sum.wrapping_add(stripe.1.load(Relaxed)))
    }

    /// Refuses an entry that is too large for the tree's pages.
    #[inline]
    pub(crate) fn check_limits(&self, key_len: usize, value_len: usize) -> Result<()> {
        check_limits(self.rules.page_size(), key_len, value_len)
    }

    /// The cell for an entry, with its value moved to blob pages if it is too large.
    #[inline]
    pub(crate) fn prepare_cell<'c>(
        &self,
        op: &Operation,
        key: &'c [u8],
        value: &'c [u8],
        reference: &'c mut Vec<u8>,
    ) -> Result<Cell<'c>> {
        if self.may_need_blob(key.len(), value.len()) {
            self.blobs.write(op, (self.root, &self.rules), key.len(), value, reference)?;
        }
        let is_blob = !reference.is_empty();
        Ok(self.cell(key, Payload { bytes: if is_blob { reference } else { value }, is_blob }))
    }

    /// Whether a new value may end up as a blob.
    #[inline]
    pub(crate) fn may_need_blob(&self, key_len: usize, value_len: usize) -> bool {
        !self.rules.is_inline(key_len, value_len) || self.blobs.compresses(value_len)
    }

    /// The cell for a value that fits one.
    #[inline]
    pub(crate) fn cell<'c>(&self, key: &'c [u8], value: Payload<'c>) -> Cell<'c> {
        let cell = Cell { key, value, child: None };
        self.note_size(&cell);
        if value.is_blob {
            self.blobs.set_may_exist(true);
        }
        cell
    }

    /// The value of a cell in `page`.
    #[inline]
    pub(crate) fn stored<'a>(&'a self, value: Payload<'a>, page: PageId) -> Stored<'a> {
        Stored::new(value, page, &self.blobs)
    }

    /// Records a cell's size. This comes before its descent, so that any thread that later finds
    /// the cell in a node also reckons with its size.
    #[inline]
    fn note_size(&self, cell: &Cell) {
        let sizes =
            [(&self.largest_entry, cell.cost(0, false)), (&self.longest_key, cell.key.len())];
        for (largest, size) in sizes {
            if size > largest.load(Relaxed) {
                largest.fetch_max(size, Relaxed);
            }
        }
    }

    /// The most that any cell of a level costs.
    pub(crate) fn largest_cell(&self, level: u8) -> usize {
        match level {
            0 => self.largest_entry.load(Relaxed),
            _ if self.rules.wiring.has_interior_entries => {
                self.largest_entry.load(Relaxed) + CHILD_LEN
            }
            _ => cell_cost(self.longest_key.load(Relaxed), CHILD_LEN),
        }
    }

    /// Whether only the order has ever made a node full, as the papers assume.
    pub(crate) fn counts_only(&self) -> bool {
        self.rules.counts_only(self.largest_cell(0).max(self.largest_cell(1)))
    }

    #[inline]
    pub(crate) fn add_to_len(&self, change: i64, writers: Writers) {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static STRIPE: usize = THREADS.fetch_add(1, Relaxed) % STRIPES);

        match writers {
            Writers::One => {
                let part = &self.len[0].1;
                part.store(part.load(Relaxed).wrapping_add_signed(change), Relaxed);
            }
            Writers::Many => {
                self.len[STRIPE.with(|&stripe| stripe)].1.fetch_add(change as u64, Relaxed);
            }
        }
    }

    pub(crate) fn leaves(&self) -> u32 {
        self.leaves.load(Relaxed)
    }

    /// Records that `before` leaves have become `after`.
    pub(crate) fn replace_leaves(&self, before: usize, after: usize) {
        if before != after {
            self.leaves.fetch_add(after.wrapping_sub(before) as u32, Relaxed);
        }
    }

    pub(crate) fn forget_entries(&self) {
        self.finger.take();
        self.blobs.set_may_exist(false);
        self.set_totals(0, 1, 0, 0);
    }
}

impl Clone for Descriptor {
    fn clone(&self) -> Descriptor {
        let (entry, key) = (self.largest_entry.load(Relaxed), self.longest_key.load(Relaxed));
        let tree = Descriptor::empty(self.root, self.rules, self.blobs.clone());
        tree.set_totals(self.len(), self.leaves(), entry, key);
        tree.memo.store(self.memo.load(Relaxed), Relaxed);
        tree.appends.store(self.appends.load(Relaxed), Relaxed);
        tree
    }
}
