//! Making versions, and dropping them.

use std::sync::atomic::Ordering::Relaxed;

use super::shard::Versions;
use super::version::{Kin, Ticket, Version};
use super::{Cache, Home, OldVersion};
use crate::format::{Entry, Location};
use crate::ids::Seq;
use crate::pool::{Blank, Frame};
use crate::trail::Trail;
use crate::{PageId, Result};

/// What a writer makes the new head of a page.
pub(crate) enum Contents<'a> {
    Bytes(Blank<'a>),
    /// A copy of the old head's bytes.
    Copy(Blank<'a>),
    /// The old head's own frame, if that head can do without it.
    SameFrame,
    Unused {
        next: Option<PageId>,
    },
}

pub(crate) struct Superseded {
    /// That of the new head.
    pub frame: Option<Frame>,
    pub old_born: Seq,
    pub was_unused: bool,
}

impl Cache {
    /// Gives a page, unused or latched exclusively, a new head. The old one is kept if `keep` says so of its birth.
    ///
    /// Returns `None`, with nothing changed, if the old head cannot spare a frame that was asked for.
    pub(crate) fn supersede(
        &self,
        page: PageId,
        born: Seq,
        contents: Contents<'_>,
        keep: impl FnOnce(Seq) -> bool,
    ) -> Result<Option<Superseded>> {
        let mut versions = self.table.versions(page)?;
        self.note_birth(born);
        let (frame, home) = match contents {
            Contents::Bytes(blank) => (Some(blank.assign(page, born, false)), Home::Memory(None)),
            Contents::Copy(blank) => {
                let frame = blank.assign(page, born, false);
                self.pool.label(frame).set_weight(versions.head().weight(&self.pool));
                (Some(frame), self.continue_trail(versions.head(), frame))
            }
            Contents::SameFrame => {
                let Some(frame) = self.take_frame(page, versions.head()) else { return Ok(None) };
                self.pool.label(frame).pass_to(born);
                (Some(frame), self.continue_trail(versions.head(), frame))
            }
            Contents::Unused { next } => (None, Home::Unused { next }),
        };
        if let Some(mapped) = &self.mapped {
            mapped.withdraw(page);
        }
        let old =
            versions.replace_head(Version { born, frame, home, is_stored: false, weight: None });
        let (old_born, was_unused) = (old.born, matches!(old.home, Home::Unused { .. }));
        if keep(old_born) {
            if old.frame.is_some() {
                self.publish(page, old.frame, Some(born));
            }
            self.publish(page, frame, None);
            versions.keep_old(old);
        } else {
            self.publish(page, frame, None);
            self.discard(page, old);
        }
        Ok(Some(Superseded { frame, old_born, was_unused }))
    }

    /// Takes the frame of a head whose latch the writer holds, if the file has it for certain: a sync that
    /// is yet to come could fail. While a snapshot is open the head is likely to be wanted, so it stays.
    fn take_frame(&self, page: PageId, head: &mut Version) -> Option<Frame> {
        let is_synced = head.is_stored && head.born <= Seq(self.checkpointed.load(Relaxed));
        let frame = head.frame.filter(|_| is_synced && !self.has_snapshots())?;
        // Unpublish first and look second, as any eviction does (invariant 8).
        self.published.head(page).set(None);
        head.frame.take_if(|_| self.pool.protected().all(|held| held != frame))
    }

    /// Starts the trail of `frame`, which has the bytes of `old`. Returns the home of its version.
    fn continue_trail(&self, old: &Version, frame: Frame) -> Home {
        let (origin, trail) = match (&old.home, old.frame) {
            (Home::Disk(location), _) => (Some(Kin::Origin(location.hash)), Trail::EMPTY),
            (Home::Memory(origin @ Some(Kin::Origin(_))), Some(old)) => {
                (*origin, self.pool.label(old).trail())
            }
            _ => (None, Trail::LOST),
        };
        self.pool.label(frame).set_trail(trail);
        Home::Memory(origin)
    }

    /// Publishes the head or, if it has `died`, an older version. The caller holds the page's lock.
    pub(super) fn publish(&self, page: PageId, frame: Option<Frame>, died: Option<Seq>) {
        if let Some((frame, died)) = frame.zip(died) {
            self.pool.label(frame).set_died(died);
        }
        if died.is_some() { self.published.previous(page) } else { self.published.head(page) }
            .set(frame);
    }

    /// Gives up the spill, copy or patch of a head that was born after `floor`, so that the writer can change
    /// its frame in place. Returns false if the head is older.
    pub(crate) fn unspill(&self, page: PageId, floor: Seq) -> bool {
        let mut versions = self.versions_in_memory(page);
        let head = versions.head();
        let Some(frame) = head.frame.filter(|_| head.born > floor) else { return false };
        self.release(&std::mem::replace(&mut head.home, Home::Memory(None)));
        self.pool.label(frame).forget_disk();
        true
    }

    /// Whether the head of `page` has contents, and was born after `seq`.
    pub(crate) fn is_written_after(&self, page: PageId, seq: Seq) -> Result<bool> {
        let mut versions = self.table.versions(page)?;
        let head = versions.head();
        Ok(head.born > seq && !matches!(head.home, Home::Unused { .. }))
    }

    /// Notes that the head of `page` has been written to `location`. The writer must have made it.
    pub(crate) fn rehome(&self, page: PageId, location: Location) -> Result<()> {
        let mut versions = self.table.versions(page)?;
        self.space.free_map().hold(location.slot)?;
        let head = versions.head();
        self.release(&std::mem::replace(&mut head.home, Home::Disk(location)));
        head.frame.inspect(|&frame| self.pool.label(frame).note_disk());
        Ok(())
    }

    pub(crate) fn next_ticket(&self) -> Ticket {
        Ticket(self.tickets.fetch_add(1, Relaxed))
    }

    /// Notes that the head of `page` was copied under this `ticket`. The writer must have made it, and nothing
    /// may have changed it since the copy.
    pub(crate) fn note_copied(&self, page: PageId, ticket: Ticket) {
        let Some(mut versions) = self.table.listed_versions(page) else { return };
        let head = versions.head();
        if let Some(frame) = head.frame.filter(|_| head.home.is_memory()) {
            head.home = Home::Memory(Some(Kin::Copy(ticket)));
            self.pool.label(frame).note_disk();
        }
    }

    /// Makes the copy at `location` the home of the head of `page`, with the hold on its slot, and frees its frame.
    /// Returns false if that head is not as it was copied, or has found another home.
    pub(crate) fn adopt_copy(&self, page: PageId, ticket: Ticket, location: Location) -> bool {
        let Some(mut versions) = self.table.listed_versions(page) else { return false };
        let head = versions.head();
        let is_awaited = head.home == Home::Memory(Some(Kin::Copy(ticket)));
        if is_awaited {
            head.home = Home::Disk(location);
            self.release_frame(page, head);
        }
        is_awaited
    }

    /// Makes an old version the head again.
    pub(crate) fn restore(&self, version: OldVersion) {
        let mut versions = self.versions_in_memory(version.page);
        let old = versions.take_old(version.born);
        self.abandon_head(&mut versions, version.page, old);
    }

    /// Undoes the making of a page at the end of the table.
    pub(crate) fn unmake(&self, page: PageId) {
        if let Some(mut versions) = self.table.listed_versions(page) {
            self.abandon_head(&mut versions, page, Version::stored(Entry::EMPTY));
        }
    }

    fn abandon_head(&self, versions: &mut Versions<'_>, page: PageId, replacement: Version) {
        self.published.head(page).set(replacement.frame);
        self.published.previous(page).set(None);
        self.discard(page, versions.replace_head(replacement));
    }

    /// Drops an old version that nothing can see any more.
    pub(crate) fn forget(&self, version: OldVersion) {
        let mut versions = self.versions_in_memory(version.page);
        self.discard(version.page, versions.take_old(version.born));
    }

    fn versions_in_memory(&self, page: PageId) -> Versions<'_> {
        self.table.listed_versions(page).expect("a page with a frame or an old version is listed")
    }

    /// The caller holds the page's lock.
    fn discard(&self, page: PageId, version: Version) {
        if let Some(frame) = version.frame {
            self.published.withdraw(page, frame);
            self.pool.retire(frame);
        }
        if !version.is_stored {
            self.release(&version.home);
        }
    }

    fn release(&self, home: &Home) {
        home.slots().for_each(|slot| self.space.free_map().release(slot));
    }
}
