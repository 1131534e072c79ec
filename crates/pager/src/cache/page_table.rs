//! The page table: where each page of the last checkpoint is, and the versions that memory has beside.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::leaves::Leaves;
use super::shard::{Shard, Versions};
use super::version::{Home, Version};
use crate::format::{Entry, Geometry, Location, MapPage, Radix, RadixRoot};
use crate::ids::{Seq, Slot};
use crate::platform::prefetch_item;
use crate::pool::Pool;
use crate::space::Space;
use crate::sync::{Mutex, MutexGuard};
use crate::trail::Trail;
use crate::weight::{Load, Weight};
use crate::{PageId, Place, Result};

const MOST_SHARDS: usize = 64;

pub(crate) struct PageTable {
    space: Arc<Space>,
    geometry: Geometry,
    radix: Mutex<Radix>,
    /// Leaves take turns among them. Their number is a power of two.
    shards: Box<[Mutex<Shard>]>,
}

impl PageTable {
    /// A table that keeps about `budget` bytes of its leaves in memory.
    pub(super) fn new(space: Arc<Space>, root: RadixRoot, budget: usize) -> Self {
        let geometry = space.geometry();
        let radix = Radix::new(Arc::clone(space.disk()), geometry, Place::PageTable, root);
        let leaves = (budget / geometry.page_size()).max(2);
        let count = 1 << (leaves / 2).min(MOST_SHARDS).ilog2();
        let shards =
            (0..count).map(|_| Mutex::new(Shard::new(Leaves::new(leaves / count)))).collect();
        Self { space, geometry, radix: Mutex::new(radix), shards }
    }

    /// Where the table's own pages are.
    pub(crate) fn radix(&self) -> MutexGuard<'_, Radix> {
        self.radix.lock()
    }

    /// The leaves that list the pages below `limit`.
    pub(crate) fn leaves(&self, limit: u32) -> std::ops::Range<u32> {
        0..limit.div_ceil(self.geometry.fanout())
    }

    pub(crate) fn leaf_of(&self, page: PageId) -> u32 {
        page.get() / self.geometry.fanout()
    }

    /// The page with this place in `leaf`.
    pub(crate) fn page_at(&self, leaf: u32, index: usize) -> Option<PageId> {
        PageId::new((leaf * self.geometry.fanout()).checked_add(index as u32)?)
    }

    fn shard(&self, leaf: u32) -> MutexGuard<'_, Shard> {
        self.shards[leaf as usize & (self.shards.len() - 1)].lock()
    }

    fn leaf<'a>(&self, leaves: &'a mut Leaves, leaf: u32) -> Result<&'a mut [u8]> {
        leaves.get(leaf, || self.radix().read(MapPage::leaf(leaf)))
    }

    fn entry_bytes<'a>(&self, leaves: &'a mut Leaves, page: PageId) -> Result<&'a mut [u8]> {
        let index = page.get() % self.geometry.fanout();
        Ok(&mut self.leaf(leaves, self.leaf_of(page))?
            [index as usize * self.geometry.entry_bytes()..])
    }

    /// The page's entry, given the leaves of its shard.
    pub(super) fn entry(&self, leaves: &mut Leaves, page: PageId) -> Result<Entry> {
        Ok(Entry::decode(self.entry_bytes(leaves, page)?, self.geometry))
    }

    pub(super) fn versions(&self, page: PageId) -> Result<Versions<'_>> {
        let mut shard = self.shard(self.leaf_of(page));
        if !shard.listing.has(page) {
            let entry = self.entry(&mut shard.leaves, page)?;
            shard.listing.add(page, Version::stored(entry));
        }
        Ok(Versions::new(shard, page))
    }

    /// As `versions`, unless the page has nothing but its entry. It reads nothing, and so cannot fail.
    pub(super) fn listed_versions(&self, page: PageId) -> Option<Versions<'_>> {
        let shard = self.shard(self.leaf_of(page));
        shard.listing.has(page).then(|| Versions::new(shard, page))
    }

    /// Whether `page` has nothing but its entry. If so, this starts to load what listing it will need.
    pub(super) fn prefetch_if_unlisted(&self, page: PageId) -> Result<bool> {
        let mut shard = self.shard(self.leaf_of(page));
        let is_unlisted = !shard.listing.has(page);
        if is_unlisted {
            shard.listing.prefetch_neighbours(page);
            prefetch_item(&self.entry_bytes(&mut shard.leaves, page)?[0]);
        }
        Ok(is_unlisted)
    }

    /// Where the version is that a reader at `seq` sees.
    pub(crate) fn home(&self, page: PageId, seq: Seq) -> Result<Home> {
        Ok(self.versions(page)?.visible(seq)?.0.home.clone())
    }

    /// The same, with the changes that lead to that version from the page at `stored`.
    pub(crate) fn home_and_trail(
        &self,
        page: PageId,
        seq: Seq,
        stored: Location,
        pool: &Pool,
    ) -> Result<(Home, Trail)> {
        let mut versions = self.versions(page)?;
        let (version, _) = versions.visible(seq)?;
        Ok((version.home.clone(), version.trail_from(stored, pool)))
    }

    /// The leaves that have any [`changes`](Self::changes).
    pub(crate) fn changed_leaves(&self, since: Seq, seq: Seq) -> BTreeSet<u32> {
        let mut leaves = BTreeSet::new();
        for shard in &self.shards {
            let (mut shard, mut last) = (shard.lock(), None);
            shard.listing.shrink();
            for page in shard.listing.changed() {
                let leaf = self.leaf_of(page);
                if last != Some(leaf) && shard.change(page, since, seq).is_some() {
                    leaves.insert(*last.insert(leaf));
                }
            }
        }
        leaves
    }

    /// The pages in `leaf` of which `seq` sees a version that was born after `since`, in order.
    pub(crate) fn changes(&self, leaf: u32, since: Seq, seq: Seq) -> Vec<PageId> {
        let (mut shard, fanout) = (self.shard(leaf), self.geometry.fanout());
        let first = leaf.saturating_mul(fanout);
        let mut pages = shard.listing.changed_within(first..=first.saturating_add(fanout - 1));
        pages.retain(|&page| shard.change(page, since, seq).is_some());
        pages
    }

    /// Of the [`changes`](Self::changes) in `leaf`, how many are to be written, and their load.
    pub(crate) fn load(&self, leaf: u32, changes: &[PageId], seq: Seq, pool: &Pool) -> (u64, Load) {
        let (mut shard, mut pages, mut load) = (self.shard(leaf), 0, Load::default());
        for &page in changes {
            let version = shard.listing.seen_at(page, seq);
            if let Some(version) = version.filter(|it| !matches!(it.home, Home::Unused { .. })) {
                (pages, load) = (pages + 1, load + version.weight(pool).load());
            }
        }
        (pages, load)
    }

    /// How many pages that changed after `since` may yet need a slot.
    pub(crate) fn count_unwritten(&self, since: Seq) -> u64 {
        let in_shard = |shard: &Mutex<Shard>| {
            let mut shard = shard.lock();
            let unwritten = shard.listing.changed().filter(|&page| {
                let home = shard.change(page, since, Seq::NEWEST);
                matches!(home, Some(Home::Memory(_) | Home::Patched(_)))
            });
            unwritten.count() as u64
        };
        self.shards.iter().map(in_shard).sum()
    }

    pub(crate) fn entries(&self, leaf: u32) -> Result<Vec<Entry>> {
        Ok(Entry::decode_all(self.leaf(&mut self.shard(leaf).leaves, leaf)?, self.geometry)
            .collect())
    }

    /// Keeps `leaf` in memory, where a checkpoint can change it, until it is relocated or cut off. Were it
    /// read again before the radix has followed, its old entries would come back.
    pub(crate) fn retain_leaf(&self, leaf: u32) -> Result<()> {
        let leaves = &mut self.shard(leaf).leaves;
        self.leaf(leaves, leaf)?;
        leaves.retain(leaf);
        Ok(())
    }

    /// Notes that a retained leaf has been written to `location`. Returns the slot that it had.
    pub(crate) fn relocate_leaf(&self, leaf: u32, location: Location) -> Result<Option<Slot>> {
        let (mut shard, mut radix) = (self.shard(leaf), self.radix());
        radix.grow_to_cover(MapPage::leaf(leaf));
        let old = radix.locate(MapPage::leaf(leaf))?;
        radix.relocate(MapPage::leaf(leaf), location)?;
        shard.leaves.let_go(leaf);
        Ok(old.map(|old| old.slot))
    }

    /// Cuts off the leaves beyond `page_limit`, once every other retained one is relocated. See [`Radix::truncate`].
    pub(crate) fn truncate(
        &self,
        page_limit: u32,
        changed: &mut BTreeSet<MapPage>,
        slots: u64,
    ) -> Result<Vec<Slot>> {
        let end = self.leaves(page_limit).end;
        let beyond = changed.iter().filter(|page| page.level == 0 && page.index >= end);
        let beyond = Vec::from_iter(beyond.map(|leaf| leaf.index));
        let dropped = self.radix().truncate(end, changed, slots)?;
        beyond.into_iter().for_each(|leaf| self.shard(leaf).leaves.let_go(leaf));
        Ok(dropped)
    }

    pub(crate) fn encode_leaf(&self, leaf: u32, bytes: &mut [u8]) -> Result<()> {
        self.leaf(&mut self.shard(leaf).leaves, leaf).map(|found| bytes.copy_from_slice(found))
    }

    /// Makes the page's version at `seq` the stored one, in place of that at `since`. Its leaf is retained,
    /// and `entry` leads to bytes that have been written.
    pub(crate) fn set_stored(
        &self,
        page: PageId,
        since: Seq,
        seq: Seq,
        (entry, weight): (Entry, Weight),
        pool: &Pool,
    ) -> Result<()> {
        let mut versions = self.versions(page)?;
        let bytes = self.entry_bytes(versions.leaves(), page)?;
        let old_base = Entry::decode(bytes, self.geometry).location().map(|location| location.slot);
        entry.encode(bytes, self.geometry);

        let mut free_map = self.space.free_map();
        if let Some(old) = versions.seen_at(since).filter(|version| version.is_stored) {
            old.home.slots().try_for_each(|slot| free_map.hold(slot))?;
            old.is_stored = false;
        }
        let base = entry.location().map(|location| location.slot);
        if base != old_base {
            old_base.map(|slot| free_map.retire(slot)).transpose()?;
            base.map(|slot| free_map.store(slot)).transpose()?;
        }
        let (version, _) = versions.visible(seq)?;
        let before = std::mem::replace(&mut version.home, entry.into());
        // The slot of a spill that is stored where it lies has just passed to the checkpoint.
        if before != version.home {
            before.slots().for_each(|slot| free_map.release(slot));
        }
        (version.is_stored, version.weight) = (true, Some(weight));
        version.frame.inspect(|&frame| pool.label(frame).set_weight(weight));
        versions.note_whether_changed();
        Ok(())
    }

    /// Notes that the patch of an unchanged page, whose version at `since` is stored, is now in `block`.
    pub(crate) fn move_patch(&self, page: PageId, since: Seq, block: Slot) -> Result<()> {
        let mut versions = self.versions(page)?;
        let bytes = self.entry_bytes(versions.leaves(), page)?;
        let Entry::At(mut location) = Entry::decode(bytes, self.geometry) else { return Ok(()) };
        location.patch = Some(block);
        Entry::At(location).encode(bytes, self.geometry);
        if let Some(stored) = versions.seen_at(since).filter(|version| version.is_stored) {
            stored.home = Home::Disk(location);
        }
        Ok(())
    }
}
