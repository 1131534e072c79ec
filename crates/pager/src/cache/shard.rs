//! The versions of the pages that share one lock.
//!
//! A page is listed only while it has more to it than its entry in the page table: a frame, an old
//! version, or a change that no checkpoint has. So memory follows the pool and the work in progress.

use super::leaves::Leaves;
use super::listing::Listing;
use super::version::{Home, OldVersion, Version};
use crate::format::Location;
use crate::sync::MutexGuard;
use crate::{Error, PageId, Result, Seq};

pub(super) struct Shard {
    pub leaves: Leaves,
    pub listing: Listing,
}

impl Shard {
    pub(super) fn new(leaves: Leaves) -> Self {
        Self { leaves, listing: Listing::default() }
    }

    /// Where the version of a listed page is that `seq` sees, if that was born after `since`.
    pub(super) fn change(&mut self, page: PageId, since: Seq, seq: Seq) -> Option<&Home> {
        self.listing.seen_at(page, seq).filter(|it| it.born > since).map(|version| &version.home)
    }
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
        self.shard.listing.head(self.page)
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
        self.shard.listing.note_whether_changed(self.page);
    }

    pub(super) fn keep_old(&mut self, version: Version) {
        self.shard.listing.push_old(self.page, version);
    }

    pub(super) fn take_old(&mut self, born: Seq) -> Version {
        let old = self.shard.listing.take_old(OldVersion { page: self.page, born });
        old.expect("an old version is kept until it is restored or forgotten")
    }

    /// The version that a reader at `seq` would see, of those that are left.
    pub(super) fn seen_at(&mut self, seq: Seq) -> Option<&mut Version> {
        self.shard.listing.seen_at(self.page, seq)
    }

    /// The version that a reader at `seq` sees, and when its successor was born, if it has one.
    pub(super) fn visible(&mut self, seq: Seq) -> Result<(&mut Version, Option<Seq>)> {
        let (page, died) = (self.page, self.shard.listing.born_after(self.page, seq));
        let too_early = || Error::damaged_page(page, "it is referred to, but did not exist yet");
        Ok((self.seen_at(seq).ok_or_else(too_early)?, died))
    }

    /// Where the page is, if it has one version, which `seq` sees, no frame holds, and a checkpoint has
    /// stored whole. Such a version stays in its slot for as long as it lives.
    pub(super) fn only_copy(&mut self, seq: Seq) -> Option<Location> {
        let has_old = self.shard.listing.has_old(self.page);
        match *self.head() {
            Version { born, frame: None, home: Home::Disk(location), is_stored: true, .. }
                if born <= seq && !has_old =>
            {
                location.patch.is_none().then_some(location)
            }
            _ => None,
        }
    }
}

impl Drop for Versions<'_> {
    fn drop(&mut self) {
        self.shard.listing.remove_if_plain(self.page);
    }
}
