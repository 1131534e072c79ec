//! Where to find a page's frame without a lock.
//!
//! The words are a direct-mapped cache, so their number follows the pool and not the file. A page's word
//! is chosen by the low bits of its number, and holds the high bits above the frame. Pages that have a
//! word in common take it from each other, and the loser is found, and published again, under its lock.

use std::sync::atomic::Ordering::{Acquire, SeqCst};

use crate::PageId;
use crate::platform::prefetch_item;
use crate::pool::{Frame, Sparse};
use crate::sync::AtomicU32;

pub(super) struct Published {
    /// Each kind has its own array: every read waits for a head, so the denser those are the better.
    heads: Sparse<AtomicU32>,
    previous: Sparse<AtomicU32>,
    /// The low bits, which have room for any frame.
    mask: u32,
}

/// One page's view of its word. It is written only under that page's lock.
#[derive(Clone, Copy)]
pub(super) struct Word<'a> {
    word: &'a AtomicU32,
    tag: u32,
    mask: u32,
}

impl Published {
    /// For frames up to `capacity`.
    pub(super) fn new(capacity: u32) -> Self {
        let mask = u32::MAX >> capacity.leading_zeros().saturating_sub(1);
        Self { heads: Sparse::new(), previous: Sparse::new(), mask }
    }

    /// For the newest version.
    #[inline]
    pub(super) fn head(&self, page: PageId) -> Word<'_> {
        self.word(&self.heads, page)
    }

    /// For one older version.
    pub(super) fn previous(&self, page: PageId) -> Word<'_> {
        self.word(&self.previous, page)
    }

    #[inline]
    fn word<'a>(&self, words: &'a Sparse<AtomicU32>, page: PageId) -> Word<'a> {
        Word {
            word: words.at(page.get() & self.mask),
            tag: page.get() & !self.mask,
            mask: self.mask,
        }
    }

    /// Unpublishes `frame`, so that no new reader finds it.
    pub(super) fn withdraw(&self, page: PageId, frame: Frame) {
        for word in [self.head(page), self.previous(page)] {
            if word.frame() == Some(frame) {
                word.set(None);
            }
        }
    }
}

impl Word<'_> {
    #[inline]
    pub(super) fn frame(self) -> Option<Frame> {
        self.decode(self.word.load(SeqCst))
    }

    /// As `frame`, for a caller that will look again. It may ask where the frame's memory is before that.
    #[inline]
    pub(super) fn likely_frame(self) -> Option<Frame> {
        self.decode(self.word.load(Acquire))
    }

    #[inline]
    fn decode(self, word: u32) -> Option<Frame> {
        Frame::from_word(word ^ self.tag).filter(|frame| frame.word() <= self.mask)
    }

    pub(super) fn set(self, frame: Option<Frame>) {
        self.word.store(frame.map_or(0, |frame| self.tag | frame.word()), SeqCst);
    }

    #[inline]
    pub(super) fn prefetch(self) {
        prefetch_item(self.word);
    }
}
