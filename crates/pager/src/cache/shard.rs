//! The versions of the pages that share one lock.
//!
//! A page is listed only while it has more to it than its entry in the page table: a frame, an old
//! version, or a change that no checkpoint has. So memory follows the pool and the work in progress.

use super::leaves::Leaves;
use super::older::Older;
use super::page_map::PageMap;
use super::version::{Home, OldVersion, Version};
use crate::format::Location;
use crate::sync::MutexGuard;
use crate::{Error, PageId, Result, Seq};

pub(super) struct Shard {
    pub leaves: Leaves,
    pub heads: PageMap<Version>,
    older: Older,
    /// The pages whose head is not the stored version.
    changed: PageMap<()>,
}

impl Shard {
    pub(super) fn new(leaves: Leaves) -> Self {
        let (heads, older, changed) = Default::default();
        Self { leaves, heads, older, changed }
    }

    /// Calls `visit` with each page of which `seq` sees a version that was born after `since`.
    pub(super) fn changes(&mut self, since: Seq, seq: Seq, mut visit: impl FnMut(PageId, &Home)) {
        let Self { heads, older, changed, .. } = self;
        for page in changed.pages() {
            if let Some(version) = seen_at(heads, older, page, seq).filter(|it| it.born > since) {
                visit(page, &version.home);
            }
        }
    }

    /// Whether [`changes`](Self::changes) would visit `page`.
    pub(super) fn has_changed(&mut self, page: PageId, since: Seq, seq: Seq) -> bool {
        self.changed.get(page).is_some()
            && seen_at(&mut self.heads, &mut self.older, page, seq)
                .is_some_and(|it| it.born > since)
    }

    /// Gives back the memory that a large transaction needed.
    pub(super) fn shrink(&mut self) {
        self.heads.shrink();
        self.older.shrink();
        self.changed.shrink();
    }
}

fn seen_at<'a>(
    heads: &'a mut PageMap<Version>,
    older: &'a mut Older,
    page: PageId,
    seq: Seq,
) -> Option<&'a mut Version> {
    heads.get(page).filter(|head| head.born <= seq).or_else(|| older.seen_at(page, seq))
}

/// The versions of one page, which is listed for as long as this holds its shard's lock.
pub(super) struct Versions<'a> {
    shard: MutexGuard<'a, Shard>,
    page: PageId,
}

impl<'a> Versions<'a> {
    pub(super) fn new(shard: MutexGuard<'a, Shard>, page: PageId) -> Self {
        Self { shard, page }
    }

    pub(super) fn leaves(&mut self) -> &mut Leaves {
        &mut self.shard.leaves
    }

    pub(super) fn head(&mut self) -> &mut Version {
        self.shard.heads.get(self.page).expect("the page is listed")
    }

    /// Returns the head that the page had.
    pub(super) fn replace_head(&mut self, head: Version) -> Version {
        let is_stored = head.is_stored;
        let old = std::mem::replace(self.head(), head);
        if old.is_stored != is_stored {
            self.note_whether_changed();
        }
        old
    }

    /// Call this when the head becomes the stored version, or ceases to be.
    pub(super) fn note_whether_changed(&mut self) {
        match self.head().is_stored {
            true => _ = self.shard.changed.remove(self.page),
            false => self.shard.changed.insert(self.page, ()),
        }
    }

    pub(super) fn keep_old(&mut self, version: Version) {
        self.shard.older.push(self.page, version);
    }

    pub(super) fn take_old(&mut self, born: Seq) -> Version {
        let old = self.shard.older.take(OldVersion { page: self.page, born });
        old.expect("an old version is kept until it is restored or forgotten")
    }

    fn has_old(&mut self) -> bool {
        self.shard.older.has_any(self.page)
    }

    /// The version that a reader at `seq` would see, of those that are left.
    pub(super) fn seen_at(&mut self, seq: Seq) -> Option<&mut Version> {
        let Shard { heads, older, .. } = &mut *self.shard;
        seen_at(heads, older, self.page, seq)
    }

    /// The version that a reader at `seq` sees, and when its successor was born, if it has one.
    pub(super) fn visible(&mut self, seq: Seq) -> Result<(&mut Version, Option<Seq>)> {
        let (page, newest) = (self.page, self.head().born);
        let died = (newest > seq).then(|| self.shard.older.born_after(page, seq).unwrap_or(newest));
        let too_early = || Error::damaged_page(page, "it is referred to, but did not exist yet");
        Ok((self.seen_at(seq).ok_or_else(too_early)?, died))
    }

    /// Where the page is, if it has one version, which `seq` sees, no frame holds, and a checkpoint has
    /// stored whole. Such a version stays in its slot for as long as it lives.
    pub(super) fn only_copy(&mut self, seq: Seq) -> Option<Location> {
        let has_old = self.has_old();
        match *self.head() {
            Version { born, frame: None, home: Home::Disk(location), is_stored: true }
                if born <= seq && !has_old =>
            {
                location.patch.is_none().then_some(location)
            }
            _ => None,
        }
    }
}

impl Drop for Versions<'_> {
    /// With no older version, every live commit that has the page sees the head, so its birth can be forgotten.
    fn drop(&mut self) {
        if matches!(self.head(), Version { is_stored: true, frame: None, .. }) && !self.has_old() {
            self.shard.heads.remove(self.page);
        }
    }
}
