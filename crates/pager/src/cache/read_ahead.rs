//! Asking storage for pages before they are read, so that the disk works on many at once.
//!
//! They go to the system's cache and not to the pool, so nothing is pushed out for them.
//!
//! Leaves that follow each other in a tree may lie anywhere in the file, and a disk gives a whole
//! *region* in the time of about a hundred pages. So a region that is asked for again and again is fetched whole.

use super::Cache;
use crate::ids::Slot;
use crate::sync::Mutex;
use crate::{PageId, Seq};

const REGION_BYTES: u64 = 1 << 20;

/// In a larger file, regions push each other's counts out. A scan would not come back to one before the
/// system had dropped it.
const REGIONS: usize = 4096;

/// A region is fetched whole once half of its slots have been asked for, which has cost about as much.
const PART_BEFORE_WHOLE: u64 = 2;

/// A request to read more pages ahead is taken for a scan's, if they are scattered.
pub const MOST_AHEAD_OF_LOOKUPS: usize = 16;

/// The pages of one large value are many too, but lie in no more stretches than this as a rule.
const MOST_STRETCHES_OF_A_VALUE: usize = 8;

/// A scan is likely to come for the rest of a region, so its pages count for more.
const WEIGHT_IN_A_SCAN: u64 = 16;

#[derive(Clone, Copy, Default)]
struct Region {
    number: u64,
    asked: u64,
}

#[derive(Default)]
pub(super) struct Regions(Mutex<Vec<Region>>);

impl Regions {
    /// Adds `weight` to what has been asked of region `number`, and returns what that was. The count starts again
    /// at `period`, by when the system may have dropped the region.
    fn ask(&self, number: u64, weight: u64, period: u64) -> u64 {
        let mut regions = self.0.lock();
        regions.resize(REGIONS, Region::default());
        let region = &mut regions[(number % REGIONS as u64) as usize];
        let before =
            if region.number == number && region.asked < period { region.asked } else { 0 };
        *region = Region { number, asked: before + weight };
        before
    }
}

/// Tells storage that the versions which `seq` sees will be read. Errors are left to those reads.
pub(crate) fn read_ahead(cache: &Cache, pages: &[PageId], page_limit: u32, seq: Seq) {
    let (disk, geometry) = (cache.disk(), cache.geometry());
    if !disk.is_in_own_process() {
        return;
    }
    let per_region = geometry.slots(REGION_BYTES);
    let enough = per_region / PART_BEFORE_WHOLE;
    let missing = pages.iter().filter(|page| page.get() < page_limit && !cache.is_at_hand(**page));
    let homes = missing.filter_map(|&page| cache.table().home(page, seq).ok());
    let mut slots = Vec::from_iter(homes.flat_map(|home| home.slots()));
    slots.sort_unstable();
    slots.dedup();
    let is_scan = pages.len() > MOST_AHEAD_OF_LOOKUPS
        && Slot::stretches(&slots).count() > MOST_STRETCHES_OF_A_VALUE;
    let weight = if is_scan { WEIGHT_IN_A_SCAN } else { 1 };
    slots.retain(|slot| {
        let region = u64::from(slot.0) / per_region;
        let asked = cache.regions.ask(region, weight, 2 * WEIGHT_IN_A_SCAN * per_region);
        if asked < enough && asked + weight >= enough {
            disk.read_ahead(region * REGION_BYTES..(region + 1) * REGION_BYTES);
        }
        asked + weight < enough
    });
    for stretch in Slot::stretches(&slots) {
        let (first, last) = (stretch[0], stretch[stretch.len() - 1]);
        disk.read_ahead(geometry.offset(first)..geometry.offset(last) + geometry.bytes(1));
    }
}
