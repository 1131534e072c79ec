//! Freeing a frame, by dropping, patching or spilling the version in it.
#![allow(unsafe_code, reason = "decides when nothing else refers to a frame")]

use std::sync::atomic::Ordering::Acquire;

use super::shard::Versions;
use super::version::Version;
use super::{Cache, Home};
use crate::counters::Tally;
use crate::format::Entry;
use crate::page_file::{Changed, Thrift};
use crate::pool::{Blank, Frame, Offer};
use crate::sync::fence;
use crate::{Counter, Error, PageId, Result, Seq};

impl Cache {
    /// A frame for a version of `wanted`. The caller must hold no shard's lock.
    pub(crate) fn blank(&self, wanted: PageId, tally: &Tally) -> Result<Blank<'_>> {
        const TRIES_WITHIN_BUDGET: usize = 64;
        const TRIES: usize = 1 << 16;
        for tries in 0..TRIES {
            let victim = match self.pool.offer(wanted, tries >= TRIES_WITHIN_BUDGET) {
                Offer::Free(blank) => return Ok(blank),
                Offer::Victim(frame) => frame,
            };
            match self.evict(victim, tally) {
                Ok(Some(blank)) => return Ok(blank),
                Err(error) if !error.is_out_of_room() || tries + 1 >= TRIES_WITHIN_BUDGET => {
                    return Err(error);
                }
                // It is in use, or there is nowhere to spill it. Warming it makes the next try pick another.
                _ => self.pool.label(victim).warm(),
            }
        }
        Err(Error::CacheExhausted)
    }

    /// Takes `frame` from its version, unless it is in use (invariant 8).
    fn evict(&self, frame: Frame, tally: &Tally) -> Result<Option<Blank<'_>>> {
        let Some(page) = self.pool.label(frame).page() else { return Ok(None) };
        let Some(mut versions) = self.table.listed_versions(page) else { return Ok(None) };
        let born = self.pool.label(frame).born();
        let Some(version) = versions.seen_at(born).filter(|version| version.frame == Some(frame))
        else {
            return Ok(None);
        };
        let is_only_copy = version.home.is_memory();
        if !self.withdraw_if_idle(page, frame) {
            return Ok(None);
        }
        // SAFETY: no latch is held, and a writer that takes it now finds the frame unpublished and waits
        // for the page's lock.
        let bytes = unsafe { self.pool.bytes(frame).as_ref() };
        let find_home = || self.find_home(&mut versions, page, born, bytes, tally);
        let home = is_only_copy.then(find_home).transpose()?;
        let version = versions.seen_at(born).expect("it was there, and the lock is held");
        (version.frame, version.weight) = (None, Some(self.pool.label(frame).weight()));
        if let Some(home) = home {
            version.home = home;
        }
        self.count(tally, Counter::CacheEvictions, 1);
        // SAFETY: the frame was found free of hazards and latches after it was unpublished, and this
        // call alone took it from its version.
        Ok(Some(unsafe { self.pool.blank(frame) }))
    }

    /// Frees the frame of a version that has a home, unless it is in use. The caller holds the page's lock.
    pub(super) fn release_frame(&self, page: PageId, version: &mut Version) {
        if let Some(frame) = version.frame.take_if(|frame| self.withdraw_if_idle(page, *frame)) {
            version.weight = Some(self.pool.label(frame).weight());
            self.pool.retire(frame);
        }
    }

    /// Unpublishes `frame`, and returns whether no hazard or latch holds it.
    fn withdraw_if_idle(&self, page: PageId, frame: Frame) -> bool {
        // Unpublish first and look second: a reader or writer does the opposite, so one of us notices.
        // If the frame stays, its next reader publishes it again.
        self.published.withdraw(page, frame);
        let is_held =
            self.pool.protected().any(|held| held == frame) || self.latches.lock().is_held(page);
        fence(Acquire); // See what the latch's last holder wrote.
        !is_held
    }

    /// Keeps a version's `bytes` as a patch if it can, and else spills them.
    fn find_home(
        &self,
        versions: &mut Versions<'_>,
        page: PageId,
        born: Seq,
        bytes: &[u8],
        tally: &Tally,
    ) -> Result<Home> {
        let weight = versions.visible(born)?.0.weight(&self.pool);
        let mut as_patch = |thrift| {
            let Entry::At(stored) = self.table.entry(versions.leaves(), page)? else {
                return Ok(None);
            };
            let trail = versions.visible(born)?.0.trail_from(stored, &self.pool);
            let changed = Changed { page, stored, bytes, trail };
            let Some(patch) = self.kept_patches.make(&self.file, changed, thrift) else {
                return Ok(None);
            };
            let mut free_map = self.space.free_map();
            patch.over.slots().try_for_each(|slot| free_map.hold(slot))?;
            Ok::<_, Error>(Some(Home::Patched(patch)))
        };
        if let Some(thrift) = self.kept_patches.thrift().filter(|_| self.file.has_patches())
            && let Some(home) = as_patch(thrift)?
        {
            return Ok(home);
        }
        // A commit keeps no slot for a light page, and a recovery cannot tell which were. So on a full disk
        // they stay in memory, whatever the budget.
        let (room, is_committed) = (self.space.room(), born <= self.history.newest());
        if (weight.is_light() && is_committed || room.is_recovering() && self.file.has_patches())
            && !room.has_slot_to_spare()?
            && let Some(home) = as_patch(Thrift::Tight)?
        {
            return Ok(home);
        }
        let location = self.space.spill(bytes)?;
        tally.add(Counter::DiskWrites, 1);
        tally.add(Counter::BytesWritten, bytes.len() as u64);
        Ok(Home::Disk(location))
    }
}
