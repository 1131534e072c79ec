//! Numbers that must not be mixed up.

use std::fmt;
use std::num::NonZeroU32;

/// The number of a logical page. It stays the same however often the page changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PageId(NonZeroU32);

impl PageId {
    /// The page with this number; zero stands for no page.
    #[inline]
    pub fn new(number: u32) -> Option<Self> {
        NonZeroU32::new(number).map(Self)
    }

    /// The number, never zero.
    #[inline]
    pub fn get(self) -> u32 {
        self.0.get()
    }
}

impl fmt::Display for PageId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A page-sized place in the file, counted from its start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Slot(pub u32);

/// Orders the commits and savepoints of one opening. What the file held at opening is zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Seq(pub(crate) u64);

impl Seq {
    /// Later than every version: reading at it gives a page's newest.
    pub(crate) const NEWEST: Self = Self(u64::MAX);

    /// The number.
    pub fn get(self) -> u64 {
        self.0
    }

    pub(crate) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// Counts the checkpoints in the life of a file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Generation(pub u64);

impl Generation {
    pub(crate) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// Counts the log fragments in the life of a file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Lsn(pub u64);

impl Lsn {
    pub(crate) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// Stored generations and fragment numbers are below this, so that each can name a byte to lock.
pub(crate) const MAX_COUNT: u64 = 1 << 58;

impl Slot {
    /// Cuts slots wherever one does not follow the one before it in the file.
    pub(crate) fn stretches(slots: &[Self]) -> impl Iterator<Item = &[Self]> {
        slots.chunk_by(|slot, next| slot.0.checked_add(1) == Some(next.0))
    }
}
