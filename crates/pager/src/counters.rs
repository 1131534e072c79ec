//! Block counters: always on, and striped so that threads do not contend for them.

use std::ops::Index;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::sync::{Striped, owned_stripe};

/// Something that is counted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Counter {
    /// Distinct pages that an operation read, cached or not.
    PageReads,
    /// Distinct pages that an operation changed.
    PageWrites,
    /// Reads asked of storage.
    DiskReads,
    /// Writes asked of storage.
    DiskWrites,
    /// Bytes read from storage.
    BytesRead,
    /// Bytes written to storage.
    BytesWritten,
    /// Syncs asked of storage.
    Syncs,
    /// Checkpoints completed.
    Checkpoints,
    /// Pages that had to come from storage.
    CacheMisses,
    /// Versions that were put out of the pool to make room.
    CacheEvictions,
    /// Pages that a checkpoint stored as a patch, and not whole.
    PatchesWritten,
    /// Pages that came from storage as a base and a patch.
    PatchesApplied,
    /// Nodes that the tree added by splitting.
    Splits,
    /// Nodes that the tree removed by merging.
    Merges,
    /// Times that the tree moved entries between nodes without adding or removing one.
    Redistributions,
    /// Exclusive latches taken on existing pages.
    ExclusiveLatches,
    /// Times that a latch was not free at once.
    LatchWaits,
    /// The most exclusive latches on existing pages that one operation held at once.
    MostLatchesHeld,
}

const COUNTERS: usize = Counter::MostLatchesHeld as usize + 1;

/// A reading of every counter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts([u64; COUNTERS]);

impl Index<Counter> for Counts {
    type Output = u64;

    fn index(&self, counter: Counter) -> &u64 {
        &self.0[counter as usize]
    }
}

#[derive(Default)]
struct Cells([AtomicU64; COUNTERS]);

impl Cells {
    /// For cells that no other thread writes, which need no locked instruction.
    #[inline]
    fn add_alone(&self, counter: Counter, amount: u64) {
        let cell = &self.0[counter as usize];
        cell.store(counter.combine(cell.load(Relaxed), amount), Relaxed);
    }

    #[cold]
    fn add_among_others(&self, counter: Counter, amount: u64) {
        let combined = |count| Some(counter.combine(count, amount));
        let _ = self.0[counter as usize].fetch_update(Relaxed, Relaxed, combined);
    }
}

impl Counter {
    #[inline]
    fn combine(self, count: u64, amount: u64) -> u64 {
        if self == Self::MostLatchesHeld { count.max(amount) } else { count.wrapping_add(amount) }
    }
}

#[derive(Default)]
struct Others {
    owners: Striped<Cells>,
    /// For threads that own no stripe.
    rest: Cells,
}

/// Running counters. Most transactions stay on the thread that began them, and so allocate nothing.
#[repr(C)]
pub(crate) struct Tally {
    /// The stripe whose owner writes to `own`.
    home: Option<usize>,
    others: OnceLock<Box<Others>>,
    own: Apart<Cells>,
}

/// Off the cache lines of its neighbours. Aligning it would make every transaction's allocation slow.
#[derive(Default)]
#[repr(C)]
struct Apart<T>([u64; 7], T, [u64; 7]);

impl Tally {
    #[inline]
    pub(crate) fn new() -> Self {
        Self { home: owned_stripe(), others: OnceLock::new(), own: Apart::default() }
    }

    #[inline]
    pub(crate) fn add(&self, counter: Counter, amount: u64) {
        Self::add_to_all([self], [(counter, amount)]);
    }

    #[inline(always)]
    pub(crate) fn add_to_all<const T: usize, const A: usize>(
        tallies: [&Self; T],
        amounts: [(Counter, u64); A],
    ) {
        let stripe = owned_stripe();
        for tally in tallies {
            let others = || tally.others.get_or_init(Box::default);
            let cells = match stripe {
                Some(_) if tally.home == stripe => &tally.own.1,
                Some(stripe) => others().owners.at(stripe),
                None => {
                    amounts.into_iter().for_each(|(counter, amount)| {
                        others().rest.add_among_others(counter, amount)
                    });
                    continue;
                }
            };
            for (counter, amount) in amounts {
                cells.add_alone(counter, amount);
            }
        }
    }

    pub(crate) fn read(&self) -> Counts {
        let others = self.others.get().into_iter();
        let others = others.flat_map(|others| others.owners.iter().chain([&others.rest]));
        let mut counts = Counts::default();
        for cells in others.chain([&self.own.1]) {
            for (index, (count, cell)) in counts.0.iter_mut().zip(&cells.0).enumerate() {
                let (is_most, more) =
                    (index == Counter::MostLatchesHeld as usize, cell.load(Relaxed));
                *count = if is_most { more.max(*count) } else { count.wrapping_add(more) };
            }
        }
        counts
    }
}
