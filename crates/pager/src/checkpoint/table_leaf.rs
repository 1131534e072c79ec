//! Writing the changed pages of one leaf of the page table, whole or as patches.

use std::collections::BTreeMap;

use super::plan::{Blocks, OwnedPatch, Situation, pack, plan};
use super::slot_writer::SlotWriter;
use super::{Job, Manner};
use crate::cache::{Cache, Home};
use crate::counters::Tally;
use crate::format::{Entry, Location, PatchBlock, StoredPatch};
use crate::ids::Slot;
use crate::page_file::{Buffers, Changed, Patch, Thrift};
use crate::pool::Prefetch;
use crate::weight::Weight;
use crate::{Counter, PageId, Place, Result, Seq};

/// What a leaf is to say once its pages are written.
#[derive(Default)]
pub(super) struct Update {
    entries: Vec<(PageId, (Entry, Weight))>,
    /// Unchanged pages whose patches are now in another block.
    carried: Vec<(PageId, Slot)>,
    new_blocks: Vec<Slot>,
    dead_blocks: Vec<Slot>,
}

impl Update {
    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    /// Returns by how much the number of patch blocks changes.
    pub(super) fn apply(self, cache: &Cache, since: Seq, seq: Seq) -> Result<i32> {
        let table = cache.table();
        self.entries.into_iter().try_for_each(|(page, stored)| {
            table.set_stored(page, since, seq, stored, cache.pool())
        })?;
        self.carried
            .into_iter()
            .try_for_each(|(page, block)| table.move_patch(page, since, block))?;
        let mut free_map = cache.space().free_map();
        self.new_blocks.iter().try_for_each(|&slot| free_map.store(slot))?;
        self.dead_blocks.iter().try_for_each(|&slot| free_map.retire(slot))?;
        Ok(self.new_blocks.len() as i32 - self.dead_blocks.len() as i32)
    }
}

pub(super) struct TableLeafWriter<'a> {
    job: &'a Job,
    cache: &'a Cache,
    tally: &'a Tally,
    leaf: u32,
    /// The leaf as the last checkpoint left it.
    stored: Vec<Entry>,
    /// For each of its pages, the old block that it still needs.
    needs: Vec<Option<Slot>>,
    /// The old blocks in order, each with how many pages still need it.
    users: Vec<(Slot, usize)>,
    live_pages: usize,
    buffers: &'a mut Buffers,
    update: Update,
}

impl<'a> TableLeafWriter<'a> {
    pub(super) fn new(
        job: &'a Job,
        leaf: u32,
        tally: &'a Tally,
        buffers: &'a mut Buffers,
    ) -> Result<Self> {
        let cache = &*job.commit.cache;
        let stored = cache.table().entries(leaf)?;
        let needs = Vec::from_iter(stored.iter().map(|entry| entry.location()?.patch));
        let mut blocks = Vec::from_iter(needs.iter().flatten().copied());
        blocks.sort_unstable();
        let users = blocks.chunk_by(Slot::eq).map(|same| (same[0], same.len())).collect();
        let live_pages = stored.iter().filter(|entry| entry.location().is_some()).count();
        buffers.forget_blocks();
        Ok(Self {
            job,
            cache,
            tally,
            leaf,
            stored,
            needs,
            users,
            live_pages,
            buffers,
            update: Update::default(),
        })
    }

    pub(super) fn write(mut self, changed: &[PageId], out: &mut SlotWriter<'_>) -> Result<Update> {
        let (commit, room) = (&self.job.commit, self.cache.space().room());
        let (pages, load) =
            self.cache.table().load(self.leaf, changed, commit.seq, self.cache.pool());
        // Commits have kept room for their load. Any more is granted, as long as the disk has it.
        let kept = load.slots(pages, 1);
        let is_tight = self.cache.file().has_patches()
            && (self.job.is_followers()
                || self.job.has_logged_commits_only()
                    && !room.grant(pages - kept, commit.summary.page_limit)?);
        let thrift = match is_tight {
            true => Some(Thrift::Tight),
            // A patch block for one page would save nothing.
            false => (changed.len() > 1 && self.has_room_for_patches()?).then_some(Thrift::Usual),
        };
        self.write_pages(changed, thrift, out)?;
        room.repay(if is_tight { kept } else { pages });
        let unused = self.users.iter().filter(|&&(_, users)| users == 0);
        self.update.dead_blocks.extend(unused.map(|&(block, _)| block));
        Ok(self.update)
    }

    /// Without a `thrift` they are all written whole.
    fn write_pages(
        &mut self,
        changed: &[PageId],
        thrift: Option<Thrift>,
        out: &mut SlotWriter<'_>,
    ) -> Result<()> {
        let (mut fresh, mut patched, mut whole) = (Vec::new(), BTreeMap::new(), Vec::new());
        if thrift.is_some() {
            self.fetch_for_patches(changed);
        }
        for &page in changed {
            let index = self.index_of(page);
            self.leave_old_block(index);
            let stored = self.stored[usize::from(index)].location();
            let patchable =
                stored.zip(thrift).filter(|_| !self.job.relocation.pages.contains(&page));
            match patchable
                .map(|(stored, thrift)| self.patch(page, stored, thrift))
                .transpose()?
                .flatten()
            {
                Some(Patch { over, bytes, spent }) => {
                    let hash = over.hash.with_patch(&bytes, self.cache.disk());
                    patched.insert(index, (page, Location { hash, ..over }));
                    fresh.push(StoredPatch { index, spent, base: over.hash, bytes });
                }
                None => whole.push(page),
            }
        }

        for patches in self.plan(fresh, thrift == Some(Thrift::Tight)) {
            let block = self.write_block(&patches, out)?;
            for StoredPatch { index, bytes, .. } in patches {
                match patched.remove(&index) {
                    Some((page, location)) => {
                        self.cache.disk().tally().add(Counter::PatchesWritten, 1);
                        let entry = Entry::At(Location { patch: Some(block), ..location });
                        self.update
                            .entries
                            .push((page, (entry, self.cache.file().weight_with(&bytes))));
                    }
                    None => self.note_carried(index, block),
                }
            }
        }
        whole.extend(patched.into_values().map(|(page, _)| page));
        self.write_whole(&whole, out)
    }

    /// Reads the old patches of the `changed` pages, and starts to fetch what else their new ones need.
    fn fetch_for_patches(&mut self, changed: &[PageId]) {
        changed.iter().for_each(|&page| self.cache.expect(page));
        let blocks =
            changed.iter().filter_map(|&page| self.needs[usize::from(self.index_of(page))]);
        self.cache.file().load_blocks(blocks.collect(), self.buffers);
        changed.iter().for_each(|&page| _ = self.cache.prefetch(page, Prefetch::Header));
    }

    fn index_of(&self, page: PageId) -> u16 {
        (page.get() % self.cache.geometry().fanout()) as u16
    }

    fn leave_old_block(&mut self, index: u16) {
        if let Some(block) = self.needs[usize::from(index)].take() {
            let at = self.users.partition_point(|&(other, _)| other < block);
            self.users[at].1 -= 1;
        }
    }

    /// A new block frees no old one, so on a full disk it would use up the reserve.
    fn has_room_for_patches(&self) -> Result<bool> {
        if !self.cache.file().has_patches() || self.live_pages == 0 {
            return Ok(false);
        }
        let space = self.cache.space();
        let used = space.free_map().stored_slots();
        let most_blocks = (self.live_pages / super::plan::PAGES_FOR_A_BLOCK) as u64;
        // Another thread may be making blocks too.
        let threads = if self.job.manner == Manner::Unaided { 1 } else { 2 };
        let slots =
            threads * most_blocks + space.room().reserve(used, self.job.commit.summary.page_limit);
        Ok(most_blocks > 0 && space.room().obtain(slots)? == slots)
    }

    /// The patch that would store the page over the base at `stored`, if one is worthwhile.
    fn patch(&mut self, page: PageId, stored: Location, thrift: Thrift) -> Result<Option<Patch>> {
        let (cache, seq) = (self.cache, self.job.commit.seq);
        let (home, trail) = cache.table().home_and_trail(page, seq, stored, cache.pool())?;
        match home {
            Home::Disk(_) | Home::Unused { .. } => Ok(None),
            // The patch holds its base's slot, so that slot cannot have gone to another base.
            Home::Patched(kept) if kept.over.slot == stored.slot => Ok(Some(Patch::clone(&kept))),
            Home::Memory(_) | Home::Patched(_) => {
                let bytes = &cache.read(page, seq, Prefetch::Nothing, self.tally)?;
                let changed = Changed { page, stored, bytes, trail };
                Ok(cache.file().patch_for_base(changed, thrift, self.buffers))
            }
        }
    }

    fn write_whole(&mut self, pages: &[PageId], out: &mut SlotWriter<'_>) -> Result<()> {
        let (cache, seq) = (self.cache, self.job.commit.seq);
        let home = |page| cache.table().home(page, seq);
        let needs_slot =
            |&&page: &&_| !matches!(home(page), Ok(Home::Unused { .. } | Home::Disk(_)));
        let mut slots = out.take_slots(pages.iter().filter(needs_slot).count())?.into_iter();
        for &page in pages {
            // Reading one page can spill a later one, which then needs no slot after all.
            let entry = match home(page)? {
                Home::Unused { next } => Entry::Unused { next },
                Home::Disk(spilled) => Entry::At(spilled),
                Home::Memory(_) | Home::Patched(_) => {
                    let slot = slots.next().expect("a commit's version never leaves the file");
                    Entry::At(
                        out.push(slot, &cache.read(page, seq, Prefetch::ForSearch, self.tally)?)?,
                    )
                }
            };
            self.update.entries.push((page, (entry, cache.file().weight_with(&[]))));
            out.flush_if_full()?;
        }
        slots.for_each(|slot| cache.space().free_map().release(slot));
        Ok(())
    }

    fn plan(&mut self, fresh: Vec<OwnedPatch>, is_tight: bool) -> Blocks {
        let page_size = self.cache.geometry().page_size();
        let live = self.users.iter().copied().filter(|&(_, users)| users > 0);
        let (moving, mut staying): (Vec<_>, Vec<_>) =
            live.partition(|(block, _)| self.job.relocation.patch_blocks.contains_key(block));
        staying.sort_by_key(|&(_, users)| users);
        let old_blocks = staying.into_iter().map(|(block, _)| block).collect();
        let situation =
            Situation { page_size, live_pages: self.live_pages, fresh, old_blocks, is_tight };
        let mut blocks = plan(situation, |block| self.live_patches(block));
        let moving = moving.into_iter().filter_map(|(block, _)| self.live_patches(block));
        blocks.append(&mut pack(moving.flatten().collect(), page_size));
        blocks
    }

    /// The patches in `block` that unchanged pages need. A block that cannot be read is left where it is.
    fn live_patches(&mut self, slot: Slot) -> Option<Vec<OwnedPatch>> {
        let block = self.cache.file().block(slot, Place::PageTable, self.buffers);
        let block = block.ok().filter(PatchBlock::matches_its_checksum)?;
        let is_needed = |index: u16| self.needs.get(usize::from(index)) == Some(&Some(slot));
        let mut live = Vec::from_iter(block.patches().filter(|patch| is_needed(patch.index)));
        // Of two patches for one page, a reader takes the first.
        live.sort_by_key(|patch| patch.index);
        live.dedup_by_key(|patch| patch.index);
        self.users
            .binary_search(&(slot, live.len()))
            .is_ok()
            .then(|| live.into_iter().map(StoredPatch::to_owned).collect())
    }

    fn write_block(&mut self, patches: &[OwnedPatch], out: &mut SlotWriter<'_>) -> Result<Slot> {
        let mut bytes = vec![0; self.cache.geometry().page_size()];
        PatchBlock::encode(patches, &mut bytes);
        let block = out.place(&bytes)?.slot;
        self.update.new_blocks.push(block);
        Ok(block)
    }

    fn note_carried(&mut self, index: u16, block: Slot) {
        self.leave_old_block(index);
        self.update
            .carried
            .extend(self.cache.table().page_at(self.leaf, index.into()).map(|page| (page, block)));
    }
}
