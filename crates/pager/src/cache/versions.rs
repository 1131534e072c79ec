//! The versions of each page, and where each one is.
//!
//! A version's slot is *held* in the free map unless it is also the page's slot in the page table,
//! which the checkpoints own.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::{Release, SeqCst};

use super::{Blank, Cache, Frame, OldVersion};
use crate::format::{Entry, Location, Node};
use crate::ids::{Seq, Slot};
use crate::sync::{Mutex, MutexGuard};
use crate::{Error, PageId, Result};

/// Where a version's bytes are when they are not in a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Home {
    /// Nowhere: its frame must be spilled before it is reused.
    Memory,
    Disk(Location),
    /// There are none: the page is on the list of unused numbers.
    Unused {
        next: Option<PageId>,
    },
}

#[derive(Clone, Copy)]
pub(super) struct Version {
    pub born: Seq,
    pub frame: Option<Frame>,
    pub home: Home,
}

impl Version {
    fn at_opening(entry: Entry) -> Self {
        let home = match entry {
            Entry::At(location) => Home::Disk(location),
            Entry::Unused { next } => Home::Unused { next },
        };
        Self { born: Seq(0), frame: None, home }
    }

    fn slot(&self) -> Option<Slot> {
        match self.home {
            Home::Disk(location) => Some(location.slot),
            Home::Memory | Home::Unused { .. } => None,
        }
    }
}

/// What a writer makes the new head of a page.
pub(crate) enum Contents<'a> {
    Bytes(Blank<'a>),
    Unused { next: Option<PageId> },
}

struct Page {
    head: Version,
    /// What the page table says, or will once the checkpoint being written is done.
    stored: [u8; Entry::BYTES],
}

impl Page {
    fn stored_slot(&self) -> Option<Slot> {
        Entry::decode(&self.stored).location().map(|location| location.slot)
    }
}

/// The pages of one leaf of the page table.
pub(super) struct Chunk {
    pages: Box<[Page]>,
    old: BTreeMap<OldVersion, Version>,
    /// No version here was born later.
    newest: Seq,
}

impl Chunk {
    fn page(&mut self, page: PageId) -> &mut Page {
        let index = page.get() as usize & (self.pages.len() - 1);
        &mut self.pages[index]
    }

    /// Newest first.
    pub(super) fn versions_mut(&mut self, page: PageId) -> impl Iterator<Item = &mut Version> {
        let index = page.get() as usize & (self.pages.len() - 1);
        let all = OldVersion { page, born: Seq(0) }..=OldVersion { page, born: Seq::NEWEST };
        let old = self.old.range_mut(all).rev().map(|(_, version)| version);
        std::iter::once(&mut self.pages[index].head).chain(old)
    }

    /// Where the page is, if it has one version, which `seq` sees and no frame holds.
    pub(super) fn only_copy(&mut self, page: PageId, seq: Seq) -> Option<Location> {
        let mut versions = self.versions_mut(page);
        match (*versions.next()?, versions.next()) {
            (Version { born, frame: None, home: Home::Disk(location) }, None) if born <= seq => {
                Some(location)
            }
            _ => None,
        }
    }

    /// The version that a reader at `seq` sees, and when its successor was born, if it has one.
    pub(super) fn visible(
        &mut self,
        page: PageId,
        seq: Seq,
    ) -> Result<(&mut Version, Option<Seq>)> {
        let mut died = None;
        for version in self.versions_mut(page) {
            if version.born <= seq {
                return Ok((version, died));
            }
            died = Some(version.born);
        }
        Err(Error::damaged_page(page, "it is referred to, but did not exist yet"))
    }
}

impl Cache {
    pub(crate) fn leaf_of(&self, page: PageId) -> u32 {
        page.get() / self.geometry.fanout()
    }

    pub(super) fn chunk_of(&self, page: PageId) -> Result<MutexGuard<'_, Chunk>> {
        self.chunk(self.leaf_of(page))
    }

    fn chunk(&self, leaf: u32) -> Result<MutexGuard<'_, Chunk>> {
        let cell = self.chunks.at(leaf);
        if cell.get().is_none() {
            let mut table = self.table.lock();
            // Once it is loaded a checkpoint may move the leaf, and write it only later.
            if cell.get().is_none() {
                let bytes = table.read(&self.disk, Node::leaf(leaf))?;
                let page = |stored: &[u8; Entry::BYTES]| Page {
                    head: Version::at_opening(Entry::decode(stored)),
                    stored: *stored,
                };
                let pages = bytes.as_chunks().0.iter().map(page).collect();
                cell.get_or_init(|| {
                    Box::new(Mutex::new(Chunk { pages, old: BTreeMap::new(), newest: Seq(0) }))
                });
            }
        }
        Ok(self.loaded_chunk(leaf))
    }

    fn loaded_chunk(&self, leaf: u32) -> MutexGuard<'_, Chunk> {
        self.chunks.at(leaf).get().expect("the chunk of a changed page is loaded").lock()
    }

    pub(crate) fn is_loaded(&self, leaf: u32) -> bool {
        self.chunks.at(leaf).get().is_some()
    }

    pub(crate) fn home(&self, page: PageId, seq: Seq) -> Result<Home> {
        Ok(self.chunk_of(page)?.visible(page, seq)?.0.home)
    }

    /// Gives a page, latched exclusively, a new head. The old one is kept if `keep` says so of its birth.
    /// Returns the new frame, and when the old head was born.
    pub(crate) fn supersede(
        &self,
        page: PageId,
        born: Seq,
        contents: Contents<'_>,
        keep: impl FnOnce(Seq) -> bool,
    ) -> Result<(Option<Frame>, Seq)> {
        let mut chunk = self.chunk_of(page)?;
        let (frame, home) = match contents {
            Contents::Bytes(blank) => (Some(blank.assign(page, born, false)), Home::Memory),
            Contents::Unused { next } => (None, Home::Unused { next }),
        };
        chunk.newest = chunk.newest.max(born);
        if self.mapped.is_some() {
            self.published.mapped(page).store(0, Release);
        }
        let old = std::mem::replace(&mut chunk.page(page).head, Version { born, frame, home });
        let is_kept = keep(old.born);
        if is_kept {
            chunk.old.insert(OldVersion { page, born: old.born }, old);
            self.publish(page, old.frame, Some(born));
        }
        self.publish(page, frame, None);
        if !is_kept {
            self.discard(&mut chunk, page, old);
        }
        Ok((frame, old.born))
    }

    /// Publishes the head or, if it has `died`, an older version.
    pub(super) fn publish(&self, page: PageId, frame: Option<Frame>, died: Option<Seq>) {
        if let Some((frame, died)) = frame.zip(died) {
            self.pool.label(frame).set_died(died);
        }
        let word =
            if died.is_some() { self.published.previous(page) } else { self.published.head(page) };
        word.store(frame.map_or(0, Frame::word), SeqCst);
    }

    /// Lets the writer change its own spilled head in place. Returns false if the head is not its own.
    pub(crate) fn reclaim_draft(&self, page: PageId, floor: Seq) -> bool {
        let mut chunk = self.loaded_chunk(self.leaf_of(page));
        let head = &mut chunk.page(page).head;
        let Some(frame) = head.frame.filter(|_| head.born > floor) else { return false };
        if let Some(slot) = head.slot() {
            self.space.lock().release(&self.disk, slot);
        }
        head.home = Home::Memory;
        self.pool.label(frame).forget_disk();
        true
    }

    /// Makes an old version the head again.
    pub(crate) fn restore(&self, version: OldVersion) {
        let page = version.page;
        let mut chunk = self.loaded_chunk(self.leaf_of(page));
        let old = chunk.old.remove(&version).expect("a version is kept while it can be restored");
        self.replace_head(&mut chunk, page, old);
    }

    /// Undoes the making of a page at the end of the table.
    pub(crate) fn unmake(&self, page: PageId) {
        if self.is_loaded(self.leaf_of(page)) {
            let mut chunk = self.loaded_chunk(self.leaf_of(page));
            self.replace_head(&mut chunk, page, Version::at_opening(Entry::EMPTY));
        }
    }

    fn replace_head(&self, chunk: &mut Chunk, page: PageId, head: Version) {
        let abandoned = std::mem::replace(&mut chunk.page(page).head, head);
        self.publish(page, head.frame, None);
        self.published.previous(page).store(0, SeqCst);
        self.discard(chunk, page, abandoned);
    }

    /// Drops an old version that nothing can see any more.
    pub(crate) fn forget(&self, version: OldVersion) {
        let mut chunk = self.loaded_chunk(self.leaf_of(version.page));
        let old = chunk.old.remove(&version).expect("a version is forgotten once");
        self.discard(&mut chunk, version.page, old);
    }

    fn discard(&self, chunk: &mut Chunk, page: PageId, version: Version) {
        if let Some(frame) = version.frame {
            self.published.withdraw(page, frame);
            self.pool.retire(frame);
        }
        if let Some(slot) =
            version.slot().filter(|&slot| Some(slot) != chunk.page(page).stored_slot())
        {
            self.space.lock().release(&self.disk, slot);
        }
    }

    /// The pages of one leaf of the table, below `limit`.
    fn pages_of(&self, leaf: u32, limit: u32) -> impl Iterator<Item = PageId> {
        let first = leaf * self.geometry.fanout();
        (first..limit).take(self.geometry.fanout() as usize).filter_map(PageId::new)
    }

    /// The pages of `leaf` whose version at `seq` was born after `since`, with its home.
    pub(crate) fn changes(
        &self,
        leaf: u32,
        limit: u32,
        since: Seq,
        seq: Seq,
    ) -> Result<Vec<(PageId, Home)>> {
        let mut changes = Vec::new();
        if self.is_loaded(leaf) {
            let mut chunk = self.loaded_chunk(leaf);
            if chunk.newest > since {
                for page in self.pages_of(leaf, limit) {
                    let (version, _) = chunk.visible(page, seq)?;
                    changes.extend((version.born > since).then_some((page, version.home)));
                }
            }
        }
        Ok(changes)
    }

    /// Enters in the page table the page's version at `seq`, whose bytes are now in a held slot.
    pub(crate) fn record(&self, page: PageId, seq: Seq, entry: Entry) -> Result<()> {
        let mut chunk = self.chunk_of(page)?;
        let mut space = self.space.lock();
        if let Some(old) = chunk.page(page).stored_slot() {
            if chunk.versions_mut(page).any(|version| version.slot() == Some(old)) {
                space.hold(&self.disk, old)?;
            }
            space.retire(&self.disk, old)?;
        }
        entry.encode(&mut chunk.page(page).stored);
        if let Some(location) = entry.location() {
            space.store(&self.disk, location.slot)?;
            let (version, _) = chunk.visible(page, seq)?;
            if version.home == Home::Memory {
                version.home = Home::Disk(location);
            }
        }
        Ok(())
    }

    pub(crate) fn encode_leaf(&self, leaf: u32, bytes: &mut [u8]) -> Result<()> {
        for (page, bytes) in
            self.chunk(leaf)?.pages.iter().zip(bytes.chunks_exact_mut(Entry::BYTES))
        {
            bytes.copy_from_slice(&page.stored);
        }
        Ok(())
    }

    /// The slots that the page table gives to the pages of `leaf`.
    pub(crate) fn stored_slots(&self, leaf: u32, limit: u32) -> Result<Vec<(PageId, Slot)>> {
        let mut chunk = self.chunk(leaf)?;
        Ok(self
            .pages_of(leaf, limit)
            .filter_map(|page| Some((page, chunk.page(page).stored_slot()?)))
            .collect())
    }
}
