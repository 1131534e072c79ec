//! Getting at a version's bytes.
#![allow(unsafe_code, reason = "turns a held frame into a slice")]

use super::published::Word;
use super::{Cache, Hit, Home, PageRef};
use crate::counters::Tally;
use crate::format::Hash;
use crate::ids::Seq;
use crate::page_file::place_of;
use crate::pool::{Blank, Frame, Hazard, Prefetch};
use crate::sync::{SharedLatch, fence_after_latching};
use crate::weight::Weight;
use crate::{Counter, Error, PageId, Result};

impl Cache {
    /// The version of `page` that the live commit `seq` sees.
    #[inline(always)]
    pub(crate) fn read(
        &self,
        page: PageId,
        seq: Seq,
        prefetch: Prefetch,
        tally: &Tally,
    ) -> Result<PageRef<'_>> {
        match self.hit(page, seq, prefetch) {
            Some(hit) => Ok(hit.into()),
            None => self.read_unpublished(page, seq, tally),
        }
    }

    /// The same, if it can be had without a lock.
    #[inline(always)]
    pub(crate) fn hit(&self, page: PageId, seq: Seq, prefetch: Prefetch) -> Option<Hit<'_>> {
        // A label is one more wait for memory, so it is read only if the head can be too new.
        let is_seen = |frame| self.last_born() <= seq || self.pool.label(frame).born() <= seq;
        self.read_published(self.published.head(page), prefetch, is_seen)
            .or_else(|| self.read_mapped_or_older(page, seq, prefetch))
    }

    #[inline(never)]
    fn read_mapped_or_older(&self, page: PageId, seq: Seq, prefetch: Prefetch) -> Option<Hit<'_>> {
        if !self.disk.is_in_own_process() {
            return None;
        }
        self.read_verified(page, prefetch).or_else(|| {
            self.read_published(self.published.previous(page), prefetch, |frame| {
                let label = self.pool.label(frame);
                (label.born()..label.died()).contains(&seq)
            })
        })
    }

    #[inline(always)]
    fn read_published(
        &self,
        word: Word<'_>,
        prefetch: Prefetch,
        is_wanted: impl FnOnce(Frame) -> bool,
    ) -> Option<Hit<'_>> {
        let frame = word.likely_frame()?;
        let bytes = self.pool.bytes(frame);
        prefetch.of(bytes);
        let hazard = self.pool.protect(frame)?;
        (word.frame() == Some(frame) && is_wanted(frame)).then(|| {
            self.pool.note_use(frame);
            // SAFETY: it was still published after the hazard named it, so it stays what its label
            // says (invariant 8).
            unsafe { Hit::protected(bytes, hazard) }
        })
    }

    /// The head from the map of the file, if it has been verified. The caller must hold a commit, and be in the
    /// process that opened the file.
    #[inline]
    fn read_verified(&self, page: PageId, prefetch: Prefetch) -> Option<Hit<'_>> {
        let bytes = self.mapped.as_ref()?.published(page)?;
        prefetch.of(bytes);
        // SAFETY: the slot was published while every live commit saw its version, and is withdrawn
        // before any later commit can see another. So the caller's commit sees it.
        Some(unsafe { Hit::mapped(bytes) })
    }

    /// Verifies and publishes the version that the live commit `seq` sees, if it is the page's only
    /// one and is only in the file. Any other goes through the pool.
    fn read_mapped(&self, page: PageId, seq: Seq) -> Result<Option<PageRef<'_>>> {
        let Some(mapped) = &self.mapped else { return Ok(None) };
        let Some(location) = self.table.versions(page)?.only_copy(seq) else {
            return Ok(None);
        };
        let Some(bytes) = mapped.bytes(location.slot, self.disk.size()) else { return Ok(None) };
        // SAFETY: `seq` sees the version.
        let found = PageRef::from(unsafe { Hit::mapped(bytes) });
        location.verify(Hash::of(&found, self.geometry), self.geometry, place_of(page))?;
        self.file.validate(page, &found)?;
        let mut versions = self.table.versions(page)?;
        if versions.only_copy(seq) == Some(location) {
            mapped.publish(page, location.slot);
        }
        Ok(Some(found))
    }

    #[cold]
    fn read_unpublished(&self, page: PageId, seq: Seq, tally: &Tally) -> Result<PageRef<'_>> {
        self.disk.ensure_own_process()?;
        if let Some(found) =
            self.read_mapped(page, seq).inspect_err(|error| self.file.note_error(error))?
        {
            return Ok(found);
        }
        let outcome = self.with_frame(page, seq, tally, |frame| match self.pool.protect(frame) {
            // SAFETY: `seq` sees the version, which keeps its frame while its shard is locked.
            Some(hazard) => unsafe { Hit::protected(self.pool.bytes(frame), hazard) }.into(),
            // SAFETY: the version is immutable, and keeps its frame while its shard is locked.
            None => PageRef::copy_of(unsafe { self.pool.bytes(frame).as_ref() }),
        });
        // Freeing a frame may need a write. If the disk takes no more, read into memory of our own.
        outcome.or_else(|error| {
            let has_no_frame = error.is_out_of_room() || self.disk.ensure_healthy().is_err();
            let mut bytes = vec![0; self.geometry.page_size()];
            if !has_no_frame
                || self.fetch(page, seq, self.table.home(page, seq)?, &mut bytes, tally)?.is_none()
            {
                return Err(error);
            }
            Ok(PageRef::copy_of(&bytes))
        })
    }

    /// The frame of the head of `page`, whose latch the caller holds. It stays until the latch goes.
    #[inline(always)]
    pub(crate) fn latched_frame(&self, page: PageId, tally: &Tally) -> Result<Frame> {
        fence_after_latching();
        let Some(frame) = self.published.head(page).frame() else {
            return self.with_frame(page, Seq::NEWEST, tally, |frame| frame);
        };
        self.pool.label(frame).warm();
        Ok(frame)
    }

    /// The head of `page`, under `latch`, which is that page's.
    #[inline(always)]
    pub(crate) fn read_latched<'a>(
        &'a self,
        page: PageId,
        latch: SharedLatch<'a>,
        hazard: Option<Hazard<'a>>,
        tally: &Tally,
    ) -> Result<PageRef<'a>> {
        let bytes = self.pool.bytes(self.latched_frame(page, tally)?);
        // SAFETY: that is the frame of the page's head.
        Ok(unsafe { PageRef::latched(bytes, latch, hazard) })
    }

    /// Starts to load the words that say where `page` is, which `prefetch` would wait for.
    #[inline]
    pub(crate) fn expect(&self, page: PageId) {
        self.published.head(page).prefetch();
        if let Some(mapped) = &self.mapped {
            mapped.expect(page);
        }
    }

    /// Returns whether the page is [at hand](Self::is_at_hand).
    #[inline(always)]
    pub(crate) fn prefetch(&self, page: PageId, prefetch: Prefetch) -> bool {
        if let Some(frame) = self.published.head(page).likely_frame() {
            self.pool.prefetch(frame, prefetch);
            return true;
        }
        let mapped = self.mapped.as_ref().and_then(|mapped| mapped.published(page));
        mapped.inspect(|&bytes| prefetch.of(bytes)).is_some()
    }

    /// Whether reading the head of `page` is likely to need nothing from storage.
    #[inline]
    pub(super) fn is_at_hand(&self, page: PageId) -> bool {
        self.published.head(page).likely_frame().is_some()
            || self.mapped.as_ref().is_some_and(|mapped| mapped.published(page).is_some())
    }

    /// Brings the version at `seq` into a frame, and calls `then` with its shard still locked.
    #[cold]
    fn with_frame<T>(
        &self,
        page: PageId,
        seq: Seq,
        tally: &Tally,
        then: impl FnOnce(Frame) -> T,
    ) -> Result<T> {
        self.disk.ensure_own_process()?;
        // Finding a frame takes about as long as the page's entry needs to arrive.
        let is_unlisted = self.table.prefetch_if_unlisted(page)?;
        let mut early_blank = is_unlisted.then(|| self.blank(page, tally)).transpose()?;
        let mut fetched: Option<(Blank<'_>, Weight)> = None;
        loop {
            let mut versions = self.table.versions(page)?;
            let (version, died) = versions.visible(seq)?;
            if let Some(frame) = version.frame {
                self.pool.label(frame).warm();
            } else if let Some((blank, weight)) = fetched.take() {
                let frame = *version.frame.insert(blank.assign(page, version.born, true));
                self.pool.label(frame).set_weight(version.weight.unwrap_or(weight));
            }
            if let Some(frame) = version.frame {
                self.publish(page, Some(frame), died);
                return Ok(then(frame));
            }
            // The version cannot go meanwhile: the caller's commit or latch holds it.
            let home = version.home.clone();
            drop(versions);
            let mut blank = early_blank.take().map_or_else(|| self.blank(page, tally), Ok)?;
            let Some(weight) = self.fetch(page, seq, home, &mut blank, tally)? else {
                return Err(Error::damaged_page(page, "it is referred to, but not in use"));
            };
            fetched = Some((blank, weight));
        }
    }

    /// Reads the version at `seq` from its `home`, unless it has none in the file. The weight that it returns
    /// is right for a stored version; any other remembers its own.
    fn fetch(
        &self,
        page: PageId,
        seq: Seq,
        mut home: Home,
        bytes: &mut [u8],
        tally: &Tally,
    ) -> Result<Option<Weight>> {
        self.count(tally, Counter::CacheMisses, 1);
        loop {
            let outcome = match &home {
                Home::Disk(location) => self.file.read(page, *location, bytes),
                Home::Patched(patch) => {
                    self.file.read_patched(page, patch, bytes).map(|()| Weight::WHOLE)
                }
                Home::Memory(_) | Home::Unused { .. } => return Ok(None),
            };
            let slots = home.slots().count() as u64;
            tally.add(Counter::DiskReads, slots);
            tally.add(Counter::BytesRead, self.geometry.bytes(slots));
            // A checkpoint may have moved the version meanwhile, and its old slots been written again.
            let Err(damage @ Error::Damaged { .. }) = outcome else {
                return outcome.map(Some);
            };
            let before = std::mem::replace(&mut home, self.table.home(page, seq)?);
            if home == before {
                self.file.note_error(&damage);
                return Err(damage);
            }
        }
    }
}
