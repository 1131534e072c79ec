//! A value for each thread, so that threads do not write to each other's cache lines.

use std::ops::Deref;

use super::{STRIPES, stripe};

/// A value on cache lines of its own, which processors fetch in pairs. In an `Arc`, so are the counts.
#[derive(Default)]
#[repr(align(128))]
pub struct Padded<T>(pub T);

impl<T> Deref for Padded<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0
    }
}

/// Several values, of which each thread prefers one. Beyond 64 threads, some share.
pub struct Striped<T>(Box<[Padded<T>]>);

impl<T: Default> Default for Striped<T> {
    fn default() -> Self {
        Self((0..STRIPES).map(|_| Padded::default()).collect())
    }
}

impl<T> Striped<T> {
    /// This thread's.
    #[inline]
    pub fn own(&self) -> &T {
        self.at(stripe())
    }

    #[inline]
    pub(crate) fn at(&self, stripe: usize) -> &T {
        &self.0[stripe].0
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter().map(|padded| &padded.0)
    }
}
