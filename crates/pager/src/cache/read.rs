//! Getting at a version's bytes.
#![allow(unsafe_code, reason = "turns a held frame into a slice")]

use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::hazards::Hazards;
use super::pool::{Label, prefetch_page};
use super::{Blank, Cache, Frame, Home, Token};
use crate::counters::Tally;
use crate::format::Location;
use crate::ids::Seq;
use crate::platform::prefetch_item;
use crate::sync::{AtomicU32, Latch, SharedLatch, fence_after_latching};
use crate::{Counter, Error, PageId, Place, Result};

/// The bytes of a page, which neither change nor move while this lives.
pub struct PageRef<'a> {
    bytes: NonNull<[u8]>,
    hold: Hold<'a>,
}

/// What keeps a [`PageRef`]'s bytes in place.
enum Hold<'a> {
    /// An immutable version (invariant 7), in a frame that a hazard names.
    Hazard(Token<'a>),
    /// A page's head, under its latch.
    Latch {
        _latch: SharedLatch<'a>,
        _token: Option<Token<'a>>,
    },
    /// An immutable version in the map of the file. It keeps its slot while its reader's commit lives.
    Mapped,
    Copy {
        _bytes: Arc<[u8]>,
    },
}

// SAFETY: this is a shared borrow of bytes, and every kind of hold may be released on any thread.
unsafe impl Send for PageRef<'_> {}
// SAFETY: as for `Send`.
unsafe impl Sync for PageRef<'_> {}

impl PageRef<'_> {
    fn copy_of(bytes: &[u8]) -> Self {
        let copy: Arc<[u8]> = bytes.into();
        Self { bytes: NonNull::from(&*copy), hold: Hold::Copy { _bytes: copy } }
    }

    /// # Safety
    ///
    /// `bytes` must be the slot of a version that a commit sees which outlives the result.
    #[inline]
    pub(super) unsafe fn mapped(bytes: NonNull<[u8]>) -> Self {
        Self { bytes, hold: Hold::Mapped }
    }

    /// Whether to copy out what is wanted rather than keep this for long, because the thread already
    /// holds many pages or this one is latched.
    #[inline]
    pub fn is_costly_to_keep(&self) -> bool {
        match &self.hold {
            Hold::Hazard(token) => Hazards::is_scarce(token),
            Hold::Mapped => false,
            Hold::Latch { .. } | Hold::Copy { .. } => true,
        }
    }
}

impl Deref for PageRef<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: the hold keeps the bytes alive and unchanged; see `Hold`.
        unsafe { self.bytes.as_ref() }
    }
}

impl Cache {
    /// The version of `page` that the live commit `seq` sees.
    #[inline]
    pub(crate) fn read(&self, page: PageId, seq: Seq, tally: &Tally) -> Result<PageRef<'_>> {
        let found = self.read_published(self.published.head(page), |label| label.born() <= seq);
        match found.or_else(|| self.read_verified(page)) {
            Some(found) => Ok(found),
            None => self.read_older_or_absent(page, seq, tally),
        }
    }

    #[inline]
    fn read_published(
        &self,
        word: &AtomicU32,
        is_wanted: impl FnOnce(&Label) -> bool,
    ) -> Option<PageRef<'_>> {
        let frame = Frame::from_word(word.load(Relaxed))?;
        self.pool.prefetch(frame);
        let token = self.pool.hazards.protect(frame)?;
        let label = self.pool.label(frame);
        // Still published after it was named, so it stays what its label says (invariant 8).
        (word.load(SeqCst) == frame.word() && is_wanted(label)).then(|| {
            label.warm();
            PageRef { bytes: self.pool.bytes(frame), hold: Hold::Hazard(token) }
        })
    }

    #[cold]
    fn read_older_or_absent(&self, page: PageId, seq: Seq, tally: &Tally) -> Result<PageRef<'_>> {
        let previous = self.published.previous(page);
        if let Some(found) =
            self.read_published(previous, |label| (label.born()..label.died()).contains(&seq))
        {
            return Ok(found);
        }
        if let Some(found) = self.read_mapped(page, seq)? {
            return Ok(found);
        }
        let outcome =
            self.with_frame(page, seq, tally, |frame| match self.pool.hazards.protect(frame) {
                Some(token) => PageRef { bytes: self.pool.bytes(frame), hold: Hold::Hazard(token) },
                // SAFETY: the version is immutable, and keeps its frame while its chunk is locked.
                None => PageRef::copy_of(unsafe { self.pool.bytes(frame).as_ref() }),
            });
        // A disk that takes no more writes must not stop reads that only needed a frame freed.
        outcome.or_else(|error| {
            let has_no_frame = error.is_out_of_room() || self.disk.ensure_healthy().is_err();
            let (true, Ok(Home::Disk(location))) = (has_no_frame, self.home(page, seq)) else {
                return Err(error);
            };
            let mut bytes = vec![0; self.geometry.page_size()];
            self.fetch(page, location, &mut bytes, tally)?;
            Ok(PageRef::copy_of(&bytes))
        })
    }

    /// The frame of the head of `page`, whose latch the caller holds. It stays until the latch goes.
    #[inline]
    pub(crate) fn latched_frame(&self, page: PageId, tally: &Tally) -> Result<Frame> {
        fence_after_latching();
        let Some(frame) = Frame::from_word(self.published.head(page).load(SeqCst)) else {
            return self.with_frame(page, Seq::NEWEST, tally, |frame| frame);
        };
        self.pool.label(frame).warm();
        Ok(frame)
    }

    /// The head of `page`, under `latch`, which is that page's.
    #[inline]
    pub(crate) fn read_latched<'a>(
        &'a self,
        page: PageId,
        latch: SharedLatch<'a>,
        token: Option<Token<'a>>,
        tally: &Tally,
    ) -> Result<PageRef<'a>> {
        let bytes = self.pool.bytes(self.latched_frame(page, tally)?);
        Ok(PageRef { bytes, hold: Hold::Latch { _latch: latch, _token: token } })
    }

    /// As `read_latched`, for a caller that may keep any number of pages: past its share, it gets copies.
    pub(crate) fn read_latched_or_copy<'a>(
        &'a self,
        page: PageId,
        latch: SharedLatch<'a>,
        tally: &Tally,
    ) -> Result<PageRef<'a>> {
        let frame = self.latched_frame(page, tally)?;
        let token = self.pool.hazards.protect(frame);
        let has_share = token.is_some();
        let found = PageRef {
            bytes: self.pool.bytes(frame),
            hold: Hold::Latch { _latch: latch, _token: token },
        };
        Ok(if has_share { found } else { PageRef::copy_of(&found) })
    }

    /// Starts to load the words that say where `page` is, which `prefetch` would wait for.
    #[inline]
    pub(crate) fn expect(&self, page: PageId) {
        prefetch_item(self.published.head(page));
        if self.mapped.is_some() {
            prefetch_item(self.published.mapped(page));
        }
    }

    /// The latch of `page`. Taking it holds up later loads, so the page is sent for first.
    #[inline]
    pub(crate) fn approach(&self, page: PageId) -> &Latch {
        let latch = self.latch(page);
        prefetch_item(latch);
        self.prefetch(page);
        latch
    }

    #[inline]
    pub(crate) fn prefetch(&self, page: PageId) {
        if let Some(frame) = Frame::from_word(self.published.head(page).load(Relaxed)) {
            self.pool.prefetch(frame);
        } else if let Some(bytes) = self.verified_bytes(page) {
            prefetch_page(bytes);
        }
    }

    /// Brings the version at `seq` into a frame, and calls `then` with its chunk still locked.
    #[cold]
    fn with_frame<T>(
        &self,
        page: PageId,
        seq: Seq,
        tally: &Tally,
        then: impl FnOnce(Frame) -> T,
    ) -> Result<T> {
        let mut fetched: Option<Blank<'_>> = None;
        loop {
            let mut chunk = self.chunk_of(page)?;
            let (version, died) = chunk.visible(page, seq)?;
            if let Some(frame) = version.frame {
                self.pool.label(frame).warm();
                return Ok(then(frame));
            }
            let Home::Disk(location) = version.home else {
                return Err(Error::damaged_page(page, "it is referred to, but not in use"));
            };
            if let Some(blank) = fetched.take() {
                let frame = blank.assign(page, version.born, true);
                version.frame = Some(frame);
                self.publish(page, Some(frame), died);
                return Ok(then(frame));
            }
            // The version cannot go or move meanwhile: the caller's commit or latch holds it.
            drop(chunk);
            let mut blank = self.blank(page, tally)?;
            self.fetch(page, location, &mut blank, tally)?;
            fetched = Some(blank);
        }
    }

    fn fetch(
        &self,
        page: PageId,
        location: Location,
        bytes: &mut [u8],
        tally: &Tally,
    ) -> Result<()> {
        tally.add(Counter::DiskReads, 1);
        tally.add(Counter::BytesRead, bytes.len() as u64);
        self.disk.read_slot(self.geometry, location, bytes, Place::Page(page.get().into()))?;
        (self.validator)(bytes).map_err(|cause| Error::damaged_page(page, cause))
    }
}
