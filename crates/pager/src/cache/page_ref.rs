//! The bytes of a page, as they are lent to a reader.
#![allow(unsafe_code, reason = "turns a held frame into a slice")]

use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;

use crate::pool::Hazard;
use crate::sync::SharedLatch;

/// The bytes of a page, which neither change nor move while this lives.
pub struct PageRef<'a> {
    bytes: NonNull<[u8]>,
    hold: Hold<'a>,
}

/// What keeps a [`PageRef`]'s bytes in place.
enum Hold<'a> {
    /// An immutable version (invariant 7), in a frame that a hazard names.
    Hazard(Hazard<'a>),
    /// A page's head, under its latch.
    Latch {
        _latch: SharedLatch<'a>,
        _hazard: Option<Hazard<'a>>,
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

impl<'a> PageRef<'a> {
    /// # Safety
    ///
    /// `bytes` must be the frame of the head of the page whose latch this is.
    #[inline]
    pub(super) unsafe fn latched(
        bytes: NonNull<[u8]>,
        latch: SharedLatch<'a>,
        hazard: Option<Hazard<'a>>,
    ) -> Self {
        Self { bytes, hold: Hold::Latch { _latch: latch, _hazard: hazard } }
    }

    pub(crate) fn copy_of(bytes: &[u8]) -> Self {
        let copy: Arc<[u8]> = bytes.into();
        Self { bytes: NonNull::from(&*copy), hold: Hold::Copy { _bytes: copy } }
    }

    /// Whether to copy out what is wanted rather than keep this for long, because the thread already
    /// holds many pages or this one is latched.
    #[inline]
    pub fn is_costly_to_keep(&self) -> bool {
        match &self.hold {
            Hold::Hazard(hazard) => hazard.is_scarce(),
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

/// A page that was found without a lock. It is a [`PageRef`] that is small enough to stay in registers.
pub struct Hit<'a> {
    bytes: NonNull<[u8]>,
    /// `None` in the map of the file.
    hazard: Option<Hazard<'a>>,
}

impl<'a> Hit<'a> {
    /// # Safety
    ///
    /// `bytes` must be the frame that `hazard` names, and hold a version that a live commit sees.
    #[inline(always)]
    pub(super) unsafe fn protected(bytes: NonNull<[u8]>, hazard: Hazard<'a>) -> Self {
        Self { bytes, hazard: Some(hazard) }
    }

    /// # Safety
    ///
    /// `bytes` must be the slot of a version that a commit sees which outlives the result.
    #[inline(always)]
    pub(super) unsafe fn mapped(bytes: NonNull<[u8]>) -> Self {
        Self { bytes, hazard: None }
    }
}

impl<'a> From<Hit<'a>> for PageRef<'a> {
    #[inline(always)]
    fn from(Hit { bytes, hazard }: Hit<'a>) -> Self {
        Self { bytes, hold: hazard.map_or(Hold::Mapped, Hold::Hazard) }
    }
}

impl Deref for Hit<'_> {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        // SAFETY: as for the `PageRef` that this would become.
        unsafe { self.bytes.as_ref() }
    }
}
