//! The part of the cache's budget that pages have not claimed yet. Meanwhile it keeps *results*: bytes that
//! were costly to make from other bytes, such as a value that was decompressed.
//!
//! A result is found by all the bytes of its *source*, so none can go stale. Nobody waits here: what
//! is locked counts as missing.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use twox_hash::XxHash3_64;

use crate::platform::{Extras, Region, System};
use crate::sync::RwLock;

const SHARDS: usize = 8;

/// Memory is taken and given back in *lots*, of which the budget has this many at most.
const MOST_LOTS: usize = 256;
const SMALLEST_LOT: usize = 256 << 10;

/// One part in so many of a lot is for listing its results, each of which may take so many bytes there.
const PARTS_FOR_ONE_OF_LISTS: usize = 8;
const LISTING_BYTES: usize = 128;

/// What a result is made from.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    recipe: u64,
    bytes: &'a [u8],
    hash: u64,
}

impl<'a> Source<'a> {
    /// The same `bytes` must always give the same result by one `recipe`.
    pub fn new(recipe: u64, bytes: &'a [u8]) -> Self {
        Self { recipe, bytes, hash: XxHash3_64::oneshot_with_seed(recipe, bytes) }
    }
}

/// Results, kept for as long as the pool has no use for their memory.
pub struct Spare {
    lot_len: usize,
    /// What a lot has room for.
    most_bytes: usize,
    most_results: usize,
    /// How many lots there may be, and how many there are.
    most_lots: AtomicUsize,
    lots: AtomicUsize,
    shards: [RwLock<Shard>; SHARDS],
}

impl Spare {
    pub(super) fn new(budget: usize) -> Self {
        let lot_len = (budget / MOST_LOTS).max(SMALLEST_LOT);
        let for_lists = lot_len / PARTS_FOR_ONE_OF_LISTS;
        Self {
            lot_len,
            most_bytes: lot_len - for_lists,
            most_results: for_lists / LISTING_BYTES,
            most_lots: AtomicUsize::new(budget / lot_len),
            lots: AtomicUsize::new(0),
            shards: Default::default(),
        }
    }

    /// Whether the pool has left any memory.
    pub fn has_room(&self) -> bool {
        self.most_lots.load(Relaxed) > 0
    }

    /// Appends the result of `source`, if one of `len` bytes is kept.
    pub fn find(&self, source: Source<'_>, len: usize, out: &mut Vec<u8>) -> bool {
        let Some(shard) = self.shard_of(source).try_read() else { return false };
        let result = shard.result_of(source).filter(|result| result.len() == len);
        result.map(|result| out.extend_from_slice(result)).is_some()
    }

    /// Keeps `result` if it can, perhaps in place of the oldest.
    pub fn offer(&self, source: Source<'_>, result: &[u8]) {
        let len = source.bytes.len() + result.len();
        if len > self.most_bytes {
            return;
        }
        let Some(mut shard) = self.shard_of(source).try_write() else { return };
        let is_full =
            |lot: &Lot| lot.filled + len > self.most_bytes || lot.results == self.most_results;
        if shard.lots.back().is_none_or(is_full) {
            let Some(region) = self.new_region().or_else(|| shard.take_oldest()) else { return };
            shard.lots.push_back(Lot { region, filled: 0, results: 0 });
        }
        // SAFETY: the newest lot's region has `most_bytes`, of which `len` are free.
        unsafe { shard.insert(source, result) };
    }

    /// Gives up all but so many `bytes`, for good. What is locked is left to the next call.
    pub(super) fn limit_to(&self, bytes: usize) {
        let most =
            self.most_lots.fetch_min(bytes / self.lot_len, Relaxed).min(bytes / self.lot_len);
        let is_over = || self.lots.load(Relaxed) > most;
        let in_turn = self.shards.iter().cycle().skip(most % SHARDS).take(SHARDS);
        for mut shard in in_turn.take_while(|_| is_over()).filter_map(RwLock::try_write) {
            while is_over() && shard.take_oldest().is_some() {
                self.lots.fetch_sub(1, Relaxed);
            }
            shard.places.shrink_to_fit();
        }
    }

    fn shard_of(&self, source: Source<'_>) -> &RwLock<Shard> {
        &self.shards[source.hash as usize % SHARDS]
    }

    fn new_region(&self) -> Option<Region> {
        let one_more = |lots| (lots < self.most_lots.load(Relaxed)).then_some(lots + 1);
        self.lots.fetch_update(Relaxed, Relaxed, one_more).ok()?;
        let made = Region::reserve(self.most_bytes)
            .and_then(|region| region.commit(self.most_bytes).map(|()| region))
            .inspect(|region| System::advise_huge_pages(region, self.most_bytes));
        made.inspect_err(|_| _ = self.lots.fetch_sub(1, Relaxed)).ok()
    }
}

#[derive(Default)]
struct Shard {
    /// By the hashes of their sources.
    places: HashMap<u64, Place>,
    /// Oldest first, and numbered from `first_lot`.
    lots: VecDeque<Lot>,
    first_lot: usize,
}

struct Place {
    recipe: u64,
    lot: usize,
    /// The result follows, up to `end`.
    source: Range<usize>,
    end: usize,
}

impl Shard {
    fn result_of(&self, source: Source<'_>) -> Option<&[u8]> {
        let place = self.places.get(&source.hash).filter(|place| place.recipe == source.recipe)?;
        let bytes = self.lots[place.lot.wrapping_sub(self.first_lot)].bytes();
        let result = &bytes[place.source.end..place.end];
        crate::platform::prefetch(result);
        (bytes[place.source.clone()] == *source.bytes).then_some(result)
    }

    /// # Safety
    ///
    /// The newest lot must have room for the source and the result.
    unsafe fn insert(&mut self, source: Source<'_>, result: &[u8]) {
        let newest = self.lots.len() - 1;
        let lot = &mut self.lots[newest];
        let start = lot.filled;
        for bytes in [source.bytes, result] {
            // SAFETY: the caller says that there is room, and `&mut self` keeps readers out.
            unsafe { lot.region.start().add(lot.filled).copy_from(bytes.as_ptr(), bytes.len()) };
            lot.filled += bytes.len();
        }
        lot.results += 1;
        let place = Place {
            recipe: source.recipe,
            lot: self.first_lot.wrapping_add(newest),
            source: start..start + source.bytes.len(),
            end: lot.filled,
        };
        self.places.insert(source.hash, place);
    }

    fn take_oldest(&mut self) -> Option<Region> {
        let oldest = self.lots.pop_front()?;
        self.places.retain(|_, place| place.lot != self.first_lot);
        self.first_lot = self.first_lot.wrapping_add(1);
        Some(oldest.region)
    }
}

/// Not on the heap, which might keep the memory when the pool needs it.
struct Lot {
    region: Region,
    filled: usize,
    results: usize,
}

impl Lot {
    fn bytes(&self) -> &[u8] {
        // SAFETY: that much of the region has been written, and nothing writes while the lot is borrowed.
        unsafe { std::slice::from_raw_parts(self.region.start(), self.filled) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LEN: usize = 4000;

    fn result(number: u32) -> Vec<u8> {
        number.to_le_bytes().repeat(LEN / 4)
    }

    fn offer(spare: &Spare, numbers: Range<u32>) {
        for number in numbers {
            spare.offer(Source::new(7, &number.to_le_bytes()), &result(number));
        }
    }

    fn count_kept(spare: &Spare, numbers: Range<u32>) -> usize {
        let is_kept = |&number: &u32| {
            let mut out = Vec::new();
            let is_found = spare.find(Source::new(7, &number.to_le_bytes()), LEN, &mut out);
            assert_eq!(out, if is_found { result(number) } else { Vec::new() });
            is_found
        };
        numbers.filter(is_kept).count()
    }

    #[test]
    fn a_result_is_found_only_by_its_own_source() {
        let spare = Spare::new(8 << 20);
        offer(&spare, 0..1);
        assert_eq!(count_kept(&spare, 0..1), 1);

        let own = Source::new(7, &[0; 4]);
        for other in [Source { recipe: 8, ..own }, Source { bytes: &[1; 4], ..own }] {
            assert!(!spare.find(other, LEN, &mut Vec::new()), "only the hashes are alike");
        }
        assert!(!spare.find(own, LEN + 1, &mut Vec::new()));
    }

    #[test]
    fn the_newest_results_stay_within_what_the_pool_leaves() {
        let spare = Spare::new(8 << 20);
        offer(&spare, 0..6000);
        assert_eq!((count_kept(&spare, 0..3000), count_kept(&spare, 5900..6000)), (0, 100));
        for left in [8 << 20, 3 << 20, 1 << 20, 0] {
            spare.limit_to(left);
            offer(&spare, 0..6000);
            let kept = count_kept(&spare, 0..6000) * LEN;
            assert!(kept <= left && (kept > 0) == spare.has_room(), "{kept} bytes in {left}");
        }
    }
}
